"""Interleaved samples on standard input or a named pipe, raw or behind a WAV header."""

import os
import select
import sys
import time
from pathlib import Path

import structlog

from nodes.samples.blocks import BLOCK_BYTES
from nodes.samples.encoding import Encoding
from nodes.samples.info import SourceInfo
from nodes.sources.base import InputOptions, Source
from nodes.sources.captures.capture import reading
from nodes.sources.captures.raw import interleaved_channels, raw_format
from nodes.sources.captures.wav_header import (
    ARECORD_LIMIT_BYTES,
    WavHeader,
    is_wav,
    parse_wav_header,
)
from pipeline.errors import InputError
from pipeline.types import Block

log = structlog.get_logger()

_HEAD_BYTES = 1 << 16


class PipeFeed(Source):
    """Reads the named pipe at `path`, or standard input if there is none."""

    def __init__(self, path: Path | None, options: InputOptions) -> None:
        super().__init__()
        self._name, self._options = str(path or "standard input"), options
        name = options.format or (path and raw_format(path)) or "wav"
        self._encoding = Encoding.named(name)
        if self._encoding is None and name.lower() != "wav":
            raise InputError(
                f"{name!r} cannot be read from a pipe: give a file, or --format with wav or a "
                "sample type (cf32, ci16, cu8, s16, …)"
            )
        with reading(self._name):
            self._fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK) if path else os.dup(0)
        if os.isatty(self._fd):
            os.close(self._fd)
            raise InputError(f"{self._name} is a terminal: pipe the samples in, or give a file")
        self._buffer = bytearray()
        self._ended = False
        self._info: SourceInfo | None = None
        self._bytes_left = sys.maxsize
        self._next = 0
        self._wav: WavHeader | None = None
        self._head = bytearray()  # the first raw samples

    def describe(self, timeout_s: float) -> SourceInfo | None:
        """Waits for the first bytes, since a WAV header taken for samples would shift channels."""
        deadline = time.monotonic() + timeout_s
        while self._info is None:
            if len(self._buffer) >= 12 or (self._ended and self._buffer):
                self._info = self._wav_info() if is_wav(self._buffer) else self._raw_info()
            if self._info is None and self._ended:
                raise InputError(f"{self._name} ended before any sample: check what feeds it")
            if self._info is None and not self._receive(deadline):
                break
        return self._info

    def read(self, timeout_s: float) -> Block | None:
        deadline = time.monotonic() + timeout_s
        if (info := self.describe(timeout_s)) is None:
            return None
        assert self._encoding is not None
        row_bytes = info.channels * self._encoding.sample_bytes
        while (held := min(len(self._buffer), self._bytes_left)) < row_bytes:
            if self._ended or self._bytes_left < row_bytes:
                if self._bytes_left:
                    self._remark_on_end(self._next * row_bytes, held)
                self._bytes_left = 0
                raise EOFError
            if not self._receive(deadline):
                return None
        size = held - held % row_bytes
        if self._wav is None and len(self._head) < _HEAD_BYTES:
            self._check_packing(self._encoding, size)
        block = Block(self._next, self._encoding.decode(self._buffer[:size], info.channels))
        del self._buffer[:size]
        self._next, self._bytes_left = block.end, self._bytes_left - size
        return block

    def close(self) -> None:
        if self._fd >= 0:
            os.close(self._fd)
        self._fd = -1

    def _receive(self, deadline: float) -> bool:
        """Whether bytes, or their end, came in time."""
        if not select.select([self._fd], [], [], max(deadline - time.monotonic(), 0.0))[0]:
            return False
        data = os.read(self._fd, BLOCK_BYTES)
        self._buffer += data
        self._ended = not data
        return True

    def _check_packing(self, encoding: Encoding, size: int) -> None:
        self._head += self._buffer[: min(size, _HEAD_BYTES)]
        if fault := encoding.packing_fault(self._head):
            raise InputError(f"{self._name} {fault}")

    def _remark_on_end(self, used_bytes: int, left_bytes: int) -> None:
        if self._wav is not None and abs(used_bytes - ARECORD_LIMIT_BYTES) < 1 << 12:
            log.warning(f"{self._name} ended after 2 GiB, as arecord's WAV does: give it -t raw")
        elif left_bytes > (used_bytes % 2 if self._wav else 0):  # WAV pads to an even length
            log.warning(f"{self._name} is truncated: it ends {left_bytes} bytes into a snapshot")

    def _raw_info(self) -> SourceInfo:
        if self._encoding is None:
            raise InputError(
                f"{self._name} has no WAV header: give --format with its sample type "
                "(cf32, ci16, cu8, s16, …) and --channels"
            )
        return SourceInfo(interleaved_channels(self._name, self._options), self._encoding.real)

    def _wav_info(self) -> SourceInfo | None:
        """None until the whole header has come."""
        with reading(self._name, "WAV"):
            header = parse_wav_header(self._name, self._buffer)
        if header is None:
            return None
        if header.encoding is None:
            raise InputError(f"{self._name} holds a compressed WAV: give PCM or floats")
        self._wav, self._encoding = header, header.encoding
        if header.claimed_bytes and not header.streamed:
            self._bytes_left = header.claimed_bytes
        del self._buffer[: header.size]
        return header.info
