"""Samples and results in, each track's signal and each fixed beam's out."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.separation.channels import Channel
from pipeline.separation.context import (
    Beamformer,
    Context,
    Design,
    Steering,
    Unmixing,
    design_beams,
    knots_of,
    passband,
    shared_band,
)
from pipeline.separation.focusing import KNOTS
from pipeline.separation.grid import Grid
from pipeline.separation.history import History
from pipeline.separation.looks import Look
from pipeline.separation.trajectories import Report, Trajectories, Trajectory
from pipeline.separation.wavefronts import Sight
from pipeline.settings.estimator import in_sectors
from pipeline.spec import StreamSpec, tune
from pipeline.tracking.scanning import tracker_for
from pipeline.types import (
    AnyTrack,
    Block,
    Candidate,
    Complex,
    Findings,
    Real,
    Result,
    Samples,
    Span,
    as_echo,
)

_GUARD = 0.1  # of a track's bandwidth, on each side: its spectrum has tails below the noise
_ROOM = 1.5  # times its first width, which a track's channel may grow to at the same sample rate
_MOST_PER_SENSOR = 2  # tracks that one beam of a scan weighs. More would only take memory


class Piece(NamedTuple):
    """Consecutive samples of one track's signal. Sample j is at input sample j·decimation."""

    track_id: int  # or a beam's number, from 1
    start: int  # j of samples[0]
    samples: Samples  # (n,), float32 for real input and complex64 for IQ
    decimation: int
    centre_hz: float  # what 0 Hz stands for; an offset from the input's centre if that is unknown
    utc_ns: int | None  # of samples[0]


class Stretch(NamedTuple):
    """Unbroken samples [start, end) of the signals that share a band, numbered as in a `Piece`."""

    start: int
    end: int
    decimation: int


class Progress(NamedTuple):
    """What one segment adds."""

    pieces: list[Piece]  # each track's in order
    reports: list[Report]  # the tracks in its windows
    ended: list[int]  # the ids whose signals are now complete
    beams: Sequence[Piece] = ()
    covered: Sequence[Stretch] = ()  # whether or not any signal lies there; nothing in a scan
    directions: Mapping[int, Real] = {}  # the ray of each track that has pieces


_Key = tuple[bool, int, float]  # whether a signal is a beam's; its number; and its tuning


class _Signal(NamedTuple):
    """A track's samples over one segment and its fade, at one tuning."""

    channel: Channel
    samples: Samples


