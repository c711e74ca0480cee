"""The windows of one unbroken stretch of samples: no gap, and one tuning."""

from typing import NamedTuple

import numpy as np

from pipeline.array.channels import channel_powers
from pipeline.array.patterned import PatternedArray
from pipeline.front import health
from pipeline.front.channelisers import ChannelFilter, ShortTimeTransform
from pipeline.front.clipping import clipped_values
from pipeline.front.covariance import (
    from_products,
    independent_snapshots,
    noise_correlation,
    pseudo_from_products,
    sum_covariance,
    sum_products,
    without_mean,
)
from pipeline.front.levels import Levels
from pipeline.front.offset import OffsetCheck
from pipeline.front.onsets import emphasise_onsets, emphasise_unless_steady
from pipeline.front.parts import PartSums, has_parts
from pipeline.front.queue import RowQueue, in_double, sliding
from pipeline.planning.tuning import Tuning
from pipeline.problems import Problem
from pipeline.spec import StreamSpec
from pipeline.types import Complex, Real, Samples, Scan

_BATCH_ENTRIES = 2**15  # of the covariances computed together, which should stay in the cache
_LASTING_WINDOWS = 4
# With fewer snapshots, any waveform may resemble a conjugate. More sensors would swell a message.
_FEWEST_FOR_IMAGES, _MOST_FOR_IMAGES = 16, 64


class Content(NamedTuple):
    """What a window's samples come to."""

    covariance: Complex  # (B, M, M)
    snapshots: int
    independent: float
    invalid_samples: int = 0
    dead_channels: tuple[int, ...] = ()
    problems: tuple[Problem, ...] = ()
    scan: Scan | None = None
    pseudo: Complex | None = None  # that of an `IqWindow`

    def having(self, problem: Problem) -> "Content":
        return self._replace(problems=(*self.problems, problem))


