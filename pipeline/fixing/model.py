"""The model of a sight, and its fit from many starts at once.

A sight i, from the place s_i, of a source at p has the bearing

    θ_i = ∠(p − s_i) + b + Σ_k (c_k·cos k·a_i + d_k·sin k·a_i) + e_i,    k = 1, 2

b is its station's bias. The sum is the array's deviation at the angle a_i from the heading, as in a
ship's compass. Both are unknowns with Student priors. e_i is Student too,
with the variance std_i² + σ² + (δ/|p − s_i|)², where σ is unknown and δ is the error of s_i.
Any sight may instead be a stray, from any direction. A source gives at most one sight at a stop.
On a drive, a track that only sweeps past a source is not of it: most of a stretch of it must fit.
"""

from collections.abc import Sequence
from math import lgamma, log, pi, radians, tau
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.fixing.sights import SLICE_S, Sight, bits_at

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

DEGREES = 4.0  # of freedom, of every Student law here
SCATTER = 0.5  # σ before any sight, as a share of the expected bias
DEVIATION = 0.25  # likewise, each c_k and d_k
TERMS = 5
# Expected at a stop: strays that last and are heard alone, that last beside another sight, and that
# are brief. To those are added the brief sights that it has.
STRAYS_ALONE, STRAYS_BESIDE, STRAYS_BRIEF = 0.03, 0.2, 0.5
LASTING_S = 30.0
LOG_RANGES = log(100)  # a source's distance is uniform in its logarithm, over this span

_PRIOR_SIGHTS = 2.0  # that the first σ is worth
_WIDEST = radians(12)  # σ
_ROUNDS = 14
_FITTING, _STRETCH_S = 2.5, 15.0  # standard deviations; and the time to each side of a sight
_LOG_PEAK = lgamma((DEGREES + 1) / 2) - lgamma(DEGREES / 2) - log(DEGREES * pi) / 2


class Errors(NamedTuple):
    """What is expected before any sight."""

    bias_deg: float
    place_m: float  # δ
    tilt_deg: float  # the unknown elevation of a source, which a line takes for a smaller angle
    ahead: bool = False  # no source lies behind a line


class Fits(NamedTuple):
    """C sources, each fitted alone to N sights."""

    places_m: Floats  # (C, 2)
    covariances_m2: Floats  # (C, 2, 2)
    members: Flags  # (C, N)
    gains: Floats  # (C, N): ln of how much likelier a member is than a stray, times its weight
    costs: Floats  # (C,): −ln of the prior mass of the unknowns that fit
    distances_m: Floats  # (C,): from the members, as a root mean square
    motions: Floats  # (C,): the χ², of two degrees, that a velocity would explain
    mirrored: Flags  # (C, N): the source is behind the line
    precisions: Floats  # (C, N): the weights of the last step, in 1/radians²


