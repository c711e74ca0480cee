"""Headerless IQ and PCM, with the channels interleaved."""

from contextlib import ExitStack
from pathlib import Path

from nodes.sources.base import InputOptions, SourceInfo
from nodes.sources.captures.capture import GaplessCapture
from nodes.sources.samples import Encoding, check_channels
from pipeline.errors import InputError
from pipeline.types import Samples


class RawCapture(GaplessCapture):
    def __init__(
        self, path: Path, encoding: Encoding, options: InputOptions, files: ExitStack
    ) -> None:
        channels = interleaved_channels(str(path), options)
        self._encoding, self._row_bytes = encoding, channels * encoding.sample_bytes
        self._file = files.enter_context(path.open("rb"))
        samples, surplus = divmod(path.stat().st_size, self._row_bytes)
        super().__init__(str(path), SourceInfo(channels, encoding.real, samples=samples))
        if surplus:
            self.faults.append(
                f"{path} ends {surplus} bytes into a snapshot: it is truncated, "
                "or --format or --channels is wrong"
            )

    def take(self, start: int, stop: int) -> Samples:
        self._file.seek(start * self._row_bytes)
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
