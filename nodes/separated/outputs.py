"""Where a stream's signals go: to a folder, and to a pipe or subscribers."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from nodes.separated.folder import Folder
from nodes.separated.messages import Clip, ClipSender
from nodes.separated.pipe import TRACK_CHANNELS, Interleaver, Outflow
from nodes.separated.track import Origin
from nodes.transport.broadcast import Broadcast
from pipeline.array.directions import angles_of
from pipeline.array.geometry import LinearArray
from pipeline.errors import InputError
from pipeline.separation.looks import Look
from pipeline.separation.separator import Piece, Progress
from pipeline.spec import StreamSpec


class Outputs:
    """One session's. Its `audio` carries the beams if there are any, and else the tracks.

    The audio's readers are waited for while `patient` says so.
    """

    def __init__(
        self,
        stream: str,
        folder: str | None,
        audio: Outflow | Broadcast | None,
        looks: Sequence[Look],
        counters: Counter[str],
        patient: Callable[[], bool],
    ) -> None:
        self._folder, self._audio, self._looks = folder, audio, looks
        self._counters, self._patient = counters, patient
        self._folders: list[Folder] = []
        self._pipe: Interleaver | None = None
        self._sender = ClipSender(audio, stream) if isinstance(audio, Broadcast) else None

    @property
    def wants_tracks(self) -> bool:
        return self._folder is not None or not self._looks

    def open(self, origin: Origin, spec: StreamSpec) -> None:
        """Begin the signals of one description of the stream, and one life of its tracker."""
        self._origin = origin
        self._elevations = not (isinstance(spec.array, LinearArray) or spec.speeds_m_s)
        if isinstance(self._audio, Outflow) and spec.scan:
            raise InputError(
                "a scan's tracks have rates of their own, which one pipe cannot carry: give "
                "--audio an address, or --band in place of --scan"
            )
        if isinstance(self._audio, Outflow) and self._pipe is None:
            channels = len(self._looks) or spec.estimator.sources or TRACK_CHANNELS
            self._pipe = Interleaver(
                self._audio, origin, channels, bool(self._looks), self._counters, self._patient
            )
        if self._folder is not None:
            kinds = ((), self._looks) if self._looks else ((),)
            self._folders = [Folder(Path(self._folder), origin, self._counters, k) for k in kinds]

    def take(self, progress: Progress) -> None:
        if self._pipe is not None:
            self._pipe.take(progress)
        if self._sender is not None:
            for clip in self._clips(progress):
                self._sender.send(clip, self._patient())
                self._counters["audio_samples"] += len(clip.samples)
        for folder, own in zip(
            self._folders, (progress, Progress([*progress.beams], [], [])), strict=False
        ):
            folder.take(own)

    def close(self) -> None:
        """End what `open` began."""
        while self._folders:
            self._folders.pop().close()
        if self._pipe is not None:
            self._pipe.release()

    def end(self, error: str | None, all_ended: bool) -> None:
        if self._pipe is not None:
            self._pipe.close()
        if self._sender is not None:
            self._sender.end(error, all_ended, self._patient())

    def _clips(self, progress: Progress) -> Iterator[Clip]:
        for piece in progress.beams:
            yield self._clip(piece, piece.track_id, None, self._looks[piece.track_id - 1])
        for piece in () if self._looks else progress.pieces:
            angle_deg, elevation_deg = angles_of(progress.directions[piece.track_id][:3])
            toward = Look(float(angle_deg), float(elevation_deg) if self._elevations else None)
            yield self._clip(piece, None, piece.track_id, toward)

    def _clip(self, piece: Piece, beam: int | None, track: int | None, toward: Look) -> Clip:
        origin = self._origin
        rate_hz = origin.sample_rate_hz and origin.sample_rate_hz / piece.decimation
        described = rate_hz, float(piece.centre_hz) or None, piece.utc_ns, *toward
        return Clip(origin.stream, beam, track, int(piece.start), piece.samples, *described)