class Model:
    """N sights as arrays. Those of one stop must follow one another."""

    def __init__(self, sights: Sequence[Sight], errors: Errors, now_s: float) -> None:
        self.sights, self.errors = sights, errors
        looks = np.array([sight.look for sight in sights])
        self.times_s, self.places_m, self.heights_m = looks[:, 0], looks[:, 1:3], looks[:, 3]
        stds, self.elevations, bearings, mirrors, angles = looks[:, 4:].T
        self.rates, self.weights = np.array([(s.rate, s.weight) for s in sights]).T
        self.parked = np.array([sight.parked for sight in sights])
        lines = np.array([sight.station.is_line for sight in sights])
        turns = self.rates * np.minimum(
            now_s - self.times_s, [2 * s.station.pace_s for s in sights]
        )
        self.bearings = bearings + turns
        self.two_sided = lines & (not errors.ahead)
        self.mirrors = np.where(self.two_sided, mirrors - turns, self.bearings)
        cones = lines * np.minimum(np.abs(np.tan(angles)), 5) * radians(errors.tilt_deg) ** 2 / 2
        self.stds = stds
        self.variances = (stds / np.maximum(np.cos(self.elevations), 0.02)) ** 2 + cones**2
        stops = [(sight.station.name, sight.stop) for sight in sights]
        begins = np.array([a != b for a, b in zip(stops, [None, *stops], strict=False)])
        self.first_of_stop, self.stops = np.flatnonzero(begins), np.cumsum(begins) - 1
        self.stations = np.unique([name for name, _ in stops], return_inverse=True)[1]
        self.lasting, alone = _habits(sights, self.stops)
        # Two stations cannot check each other, so they must be warier than more.
        beside = max(STRAYS_BESIDE / max(self.stations.max(), 1) ** 2, STRAYS_ALONE)
        lasting = beside * (STRAYS_ALONE / beside) ** alone
        brief = STRAYS_BRIEF + np.bincount(self.stops, self.parked * (1 - self.lasting))[self.stops]
        self._log_strays = np.log((1 + lines) * brief * (lasting / brief) ** self.lasting / tau)
        self._along = None if self.parked.all() else _along_tracks(sights, self.times_s)
        self.bias = radians(errors.bias_deg)
        self.angles, terms, columns = angles, self.bias * terms_of(angles), []
        for own in (self.stations == each for each in range(self.stations.max() + 1)):
            # At one stop, one source cannot tell the deviation from the bias.
            lumped = np.linalg.norm(terms, axis=1, keepdims=True)
            columns.append(own[:, None] * (terms if np.ptp(self.stops[own]) else lumped))
        self._design = np.hstack(columns)  # (N, Q)

    def residuals(self, places_m: Floats, offsets: Floats | float = 0.0) -> tuple[Floats, Flags]:
        """(C, N): each sight less its prediction, from a line's nearer side; and which that is."""
        ways = places_m[:, None] - self.places_m
        predicted = np.arctan2(ways[..., 0], ways[..., 1]) + offsets
        front = wrapped(self.bearings - predicted)
        if not self.two_sided.any():
            return front, np.zeros(front.shape, bool)
        back = wrapped(self.mirrors - predicted)
        behind = np.abs(back) < np.abs(front)
        return np.where(behind, back, front), behind

    def gains(self, residuals: Floats, variances: Floats, allowed: Flags) -> Floats:
        """(C, N): ln of the likelihood over a stray's, for the best sight of each stop; else 0."""
        misfits = (DEGREES + 1) / 2 * np.log1p(residuals**2 / variances / DEGREES)
        if self._along is not None:
            fitting = (residuals**2 < _FITTING**2 * variances).astype(np.float32)
            allowed = allowed & (self.parked | (fitting @ self._along > 0.5))
        gains = allowed * (_LOG_PEAK - misfits - np.log(variances) / 2 - self._log_strays)
        ranked = gains + 1e-9 * np.arange(gains.shape[1])
        best = np.maximum.reduceat(ranked, self.first_of_stop, axis=1)[:, self.stops]
        return np.where(ranked == best, np.maximum(gains, 0), 0)

    def fit(self, starts_m: Floats, scatters: Floats, allowed: Flags) -> Fits:
        """Reweighted Gauss-Newton from (C, 2) places and (C,) first σ, over `allowed` (C, N).

        The evidence is Laplace's: the sum of `gains`, less `costs`.
        """
        places, count = starts_m.copy(), len(starts_m)
        unknowns = np.zeros((count, self._design.shape[1]))
        design = np.broadcast_to(self._design, (count, *self._design.shape))
        diagonal = np.arange(2 + unknowns.shape[1])
        least = (SCATTER * self.bias) ** 2
        scatters2 = scatters**2
        for turn in range(_ROUNDS + 1):
            ways = places[:, None] - self.places_m
            squares = (ways**2).sum(axis=2) + 1e-12
            residuals, behind = self.residuals(places, unknowns @ self._design.T)
            known = self.variances + self.errors.place_m**2 / squares
            variances = known + scatters2[:, None]
            gains = self.gains(residuals, variances, allowed)
            shares = (gains > 0) * self.weights
            trust = shares * trust_of(residuals**2 / variances)
            total = shares.sum(axis=1) + 1e-12
            distances = np.sqrt((shares * squares).sum(axis=1) / total) + self.errors.place_m
            # Places are counted in units of their distance, to which a step is also held.
            slopes = ways[..., ::-1] * (1, -1) * (distances[:, None] / squares)[..., None]
            rows = np.concatenate([slopes, design], axis=2)
            weighted = (rows * (trust / variances)[..., None]).transpose(0, 2, 1)
            priors = np.c_[np.ones((count, 2)), trust_of(unknowns**2)]
            normal = weighted @ rows
            normal[:, diagonal, diagonal] += priors
            if turn == _ROUNDS:
                break
            pulls = weighted @ residuals[..., None]
            pulls[:, 2:, 0] -= priors[:, 2:] * unknowns
            steps = np.linalg.solve(normal, pulls)[..., 0]
            steps /= np.maximum(2 * np.hypot(steps[:, 0], steps[:, 1]), 1)[:, None]
            places += steps[:, :2] * distances[:, None]
            unknowns += steps[:, 2:]
            # A sight that is known to be poor says little of σ.
            says = (scatters2[:, None] / variances) ** 2
            excess = (says * (trust * residuals**2 - shares * known)).sum(axis=1)
            spare = (says * shares).sum(axis=1) * np.maximum(1 - 2 / total, 0)
            found = (_PRIOR_SIGHTS * least + np.maximum(excess, 0)) / (_PRIOR_SIGHTS + spare)
            scatters2 = np.minimum(np.maximum(found, scatters2 / 2), _WIDEST**2)

        inverse = np.linalg.inv(normal)
        misfits = (DEGREES + 1) / 2 * np.log1p(unknowns**2 / DEGREES).sum(axis=1)
        costs = misfits + np.linalg.slogdet(normal)[1] / 2 + log(LOG_RANGES)
        # The score test of a velocity, whose columns are the slopes times the time.
        ages = self.times_s - (shares @ self.times_s / total)[:, None]
        drifts = slopes * (ages / (np.abs(ages).max(axis=1, keepdims=True) + 1e-9))[..., None]
        across, heavy = weighted @ drifts, drifts * (trust / variances)[..., None]
        left = heavy.transpose(0, 2, 1) @ drifts - across.transpose(0, 2, 1) @ inverse @ across
        scores = (heavy * residuals[..., None]).sum(axis=1)
        motions = (scores * np.linalg.solve(left + np.eye(2), scores[..., None])[..., 0]).sum(
            axis=1
        )
        covariances = inverse[:, :2, :2] * distances[:, None, None] ** 2
        evidence = gains > 0, gains * self.weights, costs
        return Fits(places, covariances, *evidence, distances, motions, behind, trust / variances)


