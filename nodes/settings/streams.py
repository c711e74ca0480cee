"""From a stream's settings to the options of its input and the specification of its stages."""

from nodes.samples.info import SourceInfo
from nodes.settings.geometry import SPEED_OF_SOUND_M_S, searched_speeds, stream_array
from nodes.settings.model import StreamSettings
from nodes.sources.base import InputOptions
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
        sensors=len(listed) if listed else None,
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


def _spec(settings: StreamSettings, info: SourceInfo, live: bool) -> StreamSpec:
    array = stream_array(settings, info)
    if array is None:
        raise InputError(
            f"the input does not say where its {info.channels} elements are: give --spacing or "
            "--positions in wavelengths, or --spacing-m or --positions-m in metres; or, if they "
            "are not on a line, --circle, --circle-m, --geometry or --array"
        )
    calibration = None
    if settings.calibration is not None:
        from nodes.files.calibration import load_calibration

        calibration = load_calibration(settings.calibration)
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
        range_m=settings.range,
        speeds_m_s=searched_speeds(settings),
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
