"""A stream's array, from its settings and from what its input says."""

from dataclasses import replace

import numpy as np

from nodes.samples.info import SPEED_OF_LIGHT_M_S, Positions, SourceInfo
from nodes.settings.model import GEOMETRIES, StreamSettings
from pipeline.array.elements import B_FORMATS, b_format, with_elements
from pipeline.array.geometry import LinearArray
from pipeline.array.region import principal_axes
from pipeline.array.spatial import Array, SpatialArray, array_of
from pipeline.errors import InputError

SPEED_OF_SOUND_M_S = 343.0

_SAME_PLACE = 0.05  # of an array's width


def with_geometry(settings: StreamSettings, info: SourceInfo) -> SourceInfo:
    """`info`, with the user's geometry in place of the input's own, and a speed for metres.

    `open_source` has put that of a file or a device there already, as it may choose the channels.
    Points on a line become places along it.
    """
    info = replace(
        info,
        heading_deg=stream_heading(settings, info),
        elements=_elements(settings, info),
        range_m=settings.range or info.range_m,
        speeds_m_s=_searched_speeds(settings, info),
    )
    usual = SPEED_OF_SOUND_M_S if info.real else SPEED_OF_LIGHT_M_S
    speed_m_s = info.speeds_m_s[0] if info.speeds_m_s else settings.speed or info.speed_m_s or usual
    if info.elements in B_FORMATS:
        return _as_b_format(settings, replace(info, speed_m_s=speed_m_s))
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
    elevation = settings.elevation or (None if info.speeds_m_s else info.elevation_deg)
    elevation = elevation if np.ndim(positions[0]) else None
    if not info.positions_m:
        return replace(info, positions_wavelengths=positions, elevation_deg=elevation)
    return replace(info, positions_m=positions, speed_m_s=speed_m_s, elevation_deg=elevation)


def gives_geometry(settings: StreamSettings) -> bool:
    return any(getattr(settings, name) is not None for name in GEOMETRIES)


def stream_heading(settings: StreamSettings, info: SourceInfo) -> float | None:
    return info.heading_deg if settings.heading is None else settings.heading


def stream_array(settings: StreamSettings, info: SourceInfo) -> Array | None:
    """The array, or None if neither the settings nor the input give a geometry."""
    info = with_geometry(settings, info)
    if info.elements in B_FORMATS:
        assert info.speed_m_s is not None
        return b_format(info.elements, info.speed_m_s, info.elevation_deg)
    array = _ideal_array(settings, info)
    return array and with_elements(array, info.elements or "omni")


def check_same_array(settings: StreamSettings, info: SourceInfo, measured: Array) -> None:
    """Refuse a geometry that is not the one measured. Sizes in two units are not compared."""
    given = stream_array(settings.model_copy(update={"elevation": None, "sector_centre": 0}), info)
    assert given is not None
    own, theirs = (each.points - each.points.mean(axis=0) for each in (given, measured))
    if (given.speed_m_s is None) != (measured.speed_m_s is None):
        own = own * measured.aperture / given.aperture
    if np.linalg.norm(own - theirs, axis=1).max() > _SAME_PLACE * measured.aperture:
        raise InputError(
            f"the response in {settings.calibration} was measured with other positions than these: "
            "give this array's own, or leave out the geometry, which the file holds"
        )


def _ideal_array(settings: StreamSettings, info: SourceInfo) -> Array | None:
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


def _elements(settings: StreamSettings, info: SourceInfo) -> str | None:
    """The input's own go with its own geometry."""
    own = None if gives_geometry(settings) else info.elements
    kind = settings.array if settings.array in B_FORMATS else own
    if kind not in B_FORMATS:
        return settings.elements or kind
    if settings.elements not in (None, "omni"):
        raise InputError(f"B-format ({kind}) has patterns of its own: leave out --elements")
    return kind


def _searched_speeds(settings: StreamSettings, info: SourceInfo) -> tuple[float, float] | None:
    if isinstance(settings.speed, tuple):
        return settings.speed
    return None if settings.speed or settings.elevation else info.speeds_m_s


def _as_b_format(settings: StreamSettings, info: SourceInfo) -> SourceInfo:
    if info.channels != 4:
        raise InputError(
            f"first-order B-format has 4 channels, and this input has {info.channels}: of a higher "
            "order, keep the first four with --select 0-3"
        )
    elevation = settings.elevation or (None if settings.array else info.elevation_deg)
    return replace(
        info, positions_m=None, positions_wavelengths=None, elevation_deg=elevation, line_axis=None
    )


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
