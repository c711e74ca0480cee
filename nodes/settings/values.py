"""Kinds of value that are typed as text after a flag, or written natively in TOML."""

import math
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from nodes.limits import MAX_CHANNELS, check_stream_name
from nodes.settings.units import DEGREES, HERTZ, METRES, SECONDS, SPEED, WAVELENGTHS, Unit
from nodes.sources.geometry.devices import device_name
from pipeline.array.spatial import checked_elevation
from pipeline.settings.estimator import checked_sectors

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return re.split(r"\s*,\s*|\s+", value.strip("[](), \t").replace("−", "-"))
    return value


def _positions(unit: Unit) -> BeforeValidator:
    def read(value: Any) -> Any:
        if isinstance(value, str):
            typed, value = value, _listed(re.sub(r"(?<=[0-9.]) +(?=[^\W\d])", "", value))
            if len(value) < 2 or typed.rstrip().endswith(","):  # the shell has split it
                raise ValueError(
                    f"expected a position for each element, not {typed[:40]!r}: join them by "
                    "commas with no spaces, as in 0,0.5,1, or put the list in quotes"
                )
        return unit.read_all(list(value)) if isinstance(value, list | tuple) else value

    return BeforeValidator(read)


def _edges(unit: Unit, example: str) -> BeforeValidator:
    def split(value: Any) -> Any:
        edges = unit.read_range(value) if isinstance(value, str) else value
        if not isinstance(edges, list | tuple) or len(edges) != 2:
            raise ValueError(f"expected LO:HI in {example}, not {value!r}")
        return list(map(unit.read, edges))

    return BeforeValidator(split)


def _sectors(value: Any) -> Any:
    """One sector may stand alone, as "-50:-30" or as [-50, -30]."""
    pair = isinstance(value, list | tuple) and value and isinstance(value[0], int | float)
    return [value] if pair or isinstance(value, str) else value


def _elevations(value: Any) -> Any:
    """One elevation is a range of no width."""
    edges = (DEGREES.read_range(value) or value.split(":")) if isinstance(value, str) else value
    edges = edges if isinstance(edges, list | tuple) else [edges]
    if len(edges) not in (1, 2):
        raise ValueError(f"expected E or LO:HI in degrees, such as 0 or -10:30, not {value!r}")
    return DEGREES.read(edges[0]), DEGREES.read(edges[-1])


def _location(value: Any) -> Any:
    try:
        latitude, longitude = map(float, _listed(value))
    except (TypeError, ValueError):
        latitude = longitude = math.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise ValueError(
            "expected LAT,LON in decimal degrees, with south and west negative, "
            f"such as 51.48,-0.12, not {value!r}"
        )
    return latitude, longitude


def _place(value: Any) -> Any:
    parts = _listed(value)
    if not isinstance(parts, list | tuple) or len(parts) not in (2, 3):
        raise ValueError(f"expected X,Y,Z or X,Y in metres, such as 2,0.5,1, not {value!r}")
    return [*METRES.read_all(list(parts)), 0.0][:3]


def _speeds(value: Any) -> float | tuple[float, float]:
    """One speed stays a number."""
    edges = (SPEED.read_range(value) or value) if isinstance(value, str) else value
    edges = [SPEED.read(each) for each in (edges if isinstance(edges, list | tuple) else [edges])]
    numbers = all(type(each) in (int, float) and 0 < each < 1e300 for each in edges)
    if not numbers or len(edges) not in (1, 2):
        raise ValueError(
            f"expected a speed greater than 0 or LO:HI, such as 343 or 2:8km/s, not {value!r}"
        )
    return float(edges[0]) if len(edges) == 1 else _rising((float(edges[0]), float(edges[1])))


def _beam(value: Any) -> Any:
    parts = _listed(value)
    parts = [*map(DEGREES.read, parts if isinstance(parts, list | tuple) else [parts])]
    if len(parts) not in (1, 2):
        raise ValueError(f"expected ANGLE or ANGLE,ELEVATION, such as 30 or 30,15, not {value!r}")
    return [*parts, None][:2]


