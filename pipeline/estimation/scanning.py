"""The estimate stage of a scan: one narrowband `Estimator` for each occupied channel."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline.diagnosis.monitor import MEMORY_WINDOWS
from pipeline.estimation.estimator import Estimator
from pipeline.problems import Problem, flagged, read_flags
from pipeline.scan.sharing import (
    ChannelCandidate,
    is_blended,
    is_sparks,
    once_each,
    own_candidates,
    own_covariance,
)
from pipeline.settings.estimator import in_sectors
from pipeline.spec import StreamSpec
from pipeline.types import (
    Candidate,
    Channel,
    Estimate,
    ExtendedDetection,
    Findings,
    ScanWindow,
    SolverReport,
    Span,
    Window,
)

_MOST_IDLE = 128  # estimators that wait for their channel to come back
_AGREEING = 2  # channels that must find an element at fault before the others leave it out too
_DOUBTED = 0.95  # of a detection's least evidence, so that four windows confirm a track
_UNRESOLVED = (Problem("unresolved-source"),)


@dataclass
class _Slot:
    """A channel's estimator, with its warm start, its noise levels and its monitor."""

    estimator: Estimator
    frequency_hz: float
    bandwidth_hz: float
    wavenumber: float  # that the estimator's atoms were made for
    seq: int  # of the last window that it saw
    faulty: tuple[int, ...] = ()  # the elements that its monitor left out
    alone: Estimator | None = None  # for its transmitters without those beneath them


def estimator_for(
    spec: StreamSpec, expired: Callable[[], bool] | None = None
) -> "Estimator | ScanEstimator":
    return (ScanEstimator if spec.scan else Estimator)(spec, expired)


