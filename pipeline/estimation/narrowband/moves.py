"""The moves of a search for sources: drop, merge, add and polish atoms."""

import math

import numpy as np

from pipeline.estimation.narrowband.rules import Rules
from pipeline.kernels.jit import inlined, kernel, lean
from pipeline.kernels.least_squares import Fit, fit_at, polish
from pipeline.kernels.linalg import copy, energy, solve_lower
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import closest_pair, distance, toward
from pipeline.kernels.scan import NO_PROOF, beam_peaks
from pipeline.types import Complex

# Atoms closer than this, in beams, are one source that moves or spreads a little.
RESOLUTION = 0.04
# How much more than its beam an atom may gain, once all are polished: beside another, and alone.
_GAIN_BESIDE, _GAIN_ALONE = 1.7, 1.1
_BESIDE = 1.2  # beams: within about a main lobe, two atoms move when they are polished together
_PRECISION = 0.01  # of the misfit that one sample holds; polishing stops at a smaller gain


@kernel
def without(directions: Complex, index: int) -> Complex:
    rest = np.empty(len(directions) - 1, np.complex128)
    for k in range(len(rest)):
        rest[k] = directions[k + (k >= index)]
    return rest


@kernel
def with_another(directions: Complex, direction: complex) -> Complex:
    more = np.full(len(directions) + 1, direction)
    for k in range(len(directions)):
        more[k] = directions[k]
    return more


@lean
def gain_of(fit: Fit, k: int) -> float:
    """The rise in misfit if atom k is dropped and the others stay where they are."""
    return energy(fit.amplitudes[k : k + 1]) / fit.spread[k]


@lean
def weakest(fit: Fit) -> int:
    found = 0
    for k in range(len(fit.directions)):
        if gain_of(fit, k) < gain_of(fit, found):
            found = k
    return found


@lean
def neighbour(manifold: Manifold, fit: Fit, k: int) -> int:
    """The nearest other atom within a beam of atom k, or −1."""
    nearest, least = -1, manifold.beam
    for j in range(len(fit.directions)):
        apart = distance(manifold, fit.directions[j], fit.directions[k])
        if j != k and apart < least:
            nearest, least = j, apart
    return nearest


@kernel
def merged(manifold: Manifold, fit: Fit, k: int, into: int) -> Complex:
    """The directions with atom k gone and atom `into`, if any, moved to their centre of mass."""
    directions = fit.directions.copy()
    if into >= 0:
        mass = math.sqrt(energy(fit.amplitudes[k : k + 1]))
        share = mass / (mass + math.sqrt(energy(fit.amplitudes[into : into + 1])) + 1e-300)
        directions[into] = toward(manifold, directions[into], directions[k], share)
    return without(directions, k)


@kernel
def settle(manifold: Manifold, rows: Complex, rules: Rules, fit: Fit) -> Fit:
    """Polish to a small part of a standard deviation, merging atoms that meet."""
    precision = _PRECISION / (rows.shape[1] * rules.snapshots)
    while True:
        fit = polish(manifold, rows, fit, precision, RESOLUTION)
        first, second, apart = closest_pair(manifold, fit.directions)
        if apart >= RESOLUTION:
            return fit
        fit = fit_at(manifold, rows, merged(manifold, fit, second, first))


@inlined
def settle_at(manifold: Manifold, rows: Complex, rules: Rules, directions: Complex) -> Fit:
    return settle(manifold, rows, rules, fit_at(manifold, rows, directions))


@kernel
def next_candidate(
    manifold: Manifold, fit: Fit, generous: bool, least: float
) -> tuple[complex, float]:
    """The direction of the residual's highest beam, and a guess at an atom's gain there.

    The fit has taken the noise out of its atoms' span. That is put back, or the hole would hide
    a source beside one already found. Such a one is favoured, if the guess is to be `generous`.
    Peaks that cannot gain more than `least` are not sought. With none, the gain is 0.
    """
    (count, sensors), rank = fit.atoms.shape, len(fit.residual)
    floor = fit.misfit / (sensors - count)
    filled = np.empty((1, rank + count, sensors), np.complex128)
    copy(fit.residual, filled[0, :rank])
    for k in range(count):
        for m in range(sensors):
            filled[0, rank + k, m] = fit.atoms[k, m] * math.sqrt(floor)
    solve_lower(fit.lower, filled[0, rank:])
    lowest = floor + max(least - floor, 0.0) / (_GAIN_BESIDE if generous else _GAIN_ALONE)
    peaks = beam_peaks(manifold, filled, 1 / sensors, lowest, NO_PROOF)
    direction, gain = complex(manifold.low, manifold.far), 0.0
    for j in range(len(peaks.heights)):
        apart = np.inf
        for k in range(count):
            apart = min(apart, distance(manifold, peaks.directions[j], fit.directions[k]))
        beside = generous and apart < _BESIDE * manifold.beam
        excess = (peaks.heights[j] - floor) * (_GAIN_BESIDE if beside else _GAIN_ALONE)
        if floor + excess > gain and apart > RESOLUTION * manifold.beam:
            direction, gain = peaks.directions[j], floor + excess
    return direction, gain
