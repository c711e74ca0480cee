"""One segment's signals, from the samples around it and the trajectories of the sources there."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.sparse.csgraph import connected_components

from pipeline.planning.tuning import Tuning
from pipeline.separation import narrowband, wideband
from pipeline.separation.beams import Mask, adjoint, null_steering
from pipeline.separation.channels import Channel, Passband
from pipeline.separation.focusing import Focusing, spread_deg
from pipeline.separation.grid import Grid
from pipeline.separation.transforms import OneBin, ShortTime
from pipeline.spec import StreamSpec
from pipeline.types import Complex, Real, Samples

# Beams (B, M, K), from snapshots (B, M, T), the tracks' responses (B, M, K) and which move (K,).
Design = Callable[[Complex, Complex, Mask], Complex]

_UNRESOLVED = 0.03  # of a response's power: the array's errors may be as large as this difference
_MOVING_DEG = 3.0  # about 10 cm in a room, which changes its reflections
_CROWDED_LOADING = 0.5  # enough to keep the beams short when nulls outnumber the elements
_MOST_ENTRIES = 2**20  # of the covariances that are worked on together
_SHORTEST_FRAME = 16
_LARGEST_SAMPLE = 1e28  # larger ones count as invalid, as their sums may overflow


def design_beams(snapshots: Complex, responses: Complex, moving: Mask) -> Complex:
    """The usual `Design`. Of more sources than elements, the last are left to the geometry."""
    bins, sensors, sources = responses.shape
    unmix = partial(wideband.unmix, moving=moving[:sensors]) if bins > 1 else narrowband.unmix
    scale = np.abs(snapshots).max()
    if scale < np.finfo(np.float32).tiny:
        return responses / sensors
    beams = np.empty_like(responses)
    if sources > sensors:
        beams = null_steering(responses, _CROWDED_LOADING)
        beams /= (responses.conj() * beams).sum(axis=1, keepdims=True)
    size = max(_MOST_ENTRIES // sensors**2, 1)
    for part in (slice(first, first + size) for first in range(0, bins, size)):
        beams[part, :, :sensors] = unmix(snapshots[part] / scale, responses[part, :, :sensors])
    return beams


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
        self._spec, self._grid, self._tuning = spec, grid, tuning
        self.centre_hz, self.start = centre_hz, start
        self._rate_hz = spec.sample_rate_hz or 1.0
        self._live = np.setdiff1d(np.arange(len(samples)), dead if len(dead) < len(samples) else [])
        if len(self._live) < len(samples):
            samples = samples[self._live]
        values = samples.view(np.float32)
        if not -_LARGEST_SAMPLE < values.min() <= values.max() < _LARGEST_SAMPLE:
            valid = (np.abs(values) < _LARGEST_SAMPLE).all(axis=0)
            present = present & valid.reshape(len(present), -1).all(axis=1)
            samples[:, ~present] = 0
        if (spec.real or spec.scan or tuning.holds_dc) and present.any():
            offsets = samples.sum(axis=1, dtype=np.result_type(samples, float)) / present.sum()
            np.subtract(samples, offsets[:, None].astype(samples.dtype), samples, where=present)
        self._samples, self._present = samples, present

    def passband(self, low_hz: float, high_hz: float) -> Passband:
        """For a band whose edges are given as the stream's frequencies are."""
        low, high = ((edge - self.centre_hz) / self._rate_hz for edge in (low_hz, high_hz))
        return Passband.of(low, high, self._grid.context)

    def shared_band(self) -> tuple[Passband | None, Channel]:
        """What all tracks share outside a scan: --band, or everything. Sound keeps its rate."""
        plan = self._spec.plan
        if plan.band is None or (self._spec.real and plan.wideband):
            return None, Channel()
        low_hz, high_hz, _ = plan.band.at_baseband(self.centre_hz)
        band = self.passband(self.centre_hz + low_hz, self.centre_hz + high_hz)
        return band, Channel() if self._spec.real else Channel.around(band, self._grid.context)

    def signals(
        self,
        paths: Real,
        band: Passband | None,
        channel: Channel,
        design: Design,
        count: int | None = None,
    ) -> Samples:
        """Each source's samples over the segment and its fade: (K, (segment + fade)/decimation).

        `paths` is (K, KNOTS, 3), best known first. With a `count`, only so many are made.
        """
        grid, spec, step = self._grid, self._spec, channel.decimation
        samples = self._samples
        if band is not None:
            samples = channel.extract(self._spectrum, band, self.start)
        transform: OneBin | ShortTime = OneBin()
        baseband_hz = self._tuning.baseband_hz
        if grid.frame:
            transform = ShortTime(max(grid.frame // step, _SHORTEST_FRAME), spec.real)
            baseband_hz = (channel.shift + transform.frequencies / step) * self._rate_hz
        elif band is not None and spec.scan:
            baseband_hz = np.array([band.middle * self._rate_hz])
        # With the phases of the array's centroid, a source's motion adds no shift in frequency.
        points = spec.array.points - spec.array.points.mean(axis=0)
        focus = Focusing(points[self._live], self._wavenumbers(baseband_hz), paths)

        def prepared(snapshots: Complex, places: Real) -> Complex:
            if spec.calibration is not None:
                response = spec.calibration.response(baseband_hz)[:, self._live, None]
                snapshots = snapshots * (1 / response).astype(np.complex64)
            return focus(snapshots, places)

        groups, responses = _resolved(focus.responses)
        moving = np.bincount(groups, [spread_deg(points, path) > _MOVING_DEG for path in paths]) > 0
        training = prepared(*transform.training(samples, self._present[::step]))
        beams = design(training, responses, moving)
        span = grid.lead // step, (grid.context - grid.lead) // step
        beams = adjoint(beams[..., groups[:count]]).astype(np.complex64)
        signals = transform.synthesise(beams @ prepared(*transform.analyse(samples, *span)))
        return 2 * signals.real if spec.real and band is not None else signals

    @cached_property
    def _spectrum(self) -> Complex:
        return fft.fft(self._samples)

    def _wavenumbers(self, baseband_hz: Real) -> Real:
        """They are in proportion to the frequency, where that is known."""
        known_hz = self.centre_hz + self._tuning.baseband_hz[-1]
        wavenumber = self._tuning.wavenumbers[-1]
        if not (self._grid.frame or (self._spec.scan and self.centre_hz)):
            return np.full(1, wavenumber)
        return wavenumber * (self.centre_hz + baseband_hz) / known_hz


def _resolved(responses: Complex) -> tuple[NDArray[np.int32], Complex]:
    """Each track's group, and the groups' responses.

    Tracks that the array cannot tell apart share one beam, since a null on one would cancel both.
    """
    alike = np.mean(np.abs(adjoint(responses) @ responses / responses.shape[1]) ** 2, axis=0)
    count, groups = connected_components(alike > 1 - _UNRESOLVED, directed=False)
    members = groups[:, None] == np.arange(count)
    return groups, responses @ (members / members.sum(axis=0))
