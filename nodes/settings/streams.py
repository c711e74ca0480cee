"""From a stream's settings to the options of its input and the specification of its stages."""

from dataclasses import replace

from nodes.samples.info import SPEED_OF_LIGHT_M_S, SourceInfo
from nodes.settings.model import StreamSettings
from nodes.sources.base import InputOptions
from pipeline.array.geometry import LinearArray
from pipeline.errors import InputError
from pipeline.settings.estimator import EstimatorSettings
from pipeline.settings.tracker import TrackerSettings
from pipeline.spec import StreamSpec

SPEED_OF_SOUND_M_S = 343.0


def input_options(settings: StreamSettings) -> InputOptions:
    listed = settings.positions or settings.positions_m
    return InputOptions(
        format=settings.format,
        channels=settings.channels,
        variable=settings.variable,
        sensor_axis=settings.sensor_axis,
        select=settings.select,
        conjugate=settings.conjugate,
        start_s=settings.start,
        stop_s=settings.stop,
        pace=settings.pace,
        sample_rate_hz=settings.sample_rate,
        centre_hz=settings.centre_frequency,
        topic=settings.topic,
        sensors=len(listed) if listed else None,
        window=settings.window,
        key=settings.key,
        feed_key=settings.feed_key,
        replay=not settings.sheds,
    )


def with_geometry(settings: StreamSettings, info: SourceInfo) -> SourceInfo:
    """`info`, with the user's geometry in place of the input's own, and a speed for metres."""

    def positions(
        listed: tuple[float, ...] | None, spacing: float | None
    ) -> tuple[float, ...] | None:
        if listed and len(listed) != info.channels:
            flag = "--positions" if settings.positions else "--positions-m"
            raise InputError(
                f"the geometry has {len(listed)} positions but the input has {info.channels} "
                f"channels: list one for each in {flag}, or choose channels with --select"
            )
        return tuple(spacing * m for m in range(info.channels)) if spacing else listed

    metres = positions(settings.positions_m, settings.spacing_m)
    wavelengths = positions(settings.positions, settings.spacing)
    if metres or wavelengths:
        info = replace(info, positions_m=metres, positions_wavelengths=wavelengths)
    if not info.positions_m:
        return info
    usual = SPEED_OF_SOUND_M_S if info.real else SPEED_OF_LIGHT_M_S
    return replace(info, speed_m_s=settings.speed or info.speed_m_s or usual)


def linear_array(settings: StreamSettings, info: SourceInfo) -> LinearArray | None:
    """The array, or None if neither the settings nor the input give a geometry."""
    info = with_geometry(settings, info)
    if info.positions_m:
        return LinearArray(info.positions_m, info.speed_m_s, settings.sector_centre)
    if info.positions_wavelengths:
        return LinearArray(info.positions_wavelengths, None, settings.sector_centre)
    return None


def stream_spec(settings: StreamSettings, info: SourceInfo, live: bool = False) -> StreamSpec:
    array = linear_array(settings, info)
    if array is None:
        raise InputError(
            f"the input does not say where its {info.channels} elements are: give --spacing or "
            "--positions in wavelengths, or --spacing-m or --positions-m in metres"
        )
    calibration = None
    if settings.calibration is not None:
        from nodes.files.calibration import load_calibration

        calibration = load_calibration(settings.calibration)
    return StreamSpec(
        array=array,
        window=settings.window,
        hop=settings.hop,
        sample_rate_hz=info.sample_rate_hz,
        real=info.real,
        frequency_hz=settings.frequency,
        centre_hz=info.centre_hz,
        band_hz=settings.band,
        frame=settings.frame,
        calibration=calibration,
        estimator=EstimatorSettings(
            sources=settings.sources,
            noise_var=settings.noise_var,
            solver=settings.solver,
            method=settings.method,
            false_alarm=settings.false_alarm,
            fallback=not live,
            ignore_deg=settings.ignore,
        ),
        tracker=TrackerSettings(settings.confirm_windows, settings.coast),
        remove_dc=settings.remove_dc,
    )


def check_length(spec: StreamSpec, info: SourceInfo) -> None:
    if info.samples is not None and info.samples < (needed := spec.plan.window_samples):
        raise InputError(
            f"the input has {info.samples} samples but one window takes {needed}: "
            "give a longer one or a shorter --window"
        )
