"""One segment's signals, from the samples around it and the trajectories of the sources there."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.sparse.csgraph import connected_components

from pipeline.planning.tuning import Tuning
from pipeline.separation import narrowband, wideband
from pipeline.separation.beams import Mask, adjoint, null_steering
from pipeline.separation.channels import Channel, Passband
from pipeline.separation.focusing import KNOTS, Focusing
from pipeline.separation.grid import Grid
from pipeline.separation.looks import fixed_beam
from pipeline.separation.transforms import OneBin, ShortTime
from pipeline.separation.wavefronts import Sight, Wavefronts
from pipeline.spec import StreamSpec
from pipeline.types import Complex, Real, Samples

# Beams (B, M, K), from snapshots (B, M, T), the tracks' responses (B, M, K) and which move (K,).
Design = Callable[[Complex, Complex, Mask], Complex]

_UNRESOLVED = 0.03  # of a response's power: the array's errors may be as large as this difference
_MOVING_DEG = 3.0  # about 10 cm in a room, which changes its reflections
_STALE_RAD = 0.05  # at any element: a null that is so far out is still 30 dB deep
_CROWDED_LOADING = 0.5  # enough to keep the beams short when nulls outnumber the elements
_MOST_ENTRIES = 2**20  # of the covariances that are worked on together
_SHORTEST_FRAME = 16
_SMALLEST_SAMPLE = float(np.finfo(np.float32).tiny)
_LARGEST_SAMPLE = 1e28  # larger ones count as invalid, as their sums may overflow


def design_beams(snapshots: Complex, responses: Complex, moving: Mask) -> Complex:
    """The usual `Design`. Of more sources than elements, the last are left to the geometry."""
    bins, sensors, sources = responses.shape
    unmix = partial(wideband.unmix, moving=moving[:sensors]) if bins > 1 else narrowband.unmix
    scale = np.abs(snapshots).max()
    if scale < _SMALLEST_SAMPLE:
        return responses / sensors
    beams = np.empty_like(responses)
    if sources > sensors:
        beams = null_steering(responses, _CROWDED_LOADING)
        beams /= (responses.conj() * beams).sum(axis=1, keepdims=True)
    size = max(_MOST_ENTRIES // sensors**2, 1)
    for part in (slice(first, first + size) for first in range(0, bins, size)):
        beams[part, :, :sensors] = unmix(snapshots[part] / scale, responses[part, :, :sensors])
    return beams


def passband(
    spec: StreamSpec, grid: Grid, centre_hz: float, low_hz: float, high_hz: float
) -> Passband:
    """For a band whose edges are given as the stream's frequencies are."""
    low, high = ((edge - centre_hz) / (spec.sample_rate_hz or 1.0) for edge in (low_hz, high_hz))
    return Passband.of(low, high, grid.context)


def shared_band(spec: StreamSpec, grid: Grid, centre_hz: float) -> tuple[Passband | None, Channel]:
    """What all signals share outside a scan: --band, or everything. Sound keeps its rate."""
    plan = spec.plan
    if plan.band is None or (spec.real and plan.wideband):
        return None, Channel()
    low_hz, high_hz, _ = plan.band.at_baseband(centre_hz)
    band = passband(spec, grid, centre_hz, centre_hz + low_hz, centre_hz + high_hz)
    return band, Channel() if spec.real else Channel.around(band, grid.context)


class Context:
    """`samples` (M, N) begin at `start`, and are 0 where not `present`. They are changed in place.

    They are tuned to `centre_hz`. The `dead` channels are left out, as are invalid snapshots.
    """

    def __init__(
        self,
        spec: StreamSpec,
        grid: Grid,
        tuning: Tuning,
        centre_hz: float,
        start: int,
        samples: Samples,
        present: Mask,
        dead: Sequence[int],
    ) -> None:
        self.spec, self.grid, self.tuning = spec, grid, tuning
        self.centre_hz, self.start = centre_hz, start
        self.live = np.setdiff1d(np.arange(len(samples)), dead if len(dead) < len(samples) else [])
        if len(self.live) < len(samples):
            samples = samples[self.live]
        values = samples.view(np.float32)
        if not -_LARGEST_SAMPLE < values.min() <= values.max() < _LARGEST_SAMPLE:
            valid = (np.abs(values) < _LARGEST_SAMPLE).all(axis=0)
            present = present & valid.reshape(len(present), -1).all(axis=1)
            samples[:, ~present] = 0
        if (spec.real or spec.scan or tuning.holds_dc) and present.any():
            offsets = samples.sum(axis=1, dtype=np.result_type(samples, float)) / present.sum()
            np.subtract(samples, offsets[:, None].astype(samples.dtype), samples, where=present)
        self.samples, self.present = samples, present

    @cached_property
    def spectrum(self) -> Complex:
        return fft.fft(self.samples)

    def wavenumbers(self, baseband_hz: Real) -> Real:
        """They are in proportion to the frequency, where that is known."""
        known_hz = self.centre_hz + self.tuning.baseband_hz[-1]
        wavenumber = self.tuning.wavenumbers[-1]
        if not (self.grid.frame or (self.spec.scan and self.centre_hz)):
            return np.full(1, wavenumber)
        return wavenumber * (self.centre_hz + baseband_hz) / known_hz


