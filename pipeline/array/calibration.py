"""Per-channel gain, phase and delay: measured from one known source, and taken out again."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from pipeline.array.channels import WEAK, channel_powers
from pipeline.array.geometry import LinearArray
from pipeline.array.patterned import PatternedArray
from pipeline.array.spatial import Array
from pipeline.errors import InputError
from pipeline.types import Complex, Real, Window

__all__ = ["Calibration", "CalibrationQuality", "measure_calibration"]

MAX_GAIN_DB = 120.0
MAX_DELAY_S = 10.0

FEWEST_SNAPSHOTS = 32
LEAST_DOMINANCE_DB = 5.0
_LEAST_AGREEMENT = 0.7  # mean cosine of a channel's phase residuals
_LEAST_SHARE = 0.1  # of the source in a channel, against that in the median channel
_LEAST_PATTERN = 0.01  # of an element's power toward the source, against the strongest element's
_BIN_RANGE = 1e-4  # bins this far below the strongest hold its leakage
_LEAST_SPREAD_BINS = 2.2  # a tone spreads less, and says nothing of delay
_OVERSAMPLING = 16


@dataclass(frozen=True)
class Calibration:
    """Channel m responds with 10^(gain/20)·exp(i·phase)·exp(−2πi·f·delay) at baseband f."""

    gain_db: tuple[float, ...]
    phase_deg: tuple[float, ...]
    delay_s: tuple[float, ...]

    def __post_init__(self) -> None:
        limits = {"gain_db": MAX_GAIN_DB, "phase_deg": math.inf, "delay_s": MAX_DELAY_S}
        for name, limit in limits.items():
            values = tuple(float(value) for value in getattr(self, name))
            object.__setattr__(self, name, values)
            if not all(abs(value) < limit for value in values):
                wanted = "finite numbers" if limit == math.inf else f"numbers within ±{limit:g}"
                raise InputError(f"the calibration's {name} is out of range: give {wanted}")
        if not 0 < self.channels == len(self.phase_deg) == len(self.delay_s):
            raise InputError(
                f"the calibration has {self.channels} gains, {len(self.phase_deg)} phases and "
                f"{len(self.delay_s)} delays: give one of each for every channel"
            )

    @property
    def channels(self) -> int:
        return len(self.gain_db)

    def response(self, baseband_hz: Real) -> Complex:
        """The channels' complex gains (B, M) at frequencies (B,) in the samples."""
        phases = np.radians(self.phase_deg) - 2 * np.pi * np.outer(baseband_hz, self.delay_s)
        return 10 ** (np.array(self.gain_db) / 20) * np.exp(1j * phases)


class CalibrationQuality(NamedTuple):
    """How well a capture served."""

    windows: int  # how many were used
    snapshots: int  # the sum of theirs
    dominance_db: float  # the first eigenvalue over the second: the source over all else
    phase_residual_deg: float  # rms departure of the bins from the model; 0 when narrowband


class MeasuredStream(Protocol):
    """What a measurement must know of the stream that made its windows. A `StreamSpec` has it."""

    @property
    def array(self) -> Array: ...

    @property
    def calibration(self) -> Calibration | None: ...

    @property
    def baseband_hz(self) -> Real: ...

    @property
    def wavenumbers(self) -> Real: ...


def measure_calibration(
    windows: Iterable[Window],
    spec: MeasuredStream,
    angle_deg: float,
    elevation_deg: float | None = None,
) -> tuple[Calibration, CalibrationQuality]:
    """Each channel's response relative to channel 0, from one still source at `angle_deg`.

    `elevation_deg` is by default the array's own where that is fixed, and else 0. It need not be
    among those that are searched.

    If `spec` has a calibration, which the windows then had applied, the result includes it.
    Delays are 0 unless the stream and the source are wideband.
    """
    array = spec.array
    elevation_deg = _checked_direction(array, angle_deg, elevation_deg)
    if isinstance(array, PatternedArray):
        _check_heard(array, spec.wavenumbers, angle_deg, elevation_deg)
    covariance, wavenumbers, used, snapshots = _accumulate(windows, array.sensors)
    response, weights, dominance_db = _dominant_source(covariance)
    response /= np.array([array.steering(angle_deg, k, elevation_deg) for k in wavenumbers])
    baseband_hz = spec.baseband_hz
    if len(baseband_hz) != len(wavenumbers):
        raise InputError("the capture is not at the stream's centre frequency: give that frequency")
    phase, delay_s, residual_deg = _fit_phases(
        np.exp(1j * np.angle(response)), baseband_hz, weights
    )
    gain_db = 20 * weights @ np.log10(np.abs(response) + 1e-300)
    if spec.calibration is not None:
        gain_db += spec.calibration.gain_db
        phase += np.radians(spec.calibration.phase_deg)
        delay_s += spec.calibration.delay_s
    phase_deg = (np.degrees(phase - phase[0]) + 180) % 360 - 180
    calibration = Calibration(
        tuple(gain_db - gain_db[0]), tuple(phase_deg), tuple(delay_s - delay_s[0])
    )
    return calibration, CalibrationQuality(used, snapshots, dominance_db, residual_deg)