def _habits(sights: Sequence[Sight], stops: NDArray[np.intp]) -> Floats:
    """(2, N), from 0 to 1: how far each parked sight lasts, and the share that it was heard alone.

    It lasts if it was heard for long, or whenever its station heard anything.
    """
    shares = np.zeros((2, len(sights)))
    for at, sight in ((at, sight) for at, sight in enumerate(sights) if sight.parked):
        (last, own), beside, others = sight.heard, 0, 0
        for other in set(np.flatnonzero(stops == stops[at]).tolist()) - {at}:
            beside |= bits_at(sights[other].heard, last)
            others |= bits_at(sights[other].heard, sight.station.listened[0])
        slices = own.bit_count()
        anything = (others | bits_at(sight.heard, sight.station.listened[0])).bit_count()
        usual = min(max(anything, slices), LASTING_S / SLICE_S)
        shares[:, at] = min(slices / usual, 1), (own & ~beside).bit_count() / slices
    return shares


def _along_tracks(sights: Sequence[Sight], times_s: Floats) -> NDArray[np.float32]:
    """(N, N): each column averages over the sights of that sight's track, about its time."""
    numbers: dict[tuple[str, tuple[int, ...]], int] = {}
    tracks = np.array(
        [numbers.setdefault((s.station.name, s.tracks[-1:]), len(numbers)) for s in sights]
    )
    near = (tracks[:, None] == tracks) & (np.abs(times_s[:, None] - times_s) <= _STRETCH_S)
    return (near / near.sum(axis=0)).astype(np.float32)


def terms_of(angles: Floats) -> Floats:
    """(N, TERMS): what b and each c_k and d_k multiply, scaled so that their priors are alike."""
    waves = [DEVIATION * wave(k * angles) for k in (1, 2) for wave in (np.cos, np.sin)]
    return np.transpose([np.ones_like(angles), *waves])


def wrapped(angles: Floats) -> Floats:
    return angles - tau * np.rint(angles / tau)


def trust_of(squares: Floats) -> Floats:
    """The weight that a Student law gives an error of so many variances."""
    return (DEGREES + 1) / (DEGREES + squares)
