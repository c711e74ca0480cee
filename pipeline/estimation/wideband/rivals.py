"""Directions that a response hardly tells apart over a whole band, as a head's front and back.

The solver's atoms are too rough to choose between them. So each other peak of a source's beam is
tried on the whole series, by its log likelihood in each of the source's bins:

    ℓ_b(u) = −ln(1 − share_b(u) + e_b²)

Here `share` is that of the bin's power on the atom, and e is the response's own error. Reflections
favour either at random, so the bins' scatter says how much a difference is worth.
"""

import numpy as np

from pipeline.estimation.wideband.bins import Bins
from pipeline.kernels.beams import climb
from pipeline.kernels.linalg import covariance_rows
from pipeline.kernels.manifold import ERROR, WAVENUMBER, Manifold
from pipeline.kernels.places import distance
from pipeline.kernels.scan import NO_PROOF, beam_peaks
from pipeline.types import Complex, Real

_RIVAL = 0.85  # of the beam at the source
_MOST_RIVALS = 4
_SAME_PEAK = 0.5  # beams
_CLEANEST = 0.002  # the share of a bin that its own width leaves off any atom
_SURE = 2.5  # standard errors
_LEAST_LEAD = 0.5  # less is what a symmetric head leaves by the rounding of its table
_BINS_PER_FREEDOM = 2.0  # the taper makes two neighbours nearly one


def as_likely(
    manifold: Manifold, rough: Manifold, bins: Bins, weights: Real, direction: complex
) -> tuple[Complex, bool]:
    """The likeliest of `direction` and its rivals, and after it those that it does not surely beat;
    and whether it leads them at all.

    The rivals are sought on `rough`, which has a shorter series. `weights` (B,) are the source's,
    and 0 outside its bins.
    """
    errors = np.interp(manifold.wavenumbers, *manifold.series_bins[:, [WAVENUMBER, ERROR]].T)

    def left(directions: Complex) -> Real:
        atoms = bins.plain_atoms(directions)
        beams = (atoms.conj() * (bins.emphasised @ atoms)).real.sum(axis=1)
        shares = beams / (np.abs(atoms) ** 2).sum(axis=1)
        return 1 - np.minimum(shares, 1.0) + errors[:, None] ** 2 + _CLEANEST

    own = left(np.array([direction]))[:, 0]
    rows = covariance_rows(bins.emphasised * (weights / np.sqrt(own))[:, None, None], 1, 1.0)
    height = climb(manifold, rows, direction, manifold.beam / 4, np.inf)[1]
    peaks = beam_peaks(
        rough._replace(wavenumbers=manifold.wavenumbers), rows, 1.0, _RIVAL * height, NO_PROOF
    )
    highest = peaks.directions[np.argsort(-peaks.heights)]
    others = [u for u in highest if distance(manifold, u, direction) > _SAME_PEAK * manifold.beam]
    reach, precision = manifold.beam / 4, 1e-7 * height
    summits = [climb(manifold, rows, u, reach, precision)[0] for u in others[:_MOST_RIVALS]]
    directions = np.array([direction, *summits])
    likelihoods = -weights[:, None] * np.log(left(directions))
    order = np.argsort(-likelihoods.sum(axis=0))
    leads = likelihoods[:, order[:1]] - likelihoods[:, order]
    scatter = np.sqrt(_BINS_PER_FREEDOM * (leads**2).sum(axis=0))
    unbeaten = leads.sum(axis=0) <= _SURE * scatter
    return directions[order[unbeaten]], bool(np.all(leads.sum(axis=0)[1:] > _LEAST_LEAD))
