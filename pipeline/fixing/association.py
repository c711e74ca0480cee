"""Which sights belong together, and whether that is sure.

Every crossing starts a candidate source. A set of candidates explains the sights with the evidence

    ln L = Σ_sights (the largest gain that one of the set gives it) − Σ_candidates cost

The cost holds the prior of the place, the stops at which the source was not heard, and how ill its
sights agree on when it was on. A place is sure if the sets that have a source there hold nearly all
of Σ L. So a false crossing loses to the true ones, or ties with them and none is given.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations
from math import lgamma, log, radians, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.fixing.model import SCATTER, Fits, Flags, Floats, Model, wrapped
from pipeline.fixing.sights import HOLD_S, Sight, bits_at

SURE = 0.95
OPEN = 0.25  # of the distance: a longer half axis leaves the range open, since 1/range may be 0
NEAR_STDS, NEAR_SHARE = 3.0, 0.05  # of the distance. Nearer places are one, with a wider ellipse
HEARD, UNHEARD = 3.0, 1.0  # the beta prior of the share of its stops at which a station hears it
UNHEARD_PARKED = 0.1  # a station that waits, and hears others on the channel, seldom misses one
IN_STEP = 3.0  # the evidence of two sights that come and go together
MOVING = 7.0  # a χ² of two degrees. Of 40 random drives past a still source, none passed 6
OWN_SHARE = 0.6  # of the stops at which its tracks were heard, that a still source must explain

_MOST_PAIRS = 400
_BUDGET = 12_000  # starts times sights, in one fit
_FEWEST_STARTS = 12
_FAR = 20  # baselines, where bearings that do not cross start a candidate
_PARALLEL = radians(10)
_BEAM = 48  # sets that are kept of each size
_NEGLIGIBLE = -4.0  # evidence

Indices = NDArray[np.intp]


class Source(NamedTuple):
    place_m: Floats  # (2,)
    covariance_m2: Floats  # (2, 2)
    spread_m2: Floats  # (2, 2): what other pairings nearby, and the stations' places, add to that
    members: Indices
    precisions: Floats  # for each member
    mirrored: Flags  # for each member
    doubt: str | None  # why it is no fix
    rivals_m: Floats  # (K, 2): other places that its sights may mean


def sources_of(model: Model) -> list[Source]:
    """The likeliest set."""
    starts, allowed = _starts(model)
    if not len(starts):
        return []
    # A narrow start keeps to its own crossing, and a wide one reaches for a biased third bearing.
    scatters = np.repeat([SCATTER * model.bias, 2 * model.bias], len(starts))
    fits = model.fit(np.tile(starts, (2, 1)), scatters, np.tile(allowed, (2, 1)))
    fits = _distinct(fits._replace(costs=fits.costs + _unheard(model, fits.members)))
    fits = fits._replace(costs=fits.costs - _in_step(model, fits.members))
    fits = _only(fits, np.flatnonzero(fits.gains.sum(axis=1) - fits.costs > _NEGLIGIBLE))
    shared = fits.members.astype(float) @ fits.members.T > 0
    return [each for part in components(shared) for each in _judged(model, _only(fits, part))]


def components(linked: Flags) -> Iterator[Indices]:
    """The connected parts of a symmetric (K, K) relation that holds on its diagonal."""
    left = np.ones(len(linked), bool)
    while left.any():
        part = linked[left.argmax()]
        while ((grown := linked[part].any(axis=0)) != part).any():
            part = grown
        left &= ~part
        yield np.flatnonzero(part)


def _only(fits: Fits, chosen: Indices | list[int]) -> Fits:
    return Fits(*(field[chosen] for field in fits))  # type: ignore[arg-type]


def _starts(model: Model) -> tuple[Floats, Flags]:
    """(C, 2) crossings, and (C, N) the sights that can be of the same source as each."""
    sights, count = model.sights, len(model.sights)
    hertz, widths = np.array([sight.channel or (np.nan, 0) for sight in sights]).T
    since = np.array([sight.since_s for sight in sights])
    until = np.array([sight.last_s + 3 * sight.station.pace_s for sight in sights])

    def suit(a: Indices, b: Indices) -> Flags:
        apart = 2 * np.abs(hertz[a] - hertz[b]) > np.maximum(widths[a], widths[b])
        return ~apart & (since[a] <= until[b]) & (since[b] <= until[a])

    a, b = np.triu_indices(count, 1)
    useful = (model.stops[a] != model.stops[b]) & suit(a, b)
    a, b = a[useful], b[useful]
    if len(a) > _MOST_PAIRS:
        # On a drive, pairs at every scale of time. Between stations, those heard together.
        lags = np.where(model.stations[a] == model.stations[b], b - a, np.abs(until[a] - until[b]))
        odds = 1 / (lags + 10)
        keys = np.random.default_rng(0).exponential(size=len(a)) / odds
        drawn = np.argpartition(keys, _MOST_PAIRS)[:_MOST_PAIRS]
        a, b = a[drawn], b[drawn]
    sides = np.array([model.bearings, model.mirrors])
    flips = np.array([(0, 0), (0, 1), (1, 0), (1, 1)]).repeat(len(a), axis=0)
    a, b = np.tile(a, 4), np.tile(b, 4)
    real = (flips[:, 0] <= model.two_sided[a]) & (flips[:, 1] <= model.two_sided[b])
    a, b, flips = a[real], b[real], flips[real]
    first, second = sides[flips[:, 0], a], sides[flips[:, 1], b]
    east, north = (model.places_m[b] - model.places_m[a]).T
    sines = np.sin(first - second) + 1e-12
    along = (east * np.cos(second) - north * np.sin(second)) / sines
    other = (east * np.cos(first) - north * np.sin(first)) / sines
    base = np.hypot(east, north)
    cross = (along > 0) & (other > 0) & (along < _FAR * base)
    facing = (np.abs(wrapped(first - second)) > np.pi - _PARALLEL) & (
        east * np.sin(first) + north * np.cos(first) > 0
    )
    along = np.where(cross, along, np.where(facing, base / 2, _FAR * base))
    starts = model.places_m[a] + along[:, None] * np.c_[np.sin(first), np.cos(first)]
    kept = cross | facing | (np.abs(wrapped(first - second)) < _PARALLEL)
    kept &= base > model.errors.place_m
    starts, everyone = starts[kept], np.arange(count)[None]
    allowed = suit(a[kept, None], everyone) & suit(b[kept, None], everyone)
    # The bearings of a source that has moved must all have held at one time.
    allowed &= since <= np.maximum(since[a], since[b])[kept, None]
    return _best(model, starts, allowed)


def _best(model: Model, starts: Floats, allowed: Flags) -> tuple[Floats, Flags]:
    """As many as can be afforded. Sights that one has explained count for less in the next."""
    most = max(_BUDGET // (2 * len(model.sights)), _FEWEST_STARTS)
    if len(starts) <= most:
        return starts, allowed
    wide = model.variances + (2 * model.bias) ** 2
    gains = model.gains(model.residuals(starts)[0], wide, allowed)
    reaches = np.hypot(*(starts - model.places_m.mean(axis=0)).T)
    worth, free, chosen = model.weights.copy(), np.ones(len(starts)), list[int]()
    for _ in range(most):
        chosen.append(best := int(np.argmax(gains @ worth * free)))
        worth[gains[best] > 0] /= 2
        free[np.hypot(*(starts - starts[best]).T) < 0.1 * reaches[best]] /= 4
        free[best] = -1
    return starts[chosen], allowed[chosen]


def _unheard(model: Model, members: Flags) -> Floats:
    """(C,): −ln of the chance of being heard at just those stops, or ∞ for fewer than two."""
    costs = np.where(members.sum(axis=1) < 2, np.inf, 0)
    latest_s = max(sight.station.time_s for sight in model.sights)
    log_gamma = np.vectorize(lgamma)
    for station in range(model.stations.max() + 1):
        own = model.stations == station
        # A stop counts as the share of an independent one that its sights are.
        stops = model.weights[model.first_of_stop[own[model.first_of_stop]]].sum()
        heard = members[:, own] @ model.weights[own]
        gone = model.sights[int(own.argmax())].station.time_s < latest_s - HOLD_S
        unheard = UNHEARD_PARKED if model.parked[own].all() and not gone else UNHEARD
        chances = log_gamma(HEARD + heard) + log_gamma(unheard + np.maximum(stops - heard, 0))
        costs -= chances - lgamma(HEARD + unheard + stops)
        costs -= lgamma(HEARD + unheard) - lgamma(HEARD) - lgamma(unheard)
    return costs


def _distinct(fits: Fits) -> Fits:
    """Of those that have come to one place with the same sights, the best."""
    values = fits.gains.sum(axis=1) - fits.costs
    fits = _only(fits, np.argsort(-values)[: np.isfinite(values).sum()])
    ways = fits.places_m[None] - fits.places_m[:, None]
    near = (ways @ np.linalg.inv(fits.covariances_m2) * ways).sum(axis=2) < 4
    sizes = fits.members.sum(axis=1)
    alike = fits.members.astype(float) @ fits.members.T > 0.85 * np.maximum.outer(sizes, sizes)
    same, kept = (near | near.T) & alike, list[int]()
    for each in range(len(same)):
        if not same[each, kept].any():
            kept.append(each)
    return _only(fits, kept)


def _in_step(model: Model, members: Flags) -> Floats:
    """(C,): the evidence of when the parked members were heard: that of a tree of their pairs."""
    agreement = cache(lambda a, b: _agreement(model.sights[a], model.sights[b]))
    values = np.zeros(len(members))
    for at, own in enumerate(members & model.parked):
        if pairs := list(combinations(np.flatnonzero(own).tolist()[-8:], 2)):
            values[at] = sum(agreement(*pair) for pair in pairs) / len(pairs) * (own.sum() - 1)
    return values


def _agreement(a: Sight, b: Sight) -> float:
    """ln(both/either) + IN_STEP·correlation, over the slices in which both stations listened."""
    if a.station is b.station:
        return 0.0
    last = max(a.heard[0], b.heard[0])
    common = bits_at(a.station.listened, last) & bits_at(b.station.listened, last)
    one, other = (bits_at(sight.heard, last) & common for sight in (a, b))
    if not one | other:
        # Too long ago to say who listened. Then it is enough that they were last heard together.
        return 0.0 if common or abs(a.heard[0] - b.heard[0]) < 20 or _lapsed(a, b) else log(0.01)
    slices, m, n, both = (bits.bit_count() for bits in (common, one, other, one & other))
    # A slice or two at either end of a spell differ by chance.
    spread = sqrt((m + 1) * (n + 1) * (slices - m + 4) * (slices - n + 4))
    correlation = (slices * both - m * n) / spread
    return log(max(both / (m + n - both), 0.01)) + IN_STEP * correlation


def _lapsed(a: Sight, b: Sight) -> bool:
    """Whether one's station had stopped before the other was last heard."""
    return a.station.time_s < b.last_s or b.station.time_s < a.last_s