def _beams(value: Any) -> Any:
    """One may stand alone. [30, 15] is two beams, and [[30, 15]] is one with its elevation."""
    return value if isinstance(value, list | tuple) else [value]


def _channels(value: Any) -> Any:
    """0,2,4-7 names channels 0, 2, 4, 5, 6 and 7; a range may run downward."""
    if not isinstance(value, str):
        return value
    channels: list[int] = []
    for part in _listed(value):
        if not (match := re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", part)):
            raise ValueError(f"expected channels from 0, such as 0,2,4-7, not {value!r}")
        first, last = int(match[1]), int(match[2] or match[1])
        step = 1 if last >= first else -1
        channels += range(first, last + step, step)
    return channels


def _bytes(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]+)?) ?((?:[kmgt]i?)?)b?", value.strip().lower())
    if not match:
        raise ValueError(f"expected a size, such as 500MB or 2GiB, not {value!r}")
    return int(float(match[1]) * _UNITS[match[2]])


def _rising(edges: tuple[float, float]) -> tuple[float, float]:
    if edges[0] >= edges[1]:
        raise ValueError(f"expected LO:HI with LO below HI, not {edges[0]:.10g}:{edges[1]:.10g}")
    return edges


def one_of(names: tuple[str, ...]) -> AfterValidator:
    def check(name: str) -> str:
        if name not in names:
            raise ValueError(f"expected one of {', '.join(names)}, not {name!r}")
        return name

    return AfterValidator(check)


def _several(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1, le=2**53)]
Hertz = Annotated[Positive, BeforeValidator(HERTZ.read)]
Metres = Annotated[Positive, BeforeValidator(METRES.read)]
Wavelengths = Annotated[Positive, BeforeValidator(WAVELENGTHS.read)]
Speeds = Annotated[Any, BeforeValidator(_speeds)]  # a float, or a pair of them
Duration = Annotated[Positive, BeforeValidator(SECONDS.read)]
Seconds = Annotated[NotNegative, BeforeValidator(SECONDS.read)]
Degrees = Annotated[float, BeforeValidator(DEGREES.read)]
LineAngle = Annotated[float, Field(ge=-90, le=90), BeforeValidator(DEGREES.read)]
_Places = Annotated[tuple[float, ...], Field(min_length=2, max_length=MAX_CHANNELS)]
Positions = Annotated[_Places, _positions(WAVELENGTHS)]
PositionsInMetres = Annotated[_Places, _positions(METRES)]
Band = Annotated[
    tuple[float, float], _edges(HERTZ, "Hz, such as 300:4000"), AfterValidator(_rising)
]
Sector = Annotated[tuple[float, float], _edges(DEGREES, "degrees, such as -50:-30")]
Sectors = Annotated[tuple[Sector, ...], BeforeValidator(_sectors), AfterValidator(checked_sectors)]
Elevation = Annotated[
    tuple[float, float], BeforeValidator(_elevations), AfterValidator(checked_elevation)
]
_Coordinate = Annotated[float, Field(ge=-1e9, le=1e9)]
Location = Annotated[tuple[float, float], BeforeValidator(_location)]
Place = Annotated[tuple[_Coordinate, _Coordinate, _Coordinate], BeforeValidator(_place)]
Range = Annotated[
    tuple[Positive, Positive], _edges(METRES, "metres, such as 0.3:5"), AfterValidator(_rising)
]
_Beam = Annotated[
    tuple[Annotated[float, Field(ge=-360, le=360)], LineAngle | None], BeforeValidator(_beam)
]
Beams = Annotated[tuple[_Beam, ...], Field(max_length=MAX_CHANNELS), BeforeValidator(_beams)]
Device = Annotated[str, AfterValidator(device_name)]
Channels = Annotated[tuple[int, ...], Field(min_length=1), BeforeValidator(_channels)]
Size = Annotated[Count, BeforeValidator(_bytes)]
Names = Annotated[tuple[str, ...], BeforeValidator(_several)]
StreamName = Annotated[str, AfterValidator(check_stream_name)]
