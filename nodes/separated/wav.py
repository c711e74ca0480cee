"""A growing WAV file of one channel of 32-bit floats, which is whole after every write.

Its header keeps room for RF64's sizes in a JUNK chunk, and becomes RF64 once it passes 4 GiB.
libsndfile does neither, and cannot go on after a full disk.
"""

import struct
from contextlib import suppress
from io import FileIO
from pathlib import Path

import numpy as np

from nodes.recording.writer import write_at
from pipeline.types import Samples

_LARGEST = 2**32 - 1  # that a chunk's size can say; in RF64 it stands for the size in ds64
_HEADER = struct.Struct("<4sI4s 4sIQQQI 4sIHHIIHHH 4sII 4sI")
_FLOAT, _WIDTH = 3, 4


class WavWriter:
    """Replaces no file. The rate is rounded to whole hertz, as WAV has no other."""

    def __init__(self, path: Path, rate_hz: float) -> None:
        self.samples = 0
        self._rate = min(max(round(rate_hz), 1), _LARGEST // _WIDTH)
        self._file = FileIO(path, "x")

    def write(self, position: int, samples: Samples) -> None:
        """Write all, after silence up to `position`; or raise OSError and change nothing."""
        end = position + len(samples)
        try:
            data = np.ascontiguousarray(samples, "<f4").view(np.uint8).data
            write_at(self._file, _HEADER.size + _WIDTH * position, data)
            write_at(self._file, 0, self._header(end))
        except OSError:
            with suppress(OSError):
                self._file.truncate(_HEADER.size + _WIDTH * self.samples)
            raise
        self.samples = end

    def close(self) -> None:
        self._file.close()

    def _header(self, samples: int) -> bytes:
        data_bytes = _WIDTH * samples
        riff_bytes = _HEADER.size - 8 + data_bytes
        if riff_bytes < _LARGEST:
            head = b"RIFF", riff_bytes, b"WAVE", b"JUNK", 28, 0, 0, 0, 0
        else:
            head = b"RF64", _LARGEST, b"WAVE", b"ds64", 28, riff_bytes, data_bytes, samples, 0
            samples = data_bytes = _LARGEST
        form = b"fmt ", 18, _FLOAT, 1, self._rate, _WIDTH * self._rate, _WIDTH, 8 * _WIDTH, 0
        return _HEADER.pack(*head, *form, b"fact", 4, samples, b"data", data_bytes)
