"""Waves of unknown speed across a level array.

A wave that crosses at c has the phases of one at the array's own speed c₀ from the elevation
acos(c₀/c). So the disc of directions is one of slownesses, whose radius v is c₀/c.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pipeline.array.spatial import SpatialArray
from pipeline.estimation.aperture import DIRECTION, EVIDENCE, SPREAD, Aperture, Sources
from pipeline.estimation.methods import Finder
from pipeline.estimation.ranging.excuses import Excuses
from pipeline.estimation.wideband.field import phasors
from pipeline.estimation.wideband.fronts import strongest_waveforms
from pipeline.planning.tuning import SLOWNESS_MARGIN
from pipeline.problems import Problem
from pipeline.spec import StreamSpec
from pipeline.types import Candidate, Complex, Real, SolverReport, Window

_PLAIN = 3.0  # standard deviations
_FEWEST_BINS, _MOST_BINS = 6, 24
_FILLED = 0.7  # of a bin's power, in one waveform; noise gives under 0.6
# Of the products of two channels' phases, that a wave must align.
_ALIGNED, _RIVALLED = 0.55, 0.7  # and the share of that at which another wave does as well
_STEP, _MOST_STEPS = 0.7, 75  # radians rms across the array, and how many from the disc's centre
_SLOWEST = 6.0  # v; a slower wave hardly stays within one frame
_GROUND = 1 / 3  # v against air: 1,030 m/s, or sound from 70° up
_SURE = 25.0  # evidence; in measured infrasound, wind gives up to 13
# No talker or drone is heard by so wide an array in so low a band.
_LEAST_WIDTH_M, _AUDIO_RATE_HZ, _AUDIBLE_HZ = 10.0, 8000.0, 100.0


class SpeedFinder:
    """`inner` searches a disc that is `SLOWNESS_MARGIN` times as wide as the speeds need. So no
    wave within them is held at its rim, and one that is held there lies outside them."""

    def __init__(self, speeds_m_s: tuple[float, float], inner: Finder) -> None:
        self._inner, self._least = inner, speeds_m_s[0] / speeds_m_s[1]
        self.excuses = Excuses()

    def find(
        self, aperture: Aperture, covariance: Complex, total: float, window: Window
    ) -> tuple[Sources, SolverReport]:
        sources, report = self._inner.find(aperture, covariance, total, window)
        table = sources.table.copy()
        swamped = _is_far_slower(aperture, covariance, sources)
        slow = (table[DIRECTION + 1] >= 1) | swamped
        table[[DIRECTION + 1, SPREAD, SPREAD + 1]] *= SLOWNESS_MARGIN
        radii, doubts = table[DIRECTION + 1], _PLAIN * table[SPREAD + 1]
        slow, fast = slow | (radii - doubts > 1), radii + doubts < self._least
        table[DIRECTION + 1] = np.minimum(radii, 1.0)
        kept, count = ~(slow | fast), len(radii) - sources.faint
        sure = table[EVIDENCE] > _SURE  # wind and chance give faint waves of any speed
        outside = {"too-slow": swamped or any(slow & sure), "too-fast": any(fast & sure & ~slow)}
        if outside["too-slow"]:
            self.excuses.explain(window.span.seq)
        problems = (Problem(code) for code, seen in outside.items() if seen)
        waveforms = np.array(sources.waveforms or [0] * len(kept), int)[kept]
        inside = sources._replace(
            table=table[:, kept],
            faint=int(kept[count:].sum()),
            problems=(*sources.problems, *problems),
            waveforms=tuple(waveforms.tolist()),
        )
        return inside, report


def may_be_in_the_ground(spec: StreamSpec) -> bool:
    """Whether the speed of sound was assumed for what may be seismometers or hydrophones."""
    array, band = spec.array, spec.plan.band
    if not (spec.speed_assumed and spec.plan.wideband and band and type(array) is SpatialArray):
        return False
    audio = (spec.sample_rate_hz or 0.0) >= _AUDIO_RATE_HZ and band.high_hz > _AUDIBLE_HZ
    return array.aperture >= _LEAST_WIDTH_M and not audio


def seems_overhead(candidates: Iterable[Candidate]) -> bool:
    """Whether a sure source is plainly steeper than sound is likely to come."""
    return any(
        each.evidence > _SURE
        and abs(each.detection.elevation_deg or 0.0) - _PLAIN * each.elevation_std_deg
        > math.degrees(math.acos(_GROUND))
        for each in candidates
    )


def outruns_sound(points: Real, wavenumbers: Real, covariance: Complex) -> bool:
    """Whether a wave crosses the stations at `points` (M, 3) far faster than any that is level.

    Their heights are left out, since a wave that fast hardly notices them. On hilly ground it then
    fits no direction of sound. Three stations fit too many waves to tell.
    """
    if len(points) < 4 or not (sound := _Sound.of(points, 2 * np.pi * wavenumbers, covariance)):
        return False
    best, slowness = sound.best_within(1.3 * _GROUND)
    if best < sound.least or abs(slowness) > _GROUND:
        return False
    level = np.exp(1j * np.arange(0, 2 * np.pi, min(sound.step, 0.3)))
    return bool(sound.aligned(level).max() < _RIVALLED * best)


def _is_far_slower(aperture: Aperture, covariance: Complex, sources: Sources) -> bool:
    """Whether a wave from beyond the disc fills the window, so that any source is its sidelobe."""
    manifold = aperture.manifold
    if (sound := _Sound.of(manifold.positions.T, manifold.wavenumbers, covariance)) is None:
        return False
    places = sources.directions
    found = sound.aligned(1j * places.imag * np.exp(-1j * places.real)).max(initial=0.0)
    if found > _RIVALLED:
        return False
    best, slowness = sound.best_within(_SLOWEST)
    return best > sound.least and abs(slowness) > 1 and found < _RIVALLED * best


class _Sound(NamedTuple):
    """The phases of the bins that one waveform fills. A slowness is x + i·y, in units of 1/c₀."""

    places: Real  # (M, 2)
    wavenumbers: Real  # (B,): κ
    phases: Complex  # (B, 1, M), conjugated

    @classmethod
    def of(cls, points: Real, wavenumbers: Real, covariance: Complex) -> "_Sound | None":
        vectors = strongest_waveforms(covariance / np.abs(covariance).max())
        beams = np.einsum("bm,bmn,bn->b", vectors.conj(), covariance, vectors).real
        sensors, traces = len(points), np.einsum("bmm->b", covariance).real
        bins = np.flatnonzero(beams > (_FILLED + (1 - _FILLED) / sensors) * traces)
        if len(bins) < _FEWEST_BINS:
            return None
        bins = bins[:: -(-len(bins) // _MOST_BINS)]
        places = (points - points.mean(axis=0))[:, :2]
        return cls(places, wavenumbers[bins], np.exp(-1j * np.angle(vectors[bins, np.newaxis])))

    @property
    def step(self) -> float:
        return _STEP / float(np.sqrt(np.mean(self.wavenumbers**2) * self.places.var(axis=0).max()))

    @property
    def least(self) -> float:
        """Of `aligned`, for a wave: five deviations of chance, where two bins are worth one."""
        bins, _, sensors = self.phases.shape
        return max(_ALIGNED, 5 / math.sqrt(sensors * (sensors - 1) * bins / 2))

    def aligned(self, slownesses: Complex) -> Real:
        """For each, from 0 for noise to 1 for a wave of that slowness."""
        sensors, leads = len(self.places), self.places @ (slownesses.real, slownesses.imag)
        pairs = zip(self.wavenumbers, self.phases, strict=True)
        beams = sum(np.abs(row @ phasors(kappa * leads))[0] ** 2 for kappa, row in pairs)
        return np.asarray(beams / len(self.phases) - sensors) / (sensors * (sensors - 1))

    def best_within(self, radius: float) -> tuple[float, complex]:
        """The highest of `aligned`, and its slowness. A very wide array has a lesser radius."""
        step = min(self.step, radius / 8)
        count = min(round(radius / step), _MOST_STEPS)
        axis = np.arange(-count, count + 1)
        square = axis + 1j * axis[:, None]
        disc = np.asarray(step * square[np.abs(square) <= count], complex)
        heights = self.aligned(disc)
        return float(heights.max()), complex(disc[heights.argmax()])
