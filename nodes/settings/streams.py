"""From a stream's settings to the options of its input and the specification of its stages."""

import math

from nodes.samples.info import SourceInfo
from nodes.settings.geometry import (
    SPEED_OF_SOUND_M_S,
    check_same_array,
    gives_geometry,
    stream_array,
    with_geometry,
)
from nodes.settings.model import StreamSettings
from nodes.sources.base import InputOptions
from pipeline.array.calibration import Calibration
from pipeline.array.elements import B_FORMATS
from pipeline.array.spatial import Array
from pipeline.errors import InputError
from pipeline.settings.estimator import EstimatorSettings
from pipeline.settings.tracker import TrackerSettings
from pipeline.spec import StreamSpec, fitted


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
        sensors=len(listed) if listed else 4 if settings.array in B_FORMATS else None,
        window=settings.window,
        key=settings.key,
        feed_key=settings.feed_key,
        replay=not settings.sheds,
        geometry=settings.geometry,
        device=settings.array,
        circle=bool(settings.circle or settings.circle_m),
        covariance=settings.covariance,
    )


def stream_spec(settings: StreamSettings, info: SourceInfo, live: bool = False) -> StreamSpec:
    try:
        return _spec(settings, info, live)
    except InputError as error:
        if info.why_no_rate and "the sample rate, which is unknown" in str(error):
            raise InputError(f"{error}. The input gives none, as {info.why_no_rate}") from None
        raise


def array_and_calibration(
    settings: StreamSettings, info: SourceInfo
) -> tuple[Array | None, Calibration | None]:
    """A measured response takes the place of the geometry and of the elements."""
    path = settings.calibration or (None if gives_geometry(settings) else info.calibration)
    if path is None:
        return stream_array(settings, info), None
    from nodes.files.calibration import is_sofa, load_calibration

    low, high = settings.elevation or (-90, 90)
    highest_hz = info.sample_rate_hz / 2 if info.real and info.sample_rate_hz else math.inf
    loaded = load_calibration(path, highest_hz, low if low == high else None, settings.select)
    if isinstance(loaded, Calibration):
        return stream_array(settings, info), loaded
    if loaded.sensors != info.channels:
        raise InputError(
            f"the response in {path} has {loaded.sensors} channels but the input has "
            f"{info.channels}: choose the same ones with --select, or measure these"
        )
    if gives_geometry(settings) and not is_sofa(path):
        check_same_array(settings, info, loaded)
    untuned = not (info.real or info.centre_hz or settings.frequency)
    if untuned and len(loaded.wavenumbers) == 1:
        loaded = loaded.in_wavelengths()
    return loaded.searching(settings.elevation), None


def _spec(settings: StreamSettings, info: SourceInfo, live: bool) -> StreamSpec:
    array, calibration = array_and_calibration(settings, info)
    if array is None:
        raise InputError(
            f"the input does not say where its {info.channels} elements are: give --spacing or "
            "--positions in wavelengths, or --spacing-m or --positions-m in metres; or, if they "
            "are not on a line, --circle, --circle-m, --geometry or --array"
        )
    searched = with_geometry(settings, info)
    spec = StreamSpec(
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
        scan=settings.scan,
        covariance=settings.covariance,
        range_m=searched.range_m,
        speeds_m_s=searched.speeds_m_s,
        speed_assumed=settings.speed is None and array.speed_m_s == SPEED_OF_SOUND_M_S,
    )
    if live or info.samples is None:  # a live stream must read the same after a restart
        return spec
    return fitted(spec, info.samples, round((settings.start or 0) * (info.sample_rate_hz or 1)))


def check_length(spec: StreamSpec, info: SourceInfo) -> None:
    plan = spec.plan
    if info.samples is None or info.samples >= plan.window_samples:
        return
    remedy = "give a longer one or a shorter --window"
    if info.samples < plan.frame and plan.wideband:
        remedy = (
            f"its frames have {plan.frame}, and must outlast a wave's passage over the array. Give "
            "a longer input or a shorter --frame, and check that the positions are in metres"
        )
    elif info.samples < plan.frame:
        remedy = f"give a longer one or a {'wider --band' if plan.lowpass else 'shorter --frame'}"
    raise InputError(
        f"the input has {info.samples} samples but one window takes {plan.window_samples}: {remedy}"
    )
