"""One track's files: its signal, a summary in JSON, and its direction in each window in CSV.

A fixed beam has the first two.
"""

import itertools
import os
from collections.abc import Sequence
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson

from nodes.files.guard import write_atomically
from nodes.output.formats import utc_text
from nodes.recording.parts import DATA, META
from nodes.recording.recorder import MAX_CAPTURES
from nodes.recording.writer import SigmfWriter, write_at
from nodes.samples.blocks import later
from nodes.samples.info import SourceInfo
from nodes.separated.wav import WavWriter
from pipeline.array.directions import angles_of, unit_vectors
from pipeline.errors import InputError
from pipeline.records import EXTENSIONS
from pipeline.separation.looks import Look
from pipeline.separation.separator import Piece
from pipeline.separation.trajectories import Report
from pipeline.types import AnyTrack, Block, notes_of

VERSION = 1
_FURTHER = (*EXTENSIONS, "range_m", "speed_m_s")
COLUMNS = ("time", "utc", "angle_deg", "std_deg", "coasting", "bearing_deg", *_FURTHER)

_SUFFIXES = (".json", ".csv", ".wav", META, DATA)
_ANNOTATED = ("stream", "track", "beam", "start_time", "angle_deg", "bearing_deg", *_FURTHER)
LONGEST_SILENCE_S = 60.0  # that stands in for a gap in a WAV; a longer one begins another file
_MOST_GAPS = 50  # that are listed, so that the summary keeps within one block of the disk


class Origin(NamedTuple):
    """The stream that a track belongs to."""

    stream: str
    real: bool
    sample_rate_hz: float | None
    heading_deg: float | None
    live: bool = False


