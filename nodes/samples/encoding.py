"""How stored numbers become samples: native floats, with integers scaled to ±1."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.types import Samples

_PARTS = [("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"), ("I", "Q")]
_NAME = re.compile(r"([cr]?)(f32|f64|[isu](?:8|16|24|32))(?:_?3?(le|be))?")
_ALIASES = {"fc32": "cf32", "fc64": "cf64", "sc16": "ci16", "sc8": "ci8", "float_le": "f32"}
_ALIASES |= {"complex64": "cf32", "complex128": "cf64", "float32": "f32", "float64": "f64"}
_ALIASES |= {"int8": "s8", "int16": "s16", "int32": "s32", "uint8": "u8"}
# 24 bits at the low end of four bytes. In capitals S24_LE is ALSA's name for that, while s24_le is
# three bytes like s24.
_PADDED = re.compile(r"S24_(LE|BE)|(?i:s24[_-]32_?(le|be)?)")
_VARIED = 16  # distinct values, above which a byte carries signal


def complex_parts(dtype: np.dtype) -> tuple[str, str] | None:
    """The fields of a record type that hold the real and the imaginary part, if it has them."""
    return next((pair for pair in _PARTS if set(pair) == set(dtype.names or ())), None)


def is_numeric(dtype: np.dtype) -> bool:
    if parts := complex_parts(dtype):
        return all(dtype[part].kind in "iuf" for part in parts)
    return dtype.kind in "iufc"


def is_real(dtype: np.dtype) -> bool:
    return dtype.kind in "iuf"


def to_samples(values: NDArray[Any]) -> Samples:
    """Unsigned integers are offset binary; 64-bit ones are no sample format, and stay as counts."""
    kind, size = values.dtype.kind, values.dtype.itemsize
    if parts := complex_parts(values.dtype):
        return join_parts(to_samples(values[parts[0]]), to_samples(values[parts[1]]))
    if kind == "c":
        return np.ascontiguousarray(values, np.complex64 if size == 8 else np.complex128)
    if kind == "f" or size == 8:
        return np.ascontiguousarray(values, np.float32 if size <= 4 else np.float64)
    samples: Samples = np.ascontiguousarray(values, np.float32 if size <= 2 else np.float64)
    samples *= 2.0 ** (1 - 8 * size)
    return samples - 1 if kind == "u" else samples


def join_parts(real: Samples, imaginary: Samples) -> Samples:
    """real + i·imaginary, without an infinity in one part spoiling the other."""
    samples = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    samples.real, samples.imag = real, imaginary
    return samples


@dataclass(frozen=True)
class Encoding:
    """A headerless sample format, such as `ci16` or `s24_le`."""

    real: bool
    kind: str  # f, i or u
    width: int  # bytes in one component
    order: str = "<"
    bias: float = 0.0  # added after scaling
    padded: bool = False  # the top byte of four is no part of the number

    @classmethod
    def named(cls, name: str) -> "Encoding | None":
        """The format of a SigMF, ALSA, SoX, UHD or NumPy name; little-endian by default."""
        if _PADDED.fullmatch(name):
            return cls(True, "i", 4, ">" if name.lower().endswith("be") else "<", padded=True)
        match = _NAME.fullmatch(_ALIASES.get(name.lower(), name.lower()))
        if match is None:
            return None
        field, number, order = match.groups()
        kind, width = number[0].replace("s", "i"), int(number[1:]) // 8
        # RTL-SDR receivers centre on 127.5; taking 128 would leave a constant on every channel.
        bias = 2.0**-8 if (field, number) == ("c", "u8") else 0.0
        return cls(field != "c", kind, width, ">" if order == "be" else "<", bias)

    @property
    def sample_bytes(self) -> int:
        return self.width * (1 if self.real else 2)

    def packing_fault(self, head: bytes | bytearray) -> str | None:
        """What is wrong, if the first bytes show that 24-bit samples are packed the other way."""
        if not (self.padded or (self.width == 3 and self.real and self.kind == "i")):
            return None
        words = np.frombuffer(head, f"{self.order}u4", len(head) // 4)
        top, low = np.unique(words >> 24), np.unique(words & 0xFF)
        if self.padded and len(top) > _VARIED:
            return "does not pad 24 bits to four bytes: give --format s24 for three, or s32"
        if not self.padded and len(low) > 4 * _VARIED and set(top.tolist()) <= {0, 0xFF}:
            return "pads 24 bits to four bytes, as ALSA's S24_LE does: give --format s24_32"
        return None

    def decode(self, data: bytes | bytearray | memoryview, channels: int) -> Samples:
        """Whole interleaved snapshots, as (samples, channels)."""
        if self.width == 3:
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            top = slice(1, 4) if self.order == "<" else slice(0, 3)
            padded[:, top] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            values = to_samples(padded.view(f"{self.order}{self.kind}4")).astype(np.float32)
        elif self.padded:
            values = to_samples(np.frombuffer(data, f"{self.order}i4") << 8).astype(np.float32)
        else:
            values = to_samples(np.frombuffer(data, f"{self.order}{self.kind}{self.width}"))
        if self.bias:
            values = values + self.bias
        if not self.real:
            values = values.reshape(-1).view(np.result_type(values, np.complex64))
        return values.reshape(-1, channels)
