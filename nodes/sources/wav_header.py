"""The header of a WAV stream that was never finished, and so does not give its own length."""

import io
import struct
from typing import NamedTuple

from nodes.sources.base import SourceInfo
from nodes.sources.samples import Encoding, check_channels
from pipeline.errors import InputError

MAX_HEADER_BYTES = 1 << 20

_UNKNOWN_LENGTH = 0x7FFF0000  # programs that cannot seek back claim about 2 or 4 GiB, or nothing
_ENCODINGS = {
    "PCM_U8": Encoding(True, "u", 1),
    "PCM_16": Encoding(True, "i", 2),
    "PCM_24": Encoding(True, "i", 3),
    "PCM_32": Encoding(True, "i", 4),
    "FLOAT": Encoding(True, "f", 4),
    "DOUBLE": Encoding(True, "f", 8),
}


class WavHeader(NamedTuple):
    info: SourceInfo
    encoding: Encoding
    size: int  # bytes before the samples
    data_bytes: int | None  # None: the samples go on to the end


def is_wav(head: bytes | bytearray) -> bool:
    return head.startswith((b"RIFF", b"RF64")) and head[8:12] == b"WAVE"


def parse_wav_header(name: str, head: bytes | bytearray) -> WavHeader | None:
    """None if the header goes on beyond `head`."""
    import soundfile

    at, kind = 12, b""
    while kind != b"data":
        if at > MAX_HEADER_BYTES:
            raise InputError(f"{name} has a WAV header above 1 MiB: give raw samples")
        if at + 8 > len(head):
            return None
        kind, size = struct.unpack_from("<4sI", head, at)
        at += 8 if kind == b"data" else 8 + size + size % 2
    wav = soundfile.info(io.BytesIO(head[:at]))
    if wav.subtype not in _ENCODINGS:
        raise InputError(f"{name} holds {wav.subtype_info}: give PCM or floats")
    check_channels(wav.channels, name)
    info = SourceInfo(wav.channels, True, float(wav.samplerate))
    return WavHeader(
        info, _ENCODINGS[wav.subtype], at, size if 0 < size < _UNKNOWN_LENGTH else None
    )