def _sets(fits: Fits) -> tuple[list[frozenset[int]], Floats]:
    """The sets that matter, by a beam search, and the share of Σ L that each holds."""
    gains = fits.gains[:, fits.members.any(axis=0)]
    values: dict[frozenset[int], float] = {frozenset(): 0.0}
    beam, explained, spent = [frozenset[int]()], np.zeros((1, gains.shape[1])), np.zeros(1)
    while beam:
        grown = np.maximum(explained[:, None], gains)
        totals = grown.sum(axis=2) - spent[:, None] - fits.costs
        added = totals - np.array([values[each] for each in beam])[:, None]
        totals[added < _NEGLIGIBLE] = -np.inf
        floor = max(values.values()) + 2 * _NEGLIGIBLE
        chosen: dict[frozenset[int], tuple[int, int]] = {}
        for flat in np.argsort(-totals, axis=None).tolist():
            parent, new = divmod(flat, len(gains))
            if totals[parent, new] < floor or len(chosen) == _BEAM:
                break
            if new not in beam[parent] and (each := beam[parent] | {new}) not in chosen:
                chosen[each], values[each] = (parent, new), totals[parent, new]
        parents, news = np.array([*chosen.values()], int).reshape(-1, 2).T
        beam, explained, spent = [*chosen], grown[parents, news], spent[parents] + fits.costs[news]
    odds = np.exp(np.array([*values.values()]) - max(values.values()))
    return [*values], odds / odds.sum()


