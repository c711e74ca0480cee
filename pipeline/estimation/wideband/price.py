"""What a wideband window's residual costs, in min ‖Y‖_A + μ·√(‖E‖² + η²).

At the optimum no beam on the residual passes (‖E‖² + η²)/μ², and atoms are added until that holds.
So 1/μ² must stand above the highest beam that noise gives, and η above what the model itself leaves
of a clean source. Or else a wide array gets an atom for each of its thousands of beams.
"""

import math
from itertools import islice

import numpy as np

from pipeline.estimation.wideband.bins import Bins
from pipeline.kernels.manifold import LINE, Manifold
from pipeline.kernels.places import distance
from pipeline.kernels.scan import NO_PROOF, beam_peaks
from pipeline.kernels.steering import paths
from pipeline.solvers.newton.path import Solution
from pipeline.solvers.newton.step import Goal
from pipeline.types import Complex, Real

_NOISE_MARGIN = 1.1  # the least factor by which an atom's beam exceeds diffuse noise's
_BEAMS_PER_PEAK = 20  # so that noise alone still gives an atom or two, and a faint source gets one
_MOST_EXCESS = 0.25  # of a clean source's beam, so that three at once still stand out
_TAPER_VARIANCE = 1 / 3  # of frequency within a Hann bin, in bins²
_SMEARED = 0.5  # of a source's smear, as one beam gathers; 0.1 makes some windows 10 times dearer
_TELLING = 0.5  # η² over ‖E‖², below which η hides no source that noise would not
_SMEAR_BEAMS, _MOST_BENEATH = 2.0, 2
_SIDELOBE = 1.0  # times the mean sidelobe of a smear, which what is left of one stays under
_MOST_ATOMS = 48  # six for each candidate; a near source usually takes 10 to 25
_RAISE = 0.5  # of the least beam that takes an atom


def goal_for(manifold: Manifold, rows: Complex, gain: float, pitch: float, group: float) -> Goal:
    """For `rows` (B, r, M) of about unit norm, in which diffuse noise has beams of mean `gain`.

    Each of their bins is `group` of the transform's, whose wavenumbers are `pitch` apart.
    """
    headroom = max(rows.shape[2] - gain, 0.0)
    excess = min(_highest_by_chance(manifold, rows), _MOST_EXCESS * headroom)
    level = max(_NOISE_MARGIN * gain, gain + excess)
    faintest = _SMEARED * _smear(manifold, pitch, group)
    return Goal(math.sqrt(faintest * headroom / level), 1 / math.sqrt(level), _MOST_ATOMS)


def raised(goal: Goal, found: Solution) -> Goal | None:
    """If the atoms ran out, as a very near source makes them, a goal that keeps the stronger."""
    if len(found.atoms.powers) < goal.most_atoms:
        return None
    misfit = np.vdot(found.residual, found.residual).real
    return goal._replace(eta=math.sqrt(goal.eta**2 + _RAISE * (misfit + goal.eta**2)))


def beneath_floor(
    manifold: Manifold, goal: Goal, found: Solution, bins: Bins, weights: Real
) -> list[complex]:
    """The highest peaks of the dual polynomial that only η keeps from being atoms.

    They may be far weaker sources. Each must keep a beam in the `bins`, with these `weights` (B,),
    once the atoms and their smears, which are their derivatives by wavenumber, are taken out.
    """
    misfit, taken = np.vdot(found.residual, found.residual).real, found.atoms.directions.tolist()
    if not (taken and goal.eta**2 > _TELLING * misfit):
        return []
    least = float(misfit / (misfit + goal.eta**2))
    peaks = beam_peaks(manifold, found.residual, found.atoms.tau**-2, least, NO_PROOF)
    highest = peaks.directions[np.argsort(-peaks.heights)].tolist()
    reach = _SMEAR_BEAMS * manifold.beam
    apart = (u for u in highest if all(distance(manifold, u, own) > reach for own in taken))
    if not (faint := list(islice(apart, _MOST_BENEATH))):
        return []
    own = found.atoms.directions
    atoms, others = bins.plain_atoms(own), bins.plain_atoms(np.array(faint))
    spanned = np.linalg.qr(np.concatenate([atoms, atoms * paths(manifold, own)[0]], axis=2))[0]
    others -= spanned @ (spanned.conj().mT @ others)
    beams = weights @ (others.conj() * (bins.emphasised @ others)).sum(axis=1).real
    sidelobe = _SIDELOBE / _SMEARED * (goal.eta / goal.mu) ** 2 / atoms.shape[1]
    return [u for u, beam in zip(faint, beams, strict=True) if beam > sidelobe]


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
