"""One wideband window, start to finish: atoms shared by all bins, then sources."""

import math
from collections import deque

import numpy as np

from pipeline.estimation.aperture import Aperture, Sources, table_of
from pipeline.estimation.search import AtomSearch
from pipeline.estimation.wideband.aliases import equally_good, is_narrow
from pipeline.estimation.wideband.background import Background, Rise
from pipeline.estimation.wideband.bins import Bins, whitened
from pipeline.estimation.wideband.copies import Copies
from pipeline.estimation.wideband.detection import Criterion
from pipeline.estimation.wideband.field import Field, atoms_at
from pipeline.estimation.wideband.fronts import Fronts
from pipeline.estimation.wideband.levels import channel_scales
from pipeline.estimation.wideband.measures import powers_and_noise
from pipeline.estimation.wideband.price import beneath_floor, goal_for, raised
from pipeline.estimation.wideband.rivals import as_likely
from pipeline.estimation.wideband.selection import Chosen, Selection
from pipeline.estimation.wideband.weights import (
    MOST_BINS,
    MOST_OF_BAND,
    best_bins,
    leakage_pattern,
    occupied,
    own_share,
    purity,
    trust,
)
from pipeline.kernels.linalg import covariance_rows
from pipeline.kernels.manifold import BEAM, WAVENUMBER, Manifold, with_series
from pipeline.kernels.places import distance, offset
from pipeline.problems import Problem
from pipeline.settings.estimator import EstimatorSettings
from pipeline.solvers.problem import COLD
from pipeline.types import Complex, Indices, Real, SolverReport, Window

_SNAPSHOT_WORTH = 0.35  # once onsets are emphasised
_FEWEST_GROUPS = 24  # of bins
_GROUP_TURN = 0.33  # radians: how much the phase across the array may differ within one
_PAIR_TURN = 1.7  # and between two, in a frame that is under four times the transit
_RANK = 3  # waveforms of each bin that the solver sees
_LOADING = 0.003  # of a bin's power, or noiseless input would have its last detail fitted
_MOST_LOADING = 0.024  # on all the sensors together: more would keep a weak source out of the rows
_MOST_RAISES = 2  # of η, where the atoms are too many
_MOST_CANDIDATES = 8
_CLOSEST = 0.5  # beams at the highest bin, between candidates
_LEAST_PURITY = 0.05  # with which a bin of noise is weighed
_REMEMBERED = 8  # windows, which is about a second
_AMBIGUOUS = (Problem("ambiguous-direction"),)


