"""A header to and from its frame of msgpack."""

from collections.abc import Sequence
from typing import Any

import msgpack
import msgspec
import numpy as np

from nodes.limits import MAX_HEADER_BYTES, MAX_PAYLOAD_BYTES, check_stream_name
from nodes.wire.headers import VERSION, AnyHeader, ExtendedResults, Header, PlainHeader

_LONGEST_ARRAY = 1 << 14
_NESTED = frozenset(("description", "ending"))
_LONG_HEADER = f"its header is over {MAX_HEADER_BYTES >> 20} MiB"

Frames = Sequence[bytes]


class MalformedError(ValueError):
    """A message that is to be counted and dropped."""


class _Preamble(msgspec.Struct):
    """Reading this passes over all else, and so proves that no list is longer than its frame.

    That must come first, since a list is allocated at the length that it declares.
    """

    v: int = 0
    kind: str = ""


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{value!r:.40} is no msgpack value")


_write = msgspec.msgpack.Encoder(enc_hook=_plain).encode
_read_preamble = msgspec.msgpack.Decoder(_Preamble).decode
_read_plain = msgspec.msgpack.Decoder(PlainHeader).decode
_read_extended = msgspec.msgpack.Decoder(ExtendedResults).decode


def encode(header: Header) -> bytes:
    try:
        frame = _write(_given(header, {"v": VERSION, "kind": header.__struct_config__.tag}))
    except (OverflowError, TypeError, UnicodeError) as error:
        raise MalformedError(f"its header cannot be encoded ({error})") from None
    if len(frame) > MAX_HEADER_BYTES:
        raise MalformedError(_LONG_HEADER)
    return frame


def decode(frames: Frames) -> AnyHeader:
    """The header, which is the first frame. Raises nothing but MalformedError."""
    _check_sizes(frames)
    try:
        if len(frames[0]) > _LONGEST_ARRAY:  # a shorter frame cannot hold a list that is too long
            msgpack.unpackb(frames[0], max_array_len=_LONGEST_ARRAY, max_map_len=_LONGEST_ARRAY)
        preamble = _read_preamble(frames[0])
    except Exception:  # their errors share no base class
        raise MalformedError("its header is not a msgpack map within the limits") from None
    if preamble.v != VERSION:
        raise MalformedError(f"it is not of version {VERSION}")
    try:
        header = _read(frames[0], preamble.kind)
        check_stream_name(header.stream)
    except Exception as error:  # a description's own checks run here too
        raise MalformedError(str(error)[:200]) from None
    return header


def _read(frame: bytes, kind: str) -> AnyHeader:
    """Only their length tells extended detections and tracks from plain ones."""
    try:
        header: AnyHeader = _read_plain(frame)
    except msgspec.ValidationError:
        if kind != "results":
            raise
        return _read_extended(frame)
    return header


def _check_sizes(frames: Frames) -> None:
    if not frames:
        raise MalformedError("it has no header")
    if len(frames[0]) > MAX_HEADER_BYTES:
        raise MalformedError(_LONG_HEADER)
    if len(frames) > 1 and sum(map(len, frames[1:])) > MAX_PAYLOAD_BYTES:
        raise MalformedError(f"its payload is over {MAX_PAYLOAD_BYTES >> 20} MiB")


def _given(struct: msgspec.Struct, content: dict[str, Any]) -> dict[str, Any]:
    """Add its fields to `content`. One that is None is left out."""
    for key in struct.__struct_fields__:
        if (value := getattr(struct, key)) is not None:
            content[key] = _given(value, {}) if key in _NESTED else value
    return content