def _checked_direction(array: Array, angle_deg: float, elevation_deg: float | None) -> float:
    """The source's elevation."""
    low, high = (-90, 90) if isinstance(array, LinearArray) else (-180, 360)  # or a compass's
    if not low <= angle_deg <= high:
        raise InputError(f"the source's angle is {angle_deg}°: give one in [{low}, {high}]")
    if elevation_deg is None:
        searched = None if isinstance(array, LinearArray) else array.elevation_deg
        return searched[0] if searched and searched[0] == searched[1] else 0.0
    if not -90 <= elevation_deg <= 90:
        raise InputError(f"the source's elevation is {elevation_deg}°: give one in [-90, 90]")
    return elevation_deg


def _check_heard(array: Array, wavenumbers: Real, angle_deg: float, elevation_deg: float) -> None:
    """A channel cannot be measured in its element's null."""
    expected = np.array([array.steering(angle_deg, k, elevation_deg) for k in wavenumbers])
    powers = np.abs(expected) ** 2
    shares = (powers / powers.max(axis=1, keepdims=True)).mean(axis=0)
    if shares.min() < _LEAST_PATTERN:
        raise InputError(
            f"a source at {angle_deg:g}° and elevation {elevation_deg:g}° lies in the null of "
            f"channel {shares.argmin()} (counting from 0): record one from a direction that every "
            "element hears, such as well above the array"
        )


def _accumulate(windows: Iterable[Window], sensors: int) -> tuple[Complex, Real, int, int]:
    """The sound windows' summed covariance and wavenumbers, their count and their snapshots.

    A plain sum weighs each window by its power, so pauses count for little.
    """
    first: Window | None = None
    used = snapshots = 0
    energy, dead_energy = 0.0, np.zeros(sensors)
    for window in windows:
        if window.snapshots == 0:
            continue
        if first is None:
            first, total = window, np.zeros_like(window.covariance)
        elif not np.array_equal(window.wavenumbers, first.wavenumbers):
            raise retuned(window)
        power = channel_powers(window.covariance).sum()
        energy += power
        dead_energy[list(window.span.dead_channels)] += power
        if not window.span.dead_channels:
            total += window.covariance
            used, snapshots = used + 1, snapshots + window.snapshots
    refuse_dead(dead_energy > energy / 2)
    if first is None or snapshots < FEWEST_SNAPSHOTS:
        raise too_short(snapshots)
    powers = channel_powers(total)
    if not powers.any():
        raise InputError("the capture is silent: record one source at a known angle")
    refuse_dead(powers <= WEAK * np.median(powers))
    return total, first.wavenumbers, used, snapshots


def retuned(window: Window) -> InputError:
    return InputError(
        f"the capture is retuned before sample {window.span.start}, which changes the "
        "phases: choose one tuning with --start and --stop"
    )


def too_short(snapshots: int) -> InputError:
    return InputError(
        f"the capture's windows hold {snapshots} valid snapshots, and a calibration takes "
        f"{FEWEST_SNAPSHOTS} or more: give a longer capture"
    )


def refuse_dead(dead: Iterable[bool]) -> None:
    channels = ", ".join(str(channel) for channel, is_dead in enumerate(dead) if is_dead)
    if channels:
        raise InputError(
            f"channel {channels} (counting from 0) is dead or does not receive the source: "
            "mend it, or leave it out with --select"
        )


