"""Any response as a series of harmonics in each bin: a(d) ≈ C·Y(d), in a region's own axes.

Each direction's response is first scaled to a mean square of 1, as a plane wave's is. Otherwise
the atomic norm would favour the directions in which the array hears best.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.array.ambient import ambient_of
from pipeline.array.harmonics import circular, degrees_and_kinds, legendre
from pipeline.array.patterned import PatternedArray
from pipeline.array.region import Region
from pipeline.types import Complex, Indices, Real

# The rms error of a series, in one bin and in each of a wide band. Where 6e-3 was allowed, it moved
# a sound at 30 dB by ten times the Cramér-Rao bound.
_FINE, _FINE_IN_A_BAND = 1e-4, 3e-4
_ROUGH = 0.02  # about what a wideband solver loses by taking two or three bins as one
_OF_OWN_ERROR = 0.2  # a measured response's error is hardly raised by a series' error of this share
_MOST_ORDER = {1: 512, 2: 40}  # by axes. Beyond it, the error is counted as the response's own
_SPARE_ORDERS = 8  # beyond 2π·radius/λ, at which the samples are first taken
_DEAFEST = 1e-3  # of the mean power: a direction that is heard less is not scaled up in full
_BINS_AT_ONCE = 16


class Tabulation(NamedTuple):
    series: Complex  # (B, M, terms): C, which is 0 beyond each bin's order
    orders: Indices  # (B,)
    rough_orders: Indices  # (B,): those that will do to find a wideband source, if not to place it
    errors: Real  # (B,): relative rms, of the response itself and of the series
    sharpness: Real  # (B,): the rms turn of a unit atom for a radian, along its best axis
    ambient: Complex  # (B, 2, M, M): the coherence of noise from the horizon, and from the sphere

    def roughly(self, axes: int) -> "Tabulation":
        """The same, cut at its `rough_orders`."""
        orders = self.rough_orders
        terms = (orders + 1) ** 2 if axes == 2 else 2 * orders + 1
        kept = np.arange(terms.max()) < terms[:, None, None]
        return self._replace(series=self.series[..., : terms.max()] * kept, orders=orders)


class _Grid(NamedTuple):
    """Directions at which samples give the coefficients up to `order`."""

    order: int
    vectors: Real  # (rows, columns, 3)
    levels: Real  # (rows, terms + 1), as `quadrature` gives
    turns: Real  # (columns, 2·order + 1)


def quadrature(axes: int, order: int, even: bool = False) -> Real:
    """For each row of Gauss's grid, the harmonics' P up to `order`, and last its weight.

    What is `even` in z needs only the upper rows, and the even harmonics.
    """
    if axes == 1:
        return np.ones((1, 2 * order + 2))
    heights, weights = np.polynomial.legendre.leggauss(order + 1)
    if not even:
        return np.column_stack([legendre(heights, order), weights / 2])
    upper = np.sign(heights.round(12)) + 1
    rows = [legendre(heights, order) * _is_even(order), weights * upper / 2]
    return np.column_stack(rows)[upper > 0]


def _is_even(order: int) -> NDArray[np.bool_]:
    degrees, kinds = degrees_and_kinds(order)
    return (degrees + (kinds + 1) // 2) % 2 == 0


def tabulate(array: PatternedArray, live: Indices, wavenumbers: Real) -> Tabulation:
    """For the channels that are `live`, in the region of the highest of `wavenumbers` (B,)."""
    return _tabulate(array, tuple(live.tolist()), tuple(wavenumbers.tolist()))


@lru_cache(maxsize=4)
def _tabulate(array: PatternedArray, live: tuple[int, ...], bins: tuple[float, ...]) -> Tabulation:
    wavenumbers, region = np.array(bins), array.region(max(bins))
    own_errors = array.errors(wavenumbers)
    allowed = np.maximum(_FINE if len(bins) == 1 else _FINE_IN_A_BAND, _OF_OWN_ERROR * own_errors)
    parts = [
        _some_bins(array, list(live), region, wavenumbers[at], allowed[at])
        for at in np.array_split(np.arange(len(bins)), -(-len(bins) // _BINS_AT_ONCE))
    ]
    terms = max(part.series.shape[2] for part in parts)
    padded = [np.pad(x.series, ((0, 0), (0, 0), (0, terms - x.series.shape[2]))) for x in parts]
    _, *rest = zip(*parts, strict=True)
    whole = Tabulation._make(map(np.concatenate, (padded, *rest)))
    return whole._replace(errors=np.hypot(whole.errors, own_errors))


def _some_bins(
    array: PatternedArray, live: list[int], region: Region, wavenumbers: Real, allowed: Real
) -> Tabulation:
    """The samples are made finer until the series' last degrees hold next to nothing."""
    most, size = _MOST_ORDER[region.axes], math.pi * array.aperture * wavenumbers.max()
    order = min(int(1.3 * size) + _SPARE_ORDERS, most)
    while True:
        grid = _grid(region, order + 2)
        samples = _scaled(array.responses(grid.vectors.reshape(-1, 3), wavenumbers)[:, live])
        series, degrees, shares = _analysed(samples, grid, region)
        beyond = np.cumsum(shares[:, ::-1], axis=1)[:, -2::-1]  # the share above each degree
        if order == most or np.all(beyond[:, order - 1] < allowed**2):
            break
        order = min(order + order // 2, most)
    orders = np.clip((beyond > allowed[:, None] ** 2).sum(axis=1), 1, order)
    series *= degrees <= orders[:, None, None]
    errors = np.sqrt(beyond[np.arange(len(orders)), orders])
    series = series[..., : np.count_nonzero(degrees <= orders.max())]
    sharpness = _sharpness(array, live, region, wavenumbers)
    rough = np.clip((beyond > _ROUGH**2).sum(axis=1), 1, orders)
    return Tabulation(
        series, orders, rough, errors, sharpness, ambient_of(array, live, wavenumbers)
    )


def _grid(region: Region, order: int) -> _Grid:
    azimuths = np.linspace(0, 2 * math.pi, 2 * order + 1, endpoint=False)
    distances = np.array([region.far])
    if region.axes == 2:
        heights = np.polynomial.legendre.leggauss(order + 1)[0]
        distances = np.arccos(np.abs(heights) if region.disc else heights)
    vectors = region.on_sphere().vectors(azimuths + 1j * distances[:, None])
    return _Grid(order, vectors, quadrature(region.axes, order), circular(azimuths, order))


def _scaled(responses: Complex) -> Complex:
    powers = (responses.real**2 + responses.imag**2).mean(axis=1, keepdims=True)
    return responses / np.sqrt(np.hypot(powers, _DEAFEST * powers.mean(axis=2, keepdims=True)))


def _analysed(samples: Complex, grid: _Grid, region: Region) -> tuple[Complex, Indices, Real]:
    """C (B, M, terms), each term's degree, and each degree's share (B, order + 1) of the power."""
    rows, columns, _ = grid.vectors.shape
    kinds = np.arange(columns)
    degrees, kinds = (
        degrees_and_kinds(grid.order) if region.axes == 2 else ((kinds + 1) // 2, kinds)
    )
    alike = np.bincount(degrees)[degrees]  # harmonics of one degree, whose squares sum to 1
    along = samples.reshape(*samples.shape[:2], rows, columns) @ (grid.turns / columns)
    weights = grid.levels[:, :-1] * grid.levels[:, -1:] * alike
    series = np.empty((*samples.shape[:2], len(kinds)), complex)
    for kind in range(columns):
        series[..., kinds == kind] = along[..., kind] @ weights[:, kinds == kind]
    if region.disc:
        series *= _is_even(grid.order)  # the rest is odd in z, and mere rounding
    powers = (series.real**2 + series.imag**2).mean(axis=1) / alike
    return series, degrees, powers @ (degrees[:, None] == np.arange(grid.order + 1))


def _sharpness(array: PatternedArray, live: list[int], region: Region, wavenumbers: Real) -> Real:
    """From how far the response turns over a short step, in each of some directions."""
    step, region = 1e-4, region.on_sphere()
    distances = np.linspace(region.near, region.far, 1 + 4 * (region.axes == 2)).clip(
        0.1, math.pi - 0.1
    )
    centres = (np.linspace(region.low, region.high, 17)[1:] + 1j * distances[:, None]).ravel()
    moves = step * np.array([0 * centres, 1 / np.sin(centres.imag), 1j + 0 * centres])
    moves = moves[: 1 + region.axes]
    vectors = region.vectors((centres + moves).ravel())
    atoms = _scaled(array.responses(vectors, wavenumbers)[:, live]) / math.sqrt(len(live))
    here, *there = np.split(atoms, len(moves), axis=2)
    slopes = (np.array(there) - here) / step
    slopes -= here * (here.conj() * slopes).sum(axis=2, keepdims=True)
    return np.sqrt((np.abs(slopes) ** 2).sum(axis=2).max(axis=0).mean(axis=1)) + 1e-6
