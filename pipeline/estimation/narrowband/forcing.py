"""As many atoms as the user says that there are sources."""

import math

from pipeline.estimation.narrowband.moves import (
    gain_of,
    merged,
    neighbour,
    next_candidate,
    settle,
    settle_at,
    weakest,
    with_another,
)
from pipeline.estimation.narrowband.noise import white_noise
from pipeline.estimation.narrowband.rules import Rules
from pipeline.kernels.jit import inlined, kernel
from pipeline.kernels.least_squares import Fit, fit_at
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import confine, moved
from pipeline.types import Complex


@kernel
def _split(manifold: Manifold, fit: Fit) -> Complex:
    """The directions, with the strongest atom as two."""
    k = 0
    for j in range(len(fit.directions)):
        k = j if gain_of(fit, j) > gain_of(fit, k) else k
    step = complex(0.1 * manifold.beam)
    directions = with_another(fit.directions, moved(manifold, fit.directions[k], step))
    directions[k] = moved(manifold, directions[k], -step)
    return directions


@inlined
def _keeping_count(manifold: Manifold, rows: Complex, rules: Rules, directions: Complex) -> Fit:
    """The polished fit, unless polishing merges two atoms."""
    rough = fit_at(manifold, rows, directions)
    fit = settle(manifold, rows, rules, rough)
    return fit if len(fit.directions) == len(directions) else rough


@inlined
def force_count(manifold: Manifold, rows: Complex, rules: Rules, fit: Fit, count: int) -> Fit:
    """Exactly `count` atoms: the weakest go; or the next best joins, or the strongest splits."""
    while len(fit.directions) > count:
        k = weakest(fit)
        fit = settle_at(
            manifold, rows, rules, merged(manifold, fit, k, neighbour(manifold, fit, k))
        )
    while len(fit.directions) < count:
        direction, gain = next_candidate(manifold, fit, True, 0.0)
        if gain == 0:  # nothing stands out, so any direction apart from the others will do
            along = manifold.low + len(fit.directions) * manifold.beam / 2
            direction = confine(manifold, complex(along, (manifold.near + manifold.far) / 2))
        more = _keeping_count(manifold, rows, rules, with_another(fit.directions, direction))
        if len(fit.directions):
            split = _keeping_count(manifold, rows, rules, _split(manifold, fit))
            # A distant noise peak has had many directions to choose from, and the split one.
            margin = white_noise(rules, more).variance * math.sqrt(2 * rules.snapshots)
            more = split if split.misfit < more.misfit + margin else more
        fit = more
    return fit