def _judged(model: Model, fits: Fits) -> Iterator[Source]:
    sets, shares = _sets(fits)
    holds = np.array([[each in chosen for each in range(len(fits.costs))] for chosen in sets])
    likeliest = sets[shares.argmax()]
    for at in sorted(likeliest):
        place, covariance, own = fits.places_m[at], fits.covariances_m2[at], fits.members[at]
        related = (fits.members & own).any(axis=1)
        offs = np.hypot(*(fits.places_m - place).T)
        reach = max(NEAR_STDS * sqrt(np.trace(covariance)), NEAR_SHARE * fits.distances_m[at])
        near = related & (offs <= reach)
        agreeing = holds[:, near].any(axis=1)
        # Each set that agrees speaks for the nearest of its sources.
        speakers = np.where(holds[agreeing] & near, offs, np.inf).argmin(axis=1)
        odds = shares[agreeing] / shares[agreeing].sum()
        ways = fits.places_m[speakers] - place
        rivals = related & ~near & (shares[~agreeing] @ holds[~agreeing] > (1 - SURE) / 4)
        rivals[[*likeliest]] = False
        openness = sqrt(np.linalg.eigvalsh(covariance)[1]) / fits.distances_m[at]
        doubt = None
        if openness > OPEN:
            doubt = "range_open"
        elif shares[agreeing].sum() < SURE:
            flipped = (fits.mirrored[rivals] != fits.mirrored[at]) & fits.members[rivals] & own
            doubt = "mirror" if flipped.any() else "ambiguous" if rivals.any() else "too_few"
        elif _wanders(model, own, fits.motions[at]):
            doubt = "not_still"
        members = np.flatnonzero(own)
        sights = members, fits.precisions[at, members], fits.mirrored[at, members]
        # An error in 1/range is larger on the far side. A station's place errs alike for long.
        spread = ways.T * odds @ ways + covariance * ((1 - min(openness, OPEN)) ** -2 - 1)
        spread += model.errors.place_m**2 * np.eye(2)
        yield Source(place, covariance, spread, *sights, doubt, fits.places_m[rivals])


def _wanders(model: Model, own: Flags, motion: float) -> bool:
    """Whether the tracks of a drive speak against one still source."""
    if model.parked[own].all():
        return False
    tracks = tracks_of([model.sights[at] for at in np.flatnonzero(own).tolist()])
    heard = [any((s.station.name, t) in tracks for t in s.tracks) for s in model.sights]
    stops = model.first_of_stop[np.unique(model.stops[heard])]
    return motion > MOVING or model.weights[own].sum() < OWN_SHARE * model.weights[stops].sum()


def tracks_of(sights: Sequence[Sight]) -> dict[tuple[str, int], None]:
    """Their stations' names and their ids, in order."""
    return dict.fromkeys((s.station.name, track) for s in sights for track in s.tracks)
