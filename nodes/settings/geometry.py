"""A stream's array, from its settings and from what its input says."""

from dataclasses import replace

import numpy as np

from nodes.samples.info import SPEED_OF_LIGHT_M_S, Positions, SourceInfo
from nodes.settings.model import StreamSettings
from pipeline.array.geometry import LinearArray
from pipeline.array.region import principal_axes
from pipeline.array.spatial import Array, SpatialArray, array_of
from pipeline.errors import InputError

SPEED_OF_SOUND_M_S = 343.0


def with_geometry(settings: StreamSettings, info: SourceInfo) -> SourceInfo:
    """`info`, with the user's geometry in place of the input's own, and a speed for metres.

    `open_source` has put that of a file or a device there already, as it may choose the channels.
    Points on a line become places along it.
    """
    info = replace(info, heading_deg=stream_heading(settings, info))
    metres = _given(info.channels, settings.positions_m, settings.spacing_m, settings.circle_m)
    wavelengths = _given(info.channels, settings.positions, settings.spacing, settings.circle)
    if metres or wavelengths:
        info = replace(
            info,
            positions_m=metres,
            positions_wavelengths=wavelengths,
            elevation_deg=None,
            line_axis=None,
        )
    if not (positions := info.positions_m or info.positions_wavelengths):
        return info
    _check_count(settings, len(positions), info.channels)
    if len({np.ndim(each) for each in positions}) > 1:
        raise InputError("the input's geometry mixes numbers and points: give one kind")
    if np.ndim(positions[0]):
        points = np.array(positions)
        positions = array_of(points).positions
        x, y, z = principal_axes(points)[1][0].round(9).tolist()
        info = replace(info, line_axis=None if np.ndim(positions[0]) or x == 1 else (x, y, z))
    speeds = searched_speeds(settings)  # which take the place of the input's own elevation
    elevation = settings.elevation or (None if speeds else info.elevation_deg)
    elevation = elevation if np.ndim(positions[0]) else None
    if not info.positions_m:
        return replace(info, positions_wavelengths=positions, elevation_deg=elevation)
    usual = SPEED_OF_SOUND_M_S if info.real else SPEED_OF_LIGHT_M_S
    speed_m_s = speeds[0] if speeds else settings.speed or info.speed_m_s or usual
    return replace(info, positions_m=positions, speed_m_s=speed_m_s, elevation_deg=elevation)


def searched_speeds(settings: StreamSettings) -> tuple[float, float] | None:
    return settings.speed if isinstance(settings.speed, tuple) else None


def stream_heading(settings: StreamSettings, info: SourceInfo) -> float | None:
    return info.heading_deg if settings.heading is None else settings.heading


def stream_array(settings: StreamSettings, info: SourceInfo) -> Array | None:
    """The array, or None if neither the settings nor the input give a geometry."""
    info = with_geometry(settings, info)
    positions = np.array(info.positions_m or info.positions_wavelengths or ())
    speed_m_s = info.speed_m_s if info.positions_m else None
    if not len(positions):
        return None
    if positions.ndim == 1:
        if settings.elevation not in (None, (0, 0)):
            raise InputError(
                "the elements lie on one line, which cannot tell elevation: leave out --elevation"
            )
        return LinearArray(tuple(positions), speed_m_s, settings.sector_centre)
    if settings.sector_centre:
        raise InputError(
            "--sector-centre chooses among the aliases of a line, and this array is not one: "
            "leave it out, and narrow the search with --elevation or the output with --ignore"
        )
    return SpatialArray(tuple(positions.tolist()), speed_m_s, info.elevation_deg)


def _given(
    channels: int, listed: Positions | None, spacing: float | None, radius: float | None
) -> Positions | None:
    if radius:
        return SpatialArray.circle(channels, radius).positions
    return tuple(spacing * m for m in range(channels)) if spacing else listed


def _check_count(settings: StreamSettings, positions: int, channels: int) -> None:
    if positions == channels:
        return
    has = f"--select keeps {channels}" if settings.select else f"the input has {channels} channels"
    if settings.array:
        raise InputError(
            f"--array {settings.array} has {positions} microphones but {has}: record all of the "
            "device's raw channels, or name those of its microphones with --select"
        )
    where = settings.geometry or ("--positions" if settings.positions else "--positions-m")
    raise InputError(
        f"the geometry has {positions} positions but {has}: list one for each in {where}, "
        "or choose channels with --select"
    )