class WidebandFinder:
    """The solver proposes directions. Each is tested, and refined, in the bins assigned to it."""

    def __init__(self, settings: EstimatorSettings, search: AtomSearch, aperture: Aperture) -> None:
        manifold = self._manifold = aperture.manifold
        bins, sensors = len(manifold.wavenumbers), len(manifold.gains)
        self._settings, self._search = settings, search
        self._field, self._solved_on = Field(aperture), manifold
        if aperture.table:
            self._solved_on = with_series(manifold, aperture.table.roughly(manifold.axes))
        self._background = Background(bins, sensors)
        self._copies, self._fronts = Copies(manifold), Fronts()
        self._leakage = leakage_pattern(bins)
        self._unaliased = manifold.wavenumbers * manifold.lags[1] <= math.pi
        self._pitch = float(np.diff(manifold.wavenumbers[:2]).sum())  # 0 for a single bin
        self._centre, self._warm, self._unsettled = aperture.centre, COLD, False
        self._confusable = aperture.confusable
        self._settled: deque[list[complex]] = deque(maxlen=_REMEMBERED)

    def find(
        self, aperture: Aperture, covariance: Complex, total: float, window: Window
    ) -> tuple[Sources, SolverReport]:
        """The sources in `covariance` (B, M, M), whose traces sum to `total`."""
        powers = np.einsum("bmm->b", covariance).real / total + 1e-100
        trusted = trust(powers, self._leakage)
        snapshots = max(_SNAPSHOT_WORTH * window.independent, 1.0)
        bins = self._bins(covariance, powers * total, trusted, snapshots)
        kept, trusted = bins.kept, trusted[bins.kept]
        filled = purity(self._field, kept, bins.covariance, snapshots) + _LEAST_PURITY
        weights = trusted * filled**2 / bins.diffuse_gain
        weights /= weights.sum()
        manifold = self._heard(kept, weights)
        directions, report = self._candidates(manifold, bins, weights)

        sounding = min(trusted.sum(), occupied(powers[kept]))
        criterion = Criterion.of(
            self._settings, covariance.shape[1], sounding, float(trusted @ bins.risen)
        )
        self._copies.forget()
        own = own_share(powers, self._manifold.wavenumbers)[kept]
        selection = Selection(manifold, self._copies, bins, trusted, own, criterion)
        chosen = selection.sources(directions, self._fronts)
        unsettled = self._settle_aliases(manifold, bins, trusted, powers[kept], chosen, criterion)
        ambiguous, self._unsettled = unsettled and self._unsettled, unsettled  # once may be chance
        if self._confusable:  # a source's rival may have been moved on to it
            chosen = _once_each(manifold, chosen)

        energies, noise = powers_and_noise(covariance, atoms_at(self._manifold, chosen.directions))
        unit, given = total * window.snapshots, self._settings.noise_var
        noise_var = noise / unit if given is None else given / total
        rows = chosen.directions, chosen.spreads, energies / unit, chosen.evidence, chosen.bias
        return Sources(table_of(*rows), noise_var, chosen.faint, _AMBIGUOUS * ambiguous), report

    def _bins(self, covariance: Complex, traces: Real, trusted: Real, snapshots: float) -> Bins:
        """Of the many bins above the aliasing limit, only those that hold the most are kept."""
        rise = self._background.rise(covariance, traces)
        scales = self._manifold.gains  # a pattern's levels are part of its response
        if not self._manifold.patterned:
            scales = channel_scales(covariance, traces)
        levelling = np.outer(scales, scales)
        plain = covariance * (levelling / traces[:, None, None])
        ambient, kept = whitened(self._field.whitener, plain), np.arange(len(traces))
        if len(kept) > MOST_BINS and not self._unaliased.all():
            worth = trusted * purity(self._field, kept, ambient, snapshots)
            worth[rise.bins] *= 2
            kept = best_bins(worth, self._unaliased, len(scales))
            plain, ambient, among = plain[kept], ambient[kept], np.isin(rise.bins, kept)
            rise = Rise(
                np.searchsorted(kept, rise.bins[among]), rise.steady[among], rise.windows[among]
            )
        rise = rise._replace(steady=rise.steady * levelling)
        return Bins(self._field, kept, plain, ambient, rise, snapshots)

    def _heard(self, kept: Indices, weights: Real) -> Manifold:
        """The atoms in the kept bins, with the beam of the highest that hold sound."""
        wavenumbers, highest = self._manifold.wavenumbers[kept], self._manifold.wavenumbers.max()
        heard = wavenumbers[np.searchsorted(weights.cumsum(), MOST_OF_BAND)] / MOST_OF_BAND
        beam = self._manifold.beam * max(highest / heard, 1.0)
        if self._manifold.patterned:
            beam = np.interp(heard, *self._manifold.series_bins[:, [WAVENUMBER, BEAM]].T)
        return self._manifold._replace(wavenumbers=wavenumbers, beam=float(beam))

    def _settle_aliases(
        self,
        manifold: Manifold,
        bins: Bins,
        trusted: Real,
        powers: Real,
        chosen: Chosen,
        criterion: Criterion,
    ) -> bool:
        """Move each ambiguous source to its alias nearest the sector's centre, with an error that
        covers the others. True if a detection was ambiguous.

        Where a response's rivals were told apart just before, that verdict stands.
        """
        ambiguous, wavenumbers, settled = False, manifold.wavenumbers, []
        for k, weights in enumerate(chosen.weights.T):
            loudest, own = int((weights * powers).argmax()), trusted * (weights > 0)
            preferred = self._centre
            if self._confusable and own.any():
                led = trusted * weights * (weights >= chosen.weights.max(axis=1))
                given = manifold, self._solved_on, bins, led if led.any() else trusted * weights
                alike, leads = as_likely(*given, chosen.directions[k])
                settled += alike.tolist() * (len(alike) == 1)
                alike = self._as_before(alike)
                chosen.directions[k], preferred = alike[0], alike[0] if leads else preferred
            elif self._unaliased[bins.kept[loudest]] or not is_narrow(wavenumbers, weights):
                continue
            else:
                margin = criterion.scale * criterion.threshold
                alike = equally_good(manifold, bins, own, loudest, chosen.directions[k], margin)
            if len(alike) > 1:
                nearest = min(alike, key=lambda u: distance(manifold, u, preferred))
                steps = np.array([offset(manifold, u, nearest) for u in alike])
                chosen.directions[k] = nearest
                chosen.spreads[k] = complex(
                    *np.sqrt(np.mean([steps.real**2, steps.imag**2], axis=1))
                )
                chosen.bias[k] = 1.0
                ambiguous |= k < len(chosen.directions) - chosen.faint
        self._settled.append(settled)
        return ambiguous

    def _as_before(self, alike: Complex) -> Complex:
        """The first of these at which a source has lately been settled, or else all of them."""
        manifold, places = self._manifold, [u for each in self._settled for u in each]
        for k, u in enumerate(alike):
            if any(distance(manifold, u, place) < manifold.beam for place in places):
                return alike[k : k + 1]
        return alike

    def _candidates(
        self, manifold: Manifold, bins: Bins, weights: Real
    ) -> tuple[Complex, SolverReport]:
        """The strongest atoms of min ‖Y‖_A + μ·√(‖E‖² + η²), a form that needs no noise level."""
        weighted = bins.emphasised * weights[:, None, None]
        loading = min(_LOADING, _MOST_LOADING / weighted.shape[1])
        np.einsum("bmm->bm", weighted)[...] += loading * weights[:, None]
        firsts = _groups(self._pitch * float(manifold.lags[-1]), bins.kept)
        rows = covariance_rows(np.add.reduceat(weighted, firsts), _RANK, 1.0)
        sizes = np.diff(firsts, append=len(weights))
        middles = np.add.reduceat(manifold.wavenumbers, firsts) / sizes
        if manifold.patterned:  # which has a series in each bin, and none between two
            middles = manifold.wavenumbers[firsts + sizes // 2]
        coarse = self._solved_on._replace(wavenumbers=middles)
        gain, group = float(weights @ bins.diffuse_gain), len(weights) / len(firsts)
        goal = goal_for(manifold, rows, gain, self._pitch, group)
        found, report = self._search.minimise(coarse, rows, goal, self._warm)
        for _ in range(_MOST_RAISES):
            if report.status != "iteration_limit" or (higher := raised(goal, found)) is None:
                break
            again, second = self._search.minimise(coarse, rows, higher, COLD)
            if len(again.atoms.powers) == 0:  # an unproved answer is better than none
                break
            goal, found = higher, again
            report = second._replace(iterations=report.iterations + second.iterations)
        self._warm = found.atoms if report.status in ("solved", "time_limit") else COLD

        wanted = self._settings.sources or 0
        strongest = found.atoms.directions[np.argsort(-found.atoms.powers)].tolist()
        strongest += beneath_floor(coarse._replace(beam=manifold.beam), goal, found, bins, weights)
        chosen = _apart(manifold, strongest, max(_MOST_CANDIDATES, 2 * wanted))
        if len(chosen) < wanted:  # the user insists on more than stand out
            along = np.linspace(manifold.low, manifold.high, wanted + 2)[1:-1]
            spare = (along + 0.5j * (manifold.near + manifold.far)).tolist()
            chosen = (_apart(manifold, chosen + spare, 2 * wanted) + spare)[:wanted]
        return np.array(chosen, complex), report


def _apart(manifold: Manifold, directions: list[complex], most: int) -> list[complex]:
    chosen: list[complex] = []
    for u in directions:
        if all(distance(manifold, u, other) > _CLOSEST * manifold.beam for other in chosen):
            chosen.append(u)
    return chosen[:most]


def _once_each(manifold: Manifold, chosen: Chosen) -> Chosen:
    directions = chosen.directions.tolist()
    kept = np.array([*map(directions.index, _apart(manifold, directions, len(directions)))], int)
    *each, weights, faint = chosen
    faint = int((kept >= len(directions) - faint).sum())
    return Chosen._make([*(np.asarray(x)[kept] for x in each), weights[:, kept], faint])


def _groups(turn: float, kept: Indices) -> Indices:
    """Where each group of bins starts, of those that the solver takes as one.

    The taper makes two neighbours nearly one, and to a small array more than two look alike.
    `turn` is how far the phase across the array moves from one bin to the next.
    """
    size = len(kept) // _FEWEST_GROUPS * (turn < _PAIR_TURN)
    if size > 2:
        size = min(max(int(_GROUP_TURN / turn), 2), size)
    return np.flatnonzero(np.diff(kept // max(size, 1), prepend=-1))