@dataclass
class _Learnt:
    """What the samples showed of these sources, at one tuning and with these dead channels."""

    conditions: tuple[float, bytes, frozenset[int]]
    since: int  # when the conditions began
    until: int
    heard: list[Trajectory]
    unmixing: Unmixing | None = None
    covariance: Complex | None = None
    steering: Steering | None = None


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

    It gives a beam for each of the `looks`, and unless told not to, the `tracks`' signals. A
    `prompt` one looks only a little ahead. A `live` one waits for no result that is late, so its
    output depends on when they come.
    """

    def __init__(
        self,
        spec: StreamSpec,
        design: Design = design_beams,
        *,
        looks: Sequence[Look] = (),
        tracks: bool = True,
        prompt: bool = False,
        live: bool = False,
    ) -> None:
        if spec.covariance is not None:
            raise InputError(
                "--separate needs samples, and --covariance has none: leave one of them out"
            )
        for look in looks:
            look.check(spec)
        self.grid = Grid.prompt(spec) if prompt else Grid.of(spec)
        self._looks, self._gives_tracks, self._sight = looks, tracks, Sight(spec.array)
        self._patience = self.grid.fade if live else math.inf  # in samples, for a result
        self._learnt: _Learnt | None = None
        self._spec, self._design = spec, design
        self._history = History(spec, Grid.of(spec).fade)
        self._trajectories = Trajectories(spec, self.grid.look_back)
        self._ignored = _Ignored(spec) if spec.estimator.ignore_deg else None
        self._ended_trajectories: list[Trajectory] = []  # whose sources are still in the context
        self._results: deque[tuple[Result, Sequence[Candidate] | None]] = deque()
        self._faults: deque[Span] = deque()  # the recent windows that had dead channels
        self._next_seq = 0
        self._position = 0  # the next segment's start
        self._before: dict[_Key, _Signal] = {}  # the last fades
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
        progress = self._segment(start, end)
        self._position = start + grid.segment
        self._forget(self._position - grid.lead)
        reports, ended = self._hand_on(self._position)
        return progress._replace(reports=reports, ended=ended)

    def _awaited(self) -> int | None:
        return self._history.first_window(self._next_seq) if self._stop == math.inf else None

    def _knows_until(self, horizon: int) -> bool:
        """Whether it has the result of every window that begins before `horizon`."""
        if self.complete:
            return True
        if (spare := self._history.end - horizon - self._spec.plan.window_samples) < 0:
            return False
        return spare >= self._patience or (awaited := self._awaited()) is None or awaited >= horizon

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

    def _segment(self, start: int, end: int) -> Progress:
        stop = min(start + self.grid.segment, end)
        known = self._trajectories.by_id.values() if self._gives_tracks else ()
        wanted = [each for each in known if each.id > 0 and each.is_source_in(start, stop)]
        stretches = list(self._history.stretches(start, stop))
        signals: dict[_Key, _Signal] = {}
        directions: dict[int, Real] = {}
        for centre_hz in dict.fromkeys(centre_hz for *_, centre_hz in stretches):
            context = self._context(start, end, centre_hz) if wanted or self._looks else None
            if context is not None:
                heard, paths = self._heard(context)
                middles = zip(heard, paths[:, knots_of(self.grid)[1]], strict=True)
                directions |= {each.id: ray for each, ray in middles if each in wanted}
                made = self._channels if self._spec.scan else self._shared
                for key, signal in made(context, heard, paths, wanted):
                    signals[key] = self._faded_in(signal, self._before.get(key))
        self._before = {
            key: _Signal(channel, samples[-(self.grid.fade // channel.decimation) :].copy())
            for key, (channel, samples) in signals.items()
        }

        def pieces(beam: bool, number: int, since: float, until: float) -> Iterator[Piece]:
            for first, last, centre_hz in stretches:
                if (beam, number, centre_hz) in signals:
                    (shift, step), samples = signals[beam, number, centre_hz]
                    low, high, _ = _decimated(max(first, since), min(last, until), step)
                    if low < high:
                        own = samples[low - start // step : high - start // step]
                        own_hz = centre_hz + shift * (self._spec.sample_rate_hz or 1.0)
                        utc_ns = self._history.utc_ns(low * step)
                        yield Piece(number, low, own, step, own_hz, utc_ns)

        tracks = [p for each in wanted for p in pieces(False, each.id, each.start, each.end)]
        beams = [p for n in range(len(self._looks)) for p in pieces(True, n + 1, start, stop)]
        covered = [
            _decimated(first, last, shared_band(self._spec, self.grid, centre_hz)[1].decimation)
            for first, last, centre_hz in (() if self._spec.scan else stretches)
        ]
        return Progress(tracks, [], [], beams, covered, directions)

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

    def _heard(self, context: Context) -> tuple[list[Trajectory], Real]:
        """The sources in a context, best known first, and their paths (K, KNOTS, 4)."""
        first, last = context.start, context.start + self.grid.context
        known = [*self._trajectories.by_id.values(), *self._ended_trajectories]
        heard = [trajectory for trajectory in known if trajectory.is_source_in(first, last)]
        heard.sort(key=lambda trajectory: -trajectory.measured(first, last))
        times = np.linspace(first, last, KNOTS)
        paths = [trajectory.path(times, self._sight) for trajectory in heard]
        return heard, np.reshape(paths, (len(heard), KNOTS, 4))

    def _shared(
        self, context: Context, heard: list[Trajectory], paths: Real, wanted: list[Trajectory]
    ) -> Iterator[tuple[_Key, _Signal]]:
        """The signals of a stream that has one band."""
        band, channel = shared_band(self._spec, self.grid, context.centre_hz)
        former, learnt = Beamformer(context, band, channel), self._recalled(context, heard)
        heard, paths = learnt.heard, paths[[heard.index(each) for each in learnt.heard]]
        rows = {(False, each.id): heard.index(each) for each in wanted}
        empty = {}
        for number, look in enumerate(self._looks, start=1):
            if (row := self._source_toward(look, heard, paths, context.start)) is not None:
                rows[True, number] = row
            else:
                empty[number] = look.ray(self._spec)
        if rows:
            learnt.unmixing = learnt.unmixing or former.unmixing(paths, self._design, self._sight)
            signals = former.signals(paths, learnt.unmixing)
            for key, row in rows.items():
                yield (*key, context.centre_hz), _Signal(channel, signals[row])
        if empty:
            if learnt.covariance is None:
                learnt.covariance = former.covariance()
            rays = np.array([*empty.values()])
            learnt.steering = former.steering(rays, paths, learnt.covariance, learnt.steering)
            for number, samples in zip(empty, former.toward(learnt.steering), strict=True):
                yield (True, number, context.centre_hz), _Signal(channel, samples)

    def _recalled(self, context: Context, heard: list[Trajectory]) -> _Learnt:
        """What was learnt, if it still serves. That lasts no longer than its sources have."""
        conditions = context.centre_hz, context.live.tobytes(), frozenset(map(id, heard))
        now, learnt = context.start, self._learnt
        since = learnt.since if learnt is not None and learnt.conditions == conditions else now
        if learnt is None or since == now or now >= learnt.until:
            until = now + min(now - since, self.grid.renewal)
            learnt = self._learnt = _Learnt(conditions, since, until, heard)
        return learnt

    def _source_toward(
        self, look: Look, heard: list[Trajectory], paths: Real, first: int
    ) -> int | None:
        """Which source lies in a beam: the nearest that lasts into the segment."""
        start = first + self.grid.lead
        apart_deg = look.apart_deg(paths[:, knots_of(self.grid)[1]], self._sight)
        near = np.flatnonzero(apart_deg < self._trajectories.reach_deg).tolist()
        return min(near, key=lambda k: (heard[k].end <= start, apart_deg[k]), default=None)

    def _channels(
        self, context: Context, heard: list[Trajectory], paths: Real, wanted: list[Trajectory]
    ) -> Iterator[tuple[_Key, _Signal]]:
        """The signals of a scan, each in its own band."""
        first, last = context.start, context.start + self.grid.context
        lows_hz, highs_hz = np.array([trajectory.band_hz(first, last) for trajectory in heard]).T
        for trajectory in wanted:
            k = heard.index(trajectory)
            guard_hz = _GUARD * (highs_hz[k] - lows_hz[k])
            low_hz, high_hz = lows_hz[k] - guard_hz, highs_hz[k] + guard_hz
            band = passband(self._spec, self.grid, context.centre_hz, low_hz, high_hz)
            if abs(band.middle) > 0.5:  # it is not in the samples at this tuning
                continue
            key = False, trajectory.id, context.centre_hz
            before = self._before.get(key)
            if before is not None and before.channel.holds(band):
                channel = before.channel
            else:
                channel = Channel.around(band, self.grid.context, _ROOM)
            sharing = np.flatnonzero((lows_hz <= high_hz) & (highs_hz >= low_hz))
            sharing = np.r_[k, sharing[sharing != k]][: _MOST_PER_SENSOR * self._spec.array.sensors]
            former = Beamformer(context, band, channel)
            unmixing = former.unmixing(paths[sharing], self._design, self._sight)
            yield key, _Signal(channel, former.signals(paths[sharing], unmixing, count=1)[0])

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


def _decimated(first: float, last: float, step: int) -> Stretch:
    return Stretch(-(-int(first) // step), -(-int(last) // step), step)
