"""No detections cancel one another.

Two close atoms of opposite sign make a derivative, with which a fit can follow a bent wavefront.
Each then has far more power than the array receives, and neither is a source of its own. They are
moved apart if the data allows it, as it does for two real sources, and are otherwise joined.
"""

import math

import numpy as np

from pipeline.estimation.aperture import BIAS, DIRECTION, EVIDENCE, POWER, SPREAD
from pipeline.estimation.narrowband.rules import Rules, unit
from pipeline.kernels.manifold import Manifold, confine, offset
from pipeline.solvers.responses import responses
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


def _fitted(manifold: Manifold, rows: Complex, directions: Real) -> tuple[Complex, Complex, float]:
    """The atoms (M, K), their amplitudes (K, r), and the misfit."""
    atoms = responses(manifold, directions)
    amplitudes = np.linalg.lstsq(atoms, rows.T)[0]
    return atoms, amplitudes, float(np.linalg.norm(rows.T - atoms @ amplitudes) ** 2)


def _parted(
    manifold: Manifold, rows: Complex, rules: Rules, table: Real, noise_var: float
) -> Real | None:
    """With the strongest pair moved apart, if that costs no more misfit than noise could."""
    k = int(table[POWER].argmax())
    offsets = np.array([offset(manifold, u, table[DIRECTION, k]) for u in table[DIRECTION]])
    if len(offsets) < 2:
        return None
    j = int(np.argsort(np.abs(offsets))[1])
    most = _fitted(manifold, rows, table[DIRECTION])[2] + rules.threshold * unit(rules, noise_var)
    for wider in _WIDER[abs(offsets[j]) * _WIDER < manifold.beam]:
        best = None
        for pivot in _PIVOTS:
            moved = table.copy()
            for index, share in (k, -pivot), (j, 1 - pivot):
                move = share * (wider - 1) * offsets[j]
                moved[DIRECTION, index] = confine(manifold, table[DIRECTION, index] + move)
            _, amplitudes, misfit = _fitted(manifold, rows, moved[DIRECTION])
            energies = (np.abs(amplitudes) ** 2).sum(axis=1)
            if misfit < most and energies.max() * rows.shape[1] <= 1:
                moved[POWER] = np.minimum(table[POWER], energies / rules.snapshots)
                moved[SPREAD, [k, j]] = np.maximum(
                    table[SPREAD, [k, j]], abs(offsets[j]) * (wider - 1) / 2
                )
                best, most = moved, misfit
        if best is not None:
            return best
    return None


def _united(manifold: Manifold, rows: Complex, snapshots: float, table: Real) -> Real:
    atoms, amplitudes, _ = _fitted(manifold, rows, table[DIRECTION])
    groups, columns = [[k] for k in range(table.shape[1])], list(table.T)
    size = len(atoms) * snapshots
    while len(groups) > 1:
        k = int(np.argmax([column[POWER] for column in columns]))
        if columns[k][POWER] * size <= MOST_POWER:
            break
        members, centre = groups.pop(k), columns.pop(k)[DIRECTION]
        j = int(np.argmin([abs(offset(manifold, each[DIRECTION], centre)) for each in columns]))
        groups[j] = members = groups[j] + members
        energy = np.linalg.norm(atoms[:, members] @ amplitudes[members]) ** 2
        columns[j] = _joined(manifold, table[:, members], float(energy) / size)
    return np.array(columns).T


def _joined(manifold: Manifold, members: Real, power: float) -> Real:
    """At the members' centre of power, with an error that covers them and a tenth of a beam."""
    first, weights = members[DIRECTION, 0], members[POWER] / members[POWER].sum()
    offsets = np.array([offset(manifold, u, first) for u in members[DIRECTION]])
    centre = weights @ offsets
    extent = weights @ (offsets - centre) ** 2 + (manifold.beam / 10) ** 2
    column = np.empty(len(members))
    column[DIRECTION] = confine(manifold, first + centre)
    column[SPREAD] = math.sqrt(extent + members[SPREAD].min() ** 2)
    column[POWER], column[EVIDENCE] = power, members[EVIDENCE].max()
    column[BIAS] = extent / column[SPREAD] ** 2
    return column
