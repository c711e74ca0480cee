"""What a wideband window's residual costs, in min ‖Y‖_A + μ·√(‖E‖² + η²).

At the optimum no beam on the residual passes (‖E‖² + η²)/μ², and atoms are added until that holds.
So 1/μ² must stand above the highest beam that noise gives, and η above what the model itself leaves
of a clean source. Or else a wide array gets an atom for each of its thousands of beams.
"""

import math

import numpy as np

from pipeline.kernels.manifold import LINE, Manifold
from pipeline.solvers.newton.step import Goal
from pipeline.types import Complex

LOADING = 0.003  # of a bin's power, or noiseless input would have its last detail fitted

_NOISE_MARGIN = 1.1  # the least factor by which an atom's beam exceeds diffuse noise's
_BEAMS_PER_PEAK = 20  # so that noise alone still gives an atom or two, and a faint source gets one
_MOST_EXCESS = 0.25  # of a clean source's beam, so that three at once still stand out
_TAPER_VARIANCE = 1 / 3  # of frequency within a Hann bin, in bins²
_SMEARED = 0.5  # of a source's smear, which is all that one beam gathers
_MOST_ATOMS = 48  # six for each candidate; a near source in a room takes up to about 20


def goal_for(manifold: Manifold, rows: Complex, gain: float, pitch: float, group: float) -> Goal:
    """For `rows` (B, r, M) of about unit norm, in which diffuse noise has beams of mean `gain`.

    Each of their bins is `group` of the transform's, whose wavenumbers are `pitch` apart.
    """
    headroom = max(rows.shape[2] - gain, 0.0)
    excess = min(_highest_by_chance(manifold, rows), _MOST_EXCESS * headroom)
    level = max(_NOISE_MARGIN * gain, gain + excess)
    faintest = LOADING + _SMEARED * _smear(manifold, pitch, group)
    return Goal(math.sqrt(faintest * headroom / level), 1 / math.sqrt(level), _MOST_ATOMS)


def _highest_by_chance(manifold: Manifold, rows: Complex) -> float:
    """How far the highest of all the beams would pass their mean, were the rows' phases random.

    With G = Σ y·yᴴ in each bin, a beam's variance is Σ_(m≠n) |G[m, n]|². The quantile is that of
    χ², by Wilson and Hilferty's cube.
    """
    beams = (manifold.high - manifold.low) / manifold.beam
    if manifold.axes == 2:
        beams *= (manifold.far - manifold.near) / manifold.beam
    if beams <= _BEAMS_PER_PEAK:
        return 0.0
    gram, powers = rows @ rows.conj().mT, (rows.real**2 + rows.imag**2).sum(axis=1)
    variance = max(np.vdot(gram, gram).real - np.vdot(powers, powers), 0.0) / powers.sum() ** 2
    return (1 + math.sqrt(2 * math.log(beams / _BEAMS_PER_PEAK) * variance) / 3) ** 3 - 1


def _smear(manifold: Manifold, pitch: float, group: float) -> float:
    """The share of a plane wave that its atom leaves, since a bin holds a range of wavenumbers.

    It is the variance of the wavenumber times that of the path, for a wave along the array.
    """
    paths = np.vdot(manifold.positions, manifold.positions) / len(manifold.gains)
    spread = pitch**2 * (_TAPER_VARIANCE + (group**2 - 1) / 12)
    return min(float(spread * paths) / (1 if manifold.shape == LINE else 2), _MOST_EXCESS)