def _dominant_source(covariance: Complex) -> tuple[Complex, Real, float]:
    """The strongest source's response (B, M), the bins' weights (summing to 1), its dominance.

    The work is done on coherences, so that neither gains nor the source's spectrum matter.
    """
    covariance = covariance / channel_powers(covariance).max()
    powers = covariance.diagonal(axis1=1, axis2=2).real
    amplitudes = np.sqrt(np.maximum(powers, 1e-30))
    coherence = covariance / (amplitudes[:, :, np.newaxis] * amplitudes[:, np.newaxis])
    values = np.maximum(np.linalg.eigvalsh(coherence), 1e-15)
    second = values[:, -2] / values[:, -1]  # the second eigenvalue, over the first
    occupied = powers.sum(axis=1) >= _BIN_RANGE * powers.sum(axis=1).max()
    # A bin is evidence against a lone source as far as it holds anything but white noise.
    evidence = occupied * (1 - values[:, 0] / values[:, -1]) ** 4 + 1e-30
    dominance_db = float(10 * np.log10(1 / np.average(second, weights=evidence)))
    if dominance_db < LEAST_DOMINANCE_DB:
        raise _no_single_source(
            f"the strongest is {dominance_db:.1f} dB above the rest, "
            f"and {LEAST_DOMINANCE_DB:g} dB is needed"
        )
    weights = occupied * (1 - second) ** 4
    weights /= weights.sum()
    loadings = common_factor(coherence)
    shares = weights @ np.abs(loadings) ** 2
    refuse_dead(shares < _LEAST_SHARE * np.median(shares))
    return loadings * amplitudes, weights, dominance_db


def common_factor(coherence: Complex) -> Complex:
    """v (B, M) such that v·vᴴ fits the coherences off the diagonal, which noise does not reach."""
    reduced = coherence.copy()
    diagonal = np.arange(coherence.shape[-1])
    values, vectors = np.linalg.eigh(coherence)
    loadings = vectors[..., -1] * np.sqrt(np.abs(values[:, -1:]))
    for _ in range(100):
        reduced[:, diagonal, diagonal] = np.minimum(np.abs(loadings) ** 2, 1)
        image = (reduced @ loadings[..., np.newaxis])[..., 0]
        loadings = image / np.sqrt(np.abs(np.vecdot(loadings, image)) + 1e-300)[:, np.newaxis]
    return loadings


def _no_single_source(evidence: str) -> InputError:
    return InputError(
        f"the capture has no single dominant source ({evidence}): record one strong, still "
        "source away from walls, or pick it out with --band, --start and --stop"
    )


def _fit_phases(phasors: Complex, baseband_hz: Real, weights: Real) -> tuple[Real, Real, float]:
    """Phases (M,) at 0 Hz, delays (M,) and rms residual in degrees, of phasors (B, M).

    Each bin has an arbitrary phase of its own. Channel 0 fixes it at first, and then the sum of
    the aligned channels, which holds less reverberation than any one.
    """
    spread_hz = math.sqrt(weights @ (baseband_hz - weights @ baseband_hz) ** 2)
    step_hz = float(np.diff(baseband_hz).min(initial=math.inf))
    reference, delay_s = phasors[:, 0], np.zeros(phasors.shape[1])
    for _ in range(4):
        relative = phasors * reference.conj()[:, np.newaxis]
        if spread_hz > _LEAST_SPREAD_BINS * step_hz:
            delay_s = _best_delays(relative * weights[:, np.newaxis], baseband_hz, step_hz)
        advance = np.exp(2j * np.pi * np.outer(baseband_hz, delay_s))
        phase = np.angle(weights @ (relative * advance))
        aligned = phasors * advance * np.exp(-1j * phase)
        reference = np.exp(1j * np.angle(aligned.sum(axis=1)))
    residuals = np.angle(aligned * reference.conj()[:, np.newaxis])
    residual_deg = math.degrees(math.sqrt((weights @ residuals**2).mean()))
    if (weights @ np.cos(residuals)).mean() < _LEAST_AGREEMENT:
        raise _no_single_source(f"its frequencies disagree by {residual_deg:.0f}° of phase")
    return phase, delay_s, residual_deg


def _best_delays(spectra: Complex, baseband_hz: Real, step_hz: float) -> Real:
    """For each column, the τ that maximises |Σ_b s_b·exp(2πi·f_b·τ)|; no phase is unwrapped."""
    bins = np.rint((baseband_hz - baseband_hz[0]) / step_hz).astype(int)
    length = _OVERSAMPLING * (bins[-1] + 1)
    padded = np.zeros((length, spectra.shape[1]), np.complex128)
    padded[bins] = spectra
    correlation = np.abs(np.fft.ifft(padded, axis=0))
    peaks, columns = correlation.argmax(axis=0), np.arange(spectra.shape[1])
    before, at, after = (correlation[(peaks + shift) % length, columns] for shift in (-1, 0, 1))
    vertices = peaks + (after - before) / (2 * (2 * at - before - after))
    return ((vertices / length + 0.5) % 1 - 0.5) / step_hz
