"""No detections cancel one another.

Two close atoms of opposite sign make a derivative, with which a fit can follow a bent wavefront.
Each then has far more power than the array receives, and neither is a source of its own. They are
moved apart if the data allows it, as it does for two real sources, and are otherwise joined.
"""

import numpy as np

from pipeline.estimation.aperture import (
    BIAS,
    DIRECTION,
    EVIDENCE,
    POWER,
    SPREAD,
    pairs_in,
    put,
)
from pipeline.estimation.narrowband.rules import Rules, unit
from pipeline.kernels.least_squares import fit_at
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import distance, moved, offset, toward
from pipeline.types import Complex, Real

# Of the input's power. Coherent sources over half a beam apart stay below it at any phase.
MOST_POWER = 1.5
_WIDER = 1.3 ** np.arange(1, 11)  # separations tried, over the pair's own
_PIVOTS = np.linspace(0, 1, 5)  # from one atom to the other


def uncancelled(
    manifold: Manifold, rows: Complex, rules: Rules, table: Real, noise_var: float
) -> Real:
    """The table of `Sources` in `rows` (r, M) of unit norm, with none above MOST_POWER."""
    parted = _parted(manifold, rows, rules, table, noise_var)
    return _united(manifold, rows, rules.snapshots, table) if parted is None else parted


def _parted(
    manifold: Manifold, rows: Complex, rules: Rules, table: Real, noise_var: float
) -> Real | None:
    """With the strongest pair moved apart, if that costs no more misfit than noise could."""
    k, directions = int(table[POWER].argmax()), pairs_in(table, DIRECTION)
    steps = np.array([offset(manifold, u, directions[k]) for u in directions])
    if len(steps) < 2:
        return None
    j = int(np.argsort(np.abs(steps))[1])
    most = fit_at(manifold, rows, directions).misfit + rules.threshold * unit(rules, noise_var)
    for wider in _WIDER[abs(steps[j]) * _WIDER < manifold.beam]:
        best = None
        for pivot in _PIVOTS:
            parted = directions.copy()
            for one, other, share in (k, j, pivot), (j, k, 1 - pivot):
                parted[one] = toward(
                    manifold, directions[one], directions[other], share * (1 - wider)
                )
            fit = fit_at(manifold, rows, parted)
            energies = (np.abs(fit.amplitudes) ** 2).sum(axis=1)
            if fit.misfit < most and energies.max() * rows.shape[1] <= 1:
                best, most = table.copy(), fit.misfit
                put(best, DIRECTION, parted)
                best[POWER] = np.minimum(table[POWER], energies / rules.snapshots)
                for row, apart in (SPREAD, steps[j].real), (SPREAD + 1, steps[j].imag):
                    best[row, [k, j]] = np.maximum(table[row, [k, j]], abs(apart) * (wider - 1) / 2)
        if best is not None:
            return best
    return None


def _united(manifold: Manifold, rows: Complex, snapshots: float, table: Real) -> Real:
    fit = fit_at(manifold, rows, pairs_in(table, DIRECTION))
    groups, size = [[k] for k in range(table.shape[1])], rows.shape[1] * snapshots
    united = table
    while len(groups) > 1 and united[POWER].max() * size > MOST_POWER:
        k = int(united[POWER].argmax())
        members, centre = groups.pop(k), pairs_in(united, DIRECTION)[k]
        united = np.delete(united, k, axis=1)
        j = int(np.argmin([distance(manifold, u, centre) for u in pairs_in(united, DIRECTION)]))
        groups[j] = members = groups[j] + members
        energy = np.linalg.norm(fit.atoms[members].T @ fit.amplitudes[members]) ** 2
        united[:, j] = _joined(manifold, table[:, members], float(energy) / size)
    return united


def _joined(manifold: Manifold, members: Real, power: float) -> Real:
    """At the members' centre of power, with an error that covers them and a tenth of a beam."""
    directions, weights = pairs_in(members, DIRECTION), members[POWER] / members[POWER].sum()
    steps = np.array([offset(manifold, u, directions[0]) for u in directions])
    centre, column = weights @ steps, np.zeros(len(members))
    parts = np.array([(steps - centre).real, (steps - centre).imag])[: manifold.axes]
    extents, spreads = (
        parts**2 @ weights + (manifold.beam / 10) ** 2,
        slice(SPREAD, SPREAD + len(parts)),
    )
    put(column, DIRECTION, moved(manifold, directions[0], centre))
    column[spreads] = np.sqrt(extents + members[spreads].min(axis=1) ** 2)
    column[POWER], column[EVIDENCE] = power, members[EVIDENCE].max()
    column[BIAS] = extents.sum() / (column[spreads] ** 2).sum()
    return column
