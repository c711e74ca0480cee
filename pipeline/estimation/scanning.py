"""The estimate stage of a scan: one narrowband `Estimator` for each occupied channel."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.diagnosis.monitor import MEMORY_WINDOWS
from pipeline.estimation.estimator import Estimator
from pipeline.problems import Problem, flagged, read_flags
from pipeline.scan.marks import Marks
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
_WITNESSES = 2  # channels that must find an element at fault before the others leave it out too
# An uncalibrated array puts this share of a wave outside its steering vector.
_ARRAY_ERROR = 0.03
_OWN = 0.4  # of a steering vector, along a transmitter's measured signature
_SAME_BEARING_DEG = 3.0


@dataclass
class _Slot:
    """A channel's estimator, with its warm start, its noise levels and its monitor."""

    estimator: Estimator
    frequency_hz: float
    bandwidth_hz: float
    wavenumber: float  # that the estimator's atoms were made for
    seq: int  # of the last window that it saw
    faulty: tuple[int, ...] = ()  # the elements that its monitor left out


class _Sighting(NamedTuple):
    candidate: Candidate
    reported: bool  # it is a detection too
    crowding: int  # 0 where its channel holds nothing else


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
        self._slots: list[_Slot] = []

    def examine(self, window: Window) -> Findings:
        span = window.span
        channels, noise_var = window.scan if isinstance(window, ScanWindow) else ((), 0.0)
        votes = Counter(element for slot in self._slots for element in slot.faulty)
        agreed = {element for element, count in votes.items() if count >= _WITNESSES}
        sightings: list[_Sighting] = []
        reports, problems, dead = [], list[Problem](), set(span.dead_channels)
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
                candidate = each._replace(detection=detection, evidence=evidence)
                crowding = 2 * (len(found) - 1) + bool(len(channel.own))
                sightings.append(_Sighting(candidate, each[0] in estimate.detections, crowding))
            reports.append(estimate.solver)
            problems += read_flags(estimate.span.flags)[1]
            dead.update(estimate.span.dead_channels)
        span = flagged(span, problems)._replace(dead_channels=tuple(sorted(dead)))
        sightings = [
            each
            for each in _once_each(sightings)
            if not in_sectors(each.candidate.detection.angle_deg, self._ignored)
        ]
        candidates = [each.candidate for each in sightings]
        detections = [each.candidate.detection for each in sightings if each.reported]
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
        return estimate, self._own(channel, list(candidates or ()), estimate.span.dead_channels)

    def _own(
        self, channel: Channel, candidates: list[Candidate], dead: tuple[int, ...]
    ) -> list[Candidate]:
        """Those that are this channel's transmitters, where others reach into its bins."""
        if not (len(channel.own) and candidates):
            return candidates
        array = self._spec.array
        atoms = np.array(
            [
                array.steering(each.angle_deg, channel.wavenumber, each.elevation_deg or 0.0)
                for each, *_ in candidates
            ]
        )
        atoms[:, list(dead)] = 0
        atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
        along, hidden = (
            (np.abs(atoms @ axes.conj().T) ** 2).sum(axis=1)
            for axes in (channel.own, channel.beneath)
        )
        fits = along / (1 - hidden + _ARRAY_ERROR)
        best = np.argsort(-fits, kind="stable")[: len(channel.own)]
        return [candidates[k] for k in sorted(best) if fits[k] > _OWN]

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


def _once_each(sightings: list[_Sighting]) -> list[_Sighting]:
    """A transmitter that shows in two overlapping channels is kept in the less crowded."""
    if not any(each.crowding for each in sightings):
        return sightings
    marks = Marks.of([each.candidate.detection for each in sightings])
    apart = np.abs(marks.frequency_hz[:, None] - marks.frequency_hz)
    inside = 2 * apart < np.maximum.outer(marks.bandwidth_hz, marks.bandwidth_hz)
    elsewhere = (apart > 0) | (marks.bandwidth_hz[:, None] != marks.bandwidth_hz)
    repeats = inside & elsewhere & marks.on_bearings_of(marks, _SAME_BEARING_DEG)
    kept: list[int] = []
    for index in sorted(range(len(sightings)), key=lambda index: sightings[index].crowding):
        if not (sightings[index].crowding and repeats[index, kept].any()):
            kept.append(index)
    return [sightings[index] for index in sorted(kept)]


def _worst(reports: list[SolverReport]) -> SolverReport:
    if not reports:
        return SolverReport("solved", 0.0, 0)
    worst = max(reports, key=lambda each: (each.status != "solved", each.gap))
    return worst._replace(iterations=sum(each.iterations for each in reports))
