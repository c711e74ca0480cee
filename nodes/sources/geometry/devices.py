"""Microphone boards by name, as seen from the side that faces the sound.

The positions are those that ODAS and Acoular configure. Acoular's UMA-16 is seen from behind, so
its x is negated here.
"""

import re
from typing import NamedTuple

from nodes.sources.geometry.layout import Layout
from pipeline.array.elements import B_FORMATS
from pipeline.errors import InputError


class _Board(NamedTuple):
    inputs: int  # the channels that it delivers
    first: int  # the channel of its first microphone
    points_mm: tuple[tuple[float, float], ...]


_A, _B = 48.504, 20.091
DEVICES = {
    "respeaker-usb": _Board(6, 1, ((-32, 0), (0, -32), (32, 0), (0, 32))),
    "respeaker-6": _Board(
        8, 0, ((-23.2, 40.1), (-46.3, 0), (-23.2, -40.1), (23.2, -40.1), (46.3, 0), (23.2, 40.1))
    ),
    "matrix-creator": _Board(
        8, 0, ((_B, -_A), (-_B, -_A), (-_A, -_B), (-_A, _B), (-_B, _A), (_B, _A), (_A, _B),
               (_A, -_B)),
    ),
    "matrix-voice": _Board(
        8, 0, ((0, 0), (-38.133, 3.576), (-20.980, 32.043), (11.971, 36.381), (35.908, 13.323),
               (32.805, -19.767), (4.999, -37.972), (-26.571, -27.584)),
    ),
    "minidsp-uma-8": _Board(
        8, 0, ((0, 0), (0, 43), (37, 21), (37, -21), (0, -43), (-37, -21), (-37, 21))
    ),
    "minidsp-uma-16": _Board(
        16, 0, ((-21, -63), (-63, -63), (-21, -21), (-63, -21), (-21, 21), (-63, 21), (-21, 63),
                (-63, 63), (63, 63), (21, 63), (63, 21), (21, 21), (63, -21), (21, -21), (63, -63),
                (21, -63)),
    ),
}  # fmt: skip


def device_name(given: str) -> str:
    """The device or B-format that `given` spells, in any case and with any punctuation."""
    if _plain(given).startswith("kraken"):
        raise InputError(
            "a KrakenSDR's antennas are where you placed them: give --circle-m with their radius, "
            "or --spacing-m for a line"
        )
    for name in (*DEVICES, *B_FORMATS):
        if _plain(name) == _plain(given):
            return name
    raise InputError(
        f"expected one of {', '.join([*DEVICES, *B_FORMATS])}, not {given!r}; a file goes with "
        "--geometry"
    )


def device_layout(name: str) -> Layout | None:
    """None for B-format, whose channels have no positions."""
    if (name := device_name(name)) in B_FORMATS:
        return None
    inputs, first, points_mm = DEVICES[name]
    return Layout.of([(x / 1000, y / 1000) for x, y in points_mm], first, inputs)


def boards_without(channels: tuple[int, ...], inputs: int) -> list[str]:
    """The boards of so many channels that have no microphone on any of these."""
    return [
        name
        for name, (own, first, points_mm) in DEVICES.items()
        if own == inputs and not set(channels) & set(range(first, first + len(points_mm)))
    ]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]|minidsp|mics?$", "", name.lower())
