"""What a user can tell the estimator. None of it is required."""

import math
from dataclasses import dataclass

from pipeline.errors import InputError

SOLVERS = ("newton", "scs")
METHODS = ("anm", "reweighted", "spa", "music")


@dataclass(frozen=True)
class EstimatorSettings:
    sources: int | None = None  # the number of sources; estimated when None
    noise_var: float | None = None  # per element and snapshot; estimated when None
    solver: str = "newton"
    method: str = "anm"
    false_alarm: float = 1e-3  # chance that a window of white noise yields a detection
    fallback: bool = True  # try `scs` on a window that `newton` cannot certify; off when live
    ignore_deg: tuple[tuple[float, float], ...] = ()  # sectors (low, high) that are left out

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
