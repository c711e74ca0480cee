"""The mathematics of doastream: no sockets, captures, clocks or plots.

The names below are the public interface. Each is imported on first use, so that a process pays
for Numba or CVXPY only if it solves something.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.array.geometry import LinearArray
    from pipeline.chain import Pipeline
    from pipeline.errors import InputError
    from pipeline.estimation.settings import EstimatorSettings
    from pipeline.solvers.anm import atomic_norm, dual_polynomial, solve_anm
    from pipeline.solvers.problem import AnmResult
    from pipeline.solvers.vandermonde import vandermonde
    from pipeline.spec import StreamSpec
    from pipeline.tracking.settings import TrackerSettings

_HOMES = {
    "AnmResult": "solvers.problem",
    "EstimatorSettings": "estimation.settings",
    "InputError": "errors",
    "LinearArray": "array.geometry",
    "Pipeline": "chain",
    "StreamSpec": "spec",
    "TrackerSettings": "tracking.settings",
    "atomic_norm": "solvers.anm",
    "dual_polynomial": "solvers.anm",
    "solve_anm": "solvers.anm",
    "vandermonde": "solvers.vandermonde",
}

__all__ = [
    "AnmResult",
    "EstimatorSettings",
    "InputError",
    "LinearArray",
    "Pipeline",
    "StreamSpec",
    "TrackerSettings",
    "atomic_norm",
    "dual_polynomial",
    "solve_anm",
    "vandermonde",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
