"""The track stage of a scan: one `Tracker` for each channel, and a band for each track.

A candidate goes to the channel that last had its bearing near its frequency. Failing that, it goes
to one with nearly its band, as a second bearing there, or else it begins a channel.
"""

import math
import statistics
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pipeline.array.directions import unit_vectors
from pipeline.problems import Problem, flagged
from pipeline.scan.gating import Bearings
from pipeline.scan.hopping import Hoppers
from pipeline.settings.estimator import in_sectors
from pipeline.spec import StreamSpec
from pipeline.station.route import Pose
from pipeline.tracking.rules import Rules
from pipeline.tracking.tracker import Tracker
from pipeline.types import (
    AnyDetection,
    AnyTrack,
    Candidate,
    ExtendedTrack,
    Findings,
    Result,
    Span,
    noted,
    notes_of,
)
from pipeline.waves import Seen, reported, searched

_MOST_CHANNELS = 1024  # with a track, or remembered for a transmitter that comes and goes
_DRIFT_BINS = 4  # by which a frequency may pass the edge of its last band
_SAME_BAND = 0.6  # of their joint band, which two bearings on one channel share
_SPLIT_WINDOWS = 4  # in a row, before the parts of a track's band are two transmitters
_FREQUENCY_WINDOWS, _BANDWIDTH_WINDOWS = 5, 32


def tracker_for(spec: StreamSpec, first_id: int = 1) -> "Tracker | ScanTracker":
    return (ScanTracker if spec.scan else Tracker)(spec, first_id)


def result_of(
    tracker: "Tracker | ScanTracker", findings: Findings, pose: Pose | None = None
) -> Result:
    """The window's estimate with its tracks, and a flag for whatever makes them doubtful.

    `pose` is that of a station that moves.
    """
    heading_deg = pose.heading_deg if pose else None
    tracks, spec = tracker.follow(findings, heading_deg), tracker.spec
    estimate = reported(findings, spec.range_m, spec.speeds_m_s)
    if tracker.cluttered:
        estimate = estimate._replace(span=flagged(estimate.span, [Problem("clutter")]))
    if heading_deg is not None and tracker.sides_unknown:
        estimate = estimate._replace(span=flagged(estimate.span, [Problem("unknown-side")]))
    return Result(estimate, tracks)


class _Band:
    """A track's frequency and bandwidth, from those of its recent detections."""

    def __init__(self) -> None:
        self.frequencies: deque[float] = deque(maxlen=_FREQUENCY_WINDOWS)
        self.bandwidths: deque[float] = deque(maxlen=_BANDWIDTH_WINDOWS)

    def add(self, detection: AnyDetection, afresh: bool) -> None:
        if afresh:  # a hopper's band holds its earlier ones already
            self.frequencies.clear()
            self.bandwidths.clear()
        self.frequencies.append(detection.frequency_hz or 0.0)
        self.bandwidths.append(detection.bandwidth_hz or 0.0)

    @property
    def frequency_hz(self) -> float:
        """The median, kept inside the latest band so that it follows a drift."""
        latest, half = self.frequencies[-1], self.bandwidths[-1] / 2
        return min(max(statistics.median(self.frequencies), latest - half), latest + half)

    @property
    def bandwidth_hz(self) -> float:
        """The widest but one: it outlasts the pauses of speech, and not one window's error."""
        return sorted(self.bandwidths)[-2:][0]


