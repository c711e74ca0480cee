"""From responses in known directions to a `MeasuredArray`, and how well that predicts."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.array import measured
from pipeline.array.directions import angles_of, unit_vectors
from pipeline.array.measured import MeasuredArray, best_run, covered_region, terms
from pipeline.array.sweep_cover import Cover, cover_of, needed_step_deg
from pipeline.array.sweep_fit import fit_patterns, misfit
from pipeline.errors import InputError
from pipeline.types import Complex, Indices, Real

# Relative errors. With more than the first, a frequency is of no use. With less than the second,
# a step of up to _ANY_STEP_DEG has proved itself, whatever the array's size asks for.
_WORST, _PROVEN, _ANY_STEP_DEG = 0.45, 0.1, 30.5
_WORST_ALONE = 0.2  # at one frequency, where no others outvote it
_MARGIN = 1.5  # A step that is advised leaves enough directions to test the fit by.
_LEAST_BAND = 0.25  # of the frequencies at which the source was heard
_FEWEST_DIRECTIONS, _FEWEST_FREQUENCIES = 5, 24
# A stray row misses by these multiples of the median and the 85th percentile, and by the least.
_STRAY, _LEAST_STRAY, _AT_AN_END = (5.0, 2.5), 0.08, 3.0  # more at an arc's end, with one neighbour
_MOST_STRAYS, _MOST_SUSPECTS = 0.2, 24  # a share of the rows, and a count
_FEWEST_FOR_STRAYS, _TRIED = 10, 16  # rows; and the frequencies at which they are compared
_CLEARLY = 0.8
_LOST_DEG = 30.0  # a median miss with which nothing can be found
_TURN_DEG = 0.05  # for slopes


class Sweep(NamedTuple):
    vectors: Real  # (K, 3): toward the source
    frequencies: Real  # (F,), rising: in Hz, or as wavenumbers where there is no speed
    responses: Complex  # (K, F, M), each with any complex factor
    weights: Real  # (K, F): from 0, where the source was not heard, to 1

    def of(self, rows: Indices) -> "Sweep":
        return Sweep(self.vectors[rows], self.frequencies, self.responses[rows], self.weights[rows])


class Stray(NamedTuple):
    """A measurement that disagrees with the rest."""

    row: int
    misfit: float
    likely: Real | None  # the direction that it does fit, if any


class Fit(NamedTuple):
    array: MeasuredArray
    cover: Cover
    misfit: float  # the median over the frequencies
    misses_deg: Real  # where each direction is found by the fit to the others, from where it is
    strays: tuple[Stray, ...] = ()
    finer_step_deg: float | None = None  # what the frequencies above the array's would take
    mirrored: bool = False  # the positions suit the angles better if those run anticlockwise


class _Trial(NamedTuple):
    """A fit at every frequency, good or bad."""

    array: MeasuredArray
    cover: Cover
    sweep: Sweep  # at the array's wavenumbers, with one row of unit responses for each direction
    predicted: Complex  # its responses, each from the other directions
    directions: Indices  # that of each row given


def fit_sweep(sweep: Sweep, points: Real, speed_m_s: float | None) -> Fit:
    """The array at `points` (M, 3), from captures of which some may be wrong.

    Raises InputError if they are too far apart.
    """
    sweep = sweep._replace(frequencies=sweep.frequencies / (speed_m_s or 1.0))
    strays = _strays(sweep, points)
    kept = sweep.of(np.delete(np.arange(len(sweep.vectors)), strays))
    trial = _better_trial(kept, points, speed_m_s)
    whole = cover_of(sweep.vectors)
    step_deg = min(trial.cover.step_deg, whole.step_deg)  # strays leave gaps
    needed_deg = needed_step_deg(points, trial.sweep.frequencies)
    misfits = np.array(trial.array.misfits)
    fine = (step_deg <= needed_deg) | ((step_deg <= _ANY_STEP_DEG) & (misfits <= _PROVEN))
    band = best_run(fine & (misfits <= (_WORST if len(misfits) > 1 else _WORST_ALONE)))
    if (band.stop - band.start) < _LEAST_BAND * len(misfits):
        raise _too_coarse(trial, whole, float(needed_deg[-1]))
    fit = _finished(trial, band)
    if np.median(fit.misses_deg) > _LOST_DEG:
        raise InputError(
            "the response hardly changes from one direction to the next: check that the source or "
            "the array moved, and that each row names its own capture"
        )
    return fit._replace(
        mirrored=_spread(kept, points * (-1, 1, 1)) < _CLEARLY * _spread(kept, points),
        strays=tuple(_stray(trial, whole, sweep.of(np.array([row])), row) for row in strays),
        finer_step_deg=None if fine[band.stop :].all() else _round_step(needed_deg[-1] / _MARGIN),
    )


def fit_table(sweep: Sweep, speed_m_s: float) -> Fit:
    """The array of a finished table, which need not say where its elements are."""
    sweep = sweep._replace(frequencies=sweep.frequencies / speed_m_s)
    trial = _trial(sweep, _phase_centres(sweep), speed_m_s, True, narrowing=True)
    band = best_run(np.array(trial.array.misfits) <= _WORST)
    if band.stop == band.start or trial.cover.step_deg > 2 * _ANY_STEP_DEG:
        top = trial.sweep.frequencies[-1:]
        raise _too_coarse(trial, trial.cover, float(needed_step_deg(trial.array.points, top)[0]))
    return _finished(trial, band)


def _strays(sweep: Sweep, points: Real) -> list[int]:
    """The rows that disagree with the rest.

    A supple fit bends toward a few bad neighbours, and blames the good ones beside them. So the
    suspects are those that a stiff fit misses most, and they return one by one, the best predicted
    first. The strays are those at the end that the others still do not predict.
    """
    count, thinned = len(sweep.vectors), slice(None, None, len(sweep.frequencies) // _TRIED + 1)
    if count < _FEWEST_FOR_STRAYS:
        return []
    leads = sweep.vectors @ (points - points.mean(axis=0)).T
    paths = _paths(sweep._replace(responses=sweep.responses * _waves(sweep.frequencies, -leads)))
    wavenumbers = sweep.frequencies[thinned]
    responses = sweep.responses[:, thinned] * _waves(wavenumbers, paths[None])
    sweep = Sweep(sweep.vectors, wavenumbers, responses, sweep.weights[:, thinned])
    plane_wave, trusted = _better_trial(sweep, points, None).array.plane_wave, np.ones(count, bool)

    leeway = np.where(cover_of(sweep.vectors).inner > 0, 1.0, _AT_AN_END)

    def misfits(stiff: bool) -> Real:
        """Each row's, against a fit to the trusted rows, over what is usual among those."""
        rows = sweep.of(np.flatnonzero(trusted))
        trial = _trial(rows, points, None, plane_wave, stiff=stiff)
        usual = np.percentile(_row_misfits(trial, rows, left_out=True), (50, 85)) * _STRAY
        return _row_misfits(trial, sweep) / (leeway * max(*usual, _LEAST_STRAY))

    most = min(_MOST_STRAYS * count, _MOST_SUSPECTS)
    for suspects in np.unique(np.ceil(np.linspace(0, most, 7)[1:]).astype(int)):
        worst = misfits(stiff=True).argsort()[-suspects:]
        trusted[:] = True
        trusted[worst] = False
    strays: list[int] = []
    while not trusted.all():
        own = np.where(trusted, np.inf, misfits(stiff=False))
        strays = [] if own.min() < 1 else [*strays, int(own.argmin())]
        trusted |= own <= max(own.min(), 1)
    return sorted(strays)