class ScanEstimator:
    """As `Estimator`. A window's solver report is that of its worst channel."""

    def __init__(self, spec: StreamSpec, expired: Callable[[], bool] | None = None) -> None:
        self._spec, self._expired = spec.for_channel(ignoring=False), expired
        self._ignored = spec.estimator.ignore_deg
        assert spec.sample_rate_hz is not None
        self._bin_hz = spec.sample_rate_hz / spec.plan.decimation
        # A channel was chosen from among all the bins, so noise had this many tries at it.
        self._search_cost = math.log(spec.plan.decimation)
        self._doubted = -_DOUBTED * math.log(spec.estimator.false_alarm)
        self._slots: list[_Slot] = []

    def work_ahead(self) -> None:
        for slot in self._slots:
            slot.estimator.work_ahead()

    def examine(self, window: Window) -> Findings:
        span = window.span
        channels, noise_var = window.scan if isinstance(window, ScanWindow) else ((), 0.0)
        faults = Counter(element for slot in self._slots for element in slot.faulty)
        agreed = {element for element, count in faults.items() if count >= _AGREEING}
        seen: list[ChannelCandidate] = []
        reports, problems, dead = [], list[Problem](), set(span.dead_channels)
        numbered = 0  # waveforms, so that no two channels share a number
        for channel, slot in zip(channels, self._slots_for(channels, span.seq), strict=True):
            estimate, found = self._in_channel(channel, slot, span, agreed)
            for each in found:
                detection = ExtendedDetection(
                    *each.detection[:4],
                    each.detection.elevation_deg,
                    channel.frequency_hz,
                    channel.bandwidth_hz,
                )
                evidence = max(each.evidence - self._search_cost, each.evidence / 2)
                evidence = min(evidence, self._doubted) if channel.doubtful else evidence
                candidate = each._replace(
                    detection=detection,
                    evidence=evidence,
                    waveform=each.waveform and numbered + each.waveform,
                    burst=channel.burst,
                )
                shared = len(found) > 1 or len(channel.own) > 0
                seen.append(ChannelCandidate(candidate, each[0] in estimate.detections, shared))
            numbered += max((each.waveform for each in found), default=0)
            reports.append(estimate.solver)
            if is_sparks(channel):  # they need be no wave, so they say nothing of the array
                slot.faulty = ()
            else:
                problems += read_flags(estimate.span.flags)[1]
                dead.update(estimate.span.dead_channels)
        span = flagged(span, problems)._replace(dead_channels=tuple(sorted(dead)))
        seen = once_each(seen)
        candidates = [each.candidate for each in seen]
        detections = [
            each.candidate.detection
            for each in seen
            if each.reported and not in_sectors(each.candidate.detection.angle_deg, self._ignored)
        ]
        detections.sort(key=lambda each: each.angle_deg)
        return Findings(
            Estimate(span, noise_var, tuple(detections), _worst(reports)), tuple(candidates)
        )

    def _in_channel(
        self, channel: Channel, slot: _Slot, span: Span, agreed: set[int]
    ) -> tuple[Estimate, list[Candidate]]:
        """A channel that has found a fault goes on seeing that element, to notice its repair."""
        known = tuple(sorted({*span.dead_channels, *(agreed - set(slot.faulty))}))
        window = Window(
            span._replace(dead_channels=known, flags=()),
            channel.covariance[np.newaxis],
            channel.snapshots,
            channel.independent,
            np.array([slot.wavenumber]),
        )
        estimate, candidates = slot.estimator.examine(window)
        slot.faulty = tuple(set(estimate.span.dead_channels) - set(known))
        found, dead = list(candidates or ()), estimate.span.dead_channels
        if is_blended(channel, found, self._spec.array, dead):
            if (alone := own_covariance(channel)) is None:
                return estimate._replace(span=flagged(estimate.span, _UNRESOLVED)), []
            slot.alone = slot.alone or Estimator(self._spec, self._expired)
            span = span._replace(dead_channels=dead, flags=())
            estimate, candidates = slot.alone.examine(window._replace(span=span, covariance=alone))
            return estimate, list(candidates or ())
        return estimate, own_candidates(channel, found, self._spec.array, dead)

    def _slots_for(self, channels: tuple[Channel, ...], seq: int) -> list[_Slot]:
        """For each channel, the slot that last served most nearly its band, or a new one."""
        idle = [slot for slot in self._slots if 0 < seq - slot.seq <= MEMORY_WINDOWS]
        for slot in idle:
            slot.faulty = slot.faulty if seq - slot.seq == 1 else ()
        chosen: dict[int, _Slot] = {}
        if idle and channels:
            old = np.array([(slot.frequency_hz, slot.bandwidth_hz) for slot in idle]).T
            new = np.array([(each.frequency_hz, each.bandwidth_hz) for each in channels]).T
            apart = np.abs(new[0][:, None] - old[0])
            reach = np.maximum.outer(new[1], old[1]) / 2 + self._bin_hz
            costs = (apart + np.abs(new[1][:, None] - old[1]) / 2) / reach
            pairs, taken = np.argwhere(apart < reach), set()
            for index, at in pairs[np.argsort(costs[apart < reach], kind="stable")].tolist():
                if index not in chosen and at not in taken:
                    chosen[index] = idle[at]
                    taken.add(at)
            idle = [slot for at, slot in enumerate(idle) if at not in taken]
        slots = [self._moved(chosen.get(index), each, seq) for index, each in enumerate(channels)]
        self._slots = slots + idle[:_MOST_IDLE]
        return slots

    def _moved(self, slot: _Slot | None, channel: Channel, seq: int) -> _Slot:
        """New atoms cost the warm start, so they wait until the wavelength has really changed."""
        frequency_hz, bandwidth_hz, wavenumber = channel[:3]
        if slot is None:
            estimator = Estimator(self._spec, self._expired)
            return _Slot(estimator, frequency_hz, bandwidth_hz, wavenumber, seq)
        moved_hz = abs((slot.wavenumber / wavenumber - 1) * frequency_hz)
        if moved_hz > bandwidth_hz / 4 + 2 * self._bin_hz:
            slot.wavenumber = wavenumber
        slot.frequency_hz, slot.bandwidth_hz, slot.seq = frequency_hz, bandwidth_hz, seq
        return slot


def _worst(reports: list[SolverReport]) -> SolverReport:
    if not reports:
        return SolverReport("solved", 0.0, 0)
    worst = max(reports, key=lambda each: (each.status != "solved", each.gap))
    return worst._replace(iterations=sum(each.iterations for each in reports))