class _Channel:
    def __init__(self, spec: StreamSpec) -> None:
        self.tracker = Tracker(spec)
        self.tracks: list[AnyTrack] = []
        self.latest: list[AnyDetection] = []  # of the last window that had any
        self.heard_s = -math.inf
        self.hopping = False  # one of those was a hopper's
        self.splits = 0  # windows in a row in which a track's band held a second part
        self.bands: dict[int, _Band] = {}

    def follow(
        self, findings: Findings, candidates: list[Candidate], heading_deg: float | None
    ) -> None:
        estimate = findings.estimate
        detections = [each.detection for each in candidates]
        if candidates:
            self.latest, self.heard_s = detections, estimate.span.time_s
            self.hopping = any(map(_hops, candidates))
        own = estimate._replace(detections=tuple(d for d in detections if d in estimate.detections))
        weighed = None if findings.candidates is None else tuple(candidates)
        tracks = self.tracker.follow(Findings(own, weighed), heading_deg)
        self.bands = {track.id: self.bands.get(track.id) or _Band() for track in tracks}
        self.tracks = []
        for track in tracks:
            band = self.bands[track.id]
            if not (track.coasting and band.frequencies):
                nearest = self._nearest(track)
                band.add(nearest, afresh=any(_hops(c) for c in candidates if c[0] is nearest))
            banded = track.elevation_deg, band.frequency_hz, band.bandwidth_hz
            wide, notes = ExtendedTrack(*track[:5], *banded), notes_of(track)
            self.tracks.append(noted(wide, **notes) if notes else wide)

    def carry(self, step_deg: float) -> None:
        """The array has turned, and what was last heard is to be matched with the next window."""
        self.latest = [_carried(each, step_deg) for each in self.latest]
        self.tracks = [
            _carried(each, step_deg if each.behind_deg is None else -step_deg)
            for each in self.tracks
        ]

    def holds(self, frequency_hz: float) -> bool:
        bands = self.bands.values()
        return any(abs(frequency_hz - band.frequency_hz) < band.bandwidth_hz / 2 for band in bands)

    def _nearest(self, track: AnyTrack) -> AnyDetection:
        if len(self.latest) == 1:
            return self.latest[0]
        track = searched(track, self.tracker.spec.speeds_m_s)
        toward = unit_vectors(track.angle_deg, track.elevation_deg or 0.0)
        return self.latest[int((Bearings.of(self.latest).vectors @ toward).argmax())]


