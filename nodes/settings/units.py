"""Numbers with their units, as people type them: 433.92M, 48 kHz, 4cm, 300-4000."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

_UNSIGNED = r"(?:[0-9][0-9_]{0,40}\.?|\.[0-9])[0-9_]{0,40}(?:[eE][+-]?[0-9]{1,3})?"
_QUANTITY = re.compile(rf"([+-]?{_UNSIGNED})\s*(\D*)")
_RANGE = re.compile(rf"([+-]?{_UNSIGNED}\s*[^\d:+-]*?)\s*(?::|-|\.\.|to )\s*([+-]?[0-9.][^:]*)")
_DASHES = str.maketrans("−–", "--")


class Unit(NamedTuple):
    """A kind of quantity. A number with no unit is in the first of `scales`."""

    scales: Mapping[str, str]  # by the unit's name in lower case; as text, so that they are exact
    expected: str

    def read(self, value: Any) -> Any:
        """Text as a number. Anything else is left for the model to check."""
        return self._scaled(*self._parts(value)) if isinstance(value, str) else value

    def read_all(self, values: list[Any]) -> list[Any]:
        """A unit after the last number alone holds for all of them, as in 0,4,8cm."""
        if not all(isinstance(each, str) for each in values):
            return list(map(self.read, values))
        parts = list(map(self._parts, values))
        if any(unit for _, unit in parts[:-1]):
            if any(number and not unit for number, unit in parts):
                raise ValueError("only some numbers have a unit: give each one, or only the last")
            return [self._scaled(*each) for each in parts]
        return [self._scaled(number, parts[-1][1]) for number, _ in parts]

    def read_range(self, text: str) -> list[float] | None:
        """LO:HI or LO-HI. HI's unit holds for a bare LO that it keeps below: 1-4k, not 300-4k."""
        if not (match := _RANGE.fullmatch(text.translate(_DASHES).strip())):
            return None
        (low, own), (high, unit) = map(self._parts, match.groups())
        return [self._scaled(low, own or (unit if low < high else "")), self._scaled(high, unit)]

    def _parts(self, text: str) -> tuple[Decimal, str]:
        match = _QUANTITY.fullmatch(text.translate(_DASHES).strip())
        if not match or match[2].lower() not in ("", *self.scales) or match[2] == "mHz":
            hint = ": write a decimal point, and no other mark" if "," in text else ""
            raise ValueError(f"expected {self.expected}, not {text[:40]!r}{hint}")
        return Decimal(match[1]), match[2].lower()

    def _scaled(self, number: Decimal, unit: str) -> float:
        return float(number * Decimal(self.scales[unit]) if unit else number)


_PREFIXES = {"": "1", "k": "1e3", "m": "1e6", "g": "1e9"}

HERTZ = Unit(
    {k + name: scale for name in ("hz", "", "s/s", "sps") for k, scale in _PREFIXES.items()},
    "a frequency, such as 48000, 48k or 433.92MHz",
)
METRES = Unit(
    {"m": "1", "cm": "0.01", "mm": "0.001", "km": "1e3", "in": "0.0254", "ft": "0.3048"},
    "a length, such as 0.04, 4cm or 40mm",
)
WAVELENGTHS = Unit(
    {"λ": "1"},
    "wavelengths, such as 0.5 (lengths go to --spacing-m, --positions-m or --circle-m)",
)
SECONDS = Unit(
    {"s": "1", "ms": "0.001", "min": "60", "h": "3600"}, "a time, such as 1.5, 200ms or 2min"
)
DEGREES = Unit({"°": "1", "deg": "1"}, "degrees, such as 30 or -12.5")
SPEED = Unit({"m/s": "1", "km/s": "1e3"}, "a speed, such as 343 or 1.5km/s")