def _spread(sweep: Sweep, points: Real) -> float:
    """The share of the responses that the plane wave over `points` and fixed gains leave."""
    patterns = _unit(sweep.responses) * _waves(sweep.frequencies, -sweep.vectors @ points.T)
    singular = np.linalg.svd(patterns.transpose(1, 0, 2), compute_uv=False)
    return float(1 - np.mean(singular[:, 0] ** 2) / len(patterns)) + _LEAST_STRAY**2


def _better_trial(sweep: Sweep, points: Real, speed_m_s: float | None) -> _Trial:
    """The plane wave is kept unless it is clearly wrong, as for channels in another order."""
    with_wave, without = (_trial(sweep, points, speed_m_s, each) for each in (True, False))
    clearly = np.median(without.array.misfits) < _CLEARLY * np.median(with_wave.array.misfits)
    return without if clearly else with_wave


def _trial(
    sweep: Sweep,
    points: Real,
    speed_m_s: float | None,
    plane_wave: bool,
    narrowing: bool = False,
    stiff: bool = False,
) -> _Trial:
    _, first, directions = np.unique(
        sweep.vectors.round(4) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    vectors, directions, sensors = sweep.vectors[first], directions.ravel(), len(points)
    if len(vectors) < _FEWEST_DIRECTIONS:
        step_deg = _round_step(needed_step_deg(points, sweep.frequencies[-1:])[0] / _MARGIN)
        raise InputError(
            f"the sweep is too coarse, with {len(vectors)} directions: measure at least "
            f"{_FEWEST_DIRECTIONS}, with a step of {step_deg:g}° or less"
        )
    cover = cover_of(vectors, narrowing)
    order, bins = _sizes(cover, len(vectors), sensors, len(sweep.frequencies))
    leads = sweep.vectors @ (points - points.mean(axis=0)).T
    patterns: Complex = _unit(sweep.responses) * _waves(sweep.frequencies, -leads)
    paths = _paths(sweep._replace(responses=patterns))
    patterns *= _waves(sweep.frequencies, paths[None])
    wavenumbers, patterns, weights = _pooled(sweep._replace(responses=patterns), directions, bins)
    waves = _waves(wavenumbers, leads[first])
    fitted = fit_patterns(
        vectors,
        patterns if plane_wave else patterns * waves,
        weights,
        cover.inner,
        cover.on_sphere,
        max(order // 3, 1) if stiff else order,
    )
    array = MeasuredArray(
        tuple(points.tolist()),
        speed_m_s,
        cover.elevation_deg,
        tuple(wavenumbers.tolist()),
        tuple(fitted.orders),
        tuple(np.minimum(np.hypot(fitted.misfits, _between(patterns, weights)), 1.0).tolist()),
        measured.packed(fitted.tables),
        tuple(paths.tolist()),
        cover.on_sphere,
        plane_wave,
        cover.sector_deg,
    )
    delays = _waves(wavenumbers, -paths[None])
    return _Trial(
        array,
        cover,
        Sweep(vectors, wavenumbers, patterns * waves * delays, weights),
        fitted.predicted * delays * (waves if plane_wave else 1),
        directions,
    )


def _sizes(cover: Cover, directions: int, sensors: int, bins: int) -> tuple[int, int]:
    """The highest order and the most frequencies, which together must fit in a message."""
    order = min(int(180 / cover.usual_step_deg), measured.highest_order(cover.on_sphere))
    room = measured.MAX_COEFFICIENTS // sensors
    while terms(order, cover.on_sphere) > min(
        room // min(bins, _FEWEST_FREQUENCIES), 2 * directions
    ):
        order -= 1
    return order, min(bins, measured.MAX_FREQUENCIES, room // terms(order, cover.on_sphere))


def _waves(wavenumbers: Real, paths: Real) -> Complex:
    """exp(2πi·k·path), shape (K, F, M), of `paths` (K, M)."""
    return np.exp(2j * np.pi * wavenumbers[:, None] * paths[:, None])


def _unit(responses: Complex) -> Complex:
    return responses / (np.linalg.norm(responses, axis=-1, keepdims=True) + 1e-300)


def _group_paths(sweep: Sweep) -> tuple[Real, Real]:
    """Each channel's delay (K, M) behind the others in each direction, and how sure that is.

    It is the mean turn of phase from one frequency to the next.
    """
    responses, steps = _unit(sweep.responses), np.diff(sweep.frequencies)
    turns = responses[:, 1:] * responses[:, :-1].conj()
    turns *= np.exp(-1j * np.angle(turns.sum(axis=2, keepdims=True)))
    weights = sweep.weights[:, 1:] * sweep.weights[:, :-1] * (steps < 1.5 * np.median(steps))
    summed = np.einsum("kf,kfm->km", weights, turns)
    paths = -np.angle(summed) / (2 * np.pi * np.median(steps))
    return paths - paths.mean(axis=1, keepdims=True), np.abs(summed) + 1e-300


def _paths(sweep: Sweep) -> Real:
    """The delays (M,) that are the same in every direction."""
    if len(sweep.frequencies) < 2:
        return np.zeros(sweep.responses.shape[2])
    paths, sureness = _group_paths(sweep)
    return np.average(paths, 0, sureness)


def _phase_centres(sweep: Sweep) -> Real:
    """The points (M, 3) whose plane wave best explains the delays, by least squares.

    Ears then lie further apart than they are, as sound goes round the head.
    """
    sensors = sweep.responses.shape[2]
    points = np.zeros((sensors, 3))
    if len(sweep.frequencies) > 1:
        offsets = sweep.vectors - sweep.vectors.mean(axis=0)
        points = -np.linalg.lstsq(offsets, _group_paths(sweep)[0], rcond=0.05)[0].T
    # Coincident elements get a nominal size, as every array must have one.
    nominal = unit_vectors(np.arange(sensors) * 360 / sensors) * 0.02 / sweep.frequencies[-1]
    return (points + nominal).round(6)


def _pooled(sweep: Sweep, directions: Indices, bins: int) -> tuple[Real, Complex, Real]:
    """Wavenumbers, responses and weights, with one row for each of the `directions` and at most
    so many `bins`. Those that fall together give their principal vector."""
    size = math.ceil(len(sweep.frequencies) / bins)
    starts = np.arange(0, len(sweep.frequencies), size)
    groups = np.arange(len(sweep.frequencies)) // size

    def summed(values: np.ndarray) -> np.ndarray:
        by_bin = np.add.reduceat(values, starts, axis=1)
        total = np.zeros((directions.max() + 1, *by_bin.shape[1:]), values.dtype)
        np.add.at(total, directions, by_bin)
        return total

    weights, responses = sweep.weights[..., None] + 1e-9, sweep.responses
    strongest = summed(weights * np.abs(responses) ** 2).argmax(axis=2)
    pooled: np.ndarray = np.eye(responses.shape[2])[strongest] + 0j
    for _ in range(3):  # of the power method
        overlaps = np.vecdot(responses, pooled[directions][:, groups])[..., None]
        pooled = _unit(summed(weights * overlaps * responses))
    heard = sweep.weights.sum(axis=0) + 1e-9
    middles = np.add.reduceat(heard * sweep.frequencies, starts) / np.add.reduceat(heard, starts)
    trust = summed(sweep.weights) / np.bincount(groups)
    return middles, pooled, np.minimum(trust / (np.median(trust, axis=0) + 1e-9), 1.0)


def _between(patterns: Complex, weights: Real) -> Real:
    """The error (F,) of interpolating between frequencies: over one step it is a quarter of that
    over two, which can be tried, and pooling adds about a third to it."""
    if patterns.shape[1] < 3:
        return np.zeros(patterns.shape[1])
    below, own, above = patterns[:, :-2], patterns[:, 1:-1], patterns[:, 2:]
    halfway = below + above * np.exp(1j * np.angle(np.vecdot(above, below)))[..., None]
    votes = weights[:, :-2] * weights[:, 1:-1] * weights[:, 2:] + 1e-12
    return np.pad(np.sqrt(np.average(misfit(halfway, own) ** 2, 0, votes)) / 3, 1, "edge")


def _row_misfits(trial: _Trial, rows: Sweep, left_out: bool = False) -> Real:
    """The rms misfit (K,) of each row, over the better half of the frequencies.

    `left_out` is for the trial's own rows, each judged by the fit to the other directions.
    """
    errors = np.array(trial.array.misfits)
    good = np.flatnonzero(errors <= np.median(errors))
    bins = np.abs(rows.frequencies - trial.sweep.frequencies[good, None]).argmin(axis=1)
    wavenumbers = rows.frequencies[bins]
    if left_out:
        paths = rows.vectors @ trial.array.points.T - trial.array.paths
        shift = _waves(wavenumbers - trial.sweep.frequencies[good], paths)
        expected: Complex = trial.predicted[trial.directions][:, good] * shift
    else:
        expected = trial.array.responses(rows.vectors, wavenumbers).transpose(2, 0, 1)
    squares = misfit(expected, rows.responses[:, bins]) ** 2
    return np.sqrt(np.average(squares, 1, rows.weights[:, bins] ** 2 + 1e-12))


def _stray(trial: _Trial, cover: Cover, row: Sweep, index: int) -> Stray:
    region = covered_region(cover.sector_deg, cover.elevation_deg)
    places = region.vectors(region.lattice(math.radians(4 if region.axes == 2 else 0.5)).ravel())
    misfits = _row_misfits(
        trial, row._replace(vectors=places, weights=row.weights.repeat(len(places), 0))
    )
    own = float(_row_misfits(trial, row)[0])
    return Stray(index, own, places[misfits.argmin()] if misfits.min() < own / 2 else None)


def _finished(trial: _Trial, band: slice) -> Fit:
    whole = trial.array
    array = replace(
        whole,
        wavenumbers=whole.wavenumbers[band],
        orders=whole.orders[band],
        misfits=whole.misfits[band],
        coefficients=measured.packed(whole.tables[band]),
    )
    misses_deg = _misses_deg(trial, band)[trial.cover.inner > 0]
    return Fit(array, trial.cover, float(np.median(array.misfits)), misses_deg)


def _misses_deg(trial: _Trial, band: slice) -> Real:
    """A Gauss-Newton step (K,) from each direction toward its measurement: Re(TᴴT)⁻¹·Re(Tᴴr), with
    T for the response's slopes and r for what the prediction leaves, both across the response."""
    sweep, array = trial.sweep, trial.array
    wavenumbers, (angles, elevations) = sweep.frequencies[band], angles_of(sweep.vectors)

    def across(these: Complex, those: Complex) -> Complex:
        """What is left of unit `these`, once turned to the phase of unit `those`."""
        return these * np.exp(1j * np.angle(np.vecdot(these, those)))[..., None] - those

    def at(vectors: Real) -> Complex:
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        return _unit(array.responses(vectors, wavenumbers).transpose(2, 0, 1))

    ways = [unit_vectors(angles + 90), unit_vectors(angles, elevations + 90)][: 1 + array.spherical]
    here, turn = at(sweep.vectors), math.radians(_TURN_DEG)
    slopes = np.array([across(at(sweep.vectors + turn * way), here) / _TURN_DEG for way in ways])
    predicted = _unit(trial.predicted[:, band])
    phases = np.exp(1j * np.angle(np.vecdot(predicted, here)))[..., None]
    left = across(sweep.responses[:, band], predicted * phases)
    weights = sweep.weights[:, band] / (np.array(array.misfits[band]) ** 2 + 1e-6)
    normal = np.einsum("kf,ikfm,jkfm->kij", weights, slopes.conj(), slopes, optimize=True).real
    pull = np.einsum("kf,ikfm,kfm->ki", weights, slopes.conj(), left, optimize=True).real
    steps = np.linalg.pinv(normal, 1e-6) @ pull[..., None]
    return np.minimum(np.linalg.norm(steps[..., 0], axis=1), 180.0)


def _too_coarse(trial: _Trial, cover: Cover, needed_deg: float) -> InputError:
    error = float(np.median(trial.array.misfits))
    steps = f"its step is up to {cover.step_deg:.3g}°, near {cover.widest_at_deg:.0f}°"
    if cover.step_deg > needed_deg:
        return InputError(
            f"the sweep is too coarse for this array ({steps}): measure with a step of "
            f"{_round_step(needed_deg / _MARGIN):g}° or less"
        )
    return InputError(
        f"the sweep is too coarse or too disturbed, as directions left out are predicted with an "
        f"error of {error:.0%} ({steps}): check its angles, keep away from walls, and measure with "
        f"a step of {_round_step(cover.step_deg / 2):g}° or less"
    )


def _round_step(step_deg: float, steps: Sequence[float] = (30, 20, 15, 10, 6, 5, 3, 2, 1)) -> float:
    return next((each for each in steps if each <= step_deg + 1e-6), float(f"{step_deg:.1g}"))
