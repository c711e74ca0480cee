"""Samples and results in, each track's signal out."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.separation.channels import Channel
from pipeline.separation.context import Context, Design, design_beams
from pipeline.separation.focusing import KNOTS
from pipeline.separation.grid import Grid
from pipeline.separation.history import History
from pipeline.separation.trajectories import Report, Trajectories, Trajectory
from pipeline.settings.estimator import in_sectors
from pipeline.spec import StreamSpec, tune
from pipeline.tracking.scanning import tracker_for
from pipeline.types import AnyTrack, Block, Candidate, Findings, Result, Samples, Span, as_echo

_GUARD = 0.1  # of a track's bandwidth, on each side: its spectrum has tails below the noise
_ROOM = 1.5  # times its first width, which a track's channel may grow to at the same sample rate
_MOST_PER_SENSOR = 2  # tracks that one beam of a scan weighs. More would only take memory


class Piece(NamedTuple):
    """Consecutive samples of one track's signal. Sample j is at input sample j·decimation."""

    track_id: int
    start: int  # j of samples[0]
    samples: Samples  # (n,), float32 for real input and complex64 for IQ
    decimation: int
    centre_hz: float  # what 0 Hz stands for; an offset from the input's centre if that is unknown
    utc_ns: int | None  # of samples[0]


class Progress(NamedTuple):
    """What one segment adds."""

    pieces: list[Piece]  # each track's in order
    reports: list[Report]  # the tracks in its windows
    ended: list[int]  # the ids whose signals are now complete


class _Signal(NamedTuple):
    """A track's samples over one segment and its fade, at one tuning."""

    channel: Channel
    samples: Samples


class _Ignored:
    """The tracks that --ignore hides, which are suppressed like any other. Their ids are negative.

    A tracker that ignores nothing follows the candidates again.
    """

    def __init__(self, spec: StreamSpec) -> None:
        self._sectors = spec.estimator.ignore_deg
        self._tracker = tracker_for(replace(spec, estimator=replace(spec.estimator, ignore_deg=())))

    def tracks(self, result: Result, candidates: Sequence[Candidate]) -> list[AnyTrack]:
        hidden = (each[0] for each in candidates if in_sectors(each[0].angle_deg, self._sectors))
        estimate = result.estimate._replace(detections=(*result.estimate.detections, *hidden))
        return [
            as_echo(track._replace(id=-track.id), track.echo_of)
            for track in self._tracker.follow(Findings(estimate, tuple(candidates)))
            if in_sectors(track.angle_deg, self._sectors)
        ]


