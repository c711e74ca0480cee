"""A stream's automatic choices, resolved: its mode, and its grids of snapshots and windows.

Snapshot j is made from input samples [j·decimation, j·decimation + frame), and window `seq` from
snapshots [seq·hop, seq·hop + window). So a window depends on no sample outside its own span.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

from pipeline.errors import InputError
from pipeline.planning.band import Band, choose_band
from pipeline.planning.lowpass import BAND_SHAPE, TONE_SHAPE, Lowpass
from pipeline.planning.scan import scan_band, scan_sizes
from pipeline.settings.stream import MAX_FRAME, MAX_WINDOW, MIN_FRAME, StreamParameters

MAX_WINDOW_BYTES = 2**29  # a window's samples and its snapshots
MAX_COVARIANCE_BYTES = 2**25

_WINDOW = 64
_SHORTEST_WINDOW_S = 0.01
_FRAME_S = 0.032
_WIDEBAND_WINDOW_S = 0.25
_FEWEST_FRAMES, _MOST_FRAMES = 8, 256
_FEWEST_FITTED = 4  # frames, below which a short input gets shorter ones
_FEWEST_BINS, _USUAL_BINS = 8, 256
_SMALL_ARRAY = 16  # sensors, whose default band may have twice the bins
_TRANSITS_PER_FRAME, _FEWEST_TRANSITS = 8, 2  # the latter where the bins would not fit in memory
# Bandwidth × transit time up to which one wavenumber serves a whole band. A source that fills
# the band then leaves a second eigenvalue of (π·0.05)²/36, which is 32 dB below its first.
_NARROWBAND_LIMIT = 0.05


class Mode(StrEnum):
    NARROWBAND = "narrowband"  # IQ samples, as they are
    CHANNEL = "channel"  # one band of IQ samples, filtered and decimated
    TONE = "tone"  # the same for real samples
    WIDEBAND = "wideband"  # the bins of a short-time Fourier transform
    SCAN = "scan"  # the occupied channels among such bins, each a narrowband window


@dataclass(frozen=True)
class Plan:
    mode: Mode
    window: int  # snapshots per window
    hop: int  # snapshots between windows
    frame: int = 1  # input samples per snapshot: the length of the filter or the transform
    decimation: int = 1  # input samples between snapshots
    bins: int = 1  # frequency bins per snapshot, at the stream's start
    sample_rate_hz: float | None = None
    band: Band | None = None
    lowpass: Lowpass | None = None  # the channel filter, before it is moved to the band

    @property
    def wideband(self) -> bool:
        return self.mode is Mode.WIDEBAND

    @cached_property
    def window_samples(self) -> int:
        return (self.window - 1) * self.decimation + self.frame

    @cached_property
    def hop_samples(self) -> int:
        return self.hop * self.decimation

    @property
    def overlap(self) -> float:
        """Window ÷ hop, at least 1: how many windows share a sample."""
        return max(self.window_samples / self.hop_samples, 1.0)

    @property
    def hop_s(self) -> float:
        """The time between windows; in samples where the rate is unknown."""
        return self.hop_samples / (self.sample_rate_hz or 1.0)

    def windows_due(self, samples: int) -> int:
        """How many windows end within the stream's first `samples` samples."""
        return max((samples - self.window_samples) // self.hop_samples + 1, 0)


def make_plan(stream: StreamParameters) -> Plan:
    """Resolve what `stream` leaves open. Raises InputError if the result is past a limit."""
    band, rate = (scan_band if stream.scan else choose_band)(stream), stream.sample_rate_hz
    if stream.covariance is not None:  # no sample is held, so no window is too long
        return Plan(Mode.NARROWBAND, stream.covariance, stream.covariance, sample_rate_hz=rate)
    if stream.scan:
        step, window = scan_sizes(stream)
        plan = Plan(Mode.SCAN, window, stream.hop or window, 2 * step, step, 1, rate, band)
    elif band is None or rate is None:
        plan = Plan(
            Mode.NARROWBAND, *_grid(stream, _narrowband_window(stream, 1)), sample_rate_hz=rate
        )
    elif _is_wideband(stream, band):
        plan = _wideband_plan(stream, band, rate)
    else:
        plan = _filtered_plan(stream, band, rate)
    _check_memory(plan, stream.array.sensors)
    return plan


def select_bins(baseband: Band, frame: int, rate_hz: float) -> list[int]:
    """Signed indices of the bins in a band, bar the three that a DC offset reaches."""
    limit = (frame - 1) // 2
    first = max(math.ceil(baseband.low_hz * frame / rate_hz - 1e-9), -limit)
    last = min(math.floor(baseband.high_hz * frame / rate_hz + 1e-9), limit)
    return [k for k in range(first, last + 1) if abs(k) > 1]


def _grid(stream: StreamParameters, default_window: int) -> tuple[int, int]:
    window = stream.window or default_window
    return window, stream.hop or max(1, window // 2)


def _narrowband_window(stream: StreamParameters, decimation: int) -> int:
    wanted = _SHORTEST_WINDOW_S * (stream.sample_rate_hz or 0.0)
    affordable = min(MAX_WINDOW, MAX_WINDOW_BYTES // (128 * stream.array.sensors))
    return _power_of_two(max(min(wanted, affordable) / decimation, _WINDOW))


def _power_of_two(at_least: float) -> int:
    return 1 << max(math.ceil(math.log2(at_least)), 0)


def _transit_s(stream: StreamParameters, band: Band) -> float:
    """How long a wave takes to run the array's length; 0 where nothing tells."""
    if stream.array.speed_m_s is not None:
        return stream.array.aperture / stream.array.speed_m_s
    if not stream.real and not stream.baseband_origin_hz:
        return 0.0
    carrier_hz = band.middle_hz + (0.0 if band.absolute else stream.baseband_origin_hz)
    return stream.array.aperture / carrier_hz if carrier_hz > 0 else 0.0


def _is_wideband(stream: StreamParameters, band: Band) -> bool:
    if stream.real and stream.frequency_hz is not None:
        return False
    if stream.real and stream.array.speed_m_s is not None:
        return True
    return band.width_hz * _transit_s(stream, band) > _NARROWBAND_LIMIT


def _filtered_plan(stream: StreamParameters, band: Band, rate_hz: float) -> Plan:
    width = band.width_hz / rate_hz
    if width * MAX_WINDOW_BYTES < 1:
        raise InputError(
            f"a band {band.width_hz:.3g} Hz wide is too narrow for {rate_hz:.10g} samples a "
            "second: widen --band, or check --frequency"
        )
    cutoff, transition = TONE_SHAPE if stream.band_hz is None else BAND_SHAPE
    lowpass = Lowpass(cutoff * width, transition * width)
    decimation = max(int(1 / width + 1e-6), 1)
    window, hop = _grid(stream, _narrowband_window(stream, decimation))
    mode = Mode.TONE if stream.real else Mode.CHANNEL
    return Plan(mode, window, hop, lowpass.length, decimation, 1, rate_hz, band, lowpass)


def _wideband_plan(stream: StreamParameters, band: Band, rate_hz: float) -> Plan:
    frame = stream.frame or _wideband_frame(stream, band, rate_hz)
    band = _wideband_band(stream, band, frame, rate_hz)
    step = frame // 2
    window, hop = _grid(stream, _wideband_window(stream, frame, step, rate_hz))
    bins = len(select_bins(band.at_baseband(stream.baseband_origin_hz), frame, rate_hz))
    if bins == 0:
        raise InputError(
            f"the band holds no usable bin of a {frame}-sample frame, whose bins are "
            f"{rate_hz / frame:.4g} Hz apart: widen --band or lengthen --frame"
        )
    return Plan(Mode.WIDEBAND, window, hop, frame, step, bins, rate_hz, band)


def _wideband_frame(stream: StreamParameters, band: Band, rate_hz: float) -> int:
    """The preferred frame, halved while its bins would not fit in memory and the array allows."""
    frame, affordable = _preferred_frame(stream, band, rate_hz), _affordable_bins(stream)
    shortest = _shortest_frame(stream, band, rate_hz)
    while band.width_hz * frame / rate_hz > affordable - 1 and frame >= 2 * shortest:
        frame //= 2
    return frame


def _shortest_frame(stream: StreamParameters, band: Band, rate_hz: float) -> float:
    """In a shorter one, the array's two ends would hear different stretches of a sound."""
    return max(_FEWEST_TRANSITS * _transit_s(stream, band) * rate_hz, MIN_FRAME)


def frame_within(stream: StreamParameters, plan: Plan, samples: int) -> int:
    """A wideband plan's frame, halved until a few fit in `samples`, if the array and band allow."""
    frame, band, rate_hz = plan.frame, plan.band, plan.sample_rate_hz
    assert band is not None and rate_hz is not None
    shortest, baseband = (
        _shortest_frame(stream, band, rate_hz),
        band.at_baseband(stream.baseband_origin_hz),
    )
    wanted = min(stream.window or _FEWEST_FITTED, _FEWEST_FITTED)
    while (1 + wanted) * frame > 2 * samples and frame >= 2 * shortest:
        if len(select_bins(baseband, frame // 2, rate_hz)) < (
            1 if frame > samples else _FEWEST_BINS
        ):
            break
        frame //= 2
    return frame


def _preferred_frame(stream: StreamParameters, band: Band, rate_hz: float) -> int:
    """About 32 ms; shorter if that makes too many bins, longer if the array or band needs it."""
    preferred_s = min(_FRAME_S / math.sqrt(2), (_usual_bins(stream) - 1) / 2 / band.width_hz)
    needed_s = max(_TRANSITS_PER_FRAME * _transit_s(stream, band), _FEWEST_BINS / band.width_hz)
    if stream.real:  # the first usable bin is the second; the band's lowest 3% may go without
        needed_s = max(needed_s, 2 / max(band.low_hz, band.high_hz / 32))
    return _power_of_two(min(max(preferred_s * rate_hz, needed_s * rate_hz, MIN_FRAME), MAX_FRAME))


def _wideband_band(stream: StreamParameters, band: Band, frame: int, rate_hz: float) -> Band:
    """The user's band as it is, or the default with its high edge lowered to limit the bins."""
    if stream.band_hz is not None:
        return band
    most = _usual_bins(stream) if stream.frame is None else _affordable_bins(stream)
    bins = select_bins(band, frame, rate_hz)
    if len(bins) <= most:
        return band
    return band._replace(high_hz=bins[most - 1] * rate_hz / frame)


def _wideband_window(stream: StreamParameters, frame: int, step: int, rate_hz: float) -> int:
    """How many frames span about 250 ms, within the limits on their number and on memory."""
    wanted = max(_WIDEBAND_WINDOW_S * rate_hz / step - 1, _FEWEST_FRAMES)
    affordable = MAX_WINDOW_BYTES // (16 * stream.array.sensors * frame) - 1
    return round(max(min(wanted, affordable, _MOST_FRAMES), 1))


def _affordable_bins(stream: StreamParameters) -> int:
    """The most bins whose covariances fit in memory."""
    return MAX_COVARIANCE_BYTES // (16 * stream.array.sensors**2)


def _usual_bins(stream: StreamParameters) -> int:
    """The most bins that an automatic frame aims for."""
    roomy = stream.band_hz is None and stream.array.sensors <= _SMALL_ARRAY
    return min(2 * _USUAL_BINS if roomy else _USUAL_BINS, _affordable_bins(stream))


def _check_memory(plan: Plan, sensors: int) -> None:
    covariance = 16 * plan.bins * sensors**2
    if covariance > MAX_COVARIANCE_BYTES:
        raise InputError(
            f"{plan.bins} bins of {sensors} sensors make a covariance of {covariance >> 20} MiB, "
            f"above the limit of {MAX_COVARIANCE_BYTES >> 20}: narrow --band or shorten --frame, "
            "and check that the positions are in metres"
        )
    if plan.wideband and 16 * sensors * plan.frame > MAX_WINDOW_BYTES // 2:
        raise InputError(
            f"one frame of {plan.frame} samples of {sensors} sensors is too large for the limit "
            f"of {MAX_WINDOW_BYTES >> 20} MiB: check that the positions are in metres, or give a "
            "shorter --frame or fewer channels"
        )
    snapshots = 0 if plan.mode is Mode.NARROWBAND else plan.window * plan.bins
    held = 16 * sensors * (plan.window_samples + snapshots)
    if held > MAX_WINDOW_BYTES:
        raise InputError(
            f"a window of {plan.window_samples} samples of {sensors} sensors takes "
            f"{held >> 20} MiB, above the limit of {MAX_WINDOW_BYTES >> 20}: shorten --window"
            + (" or widen --band" if plan.lowpass else "")
        )
