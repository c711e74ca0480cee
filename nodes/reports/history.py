"""A results file as columns of numbers, thinned so that any length fits in memory."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nodes.reports.results import Record, Seen, read_results
from pipeline.errors import InputError
from pipeline.records import usual_echoes
from pipeline.types import Real

MAX_STREAMS = 12
MOST_WINDOWS = 8000  # kept of each stream: several to a pixel
_OUTAGE = 10  # usual steps between windows; a line is drawn across any shorter gap

# The columns of detections and of tracks. What does not apply is NaN.
TIME, ANGLE, STD, COASTING, ELEVATION, FREQUENCY, BANDWIDTH = range(7)
BEARING, RANGE, SPEED = range(7, 10)
COLUMNS = range(10)

_Row = tuple[float | None, ...]


class _Window(NamedTuple):
    time: float
    run: int  # counts the restarts before it
    seq: int
    detections: list[_Row]
    tracks: dict[int, _Row]
    heard: dict[int, int | None]  # the `echo_of` of each track that does not coast


def counts_samples(time: float, start: int, end: int) -> bool:
    """Whether a window's time is in samples, as it is where the rate is unknown."""
    return abs(time - (start + end) / 2) < 0.51 * (end > 8)


def _row(time: float, seen: Seen, std_deg: float = 0.0, coasting: bool = False) -> _Row:
    further = seen.elevation_deg, seen.frequency_hz, seen.bandwidth_hz
    measured = seen.bearing_deg, seen.range_m, seen.speed_m_s
    return time, seen.angle_deg, std_deg, coasting, *further, *measured


@dataclass
class History:
    """Every `stride`-th window of one stream."""

    count: int = 0
    stride: int = 1
    in_samples: bool = False
    _windows: list[_Window] = field(default_factory=list)
    _seq: int = 0
    _restarts: int = 0

    def add(self, record: Record) -> None:
        self._restarts += record.seq <= self._seq
        self._seq = record.seq
        self.in_samples = counts_samples(record.time, record.start, record.end)
        if self.count % self.stride == 0:
            seen = [_row(record.time, detection) for detection in record.detections]
            tracks = {t.id: _row(record.time, t, t.std_deg, t.coasting) for t in record.tracks}
            heard = {t.id: t.echo_of for t in record.tracks if not t.coasting}
            window = _Window(record.time, self._restarts, record.seq, seen, tracks, heard)
            self._windows.append(window)
        self.count += 1
        if len(self._windows) > MOST_WINDOWS:
            del self._windows[1::2]
            self.stride *= 2

    def span(self) -> tuple[float, float]:
        times = [window.time for window in self._windows]
        return min(times), max(times)

    def detections(self) -> Real:
        """Rows of COLUMNS."""
        rows = [row for window in self._windows for row in window.detections]
        return np.array(rows, float).reshape(-1, len(COLUMNS))

    def echoes(self) -> dict[int, int]:
        """By the id of each track that was mostly an echo, that of its source."""
        heard: dict[int, Counter[int | None]] = defaultdict(Counter)
        for window in self._windows:
            for track_id, of in window.heard.items():
                heard[track_id][of] += 1
        return usual_echoes(heard)

    def tracks(self) -> dict[int, Real]:
        """Rows of COLUMNS by id, with a row of NaN at each break."""
        rows: dict[int, list[_Row]] = defaultdict(list)
        expected: dict[int, tuple[int, int]] = {}
        steps = np.diff([window.seq for window in self._windows] or [0], prepend=0)
        outages = np.cumsum(steps > _OUTAGE * np.median(steps[1:] if len(steps) > 1 else 1))
        for index, window in enumerate(self._windows):
            run = window.run + int(outages[index])
            for track_id, row in window.tracks.items():
                if expected.get(track_id, (index, run)) != (index, run):
                    rows[track_id].append((None,) * len(COLUMNS))
                rows[track_id].append(row)
                expected[track_id] = index + 1, run
        return {track_id: np.array(values, float) for track_id, values in rows.items()}


def read_histories(path: Path, stream: str | None) -> dict[str, History]:
    histories: dict[str, History] = defaultdict(History)
    for record in read_results(path, stream):
        histories[record.stream].add(record)
        if len(histories) > MAX_STREAMS:
            raise InputError(
                f"{path} holds more than {MAX_STREAMS} streams: choose one with --stream"
            )
    return dict(histories)
