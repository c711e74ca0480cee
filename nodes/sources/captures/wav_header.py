"""The header of a WAV stream, for what libsndfile takes at its word or cannot read from a pipe."""

import struct
from typing import NamedTuple

from nodes.samples.encoding import Encoding
from nodes.samples.info import SourceInfo, check_channels
from pipeline.errors import InputError

MAX_HEADER_BYTES = 1 << 20
ARECORD_LIMIT_BYTES = 1 << 31  # arecord claims this length, and does stop there

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_PLACEHOLDER_SLACK = 1 << 16  # some round their claim down, to whole snapshots or pages


class WavHeader(NamedTuple):
    info: SourceInfo
    encoding: Encoding | None  # None: compressed
    size: int  # bytes before the samples
    claimed_bytes: int  # of samples
    file_bytes: int  # as claimed

    @property
    def streamed(self) -> bool:
        """Whether its length is a placeholder: a program that cannot seek claims 2 or 4 GiB."""
        limits = (1 << 31, 1 << 32, 1 << 63, 1 << 64)  # the last two in RF64
        return any(0 <= limit - self.claimed_bytes <= _PLACEHOLDER_SLACK for limit in limits)


def is_wav(head: bytes | bytearray) -> bool:
    return head.startswith((b"RIFF", b"RF64")) and head[8:12] == b"WAVE"


def parse_wav_header(name: str, head: bytes | bytearray) -> WavHeader | None:
    """None if the header goes on beyond `head`."""
    at, kind, chunks = 12, b"", {}
    while kind != b"data":
        if at > MAX_HEADER_BYTES:
            raise InputError(f"{name} has a WAV header above 1 MiB: give raw samples")
        if at + 8 > len(head):
            return None
        kind, size = struct.unpack_from("<4sI", head, at)
        chunks[kind] = bytes(head[at + 8 : at + 8 + min(size, 64)])
        at += 8 if kind == b"data" else 8 + size + size % 2
    (riff_bytes,) = struct.unpack_from("<I", head, 4)
    if len(chunks.get(b"ds64", b"")) >= 16:
        riff_bytes, size = struct.unpack_from("<QQ", chunks[b"ds64"])
    if len(layout := chunks.get(b"fmt ", b"")) < 16:
        raise InputError(f"{name} has no sample format in its WAV header: check what wrote it")
    tag, channels, rate_hz, _, row_bytes, bits = struct.unpack_from("<HHIIHH", layout)
    check_channels(channels, name)
    if not rate_hz:
        raise InputError(f"{name} has a sample rate of 0 in its WAV header: check what wrote it")
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(layout[24:26], "little")
    info = SourceInfo(channels, True, float(rate_hz))
    return WavHeader(info, _encoding(tag, bits, row_bytes / channels), at, size, riff_bytes + 8)


def _encoding(tag: int, bits: int, slot_bytes: float) -> Encoding | None:
    width = -(-bits // 8)
    if tag == _PCM and (width, slot_bytes) == (3, 4):  # only the alignment shows ALSA's S24_LE
        return Encoding.named("s24_32")
    if tag == _PCM and 1 <= width <= 4:
        return Encoding(True, "u" if width == 1 else "i", width)
    return Encoding(True, "f", width) if tag == _FLOAT and width in (4, 8) else None
