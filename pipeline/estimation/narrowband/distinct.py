"""A quick screen for the usual window, whose atoms need no review."""

import numpy as np

from pipeline.estimation.narrowband.rules import (
    FEWEST_SNAPSHOTS,
    OVER_NOISE,
    REACH,
    UNDER_STRONGEST,
    Rules,
)
from pipeline.kernels.jit import kernel
from pipeline.kernels.least_squares import Fit
from pipeline.kernels.linalg import inner, power
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import distance

# Of a waveform, in the others together. An echo has over half, and an alias on a sparse array over
# a tenth. Independent waveforms have 1/L for each other one, and seldom four times that.
_MOST_SHARED, _LEAST_SHARED, _BY_CHANCE = 0.4, 0.1, 4.0


@kernel
def are_distinct(manifold: Manifold, rules: Rules, fit: Fit, variance: float, exact: bool) -> bool:
    """Whether no atom can be another's echo, a part of another, or the equipment's.

    If the fit is `exact`, and leaves only white noise, then each waveform is a good plane wave.
    """
    count, sensors = fit.atoms.shape
    gram = np.empty((count, count), np.complex128)
    inner(fit.amplitudes, fit.amplitudes, gram)
    weak, judged = OVER_NOISE * variance * rules.snapshots, rules.independent >= FEWEST_SNAPSHOTS
    for k in range(count):
        weak = max(weak, UNDER_STRONGEST * gram[k, k].real)
    most = min(_LEAST_SHARED + _BY_CHANCE * count / rules.independent, _MOST_SHARED)
    for k in range(count):
        shared, nearest = 0.0, np.inf
        for j in range(count):
            apart = distance(manifold, fit.directions[j], fit.directions[k]) / manifold.beam
            if j != k and (judged or apart < REACH):
                shared += power(gram[j, k]) / (gram[j, j].real * gram[k, k].real + 1e-300)
                nearest = min(nearest, apart)
        own = gram[k, k].real * (1 - shared) / (sensors * fit.spread[k])
        doubtful = nearest < 1 if exact else nearest < REACH or own < weak
        if shared > most or (judged and doubtful):
            return False
    return True
