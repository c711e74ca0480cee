"""A moving station's pose at each sample of a stream.

It is taken at fixed indices, ten times a second, and interpolated from there by whoever needs it.
So it does not depend on how the stream is cut into blocks, and a recording keeps it exactly.
"""

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import Self

from nodes.navigation.readings import Clock
from nodes.samples.blocks import cut
from nodes.samples.info import SourceInfo
from nodes.settings.model import StreamSettings
from nodes.sources.base import Source
from nodes.sources.opening import is_pipe
from pipeline.errors import InputError
from pipeline.simulation.scenario import Scenario
from pipeline.station.logbook import STALE_S, Logbook
from pipeline.station.route import Pose, Waypoint, pose_at
from pipeline.types import Block, Span

_INTERVAL_S = 0.1
_MOST_INTERVALS = 512  # in one block, which keeps a message's header small
_DAY_S = 86_400


class Navigator(ABC):
    """`faults` gains a line for whatever a person should know of the navigation as a whole."""

    def __init__(self, info: SourceInfo) -> None:
        if info.sample_rate_hz is None:
            raise InputError("--navigation needs to know the samples' times: give --sample-rate")
        self.faults: list[str] = []
        self.renumbered = False  # the stream's indices are no longer the input's own
        self._rate_hz, self._heading_deg = info.sample_rate_hz, info.heading_deg
        self._row = info.mean_of or 1
        self._step = max(round(_INTERVAL_S * self._rate_hz), self._row // 2, 1)
        self._known: dict[int, Pose] = {}  # the last that were given, which must not change

    @abstractmethod
    def _pose(self, time_s: float, start_s: float | None) -> Pose:
        """At a time of the stream, whose time 0 is the Unix time `start_s` where it has a clock."""

    def along(self, block: Block) -> Iterator[tuple[Block, tuple[Waypoint, ...]]]:
        """The block, in pieces if it is long, each with the waypoints that span it."""
        size = max(_MOST_INTERVALS * self._step // self._row, 1) * self._row
        for start in range(block.start, block.end, size):
            piece = cut(block, start, min(start + size, block.end), self._rate_hz)
            yield piece, self._waypoints(piece.start, piece.end, piece.utc_ns)

    def of_window(self, span: Span) -> Pose:
        centre = (span.start + span.end) / 2
        return pose_at(self._waypoints(centre, centre, span.utc_ns), centre)

    def close(self) -> None:  # noqa: B027 - only a live one holds anything
        """Let go of its peer."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _waypoints(self, start: float, end: float, utc_ns: int | None) -> tuple[Waypoint, ...]:
        step, known = self._step, self._known
        start_s = None if utc_ns is None else (utc_ns - round(start * 1e9 / self._rate_hz)) / 1e9
        indices = range(int(start // step) * step, int(-(-end // step)) * step + 1, step)
        waypoints = tuple((at, known.get(at) or self._at(at, start_s)) for at in indices)
        self._known = dict(waypoints[-2:])
        return waypoints

    def _at(self, index: int, start_s: float | None) -> Pose:
        pose = self._pose(index / self._rate_hz, start_s)
        return pose if self._heading_deg is None else Pose(pose.place, self._heading_deg % 360)


class _Logged(Navigator):
    def __init__(self, info: SourceInfo, logbook: Logbook, clock: Clock, name: str) -> None:
        super().__init__(info)
        self._logbook, self._clock, self._name = logbook, clock, name
        self._duration_s = (info.samples or 0) / self._rate_hz
        self._shift_s: float | None = None  # whole days, or else from the stream's times

    def _pose(self, time_s: float, start_s: float | None) -> Pose:
        if self._shift_s is None:
            self._shift_s = self._align(time_s, start_s)
        clock_s = 0.0 if self._clock is Clock.STREAM else start_s or 0.0
        return self._logbook.pose(time_s + clock_s + self._shift_s)

    def _align(self, time_s: float, start_s: float | None) -> float:
        first_s, last_s, shift_s = self._logbook.first_s, self._logbook.last_s, 0.0
        if self._clock is not Clock.STREAM:
            if start_s is None:
                self.faults.append(
                    f"the input has no clock, so it is taken to start with {self._name}: if it "
                    "does not, give a table whose times are seconds from the input's start"
                )
                return first_s
            time_s += start_s
        if self._clock is Clock.DAY:
            shift_s = _DAY_S * round(((first_s + last_s) / 2 - time_s) / _DAY_S)
        early = self._duration_s and time_s + shift_s + self._duration_s < first_s - STALE_S
        if early or time_s + shift_s > last_s + STALE_S:
            self.faults.append(
                f"{self._name} runs from {self._text(first_s - shift_s)} to "
                f"{self._text(last_s - shift_s)}, and the input starts at {self._text(time_s)}, so "
                "they do not meet: check both clocks. A time with no zone is taken as UTC"
            )
        return shift_s

    def _text(self, time_s: float) -> str:
        if self._clock is Clock.STREAM or not 0 <= time_s < 2**35:
            return f"{time_s:.6g} s"
        return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


class _Simulated(Navigator):
    """A feed that has begun again has left the stream's clock, so its place is unknown."""

    def __init__(self, info: SourceInfo, scenario: Scenario, counters: Counter[str]) -> None:
        super().__init__(info)
        self._scenario, self._counters = scenario, counters

    def _pose(self, time_s: float, start_s: float | None) -> Pose:
        adrift = self.renumbered or self._counters["restarts"]
        return Pose() if adrift else _simulated(self._scenario, time_s)


class _Live(Navigator):
    """A block's last sample is taken to be of the moment when it is read. No clock need be set."""

    def __init__(self, info: SourceInfo, address: str) -> None:
        from nodes.navigation.gpsd import Gpsd

        super().__init__(info)
        self._gpsd, self._start_s = Gpsd(address), 0.0

    def along(self, block: Block) -> Iterator[tuple[Block, tuple[Waypoint, ...]]]:
        self._start_s = time.monotonic() - block.end / self._rate_hz
        return super().along(block)

    def close(self) -> None:
        self._gpsd.close()

    def _pose(self, time_s: float, start_s: float | None) -> Pose:
        return self._gpsd.pose(self._start_s + time_s)


def with_station(settings: StreamSettings, info: SourceInfo, source: Source) -> SourceInfo:
    """`info`, with the station's `place`, or that it is `moving`, and any heading that holds.

    The settings win over what the input says of itself.
    """
    heading_deg, scenario = settings.heading, source.scenario
    if settings.navigation is not None:
        return replace(info, place=None, moving=True, heading_deg=heading_deg)
    if scenario is not None and (station := scenario.station) is not None:
        moving = station.route is not None or isinstance(station.heading_deg, tuple)
        place, own_deg = Pose() if moving else _simulated(scenario, 0.0)
        info = replace(info, place=place, moving=moving, heading_deg=own_deg)
    heading_deg = info.heading_deg if heading_deg is None else heading_deg
    if place := settings.location or settings.place:
        return replace(info, place=place, moving=False, heading_deg=heading_deg or 0.0)
    place = None if heading_deg is None else info.place  # which alone is of no use
    return replace(info, place=place, heading_deg=heading_deg)


def navigator_for(settings: StreamSettings, info: SourceInfo, source: Source) -> Navigator | None:
    """For an `info` from `with_station`. None if the station stands still."""
    if not info.moving:
        return None
    if (name := settings.navigation) is None:
        if source.scenario is not None:
            return _Simulated(info, source.scenario, source.counters)
        assert source.poses is not None
        rows = source.poses.copy()
        rows[:, 0] /= info.sample_rate_hz or 1.0
        return _Logged(info, Logbook(rows, resolved=True), Clock.STREAM, "its navigation")
    if "://" in name:
        if not (source.live or settings.pace or any(map(is_pipe, settings.input))):
            raise InputError(
                f"{name} says where the station is now, and this input is not live: give "
                "--navigation a file of that time"
            )
        navigator: Navigator = _Live(info, name)
    else:
        from nodes.navigation.files import read_navigation

        readings, clock, faults = read_navigation(name)
        navigator = _Logged(info, Logbook.of(readings), clock, name)
        navigator.faults += faults
    if info.heading_deg is not None:
        navigator.faults.append(
            f"--heading holds the heading at {info.heading_deg:g}°, so {name} gives only the "
            "place: leave it out if the station turns"
        )
    return navigator


def _simulated(scenario: Scenario, time_s: float) -> Pose:
    *place, heading_deg = (scenario.station_at(time_s) or {}).values()
    return Pose(tuple(place), heading_deg).rounded()
