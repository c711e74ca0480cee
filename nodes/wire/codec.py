"""A header to and from its frame of msgpack."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import msgpack
import msgspec
import numpy as np

from nodes.limits import MAX_HEADER_BYTES, MAX_PAYLOAD_BYTES, check_stream_name
from nodes.wire.headers import VERSION, AnyHeader, ExtendedResults, Header, PlainHeader

_LONGEST_ARRAY = 1 << 14
_LARGEST_MAP = 128
_USUAL_HEADER_BYTES = 500  # msgpack's buffer grows from this; its own choice takes a system call

Frames = Sequence[bytes]


class MalformedError(ValueError):
    """A message that is to be counted and dropped."""


def encode(header: Header) -> bytes:
    content = {"v": VERSION, "kind": header.__struct_config__.tag, **_plain(header)}
    try:
        frame: bytes = msgpack.packb(content, default=_plain, buf_size=_USUAL_HEADER_BYTES)
    except (OverflowError, TypeError, UnicodeError) as error:
        raise MalformedError(f"its header cannot be encoded ({error})") from None
    _check_sizes([frame])
    return frame


def decode(frames: Frames) -> AnyHeader:
    """The header, which is the first frame. Raises nothing but MalformedError."""
    _check_sizes(frames)
    try:
        content = msgpack.unpackb(frames[0], max_array_len=_LONGEST_ARRAY, max_map_len=_LARGEST_MAP)
    except Exception:  # its errors share no base class
        raise MalformedError("its header is not msgpack within the limits") from None
    version = content.get("v") if isinstance(content, dict) else None
    if type(version) is not int or version != VERSION:
        raise MalformedError(f"it is not of version {VERSION}")
    try:
        header = _convert(content)
        check_stream_name(header.stream)
    except Exception as error:  # a description's own checks run here too
        raise MalformedError(str(error)[:200]) from None
    return header


def _convert(content: dict[str, Any]) -> AnyHeader:
    """Only their length tells extended detections and tracks from plain ones."""
    try:
        header: AnyHeader = msgspec.convert(content, PlainHeader)
    except msgspec.ValidationError:
        if content.get("kind") != "results":
            raise
        return msgspec.convert(content, ExtendedResults)
    return header


def _check_sizes(frames: Frames) -> None:
    if not frames:
        raise MalformedError("it has no header")
    if len(frames[0]) > MAX_HEADER_BYTES:
        raise MalformedError(f"its header is over {MAX_HEADER_BYTES >> 20} MiB")
    if len(frames) > 1 and sum(map(len, frames[1:])) > MAX_PAYLOAD_BYTES:
        raise MalformedError(f"its payload is over {MAX_PAYLOAD_BYTES >> 20} MiB")


def _plain(value: Any) -> Any:
    if isinstance(value, msgspec.Struct):
        return {k: v for k, v in msgspec.structs.asdict(value).items() if v is not None}
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{value!r:.40} is no msgpack value")
