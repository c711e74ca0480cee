"""Input that is covariances already. Each is a mean, R[i, j] of x_i·x_j*, and makes one window."""

import numpy as np

from pipeline.errors import InputError
from pipeline.front import health
from pipeline.front.covariance import HERMITIAN_TOLERANCE, sum_covariance
from pipeline.front.levels import Levels
from pipeline.front.stretch import Content
from pipeline.planning.tuning import Tuning
from pipeline.problems import Problem
from pipeline.spec import StreamSpec
from pipeline.types import Complex, Samples

_LARGEST = 1e200  # the square of the largest sample; larger entries count as infinite
_TRIED = 16  # matrices, of which one must be a covariance


class Matrices:
    """What a `Stretch` does for samples: calibration, dead channels and levels."""

    def __init__(self, spec: StreamSpec, tuning: Tuning, levels: Levels) -> None:
        self._snapshots, self._levels = spec.plan.window, levels
        self._points = health.elements_of(spec.array, tuning.wavenumbers[0])
        self._correction: Complex | float = 1.0
        if spec.calibration is not None:
            response = spec.calibration.response(tuning.baseband_hz)
            self._correction = sum_covariance(1 / response[np.newaxis])[0]

    def content(self, matrix: Samples) -> Content:
        """The window of one mean, (M, M)."""
        count, sensors = self._snapshots, len(matrix)
        mean, dead, fault = _mended(matrix)
        if fault is not None:
            nothing = np.zeros((1, sensors, sensors), np.complex128)
            return Content(nothing, 0, 0.0, count).having(Problem("invalid-covariance"))
        total = count * mean * self._correction
        self._levels.input_energy += count * float(mean.trace().real)
        self._levels.band_energy += float(total.trace().real)
        self._levels.input_values += count * sensors
        self._levels.band_values += count * sensors
        content = Content(total[np.newaxis], count, float(count))
        dead |= health.weak_channels(total, count, self._points, dead)
        if not (channels := tuple(np.flatnonzero(dead).tolist())):
            return content
        return content._replace(dead_channels=channels).having(Problem("dead-channel", channels))


def check_matrices(matrices: Samples, name: str) -> None:
    """Refuse an input whose first matrices, (T, M, M), show that it holds no covariances."""
    if matrices.dtype.kind != "c":
        raise InputError(
            f"{name} is real, and without its phases a source cannot be told from its mirror "
            "image: give complex covariances, of IQ samples or of one frequency bin"
        )
    faults = [_mended(matrix)[2] for matrix in matrices[:_TRIED] if np.isfinite(matrix).any()]
    if faults and None not in faults:
        raise InputError(
            f"{name} holds no covariance, as its first matrix {faults[0]}. Give means of x·xᴴ, "
            "or leave out --covariance if these are samples"
        )


def completed(matrix: Samples) -> Complex:
    """A copy. Correlators often store one triangle, and leave 0 or NaN in the other."""
    whole = matrix.astype(np.complex128)
    stored, below = np.abs(whole) > 0, np.tri(len(whole), k=-1, dtype=bool)
    for blank in (below, below.T):
        if stored[blank.T].any() and not stored[blank].any():
            whole[blank] = whole.T.conj()[blank]
    return whole


def asymmetry(matrix: Samples) -> float:
    """How far a matrix is from Hermitian, as a share of its largest entry."""
    whole = np.nan_to_num(completed(matrix), posinf=0, neginf=0)
    return float(np.abs(whole - whole.conj().T).max() / (np.abs(whole).max() or 1))


def _mended(matrix: Samples) -> tuple[Complex, health.Mask, str | None]:
    """The matrix without its rounding, and with zeros for the channels that lack entries; those
    channels; and what makes it no covariance, if anything does."""
    whole = completed(matrix)
    invalid = ~(np.abs(whole) < _LARGEST)
    invalid |= invalid.T
    lacking = invalid.diagonal().copy()
    while (counts := (invalid & ~lacking).sum(axis=1) * ~lacking).any():
        lacking[counts.argmax()] = True
    if (~lacking).sum() < 2:
        return whole, lacking, "has NaN or infinity in nearly every channel"
    whole[lacking] = whole[:, lacking] = 0
    tolerance = HERMITIAN_TOLERANCE * np.abs(whole).max()
    if np.abs(whole - whole.conj().T).max() > tolerance:
        return whole, lacking, "is not Hermitian"
    whole = (whole + whole.conj().T) / 2
    powers, axes = np.linalg.eigh(whole)
    # Errors of this size in every entry move an eigenvalue by about √M times as much.
    if powers[0] < -tolerance * np.sqrt(len(whole)):
        return whole, lacking, "has negative powers, as when its diagonal or its noise is taken out"
    if powers[0] < 0:
        whole = (axes * np.maximum(powers, 0)) @ axes.conj().T
    return whole, lacking, None
