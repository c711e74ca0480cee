"""Where each track's source was, from the moment that it began until its track ended."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.array.directions import apart_deg
from pipeline.separation.wavefronts import Seen, Sight, rays_of
from pipeline.spec import StreamSpec, tune
from pipeline.types import AnyDetection, AnyTrack, Real, Span

_PAUSE_WINDOWS = 6  # for which a source that has no track yet may go unseen
_ONSET_WINDOWS = 4  # by which a source may begin before it is first seen
_WIDEST_REACH_DEG = 15.0
_EDGE_OUTLIERS = 0.1  # of the windows, whose bands may reach beyond a track's channel on each side
# A track that strays less than this many `std_deg`, and less than this angle, has not moved.
_STILL_SIGMAS, _STILL_DEG = 2.0, 2.0


class Report(NamedTuple):
    """A track, after one window."""

    span: Span
    track: AnyTrack


class _Fix(NamedTuple):
    at: float  # the window's centre, in samples
    seen: Seen
    measured: bool  # and not predicted
    ray: Real


class _Window(NamedTuple):
    span: Span
    detections: Sequence[AnyDetection]
    tracks: Sequence[AnyTrack]


class Trajectory:
    """One track's source, in samples [start, end). `end` is infinite while the track lasts."""

    def __init__(self, track_id: int, start: int, fixes: Sequence[_Fix]) -> None:
        self.id, self.start, self.end = track_id, start, math.inf
        self.reports: deque[Report] = deque()  # that have yet to be handed on
        self.seen_until = start
        self._fixes = deque(fixes)

    def add(self, span: Span, track: AnyTrack, ray: Real) -> None:
        """A source that is seen again got there directly, whatever was predicted meanwhile."""
        while not track.coasting and self._fixes and not self._fixes[-1].measured:
            self._fixes.pop()
        self._fixes.append(_Fix(_centre(span), track, not track.coasting, ray))
        self.reports.append(Report(span, track))
        self.end, self.seen_until = math.inf, span.end

    def path(self, times: Real, sight: Sight) -> Real:
        """Its rays (len(times), 4) at these increasing times."""
        fixes = self._around(times[0], times[-1])
        known = np.array([fix.ray for fix in fixes])
        std_deg = float(np.median([fix.seen.std_deg for fix in fixes]))
        if sight.spread_deg(known) < min(_STILL_SIGMAS * std_deg, _STILL_DEG):
            known[:] = np.median(known, axis=0)
        at = [fix.at for fix in fixes]
        rays = np.stack([np.interp(times, at, axis) for axis in known.T], axis=-1)
        rays[:, :3] /= np.maximum(np.linalg.norm(rays[:, :3], axis=-1, keepdims=True), 1e-9)
        return rays

    def band_hz(self, start: int, end: int) -> tuple[float, float]:
        """In a scan, the edges of the channel that held it in these samples."""
        lows, highs = np.array([_edges_hz(fix.seen) for fix in self._around(start, end)]).T
        low_hz, high_hz = np.quantile(lows, _EDGE_OUTLIERS), np.quantile(highs, 1 - _EDGE_OUTLIERS)
        return float(low_hz), float(high_hz)

    def is_source_in(self, start: int, end: int) -> bool:
        """Whether it lasts into these samples, and is not mostly an echo from there on.

        A null on an echo would take its source's own waveform out of that source's signal.
        """
        if not (self.start < end and self.end > start):
            return False
        tracks = [fix.seen for fix in self._fixes if isinstance(fix.seen, AnyTrack)]
        return 2 * sum(each.echo_of is not None for each in tracks) < max(len(tracks), 1)

    def measured(self, start: int, end: int) -> int:
        """How many windows in these samples saw it."""
        return sum(fix.measured and start <= fix.at < end for fix in self._fixes)

    def forget_before(self, index: int) -> None:
        while len(self._fixes) > 1 and self._fixes[1].at <= index:
            self._fixes.popleft()

    def _around(self, start: float, end: float) -> list[_Fix]:
        """The fixes within these times, and the nearest on each side."""
        fixes = list(self._fixes)
        first, last = np.searchsorted([fix.at for fix in fixes], [start, end])
        return fixes[max(first - 1, 0) : last + 1]


class Trajectories:
    """Those of a stream's tracks. A new track's is traced back through the earlier detections."""

    def __init__(self, spec: StreamSpec, look_back: int) -> None:
        self.by_id: dict[int, Trajectory] = {}
        self._look_back, self._window = look_back, spec.plan.window_samples
        self._pause = _PAUSE_WINDOWS * max(self._window, spec.plan.hop_samples)
        wavelengths = spec.array.aperture * float(tune(spec).wavenumbers.mean())
        self._spec = spec
        self.reach_deg = min(math.degrees(0.5 / wavelengths), _WIDEST_REACH_DEG)
        self._recent: deque[_Window] = deque()

    def take(
        self, span: Span, detections: Sequence[AnyDetection], tracks: Sequence[AnyTrack]
    ) -> None:
        recent = self._recent
        while recent and recent[0].span.start < span.start - self._look_back:
            recent.popleft()
        for trajectory in self.by_id.values():
            trajectory.end = trajectory.seen_until
        for track, ray in zip(tracks, rays_of(tracks, self._spec), strict=True):
            if track.id not in self.by_id:
                self.by_id[track.id] = self._traced_back(span, track)
            self.by_id[track.id].add(span, track, ray)
        recent.append(_Window(span, detections, tracks))

    def _traced_back(self, span: Span, track: AnyTrack) -> Trajectory:
        fixes: list[_Fix] = []
        earliest: Seen = track
        seen_at = span.start
        for window in reversed(self._recent):
            if window.span.start < seen_at - self._pause:
                break
            if (detection := self._predecessor(earliest, window)) is not None:
                (ray,) = rays_of([detection], self._spec)
                fixes.insert(0, _Fix(_centre(window.span), detection, True, ray))
                earliest, seen_at = detection, window.span.start
        start = max(seen_at - _ONSET_WINDOWS * self._window, span.start - self._look_back)
        return Trajectory(track.id, start, fixes)

    def _predecessor(self, later: Seen, window: _Window) -> AnyDetection | None:
        """The window's detection that is nearest to `later`, and nearer to it than to any track."""
        near = [each for each in window.detections if _share_a_channel(each, later)]
        if not near:
            return None
        others = [t for t in window.tracks if not t.coasting and _share_a_channel(t, later)]
        vectors = rays_of([*near, later, *others], self._spec)[:, :3]
        distances = apart_deg(vectors[: len(near), None], vectors[len(near) :])
        own = np.where(distances.argmin(axis=1) == 0, distances[:, 0], np.inf)
        return near[own.argmin()] if own.min() < self.reach_deg else None


def _centre(span: Span) -> float:
    return (span.start + span.end) / 2


def _edges_hz(seen: Seen) -> tuple[float, float] | None:
    if seen.frequency_hz is None or seen.bandwidth_hz is None:
        return None
    half_hz = seen.bandwidth_hz / 2
    return seen.frequency_hz - half_hz, seen.frequency_hz + half_hz


def _share_a_channel(this: Seen, that: Seen) -> bool:
    these, those = _edges_hz(this), _edges_hz(that)
    return these is None or those is None or (these[0] <= those[1] and those[0] <= these[1])
