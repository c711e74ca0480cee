"""What a user can tell the estimator. None of it is required."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from pipeline.errors import InputError

SOLVERS = ("newton", "scs")
METHODS = ("anm", "reweighted", "spa", "music")
MAX_SECTORS = 64

Sectors = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class EstimatorSettings:
    sources: int | None = None  # the number of sources; estimated when None
    noise_var: float | None = None  # per element and snapshot; estimated when None
    solver: str = "newton"
    method: str = "anm"
    false_alarm: float = 1e-3  # chance that a window of white noise yields a detection
    fallback: bool = True  # try `scs` on a window that `newton` cannot certify; off when live
    ignore_deg: Sectors = ()  # left out; each runs clockwise from its first angle to its second

    def __post_init__(self) -> None:
        if self.sources is not None and self.sources < 0:
            raise InputError(f"sources is {self.sources}: give 0 or more, or leave it out")
        if self.noise_var is not None and not 0 <= self.noise_var < math.inf:
            raise InputError(
                f"the noise variance is {self.noise_var}: give 0 or more, or leave it out"
            )
        for name, value, known in (
            ("solver", self.solver, SOLVERS),
            ("method", self.method, METHODS),
        ):
            if value not in known:
                raise InputError(f"unknown {name} {value!r}: choose from {', '.join(known)}")
        if not 0 < self.false_alarm < 0.5:
            raise InputError(
                f"the false-alarm rate is {self.false_alarm}: give one between 0 and 0.5"
            )
        object.__setattr__(self, "ignore_deg", checked_sectors(self.ignore_deg))


def checked_sectors(sectors: Iterable[Sequence[float]]) -> Sectors:
    """Sectors to ignore, as pairs of floats."""
    try:
        pairs = tuple((float(low), float(high)) for low, high in sectors)
    except (TypeError, ValueError):
        raise InputError(
            f"the sectors to ignore are {sectors!r}: give pairs of angles, such as ((-50, -30),)"
        ) from None
    if len(pairs) > MAX_SECTORS:
        raise InputError(f"{len(pairs)} sectors are to be ignored: give at most {MAX_SECTORS}")
    for low, high in pairs:
        if not (-180 <= low <= 360 and -180 <= high <= 360 and low != high):
            raise InputError(
                f"the sector to ignore is {low:g}:{high:g}: give LO:HI as two different angles, "
                "in degrees from -180 to 180"
            )
    _check_some_left(pairs, -180.0, 180.0)
    return pairs


def check_sectors_of_line(sectors: Sectors) -> None:
    for low, high in sectors:
        if not -90 <= low < high <= 90:
            raise InputError(
                f"the sector to ignore is {low:g}:{high:g}: for elements on a line, give --ignore "
                "LO:HI in degrees from broadside, from -90 to 90 and with LO below HI"
            )
    _check_some_left(sectors, -90.0, 90.0)


def in_sectors(angle_deg: float, sectors: Sectors) -> bool:
    """Each sector runs clockwise from its first edge to its second, perhaps through ±180°."""
    return any((angle_deg - low) % 360 <= _width_deg(low, high) for low, high in sectors)


def _width_deg(low: float, high: float) -> float:
    return high - low if high > low else (high - low) % 360


def _check_some_left(sectors: Sectors, first: float, last: float) -> None:
    """If any angle is left, so is one midway between two neighbouring edges."""
    edges = {(edge + 180) % 360 - 180 for sector in sectors for edge in sector} | {first, last}
    if all(in_sectors((a + b) / 2, sectors) for a, b in pairwise(sorted(edges))):
        raise InputError("the sectors to ignore cover every direction: leave some out of --ignore")
