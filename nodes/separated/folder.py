"""One stream's tracks in a folder, written unattended and whatever the disk does."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path

import structlog

from nodes.recording.parts import stream_base
from nodes.separated.track import Origin, TrackFiles
from pipeline.separation.looks import Look
from pipeline.separation.separator import Piece, Progress

log = structlog.get_logger()


class Folder:
    """Counts `files`, `written_samples`, and `unwritten_samples` that the disk refused.

    With `looks`, its pieces are those of these beams.
    """

    def __init__(
        self, path: Path, origin: Origin, counters: Counter[str], looks: Sequence[Look] = ()
    ) -> None:
        self._path, self._origin, self._counters = path, origin, counters
        self._looks, kind = looks, "beam" if looks else "track"
        self._prefix = kind if origin.stream == "default" else stream_base(kind, origin.stream)
        self._open: dict[int, TrackFiles] = {}
        self._unwritten_until: dict[int, int] = {}  # by track, while its writes fail
        self._failing = False
        self._log = log.bind(stream=origin.stream)

    def take(self, progress: Progress) -> None:
        errors = [error for piece in progress.pieces if (error := self._write(piece))]
        if errors and not self._failing:
            cause = errors[0].strerror
            self._log.error("cannot write a track; trying on", folder=str(self._path), cause=cause)
        elif self._failing and progress.pieces and not errors:
            lost = self._counters["unwritten_samples"]
            self._log.warning("writing tracks again", unwritten_samples=lost)
        if progress.pieces:
            self._failing = bool(errors)
        for track_id, reports in groupby(progress.reports, lambda report: report.track.id):
            if track_id in self._open:
                with suppress(OSError):  # its samples' loss says that the disk is full
                    self._open[track_id].note(list(reports))
        for track_id in progress.ended:
            self._close(track_id)
        for files in self._open.values():
            with suppress(OSError):
                files.summarise(complete=False)

    def close(self) -> None:
        for track_id in list(self._open):
            self._close(track_id)

    def _write(self, piece: Piece) -> OSError | None:
        track_id = piece.track_id
        if track_id in self._open and not self._open[track_id].continues_with(piece):
            self._close(track_id)
        try:
            if track_id in self._open:
                self._open[track_id].write(piece)
            else:
                self._begin(piece)
        except OSError as error:
            self._counters["unwritten_samples"] += len(piece.samples)
            self._unwritten_until[track_id] = piece.start + len(piece.samples)
            return error
        self._counters["written_samples"] += len(piece.samples)
        return None

    def _begin(self, piece: Piece) -> None:
        self._path.mkdir(parents=True, exist_ok=True)
        base = self._path / f"{self._prefix}-{piece.track_id:04d}"
        self._unwritten_until.pop(piece.track_id, None)
        look = self._looks[piece.track_id - 1] if self._looks else None
        files = self._open[piece.track_id] = TrackFiles(base, self._origin, piece, look)
        self._counters["files"] += 1
        self._log.debug("writing a track", track=piece.track_id, file=str(files.signal_path))

    def _close(self, track_id: int) -> None:
        until = self._unwritten_until.pop(track_id, 0)
        if (files := self._open.pop(track_id, None)) is not None:
            files.pass_over(until)
            files.close()