class Unmixing(NamedTuple):
    """Beams for K sources that are focused to these rays."""

    rays: Real  # (K, 4)
    responses: Complex  # (B, M, K)
    beams: Complex  # (B, K, M), conjugated


class Steering(NamedTuple):
    """Fixed beams along n rays, which null sources of these `Wavefronts.phases`."""

    rays: Real  # (n, 4)
    phases: Real
    beams: Complex  # (B, n, M), conjugated


class Beamformer:
    """One band of a context. Sources have `paths` (K, KNOTS, 4) through it, best known first.

    What it learns may serve a later context too. Its signals span the segment and its fade.
    """

    def __init__(self, context: Context, band: Passband | None, channel: Channel) -> None:
        spec, grid, step = context.spec, context.grid, channel.decimation
        self._samples, self._present = context.samples, context.present[::step]
        if band is not None:
            self._samples = channel.extract(context.spectrum, band, context.start)
        self._transform: OneBin | ShortTime = OneBin()
        baseband_hz, rate_hz = context.tuning.baseband_hz, spec.sample_rate_hz or 1.0
        if grid.frame:
            self._transform = ShortTime(max(grid.frame // step, _SHORTEST_FRAME), spec.real)
            baseband_hz = (channel.shift + self._transform.frequencies / step) * rate_hz
        elif band is not None and spec.scan:
            baseband_hz = np.array([band.middle * rate_hz])
        self._fronts = Wavefronts(spec.array, context.live, context.wavenumbers(baseband_hz))
        self._correction = None
        if spec.calibration is not None:
            response = spec.calibration.response(baseband_hz)[:, context.live, None]
            self._correction = (1 / response).astype(np.complex64)
        self._analytic = spec.real and band is not None
        edges = grid.lead, grid.lead + grid.segment + grid.fade
        self._span = edges[0] // step, edges[1] // step
        self._knots = knots_of(grid)

    def unmixing(self, paths: Real, design: Design, sight: Sight) -> Unmixing:
        rays = paths[:, self._knots[1]]
        responses = self._fronts(rays)
        groups, resolved = _resolved(responses.astype(complex))
        moving = np.bincount(groups, [sight.spread_deg(path) > _MOVING_DEG for path in paths]) > 0
        training = Focusing(self._fronts, paths, rays, responses)(*self._training)
        beams = design(training, resolved, moving)
        return Unmixing(rays, responses, adjoint(beams[..., groups]).astype(np.complex64))

    def signals(self, paths: Real, unmixing: Unmixing, count: int | None = None) -> Samples:
        """Shape (K, samples). With a `count`, only so many are made."""
        focus = Focusing(self._fronts, paths, unmixing.rays, unmixing.responses)
        return self._synthesised(unmixing.beams[:, :count] @ focus(*self._snapshots))

    def covariance(self) -> Complex:
        """Shape (B, M, M), in any scale."""
        snapshots = self._training[0] / max(np.abs(self._training[0]).max(), _SMALLEST_SAMPLE)
        return (snapshots @ adjoint(snapshots)).astype(complex)

    def steering(
        self, rays: Real, paths: Real, covariance: Complex, last: Steering | None
    ) -> Steering:
        """Fixed beams along `rays` (n, 4), where none of the sources is.

        The `last`, from the same covariance and sources, serves while none of these has moved.
        """
        phases = self._fronts.phases(paths[:, self._knots].swapaxes(0, 1))
        same = last is not None and np.array_equal(last.rays, rays)
        if last and same and np.abs(phases - last.phases).max(initial=0) < _STALE_RAD:
            return last
        others = self._fronts.along(paths, self._knots) if len(paths) else []
        owns = np.split(self._fronts(rays), len(rays), axis=2)
        beams = np.concatenate([fixed_beam(covariance, own, others) for own in owns], axis=2)
        return Steering(rays, phases, adjoint(beams).astype(np.complex64))

    def toward(self, steering: Steering) -> Samples:
        """Shape (n, samples)."""
        return self._synthesised(steering.beams @ self._snapshots[0])

    @cached_property
    def _training(self) -> tuple[Complex, Real]:
        return self._calibrated(*self._transform.training(self._samples, self._present))

    @cached_property
    def _snapshots(self) -> tuple[Complex, Real]:
        return self._calibrated(*self._transform.analyse(self._samples, *self._span))

    def _calibrated(self, snapshots: Complex, places: Real) -> tuple[Complex, Real]:
        return snapshots if self._correction is None else snapshots * self._correction, places

    def _synthesised(self, outputs: Complex) -> Samples:
        signals = self._transform.synthesise(outputs)
        return 2 * signals.real if self._analytic else signals


def knots_of(grid: Grid) -> list[int]:
    """Those nearest to the start, the middle and the end of a segment with its fade."""
    places = grid.lead + (grid.segment + grid.fade) * np.array([0, 0.5, 1])
    return [round(place / grid.context * (KNOTS - 1)) for place in places]


def _resolved(responses: Complex) -> tuple[NDArray[np.int32], Complex]:
    """Each track's group, and the groups' responses.

    Tracks that the array cannot tell apart share one beam, since a null on one would cancel both.
    """
    alike = np.mean(np.abs(adjoint(responses) @ responses / responses.shape[1]) ** 2, axis=0)
    count, groups = connected_components(alike > 1 - _UNRESOLVED, directed=False)
    members = groups[:, None] == np.arange(count)
    return groups, responses @ (members / members.sum(axis=0))