class ScanTracker:
    """As `Tracker`. Ids are unique over all channels."""

    def __init__(self, spec: StreamSpec, first_id: int = 1) -> None:
        self.spec, self.next_id = spec, first_id
        self._spec = spec.for_channel(ignoring=True)
        rules = Rules.of(self._spec)
        self._memory_s = (rules.rhythm_hops + rules.coast_hops) * rules.hop_s
        assert spec.sample_rate_hz is not None
        self._drift_hz = _DRIFT_BINS * spec.sample_rate_hz / spec.plan.decimation
        self._channels: list[_Channel] = []
        self._hoppers = Hoppers(spec, self._drift_hz)
        self._heading_deg: float | None = None  # the last that was known

    @property
    def cluttered(self) -> bool:
        return any(channel.tracker.cluttered for channel in self._channels)

    @property
    def sides_unknown(self) -> bool:
        return any(channel.tracker.sides_unknown for channel in self._channels)

    def follow(self, findings: Findings, heading_deg: float | None = None) -> tuple[AnyTrack, ...]:
        if heading_deg is not None and heading_deg != self._heading_deg:
            for channel in self._channels if self._heading_deg is not None else ():
                channel.carry((self._heading_deg or 0.0) - heading_deg)
            self._heading_deg = heading_deg
        findings, candidates = self._heeded(findings)
        time_s = findings.estimate.span.time_s
        kept = [c for c in self._channels if c.tracks or 0 < time_s - c.heard_s <= self._memory_s]
        if len(kept) > _MOST_CHANNELS:
            kept = sorted(kept, key=lambda each: each.heard_s)[-_MOST_CHANNELS:]
        self._channels = kept
        routes = self._routes(candidates)
        for channel in self._channels:
            channel.tracker.next_id = self.next_id
            own = [candidates[index] for index in routes.get(channel, ())]
            channel.follow(findings, own, heading_deg)
            self.next_id = channel.tracker.next_id
        return tuple(sorted(track for channel in self._channels for track in channel.tracks))

    def _heeded(self, findings: Findings) -> tuple[Findings, list[Candidate]]:
        """Without what is ignored, and with one candidate for each hopper."""
        estimate, given = findings
        if given is None:
            given = tuple(Candidate(each, math.inf) for each in estimate.detections)
        ignored = self._spec.estimator.ignore_deg
        heard = [each for each in given if not in_sectors(each.detection.angle_deg, ignored)]
        joined, clear = self._joined(estimate.span, heard), set(estimate.detections)
        detections = tuple(each.detection for k, each in joined.items() if heard[k][0] in clear)
        estimate = estimate._replace(detections=detections)
        return findings._replace(estimate=estimate), list(joined.values())

    def _joined(self, span: Span, heard: list[Candidate]) -> dict[int, Candidate]:
        """A hopper keeps its bearing, and not its angle."""
        if not (heading_deg := self._heading_deg):
            return self._hoppers.joined(span, heard)
        turned = [each._replace(detection=_carried(each[0], heading_deg)) for each in heard]
        return {
            k: each._replace(detection=each[0]._replace(angle_deg=heard[k][0].angle_deg))
            for k, each in self._hoppers.joined(span, turned).items()
        }

    def _routes(self, candidates: Sequence[Candidate]) -> dict[_Channel, list[int]]:
        """Each channel's candidates, by index. Channels are added as they are needed."""
        new = Bearings.of([each.detection for each in candidates])
        owners = [c for c in self._channels for _ in range(len(c.tracks) + len(c.latest))]
        known = [each for c in self._channels for each in (*c.tracks, *c.latest)]
        old = Bearings.of([searched(each, self.spec.speeds_m_s) for each in known])
        near = new.near(new)
        fragments = new.alike()
        routes: dict[_Channel, list[int]] = {}
        placed: set[int] = set()
        parts: dict[int, _Channel] = {}  # of a track's band, whose other part it has been given
        echoes = _echoes(candidates)
        for index, earlier, followed in self._matches(new, old):
            channel = owners[earlier]
            if index in placed or index in echoes or (index in parts and not followed):
                continue
            narrow = 2 * new.bandwidth_hz[index] < old.bandwidth_hz[earlier]
            if channel.hopping and narrow and not _hops(candidates[index]):
                continue
            if not any(
                self._conflict(new, near, index, other) for other in routes.get(channel, ())
            ):
                routes.setdefault(channel, []).append(index)
                placed.add(index)
            elif fragments[index, routes[channel]].any() and channel.holds(new.frequency_hz[index]):
                parts.setdefault(index, channel)
        split = {channel for index, channel in parts.items() if index not in placed}
        for channel in routes:
            channel.splits = channel.splits + 1 if channel in split else 0
            if channel.splits == _SPLIT_WINDOWS:
                channel.bands.clear()
        begun: dict[tuple[float, float], _Channel] = {}
        for index in range(len(candidates)):
            waits = index in parts and parts[index].splits < _SPLIT_WINDOWS
            if index in placed or index in echoes or waits:
                continue
            band = new.frequency_hz[index], new.bandwidth_hz[index]
            if band not in begun:
                begun[band] = _Channel(self._spec)
                self._channels.append(begun[band])
            routes.setdefault(begun[band], []).append(index)
        for own in routes.values():
            own += [echo for echo, source in echoes.items() if source in own]
        return routes

    def _matches(self, new: Bearings, old: Bearings) -> list[list[int]]:
        """Each candidate and earlier bearing that may share a channel, best first, and whether they
        are on one bearing."""
        apart = np.abs(new.frequency_hz[:, None] - old.frequency_hz)
        widths = np.maximum.outer(new.bandwidth_hz, old.bandwidth_hz) + 2 * self._drift_hz
        shared = new.overlap(old, self._drift_hz)
        followed = new.near(old) & (apart < widths / 2)
        possible = followed | (shared > _SAME_BAND)
        order = np.argsort(-(shared + followed)[possible], kind="stable")
        return list(np.column_stack([np.argwhere(possible), followed[possible]])[order].tolist())

    @staticmethod
    def _conflict(new: Bearings, near: NDArray[np.bool_], index: int, other: int) -> bool:
        """Two bands on one bearing, which a `Tracker` would take for one source."""
        return bool(near[index, other] and new.frequency_hz[index] != new.frequency_hz[other])


def _carried(seen: Seen, step_deg: float) -> Seen:
    return seen._replace(angle_deg=seen.angle_deg + step_deg)  # type: ignore[return-value]


def _hops(candidate: Candidate) -> bool:
    return candidate.burst is not None and candidate.burst.frequencies > 1


def _echoes(candidates: Sequence[Candidate]) -> dict[int, int]:
    """For each that carries a stronger one's waveform, the strongest. They need one tracker."""
    strongest: dict[int, int] = {}
    order = sorted(range(len(candidates)), key=lambda k: -candidates[k].detection.power_db)
    sources = {k: strongest.setdefault(candidates[k].waveform, k) for k in order}
    return {k: source for k, source in sources.items() if k != source and candidates[k].waveform}