class Separator:
    """Give it a stream's blocks and results, each in order, and call `step` until it gives None.

    The output does not depend on the blocks' sizes, or on how the two are interleaved. Memory is
    bounded if a result is given whenever it `awaits_result`, and a block only otherwise.
    """

    def __init__(self, spec: StreamSpec, design: Design = design_beams) -> None:
        if spec.covariance is not None:
            raise InputError(
                "--separate needs samples, and --covariance has none: leave one of them out"
            )
        self.grid = Grid.of(spec)
        self._spec, self._design = spec, design
        self._history = History(spec, self.grid.fade)
        self._trajectories = Trajectories(spec, self.grid.look_back)
        self._ignored = _Ignored(spec) if spec.estimator.ignore_deg else None
        self._ended_trajectories: list[Trajectory] = []  # whose sources are still in the context
        self._results: deque[tuple[Result, Sequence[Candidate] | None]] = deque()
        self._faults: deque[Span] = deque()  # the recent windows that had dead channels
        self._next_seq = 0
        self._position = 0  # the next segment's start
        self._before: dict[tuple[int, float], _Signal] = {}  # the last fades, by id and tuning
        self._samples_ended = False
        self._stop = math.inf  # finite once the results have ended

    @property
    def awaits_result(self) -> bool:
        """Whether the samples hold a whole window whose result has yet to come."""
        return self._awaited() is not None

    @property
    def complete(self) -> bool:
        """Whether it has all that it needs, so that only `step` is left to do."""
        return self._stop < math.inf and (self._samples_ended or self._history.end >= self._stop)

    def push(self, block: Block) -> None:
        self._history.append(block)

    def follow(self, result: Result, candidates: Sequence[Candidate] | None = None) -> None:
        """With the window's `candidates`, a source is traced back to where it was too faint, and
        those in ignored sectors are suppressed."""
        if result.estimate.span.seq >= self._next_seq:
            self._next_seq = result.estimate.span.seq + 1
            self._results.append((result, candidates))

    def end_samples(self) -> None:
        self._samples_ended = True

    def end_results(self, tail: bool = True) -> None:
        """The last tracks end with their window, or with the `tail` that fills no further one."""
        plan = self._spec.plan
        last_end = (self._next_seq - 1) * plan.hop_samples + plan.window_samples
        self._stop = min(self._stop, last_end + plan.hop_samples * tail)

    def step(self) -> Progress | None:
        """Make the next segment, or give None if that must wait or there is none."""
        grid, history = self.grid, self._history
        end = int(min(history.end, self._stop))
        ahead = next(history.stretches(self._position, end), None)
        if ahead is None:
            return self._flush() if self.complete else None
        start = ahead[0] - ahead[0] % grid.segment
        if not self._knows_until(start + grid.horizon):
            return None
        if start > self._position:
            self._before = {}
        self._take_results(start + grid.horizon)
        pieces = list(self._segment(start, end))
        self._position = start + grid.segment
        self._forget(self._position - grid.lead)
        return Progress(pieces, *self._hand_on(self._position))

    def _awaited(self) -> int | None:
        return self._history.first_window(self._next_seq) if self._stop == math.inf else None

    def _knows_until(self, horizon: int) -> bool:
        """Whether it has the result of every window that begins before `horizon`."""
        if self.complete:
            return True
        if self._history.end < horizon + self._spec.plan.window_samples:
            return False
        return (awaited := self._awaited()) is None or awaited >= horizon

    def _take_results(self, horizon: float) -> None:
        while self._results and self._results[0][0].estimate.span.start < horizon:
            result, candidates = self._results.popleft()
            estimate, tracks = result
            if self._ignored is not None:
                tracks = (*tracks, *self._ignored.tracks(result, candidates or ()))
            seen = [each.detection for each in candidates] if candidates else estimate.detections
            self._trajectories.take(estimate.span, seen, tracks)
            if estimate.span.dead_channels:
                self._faults.append(estimate.span)

    def _segment(self, start: int, end: int) -> Iterator[Piece]:
        stop = min(start + self.grid.segment, end)
        known = self._trajectories.by_id.values()
        wanted = [each for each in known if each.id > 0 and each.is_source_in(start, stop)]
        stretches = list(self._history.stretches(start, stop)) if wanted else []
        signals: dict[tuple[int, float], _Signal] = {}
        for centre_hz in dict.fromkeys(centre_hz for *_, centre_hz in stretches):
            if (context := self._context(start, end, centre_hz)) is not None:
                for trajectory, signal in self._signals(context, wanted):
                    key = trajectory.id, centre_hz
                    signals[key] = self._faded_in(signal, self._before.get(key))
        self._before = {
            key: _Signal(channel, samples[-(self.grid.fade // channel.decimation) :].copy())
            for key, (channel, samples) in signals.items()
        }
        for trajectory in wanted:
            for first, last, centre_hz in stretches:
                if (trajectory.id, centre_hz) in signals:
                    (shift, step), samples = signals[trajectory.id, centre_hz]
                    low, high = (
                        -(-int(edge) // step)
                        for edge in (max(first, trajectory.start), min(last, trajectory.end))
                    )
                    if low < high:
                        own = samples[low - start // step : high - start // step]
                        own_hz = centre_hz + shift * (self._spec.sample_rate_hz or 1.0)
                        utc_ns = self._history.utc_ns(low * step)
                        yield Piece(trajectory.id, low, own, step, own_hz, utc_ns)

    def _context(self, start: int, end: int, centre_hz: float) -> Context | None:
        """None where the receiver is tuned away from the band."""
        try:
            tuning = tune(self._spec, centre_hz)
        except InputError:
            return None
        first = start - self.grid.lead
        last = first + self.grid.context
        samples, present = self._history.read(first, last, centre_hz)
        samples[:, end - first :], present[end - first :] = 0, False
        faults = (span for span in self._faults if span.start < last)
        dead = sorted({channel for span in faults for channel in span.dead_channels})
        return Context(self._spec, self.grid, tuning, centre_hz, first, samples, present, dead)

    def _signals(
        self, context: Context, wanted: list[Trajectory]
    ) -> Iterator[tuple[Trajectory, _Signal]]:
        first, last = context.start, context.start + self.grid.context
        known = [*self._trajectories.by_id.values(), *self._ended_trajectories]
        heard = [trajectory for trajectory in known if trajectory.is_source_in(first, last)]
        heard.sort(key=lambda trajectory: -trajectory.measured(first, last))
        times, points = np.linspace(first, last, KNOTS), self._spec.array.points
        paths = np.array([trajectory.path(times, points) for trajectory in heard])
        if not self._spec.scan:
            band, channel = context.shared_band()
            signals = context.signals(paths, band, channel, self._design)
            for trajectory in wanted:
                yield trajectory, _Signal(channel, signals[heard.index(trajectory)])
            return
        lows_hz, highs_hz = np.array([trajectory.band_hz(first, last) for trajectory in heard]).T
        for trajectory in wanted:
            k = heard.index(trajectory)
            guard_hz = _GUARD * (highs_hz[k] - lows_hz[k])
            low_hz, high_hz = lows_hz[k] - guard_hz, highs_hz[k] + guard_hz
            band = context.passband(low_hz, high_hz)
            if abs(band.middle) > 0.5:  # it is not in the samples at this tuning
                continue
            before = self._before.get((trajectory.id, context.centre_hz))
            if before is not None and before.channel.holds(band):
                channel = before.channel
            else:
                channel = Channel.around(band, self.grid.context, _ROOM)
            sharing = np.flatnonzero((lows_hz <= high_hz) & (highs_hz >= low_hz))
            sharing = np.r_[k, sharing[sharing != k]][: _MOST_PER_SENSOR * len(points)]
            (own,) = context.signals(paths[sharing], band, channel, self._design, count=1)
            yield trajectory, _Signal(channel, own)

    def _faded_in(self, signal: _Signal, before: _Signal | None) -> _Signal:
        if before is None or before.channel != signal.channel:
            return signal
        length = self.grid.fade // signal.channel.decimation
        leaving = np.cos(np.pi / 2 * (np.arange(length, dtype=np.float32) + 0.5) / length) ** 2
        samples = signal.samples.copy()
        samples[:length] += leaving * (before.samples - samples[:length])
        return signal._replace(samples=samples)

    def _hand_on(self, position: float) -> tuple[list[Report], list[int]]:
        """The reports of windows that began before `position`, and the ids that ended by then."""
        reports, ended = [], []
        for trajectory in list(self._trajectories.by_id.values()):
            while trajectory.reports and trajectory.reports[0].span.start < position:
                reports.append(trajectory.reports.popleft())
            if trajectory.end <= position:
                self._ended_trajectories.append(self._trajectories.by_id.pop(trajectory.id))
                ended.append(trajectory.id)
        return [each for each in reports if each.track.id > 0], [n for n in ended if n > 0]

    def _flush(self) -> Progress | None:
        self._take_results(math.inf)
        return Progress([], *self._hand_on(math.inf)) if self._trajectories.by_id else None

    def _forget(self, index: int) -> None:
        self._history.discard_before(index)
        self._ended_trajectories = [
            trajectory for trajectory in self._ended_trajectories if trajectory.end > index
        ]
        for trajectory in self._trajectories.by_id.values():
            trajectory.forget_before(index)
        while self._faults and self._faults[0].end <= index:
            self._faults.popleft()