class Stretch:
    """Every window is a sum over its own snapshots alone, so no error outlives it."""

    def __init__(self, spec: StreamSpec, tuning: Tuning, centre_hz: float, levels: Levels) -> None:
        self._levels = levels
        self._plan = plan = spec.plan
        self._centred = tuning.holds_dc
        # With the wavefront's shape known or sought, the fit can use all of a steady sound.
        shaped = spec.range_m is not None or isinstance(spec.array, PatternedArray)
        self._emphasise = emphasise_unless_steady if shaped else emphasise_onsets
        self._points = health.elements_of(spec.array, tuning.wavenumbers[0])
        self._shape = (len(tuning.wavenumbers), spec.array.sensors)
        self._channeliser: ChannelFilter | ShortTimeTransform | None = None
        self._correlation: Samples = np.ones(1)
        if plan.band is not None:
            self._channeliser = (
                ShortTimeTransform(plan, tuning, spec.real)
                if plan.wideband
                else ChannelFilter(plan, plan.band.at_baseband(centre_hz).middle_hz, spec.real)
            )
            self._correlation = noise_correlation(self._channeliser.taps, plan.decimation)
        self._independent = self._worth(np.ones(plan.window, bool))
        self._correction: Complex | None = None
        response: Complex = np.ones(self._shape, np.complex128)
        if spec.calibration is not None:
            response = spec.calibration.response(tuning.baseband_hz)
            self._correction = sum_covariance(1 / response[np.newaxis])
        self._pseudo_correction: Complex | None = None
        holds_images = not (spec.real or plan.wideband) and (plan.band is None or tuning.holds_dc)
        if (
            holds_images
            and plan.window >= _FEWEST_FOR_IMAGES
            and len(response.T) <= _MOST_FOR_IMAGES
        ):
            self._pseudo_correction = 1 / np.outer(response, response)
        self._offset: OffsetCheck | None = None
        if self._channeliser is None and not self._centred:  # nothing else lets an offset through
            self._offset = OffsetCheck(
                self._points, response[0], plan.window, tuning.wavenumbers[0]
            )
        self._parts = PartSums(plan) if has_parts(plan) else None
        self._snapshots = RowQueue(0, self._shape, np.complex128)
        bins, sensors = self._shape
        entries = bins * sensors * (sensors + (plan.window if self._centred else 0))
        self._batch_size = max(_BATCH_ENTRIES // entries, 1)
        self._missing_runs = -1, np.zeros(spec.array.sensors, int)

    def contents(self, samples: Samples, seq: int, clean: bool) -> list[Content]:
        """Windows `seq` onwards, from samples (n, M) that run from its start to some window's end.

        `clean` promises that no sample is NaN. Calls come in the stream's order.
        """
        plan = self._plan
        inputs = sliding(samples, plan.window_samples, plan.hop_samples)
        snapshots = inputs[:, :, np.newaxis]
        if self._channeliser is not None:
            snapshots = sliding(self._channelise(samples, seq, clean), plan.window, plan.hop)
        contents = []
        for at in range(0, len(inputs), self._batch_size):
            batch = slice(at, at + self._batch_size)
            contents += self._batch(seq + at, inputs[batch], snapshots[batch], clean)
        return contents

    def _channelise(self, samples: Samples, seq: int, clean: bool) -> Complex:
        assert self._channeliser is not None
        queue, first = self._snapshots, seq * self._plan.hop
        queue.discard_before(first)
        fresh = samples[(queue.end - first) * self._plan.decimation :]
        queue.append(self._channeliser(fresh, queue.end, clean))
        return queue.rows(first, queue.end)

    def _batch(self, seq: int, inputs: Samples, snapshots: Complex, clean: bool) -> list[Content]:
        if self._parts is None:
            products = self._products(snapshots)
        else:
            products = np.array([self._parts.products(*each) for each in enumerate(inputs, seq)])
        covariances, contents = self._summed(products, self._plan.window, self._independent)
        powers = channel_powers(covariances).ravel().tolist()
        if not (clean and health.all_alive(inputs, powers)):
            suspect = health.suspect_windows(inputs, covariances)
            suspect |= np.isnan(channel_powers(covariances)).any(axis=1)
            for w in np.flatnonzero(suspect).tolist():
                own = in_double(inputs[w]), in_double(snapshots[w])
                contents[w] = self._examine(seq + w, *own, contents[w])
                covariances[w] = contents[w].covariance
            powers = channel_powers(covariances).ravel().tolist()
        self._check(seq, inputs, contents)
        self._levels.band_energy += sum(powers)
        self._levels.band_values += self._shape[1] * sum([each.snapshots for each in contents])
        return contents

    def _check(self, seq: int, inputs: Samples, contents: list[Content]) -> None:
        """Add the problems that leave the covariance as it is."""
        if np.count_nonzero(clipped := clipped_values(inputs)):
            for w in np.flatnonzero(clipped.any(axis=1)).tolist():
                channels = tuple(np.flatnonzero(clipped[w]).tolist())
                contents[w] = contents[w].having(Problem("clipping", channels))
        if self._offset is not None:
            for w, each in enumerate(contents):
                if self._offset.holds(seq + w, inputs[w], each.covariance[0], each.dead_channels):
                    contents[w] = each.having(Problem("dc-offset"))

    def _products(self, snapshots: Complex) -> Real:
        if self._centred:
            snapshots = without_mean(snapshots)
        if self._plan.wideband:
            snapshots = self._emphasise(snapshots)
        return sum_products(snapshots)

    def _summed(
        self, products: Real, count: int, independent: float
    ) -> tuple[Complex, list[Content]]:
        """The calibrated covariances of `products` (windows, B, 2M, 2M), and their contents."""
        covariances = from_products(products)
        if self._correction is not None:
            covariances *= self._correction
        if self._pseudo_correction is None:
            return covariances, [Content(each, count, independent) for each in covariances]
        pseudos = pseudo_from_products(products[:, 0]) * self._pseudo_correction
        return covariances, [
            Content(each, count, independent, pseudo=pseudo)
            for each, pseudo in zip(covariances, pseudos, strict=True)
        ]

    def _worth(self, valid: health.Mask) -> float:
        return independent_snapshots(valid, self._correlation, self._centred)

    def _examine(self, seq: int, samples: Samples, snapshots: Complex, content: Content) -> Content:
        """The slow path: leave out what is invalid, and name the dead channels."""
        dead = np.zeros(samples.shape[1], bool)
        if np.isnan(channel_powers(content.covariance)).any():
            invalid, spoilt = np.isnan(samples), np.isnan(snapshots[:, 0])
            dead = self._lasting(seq, health.missing_channels(invalid, spoilt))
            lost = invalid @ ~dead
            content = self._salvage(snapshots, ~(spoilt @ ~dead), dead)
            if lost.any():
                content, samples = content._replace(invalid_samples=int(lost.sum())), samples[~lost]
                content = content.having(Problem("invalid-samples"))
        if content.snapshots:
            constant = health.constant_channels(samples)
            if (self._channeliser is not None or self._centred) and (constant | dead).all():
                # Offsets alone reach the band only as rounding, which would pass for a source.
                content.covariance[...] = 0
            covariance = content.covariance
            dead |= health.silent_channels(samples, covariance, self._points, constant, dead)
        if not (channels := tuple(np.flatnonzero(dead).tolist())):
            return content
        return content._replace(dead_channels=channels).having(Problem("dead-channel", channels))

    def _lasting(self, seq: int, missing: health.Mask) -> health.Mask:
        """One snapshot cannot tell a lasting fault from a passing one, but a run of them can."""
        if self._plan.window > 1:
            return missing
        last_seq, runs = self._missing_runs
        runs = np.where(missing, runs + 1 if seq == last_seq + 1 else 1, 0)
        self._missing_runs = seq, runs
        return runs >= _LASTING_WINDOWS

    def _salvage(self, snapshots: Complex, valid: health.Mask, dead: health.Mask) -> Content:
        """The sum over the `valid` snapshots, with zeros for the `dead` channels."""
        independent = self._independent if valid.all() else self._worth(valid)
        if independent == 0:
            return Content(np.zeros((*self._shape, len(dead)), np.complex128), 0, 0.0)
        kept = snapshots.compress(valid, axis=0)
        kept[..., dead] = 0
        return self._summed(self._products(kept[np.newaxis]), len(kept), independent)[1][0]