class TrackFiles:
    """Begins with the piece `first`, under the first of BASE, BASE_2, BASE_3, … that is free.

    Raises OSError, and leaves no file, if that piece cannot be written.
    """

    def __init__(self, base: Path, origin: Origin, first: Piece, look: Look | None = None) -> None:
        self._look, self._kind = look, "beam" if look else "track"
        self._origin, self._first = origin, first._replace(samples=first.samples[:0].copy())
        self._rate_hz = origin.sample_rate_hz and origin.sample_rate_hz / first.decimation
        self._end = first.start  # of what is written
        self._gaps: list[tuple[int, int]] = []
        self._lost = 0
        self._direction = np.zeros(3)  # the sum of its unit vectors
        self._bearing = np.zeros(3)  # and of those on the compass
        self._latest: AnyTrack | None = None
        self._summary_bytes = self._table_bytes = 0
        self.base = _reserve(base)
        self._signal: WavWriter | SigmfWriter | None = None
        try:
            if look is None:
                self._path(".csv").touch(exist_ok=False)
                self._append(",".join(COLUMNS) + "\n")
            self.summarise(complete=False)
            if origin.real:
                self._signal = WavWriter(self._path(".wav"), self._rate_hz or 1.0)
            else:
                self._signal = SigmfWriter(self.base, SourceInfo(1, False, self._rate_hz), part=0)
            self.write(first)
        except OSError:
            self._remove()
            raise

    @property
    def signal_path(self) -> Path:
        return self._path(".wav" if self._origin.real else META)

    def continues_with(self, piece: Piece) -> bool:
        if piece.decimation != self._first.decimation or piece.start < self._end:
            return False
        if isinstance(self._signal, SigmfWriter):
            return self._signal.captures < MAX_CAPTURES
        return piece.start - self._end <= LONGEST_SILENCE_S * (self._rate_hz or 1.0)

    def write(self, piece: Piece) -> None:
        """Write all of it, or raise OSError and leave a gap."""
        assert self._signal is not None
        if isinstance(self._signal, WavWriter):
            self._signal.write(piece.start - self._first.start, piece.samples)
        else:
            centre_hz = piece.centre_hz or None
            self._signal.write(Block(piece.start, piece.samples[:, None], centre_hz, piece.utc_ns))
        self.pass_over(piece.start)
        self._end += len(piece.samples)

    def pass_over(self, index: int) -> None:
        """Count the samples up to `index` as lost."""
        if index > self._end:
            self._lost += index - self._end
            if len(self._gaps) < _MOST_GAPS:
                self._gaps.append((self._end, index))
            self._end = index

    def note(self, reports: Sequence[Report]) -> None:
        """Add these windows to the table, or raise OSError and leave them out of it."""
        seen = [track for _, track in reports if not track.coasting]
        if seen:
            elevations_deg = [track.elevation_deg or 0.0 for track in seen]
            self._direction += unit_vectors([t.angle_deg for t in seen], elevations_deg).sum(axis=0)
            known = [each for each in map(self._bearing_deg, seen) if each is not None]
            self._bearing += unit_vectors(known).sum(axis=0)
            self._latest = seen[-1]
        self._append("".join(map(self._row, reports)))

    def summarise(self, complete: bool) -> None:
        """In place, and never shorter, so that it needs no room on a disk that has filled up."""
        text = orjson.dumps(self._summary(complete), option=orjson.OPT_INDENT_2)
        text = text.ljust(self._summary_bytes - 1) + b"\n"
        with FileIO(self._path(".json"), "r+") as file:
            write_at(file, 0, text)
        self._summary_bytes = len(text)

    def close(self) -> None:
        """Every sample was written unbuffered, or has been counted."""
        with suppress(OSError):
            self.summarise(complete=True)
        if self._signal is not None:
            with suppress(OSError):
                self._signal.close()
        if isinstance(self._signal, SigmfWriter) and self._signal.samples:
            # The metadata is whole without it.
            with suppress(OSError, InputError, orjson.JSONDecodeError):
                self._annotate(self._signal.samples)

    def _annotate(self, samples: int) -> None:
        """Say in the SigMF metadata too which track this is, and where it was."""
        summary, meta = self._summary(complete=True), orjson.loads(self.signal_path.read_bytes())
        note: dict[str, Any] = {"core:sample_start": 0, "core:sample_count": samples}
        note |= {f"doastream:{key}": summary[key] for key in _ANNOTATED if key in summary}
        meta["annotations"] = [note | {"core:label": f"{self._kind} {self._first.track_id}"}]
        write_atomically(self.signal_path, orjson.dumps(meta, option=orjson.OPT_INDENT_2))

    def _summary(self, complete: bool) -> dict[str, Any]:
        first, latest = self._first, self._latest
        summary = {
            "v": VERSION,
            "stream": self._origin.stream,
            self._kind: first.track_id,
            "signal": self.signal_path.name,
            "directions": None if self._look else self._path(".csv").name,
            "sample_rate_hz": self._rate_hz,
            "centre_hz": first.centre_hz or None,
            "start": first.start * first.decimation,
            "end": self._end * first.decimation,
            "start_time": self._time(first.start),
            "end_time": self._time(self._end),
            "start_utc": None if first.utc_ns is None else utc_text(first.utc_ns),
            "end_utc": self._end_utc(),
        }
        if self._look is not None:
            summary |= self._look._asdict()
            summary["bearing_deg"] = _on_compass(self._look.angle_deg, self._origin.heading_deg)
        if latest is not None:
            angle_deg, elevation_deg = map(float, angles_of(self._direction))
            bearing_deg = _on_compass(angle_deg, self._origin.heading_deg)
            if bearing_deg is None and self._bearing.any():  # the station moves
                bearing_deg = _on_compass(float(angles_of(self._bearing)[0]), 0.0)
            summary |= {"angle_deg": angle_deg, "bearing_deg": bearing_deg}
            summary |= {name: getattr(latest, name) for name in _FURTHER}
            if latest.elevation_deg is not None:
                summary["elevation_deg"] = elevation_deg
        gaps = [[self._time(index) for index in gap] for gap in self._gaps]
        summary |= {"lost_samples": self._lost, "gaps": gaps, "complete": complete}
        return {key: _plain(value) for key, value in summary.items() if value is not None}

    def _row(self, report: Report) -> str:
        span, track = report
        cells = (
            span.time_s,
            None if span.utc_ns is None else utc_text(span.utc_ns),
            track.angle_deg,
            track.std_deg,
            "true" if track.coasting else "false",
            self._bearing_deg(track),
            *(getattr(track, name) for name in _FURTHER),
        )
        return ",".join("" if cell is None else str(cell) for cell in cells) + "\n"

    def _append(self, rows: str) -> None:
        with FileIO(self._path(".csv"), "r+") as file:
            try:
                write_at(file, self._table_bytes, rows.encode())
            except OSError:
                file.truncate(self._table_bytes)
                raise
        self._table_bytes += len(rows)

    def _time(self, index: int) -> float:
        return index * self._first.decimation / (self._origin.sample_rate_hz or 1.0)

    def _end_utc(self) -> str | None:
        utc_ns = later(self._first.utc_ns, self._end - self._first.start, self._rate_hz)
        return None if utc_ns is None else utc_text(utc_ns)

    def _bearing_deg(self, track: AnyTrack) -> float | None:
        heading_deg = notes_of(track).get("heading_deg", self._origin.heading_deg)
        return _on_compass(track.angle_deg, heading_deg)

    def _path(self, suffix: str) -> Path:
        return self.base.with_name(self.base.name + suffix)

    def _remove(self) -> None:
        self.close()
        for suffix in _SUFFIXES:
            with suppress(OSError):
                self._path(suffix).unlink()


def _on_compass(angle_deg: float, heading_deg: float | None) -> float | None:
    return None if heading_deg is None else (heading_deg + angle_deg) % 360 % 360


def _reserve(base: Path) -> Path:
    """Creating its summary takes a name, even from another run that writes to the same folder."""
    for number in itertools.count(1):
        name = f"{base}_{number}" if number > 1 else str(base)
        if not any(os.path.lexists(name + suffix) for suffix in _SUFFIXES):
            with suppress(FileExistsError):
                Path(name + ".json").touch(exist_ok=False)
                break
    return Path(name)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
