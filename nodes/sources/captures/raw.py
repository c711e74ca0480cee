"""Headerless IQ and PCM, with the channels interleaved."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from nodes.samples.encoding import Encoding
from nodes.samples.info import SourceInfo, check_channels
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import GaplessCapture
from pipeline.errors import InputError
from pipeline.types import Samples


class RawCapture(GaplessCapture):
    def __init__(
        self,
        path: Path,
        encoding: Encoding,
        info: SourceInfo,
        files: ExitStack,
        offset: int = 0,
        size: int | None = None,
    ) -> None:
        """The samples take `size` bytes from `offset` on, or else the rest of the file."""
        self._encoding, self._offset = encoding, offset
        self._row_bytes = info.channels * encoding.sample_bytes
        self._file = files.enter_context(path.open("rb"))
        samples, surplus = divmod(size or path.stat().st_size - offset, self._row_bytes)
        super().__init__(str(path), replace(info, samples=samples))
        head = b"" if offset else self._file.read(1 << 16)
        if head.startswith((b"RIFF", b"RF64", b"\x93NUMPY")):
            self.faults.append(f"{path} has a header, which is read as samples: leave out --format")
        elif fault := encoding.packing_fault(head):
            raise InputError(f"{path} {fault}")
        if surplus:
            self.faults.append(
                f"{path} ends {surplus} bytes into a snapshot: it is truncated, "
                "or --format or --channels is wrong"
            )

    def take(self, start: int, stop: int) -> Samples:
        self._file.seek(self._offset + start * self._row_bytes)
        data = self._file.read((stop - start) * self._row_bytes)
        whole = len(data) - len(data) % self._row_bytes
        return self._encoding.decode(memoryview(data)[:whole], self.info.channels)


def interleaved_channels(name: str, options: InputOptions) -> int:
    """The channel count of an input that does not state it: --channels, or the geometry's."""
    channels = options.channels
    if channels is None and not options.select:
        channels = options.sensors
    if channels is None:
        raise InputError(f"{name} does not say how many channels it holds: give --channels")
    check_channels(channels, name)
    return channels


def raw_format(path: Path) -> str | None:
    """The sample type that a suffix names, as in `.cf32`, `.cu8` or GNU Radio's `.cfile`."""
    name = path.suffix[1:].lower().replace("cfile", "cf32")
    return name if Encoding.named(name) else None
