"""What the words of a table of positions say: which axis a column is, and in which unit."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_AXES = {
    **dict.fromkeys(("x", "east", "easting", "e", "right"), 0),
    **dict.fromkeys(("y", "north", "northing", "n", "ahead", "forward"), 1),
    **dict.fromkeys(("z", "up", "u", "height", "alt", "altitude", "elev", "elevation"), 2),
}
_AGAINST = {"west": 0, "left": 0, "south": 1, "back": 1, "backward": 1, "down": 2}
_AXES |= _AGAINST
_LIKELY_Z = {"h": 1, "hgt": 1, "ht": 1, "d": -1, "depth": -1}  # each with its sign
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
_NUMBERING = {"no", "nr", "num", "number", "index", "idx", "id", "name", "label", "n", "station"}
_CHANNEL = {"ch", "chan", "channel", "input"}

# The unit that ends a length, as in 40 mm.
LENGTH_UNIT = re.compile(rf'(?<=[\d.])[ \xa0\u202f]*({_UNIT}|in)(?=[\s,;|"]|$)', re.IGNORECASE)


class Title(NamedTuple):
    axis: int | None  # 0 for x, 1 for y, 2 for z
    metres: float | None  # in its unit, if it names one
    understood: bool  # it has no other word that matters, as x_error and x_wavelengths have
    sign: int = 1  # −1 if it runs against its axis, as down does


def read_title(title: str) -> Title:
    words = _words(title)
    axes = {_AXES[word] for word in words if word in _AXES}
    units = [_METRES[word] for word in words if word in _METRES]
    understood = all(word in _AXES or word in _METRES or word in _FILLERS for word in words)
    axis, sign = axes.pop() if len(axes) == 1 else None, -1 if _AGAINST.keys() & words else 1
    return Title(axis, units[0] if units else None, understood, sign)


def read_height(title: str, others: Sequence[str]) -> Title | None:
    """A title such as h, which is z only where no other column is. `others` are those of x and y.

    Beside one axis, depth may be the other level one. And d is down only beside north.
    """
    words = _words(title)
    if len(named := _LIKELY_Z.keys() & words) != 1:
        return None
    word, beside = named.pop(), {each for other in others for each in _words(other)}
    if (word == "depth" and len(others) < 2) or (word == "d" and not beside & {"n", "north"}):
        return None
    read = read_title(" ".join("z" if each == word else each for each in words))
    return read._replace(sign=_LIKELY_Z[word]) if read.understood and read.axis == 2 else None


def metres_in(unit: str) -> float | None:
    """None unless it is just the name of a unit of length."""
    name = unit.lower().strip("()[]")
    return _METRES.get("inch" if name == "in" else name)


def titles_units(title: str) -> bool:
    return bool({"unit", "units", "uom"}.intersection(_words(title)))


def titles_channels(title: str) -> bool:
    words = set(_words(title))
    return bool(words & _CHANNEL) and words <= _CHANNEL | _NUMBERING | _FILLERS


def titles_elements(title: str) -> bool:
    """As "mic", "Sensor ID" and "#" do."""
    return bool(title) and set(_words(title)) <= _NUMBERING | _FILLERS


def is_placeholder(title: str) -> bool:
    """Whether R, MATLAB or a spreadsheet made it up."""
    return bool(re.fullmatch(r"((v|var|x|col|column)[ _]?)?\d+|", title.lower()))


def stated_unit(remarks: Iterable[str]) -> float | None:
    """The metres in the unit that remarks give as "in mm", "units: mm" or "(mm)", if just one."""
    text = "\n".join(remarks).lower()
    stated = re.findall(rf"(?:\b(?:in|to|units?)[\s:=]+|[(\[])({_UNIT})\b(?!/)", text)
    units = {_METRES[word] for word in stated}
    return units.pop() if len(units) == 1 else None


def _words(title: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title).lower()
    words = re.findall(r"[^\W_]+", _JOINED.sub(r"\1 \2 \3", spaced))
    return [*words[:-1], "inch"] if words[1:] and words[-1] == "in" else words
