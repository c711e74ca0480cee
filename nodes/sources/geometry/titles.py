"""What the words of a table of positions say: which axis a column is, and in which unit."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_AXES = {
    **dict.fromkeys(("x", "east", "easting", "e", "right"), 0),
    **dict.fromkeys(("y", "north", "northing", "n", "ahead", "forward"), 1),
    **dict.fromkeys(("z", "up", "u", "height", "alt", "altitude", "elev", "elevation"), 2),
}
_METRES = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "inch": 0.0254, "ft": 0.3048}
_SPELT = {"": "m", "milli": "mm", "centi": "cm", "kilo": "km"}
_METRES |= {
    prefix + word: _METRES[short]
    for prefix, short in _SPELT.items()
    for word in ("metre", "metres", "meter", "meters")
}
_METRES |= {"inches": _METRES["inch"], "feet": _METRES["ft"]}
_FILLERS = {"pos", "position", "positions", "coord", "coordinate", "offset", "axis", "local", "in"}
_FILLERS |= {"mic", "microphone", "element", "sensor", "antenna", "ant"}
_JOINED = re.compile(r"\b(pos|)([xyz])(pos|mm|cm|m|)\b")
_UNIT = "|".join(_METRES)


class Title(NamedTuple):
    axis: int | None  # 0 for x, 1 for y, 2 for z
    metres: float | None  # in its unit, if it names one
    understood: bool  # it has no other word that matters, as x_error and x_wavelengths have


def read_title(title: str) -> Title:
    words = re.findall(r"[^\W_]+", _JOINED.sub(r"\1 \2 \3", title.lower()))
    words = [*words[:-1], "inch"] if words[1:] and words[-1] == "in" else words
    axes = {_AXES[word] for word in words if word in _AXES}
    units = [_METRES[word] for word in words if word in _METRES]
    understood = all(word in _AXES or word in _METRES or word in _FILLERS for word in words)
    return Title(axes.pop() if len(axes) == 1 else None, units[0] if units else None, understood)


def is_unit(title: str) -> bool:
    return title.lower().strip("()[]") in _METRES


def is_placeholder(title: str) -> bool:
    """Whether R, MATLAB or a spreadsheet made it up."""
    return bool(re.fullmatch(r"((v|var|x|col|column)[ _]?)?\d+|", title.lower()))


def stated_unit(remarks: Iterable[str]) -> float | None:
    """The metres in the unit that remarks give as "in mm", "units: mm" or "(mm)", if just one."""
    text = "\n".join(remarks).lower()
    stated = re.findall(rf"(?:\b(?:in|to|units?)[\s:=]+|[(\[])({_UNIT})\b(?!/)", text)
    units = {_METRES[word] for word in stated}
    return units.pop() if len(units) == 1 else None
