"""How many strong waveforms a window holds, whatever the channels' gains and phases.

Wrong gains, phases or positions turn Y = A·S into (A + Δ)·S, which has the same rank. So the
eigenvalues of the whitened covariance count the waveforms, and all array error lies in theirs.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.estimation.narrowband.rules import ARRAY_ERROR, Rules, unit
from pipeline.kernels.jit import kernel, lean, two_uses
from pipeline.kernels.linalg import energy, inner, mix
from pipeline.types import Complex, Real

# Noise that is worth far fewer snapshots than it seems spreads its eigenvalues, but it seldom has a
# ratio above _GAP + _GAP_BEFORE_LAST/n between one and the largest of the last n.
_GAP, _GAP_BEFORE_LAST = 2.0, 4.0
_FEWEST_FREEDOM = 8.0  # in the eigenvalues that stand for the noise


class Data(NamedTuple):
    """A window. Atoms are tested on `rows`, and their directions are fitted on `guide`.

    The two differ only if `tempered`: the strong waveforms then have less weight in `guide`.
    """

    rows: Complex  # (r, M)
    energies: Real  # (r,): if each row is one waveform, its eigenvalue, descending; or else empty
    strong: int  # J: the leading waveforms that stand far out of the noise
    noise_var: float  # that the others show
    guide: Complex
    tempered: bool


@kernel
def row_energies(rows: Complex) -> Real:
    energies = np.empty(len(rows))
    for row in range(len(rows)):
        energies[row] = energy(rows[row : row + 1])
    return energies


@kernel
def attenuated(rows: Complex, kept: Real) -> Complex:
    """`rows`, with the share `kept` of the energy in each leading one."""
    scaled = rows.copy()
    for row in range(len(kept)):
        for m in range(rows.shape[1]):
            scaled[row, m] *= math.sqrt(min(kept[row], 1.0))
    return scaled


@kernel
def as_given(rows: Complex) -> Data:
    """For a window in which plane waves leave only white noise, and counting would add nothing."""
    return Data(rows, np.empty(0), 0, 0.0, rows, False)


@lean
def _count(rules: Rules, energies: Real, sensors: int) -> tuple[int, float]:
    """The last eigenvalue that stands out of those after it gives J, and they give σ².

    White noise of p × q values has eigenvalues of mean q, and seldom one above (√p + √q + 1)².
    A strong waveform's is twice as far out, and is set off from the next by a gap.
    """
    size, other = min(sensors, rules.independent), max(sensors, rules.independent)
    tail = 0.0
    for count in range(len(energies) - 1, 0, -1):
        tail += energies[count]
        p, q = size - count + 1, other - count + 1
        freedom = (p - 1) * (q - 1)
        if freedom >= _FEWEST_FREEDOM:
            level = max(tail / freedom, unit(rules, rules.least_noise_var))
            edge = (math.sqrt(p) + math.sqrt(q) + 1) ** 2 / q / (1 - 2 / math.sqrt(freedom))
            gap = _GAP + _GAP_BEFORE_LAST / (p - 1)
            if energies[count - 1] > max(level * q * (2 * edge - 1), gap * energies[count]):
                return count, level * rules.independent / rules.snapshots
    return 0, 0.0


@kernel
@two_uses
def counted(rules: Rules, rows: Complex) -> Data:
    """The same covariance with one waveform in each row, and their count."""
    gram, principal = np.empty((len(rows), len(rows)), np.complex128), np.empty_like(rows)
    inner(rows, rows, gram)
    mix(np.ascontiguousarray(np.linalg.eigh(gram)[1][:, ::-1]), rows, principal)
    energies = row_energies(principal)
    strong, noise_var = _count(rules, energies, rows.shape[1])
    return Data(principal, energies, strong, noise_var, principal, False)


@kernel
def usual_errors(data: Data) -> Real:
    """(J,): what an uncalibrated array leaves of each strong waveform, in each dimension."""
    errors = np.empty(data.strong)
    for j in range(data.strong):
        errors[j] = ARRAY_ERROR * data.energies[j] / data.rows.shape[1]
    return errors


@kernel
def tempered(rules: Rules, data: Data, errors: Real) -> Data:
    """The data with a guide in which these `errors` sink into the noise's fluctuation.

    A strong source's error would otherwise bias a weak one, or hide it. No waveform is
    attenuated below the noise, which would leave a hole.
    """
    tolerable = unit(rules, data.noise_var) * max(math.sqrt(rules.independent), 2.0)
    kept, needed = np.ones(len(errors)), False
    for j, error in enumerate(errors):
        if error > tolerable:
            kept[j] = tolerable / error + data.noise_var * rules.snapshots / data.energies[j]
            needed = True
    guide = attenuated(data.rows, kept)
    return Data(data.rows, data.energies, data.strong, data.noise_var, guide, needed)
