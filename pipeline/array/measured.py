"""An array that is known by measurement. At each measured wavenumber k,

    a_m(d) = exp(2πi·k·(r_m·d − path_m)) · Σ_n c_mn·Y_n(d)

is the positions' plane wave, the channel's own delay, and a pattern in the real `harmonics`.
Between two wavenumbers only the pattern is interpolated.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pipeline.array.geometry import MAX_SENSORS
from pipeline.array.harmonics import circular, spherical
from pipeline.array.patterned import PatternedArray
from pipeline.array.region import Region
from pipeline.array.spatial import MAX_WIDTH_WAVELENGTHS, Elevation, checked_elevation
from pipeline.errors import InputError
from pipeline.types import Complex, Real

MAX_COEFFICIENTS = 3 << 16  # of four bytes each, which leaves a quarter of a message's header free
MAX_FREQUENCIES = 128
MAX_CIRCULAR_ORDER, MAX_SPHERICAL_ORDER = 64, 20

_NEAR = 0.02  # of the frequency. So far off, a cable two wavelengths longer turns by 14°.
_GOOD = 0.1  # a relative error, as that of receivers whose channels are well matched
_LARGEST = 1e3  # of a coefficient, where a response's size is about 1
# Squared differences of two responses, in units of their error, which is at least _LEAST_ERROR.
_ALIKE, _UNLIKE, _LEAST_ERROR = 2.0, 8.0, 0.02
_LEAST_AMBIGUOUS = 0.1  # of the directions. Fewer, as in a head's median plane, are told by window.
_MOST_COMPARED = 24  # bins
_SLACK_DEG = 1.0  # by which an elevation that is asked for may miss those measured


@dataclass(frozen=True)
class MeasuredArray(PatternedArray):
    """`elevation_deg` and `sector_deg` hold the directions that were covered."""

    wavenumbers: tuple[float, ...] = ()  # rising
    orders: tuple[int, ...] = ()  # of the pattern at each
    misfits: tuple[float, ...] = ()  # relative rms error at each, in directions left out of the fit
    coefficients: bytes = field(default=b"", repr=False)  # from `packed`
    paths: tuple[float, ...] = ()  # each channel's delay, in the unit of the positions
    spherical: bool = False  # otherwise the harmonics are circular
    plane_wave: bool = True  # otherwise the pattern holds that too
    sector_deg: tuple[float, float] | None = None  # clockwise from the first; None is all round

    def __post_init__(self) -> None:
        super().__post_init__()
        count, most = len(self.wavenumbers), highest_order(self.spherical)
        low, high = self.sector_deg or (0, 1)
        lowest, highest = self.elevation_deg or (-90, 90)
        for fault, sound in (
            ("positions", self.aperture > 0),
            ("frequencies", 0 < count <= MAX_FREQUENCIES and _rising((0, *self.wavenumbers, 1e18))),
            ("orders", len(self.orders) == count and all(0 <= n <= most for n in self.orders)),
            ("errors", len(self.misfits) == count and all(0 <= x <= 1 for x in self.misfits)),
            ("delays", len(self.paths) == self.sensors and all(abs(x) < 1e18 for x in self.paths)),
            ("angles", -360 <= low < high < low + 360 <= 720),
            ("elevations", self.spherical or lowest == highest),
        ):
            if not sound:
                raise _unsound(fault)
        size = self.sensors * sum(terms(order, self.spherical) for order in self.orders)
        if len(self.coefficients) != 4 * size or size > MAX_COEFFICIENTS:
            raise _unsound("coefficients")
        if not all(0 < np.abs(each).max() < _LARGEST for each in self.tables):
            raise _unsound("coefficients")

    @cached_property
    def tables(self) -> list[Complex]:
        """c at each wavenumber, of shape (M, terms)."""
        values = np.frombuffer(self.coefficients, "<f2").astype(float).view(complex)
        ends = np.cumsum([self.sensors * terms(order, self.spherical) for order in self.orders])
        return [each.reshape(self.sensors, -1) for each in np.split(values, ends[:-1])]

    @property
    def band_hz(self) -> tuple[float, float] | None:
        """The lowest and the highest frequency measured, if they are known."""
        if self.speed_m_s is None:
            return None
        return self.wavenumbers[0] * self.speed_m_s, self.wavenumbers[-1] * self.speed_m_s

    @property
    def best_band_hz(self) -> tuple[float, float]:
        """The part of `band_hz` in which it predicts well, or as well as it mostly does."""
        misfits = np.array(self.misfits)
        best = self.wavenumbers[best_run(misfits <= max(_GOOD, 2 * np.percentile(misfits, 25)))]
        return best[0] * (self.speed_m_s or 1.0), best[-1] * (self.speed_m_s or 1.0)

    def responses(self, vectors: Real, wavenumbers: Real) -> Complex:
        """Each pattern has its own common phase in each direction. So the further of two enters
        as the nearer one's projection on it, which no such phase can change."""
        known = np.array(self.wavenumbers)
        at = np.interp(wavenumbers, known, np.arange(len(known)))
        nearer = np.rint(at).astype(int)
        further = nearer + np.sign((at - nearer).round(6)).astype(int)
        order = max((self.orders[j] for j in (*nearer, *further)), default=0)
        basis = harmonics(vectors, order, self.spherical).T.astype(complex)
        leads = (self.points - self.points.mean(axis=0)) @ vectors.T
        paths = leads - np.array(self.paths)[:, None]

        def pattern(j: int) -> Complex:
            summed = self.tables[j] @ basis[: self.tables[j].shape[1]]
            return summed if self.plane_wave else summed * np.exp(-2j * np.pi * known[j] * leads)

        responses = np.empty((len(at), *leads.shape), complex)
        for b, (near, far) in enumerate(zip(nearer, further, strict=True)):
            own = pattern(near)
            if far != near:
                other, share = pattern(far), abs(at[b] - near)
                scale = np.vecdot(other.T, own.T) / (np.vecdot(other.T, other.T) + 1e-3)
                own = (1 - share) * own + share * scale * other
            responses[b] = own * np.exp(2j * np.pi * wavenumbers[b] * paths)
        return responses

    def errors(self, wavenumbers: Real) -> Real:
        """Beyond the measured band, a pattern is taken to stray by a radian for each further
        wavelength across the array."""
        strayed = self._beyond(wavenumbers) * self.aperture
        misfits = np.interp(wavenumbers, self.wavenumbers, self.misfits)
        return np.minimum(np.hypot(misfits, strayed), 1.0)

    def holds_at(self, wavenumbers: Real) -> bool:
        """Whether all of these are near enough to those measured."""
        step = float(np.median(np.diff(self.wavenumbers))) if self.wavenumbers[1:] else 0.0
        return bool((self._beyond(wavenumbers) <= np.maximum(_NEAR * wavenumbers, step)).all())

    def alike(self, wavenumbers: Real) -> tuple[Real, Real] | None:
        """Two directions of the region whose responses differ by little more than their error,
        while that of the direction halfway between them differs by much more."""
        region = self.region(float(wavenumbers.max()))
        most = min(_MOST_COMPARED, MAX_SENSORS // self.sensors)  # which bounds the memory
        bins = wavenumbers[:: math.ceil(len(wavenumbers) / most)]
        weights = 1 / (self.errors(bins) ** 2 + _LEAST_ERROR**2) / len(bins)

        def units(vectors: Real) -> Complex:
            own = self.responses(vectors, bins).transpose(0, 2, 1)
            return own / (np.linalg.norm(own, axis=2, keepdims=True) + 1e-30)

        step = math.radians(5 if region.axes == 2 else 0.25)
        places = region.vectors(region.lattice(step).ravel())
        all_units, firsts = units(places), np.arange(0, len(places), len(places) // 200 + 1)
        unlike = np.zeros((len(firsts), len(places)))
        for weight, own in zip(weights, all_units, strict=True):
            unlike += weight * (1 - np.abs(own[firsts].conj() @ own.T) ** 2)
        apart = np.where(unlike < _ALIKE / math.sqrt(len(bins)), 1 - places[firsts] @ places.T, -1)
        seconds = apart.argmax(axis=1)
        halfway = region.places(places[firsts] + places[seconds] + 1e-6)
        halfway = halfway.real + 1j * halfway.imag.clip(region.near, region.far)
        overlaps = np.vecdot(all_units[:, firsts], units(region.vectors(halfway)))
        between = weights @ (1 - np.abs(overlaps) ** 2)
        if (
            np.average(between > _UNLIKE, weights=np.hypot(*places[firsts, :2].T) + 1e-9)
            < _LEAST_AMBIGUOUS
        ):
            return None
        return places[firsts[between.argmax()]], places[seconds[between.argmax()]]

    def mirror(self, wavenumber: float = 1.0) -> None:
        """Only the measurement can say whether two sides look alike."""

    def region(self, wavenumber: float = 1.0) -> Region:
        if (width := self.aperture * wavenumber) > MAX_WIDTH_WAVELENGTHS:
            raise InputError(
                f"the array is {width:.4g} wavelengths wide, above the limit of "
                f"{MAX_WIDTH_WAVELENGTHS:g}: check the frequency against that of the --calibration"
            )
        return covered_region(self.sector_deg, self.elevation_deg or (-90, 90))

    def searching(self, elevation_deg: Elevation) -> "MeasuredArray":
        """The same response, searched only at those of these elevations that it covers."""
        if (wanted := checked_elevation(elevation_deg)) is None:
            return self
        lowest, highest = self.elevation_deg or (-90, 90)
        if wanted[0] > highest + _SLACK_DEG or wanted[1] < lowest - _SLACK_DEG:
            raise InputError(
                f"the response was measured at {lowest:.0f}°"
                + (f" to {highest:.0f}°" if lowest < highest else "")
                + " of elevation, and --elevation lies outside that: leave it out, or measure there"
            )
        low, high = np.clip(wanted, lowest, highest).tolist()
        return replace(self, elevation_deg=(low, high))

    def in_wavelengths(self) -> "MeasuredArray":
        """A response at one frequency, for a stream that does not say what its own is."""
        (wavenumber,) = self.wavenumbers
        return replace(
            self,
            positions=tuple((self.points * wavenumber).tolist()),
            speed_m_s=None,
            wavenumbers=(1.0,),
            paths=tuple(path * wavenumber for path in self.paths),
        )

    def _beyond(self, wavenumbers: Real) -> Real:
        return np.abs(wavenumbers - np.clip(wavenumbers, self.wavenumbers[0], self.wavenumbers[-1]))


def covered_region(
    sector_deg: tuple[float, float] | None, elevation_deg: tuple[float, float]
) -> Region:
    low, high = map(math.radians, sector_deg or (-180, 180))
    far, near = (math.radians(90 - each) for each in elevation_deg)
    return Region(np.eye(3), False, low, high, near, far)


def harmonics(vectors: Real, order: int, on_sphere: bool) -> Real:
    """Y, shape (K, terms)."""
    if on_sphere:
        return spherical(vectors, order)
    return circular(np.arctan2(vectors[:, 0], vectors[:, 1]), order)


def terms(order: int, on_sphere: bool) -> int:
    return (order + 1) ** 2 if on_sphere else 2 * order + 1


def highest_order(on_sphere: bool) -> int:
    return MAX_SPHERICAL_ORDER if on_sphere else MAX_CIRCULAR_ORDER


def packed(tables: list[Complex]) -> bytes:
    """Real and imaginary parts in turn, in half precision, which keeps 0.02% (rms)."""
    values = np.concatenate([each.ravel() for each in tables]).astype(complex).view(float)
    return values.clip(-_LARGEST, _LARGEST).astype("<f2").tobytes()


def best_run(good: np.ndarray) -> slice:
    """The stretch in which the good most outnumber the bad."""
    totals = np.concatenate([[0], np.cumsum(np.where(good, 1, -1))])
    stop = int((totals - np.minimum.accumulate(totals)).argmax())
    return slice(stop - int(totals[: stop + 1][::-1].argmin()), stop)


def _rising(values: tuple[float, ...]) -> bool:
    return bool((np.diff(values) > 0).all())


def _unsound(what: str) -> InputError:
    return InputError(
        f"the measured response's {what} are missing or out of range: "
        "give one from `doastream calibrate --sweep`"
    )
