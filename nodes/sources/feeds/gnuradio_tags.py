"""The header that GNU Radio's ZeroMQ sinks put before their items when they pass tags.

It has no length field, so finding the items means walking every serialised value (PMT). The
header's own numbers are little-endian; those in a PMT are big-endian.
"""

import math
import struct
from typing import NamedTuple

from pipeline.errors import InputError

MAX_VALUES = 65_536  # in all the tags of one message

_HEADER = struct.Struct("<3sQQ")
_MAGIC = b"\xf0\x5f\x01"
_SYMBOL, _TUPLE, _UNIFORM = 0x02, 0x0C, 0x0A
_NUMBERS = {0x03: ">i", 0x0D: ">q", 0x0B: ">Q", 0x04: ">d"}
_FIXED_BYTES = {0x00: 0, 0x01: 0, 0x06: 0, 0x03: 4, 0x0D: 8, 0x0B: 8, 0x04: 8, 0x05: 16}
_PAIRS, _LISTS = (0x07, 0x09), (0x08, _TUPLE)
_UNIFORM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class Tag(NamedTuple):
    offset: int  # of its item in the flowgraph's stream
    key: str  # rx_rate, rx_freq or rx_time
    value: float  # Hz, or for rx_time whole nanoseconds on the radio's clock


class TagHeader(NamedTuple):
    offset: int  # of the message's first item in the flowgraph's stream
    tags: list[Tag]
    size: int  # bytes before the items


def has_tag_header(message: bytes) -> bool:
    """Magic, version and the zero high bytes of the count: samples do not pass by chance."""
    return message.startswith(_MAGIC) and message[15:19] == bytes(4)


def parse_tag_header(message: bytes) -> TagHeader:
    """The header, with the tags that describe a receiver. All others are passed over."""
    try:
        _, first, count = _HEADER.unpack_from(message)
        walk, tags = _Walk(message, _HEADER.size), []
        for _ in range(count):
            (offset,) = walk.unpack("<Q")
            key, value, _ = walk.skip(), walk.skip(), walk.skip()
            if message[key] == _SYMBOL and (tag := _tag(message, offset, key, value)):
                tags.append(tag)
    except (struct.error, IndexError, KeyError) as error:
        raise InputError("its tags are damaged") from error
    return TagHeader(first, sorted(tags), walk.at)


class _Walk:
    def __init__(self, data: bytes, at: int) -> None:
        self.data, self.at, self._budget = data, at, MAX_VALUES

    def unpack(self, layout: str) -> tuple[int, ...]:
        values = struct.unpack_from(layout, self.data, self.at)
        self.at += struct.calcsize(layout)
        return values

    def skip(self) -> int:
        """Pass one value however deeply it nests, and return where it began."""
        began, pending = self.at, 1
        while pending:
            if pending > self._budget:
                raise InputError(f"its tags hold more than {MAX_VALUES} values")
            (kind,) = self.unpack("B")
            pending, self._budget, size = pending - 1, self._budget - 1, 0
            if kind in _PAIRS:
                pending += 2
            elif kind in _LISTS:
                pending += self.unpack(">I")[0]
            elif kind == _SYMBOL:
                (size,) = self.unpack(">H")
            elif kind == _UNIFORM:
                subtype, count, padding = self.unpack(">BIB")
                size = padding + count * _UNIFORM_BYTES[subtype]
            else:
                size = _FIXED_BYTES[kind]
            self.at += size
        if self.at > len(self.data):
            raise InputError("its tags run past its end")
        return began

    def number(self) -> float:
        """The number here, or NaN for any other value."""
        (kind,) = self.unpack("B")
        return self.unpack(_NUMBERS[kind])[0] if kind in _NUMBERS else math.nan


def _tag(message: bytes, offset: int, key_at: int, value_at: int) -> Tag | None:
    key, walk = message[key_at + 3 : value_at], _Walk(message, value_at)
    if key in (b"rx_rate", b"rx_freq"):
        hertz = walk.number()
        return Tag(offset, key.decode(), float(hertz)) if 1e-3 < hertz < 1e13 else None
    if key == b"rx_time" and message.startswith(bytes([_TUPLE, 0, 0, 0, 2]), value_at):
        walk.at += 5
        seconds, fraction = walk.number(), walk.number()
        if 0 <= seconds < 1 << 32 and 0 <= fraction <= 1:
            return Tag(offset, "rx_time", int(seconds) * 10**9 + round(fraction * 1e9))
    return None
