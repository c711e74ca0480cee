"""The mathematics of doastream: no sockets, captures, clocks or plots.

The names below are the public interface. Each is imported on first use, so that a process pays
for Numba or CVXPY only if it solves something.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.array.calibration import Calibration
    from pipeline.array.geometry import LinearArray
    from pipeline.array.spatial import SpatialArray, array_of
    from pipeline.chain import Pipeline
    from pipeline.errors import InputError
    from pipeline.problems import ProblemWarning
    from pipeline.records import to_record
    from pipeline.settings.estimator import EstimatorSettings
    from pipeline.settings.tracker import TrackerSettings
    from pipeline.simulation.parts import Emitter
    from pipeline.simulation.scenario import Scenario
    from pipeline.simulation.simulator import Simulator
    from pipeline.solvers.anm import atomic_norm, dual_polynomial, solve_anm
    from pipeline.solvers.music import MusicResult, solve_music
    from pipeline.solvers.problem import AnmResult
    from pipeline.solvers.reweighted import solve_reweighted
    from pipeline.solvers.spa import SpaResult, solve_spa
    from pipeline.solvers.theory import (
        coarray_sources,
        minimum_separation,
        recoverable_sources,
        required_separation,
        spark,
    )
    from pipeline.solvers.vandermonde import vandermonde
    from pipeline.spec import StreamSpec
    from pipeline.tracking.tracker import Tracker
    from pipeline.types import Block, Detection, Result

_HOMES = {
    "AnmResult": "solvers.problem",
    "Block": "types",
    "Calibration": "array.calibration",
    "Detection": "types",
    "Emitter": "simulation.parts",
    "EstimatorSettings": "settings.estimator",
    "InputError": "errors",
    "LinearArray": "array.geometry",
    "MusicResult": "solvers.music",
    "Pipeline": "chain",
    "ProblemWarning": "problems",
    "Result": "types",
    "Scenario": "simulation.scenario",
    "Simulator": "simulation.simulator",
    "SpaResult": "solvers.spa",
    "SpatialArray": "array.spatial",
    "StreamSpec": "spec",
    "Tracker": "tracking.tracker",
    "TrackerSettings": "settings.tracker",
    "array_of": "array.spatial",
    "atomic_norm": "solvers.anm",
    "coarray_sources": "solvers.theory",
    "dual_polynomial": "solvers.anm",
    "minimum_separation": "solvers.theory",
    "recoverable_sources": "solvers.theory",
    "required_separation": "solvers.theory",
    "solve_anm": "solvers.anm",
    "solve_music": "solvers.music",
    "solve_reweighted": "solvers.reweighted",
    "solve_spa": "solvers.spa",
    "spark": "solvers.theory",
    "to_record": "records",
    "vandermonde": "solvers.vandermonde",
}

__all__ = [
    "AnmResult",
    "Block",
    "Calibration",
    "Detection",
    "Emitter",
    "EstimatorSettings",
    "InputError",
    "LinearArray",
    "MusicResult",
    "Pipeline",
    "ProblemWarning",
    "Result",
    "Scenario",
    "Simulator",
    "SpaResult",
    "SpatialArray",
    "StreamSpec",
    "Tracker",
    "TrackerSettings",
    "array_of",
    "atomic_norm",
    "coarray_sources",
    "dual_polynomial",
    "minimum_separation",
    "recoverable_sources",
    "required_separation",
    "solve_anm",
    "solve_music",
    "solve_reweighted",
    "solve_spa",
    "spark",
    "to_record",
    "vandermonde",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
