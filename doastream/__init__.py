"""Find and track the directions of sources, from the samples of a sensor array.

    found = doastream.locate("meeting.wav", spacing_m=0.04)

Every public name of `pipeline` and `nodes` is here too. Each is imported on first use, since pytest
imports this package in every project that has doastream installed.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

_HOMES = {
    "nodes.fixing": "Fixed fix",
    "nodes.locating": "Found FoundProblem FoundSource load_results locate",
    "nodes.runtime.supervisor": "Supervisor",
    "nodes.sender": "Sender",
    "nodes.separated.messages": "AudioSubscriber Clip",
    "nodes.settings.loading": "load_settings",
    "nodes.subscriber": "Message Subscriber",
    "nodes.testing": "simulated_run",
    "pipeline": """
        AnmResult Block Calibration Detection Emitter EstimatorSettings InputError LinearArray
        MusicResult Pipeline ProblemWarning Result Scenario Simulator SpaResult SpatialArray
        StreamSpec Tracker TrackerSettings array_of atomic_norm coarray_sources dual_polynomial
        minimum_separation recoverable_sources required_separation solve_anm solve_music
        solve_reweighted solve_spa spark to_record vandermonde
    """,
    "pipeline.array.calibration": "CalibrationQuality measure_calibration",
    "pipeline.front.windower": "Windower",
    "pipeline.metrics.crb": "crb_deg scenario_crb_deg",
    "pipeline.metrics.gospa": "Gospa gospa",
    "pipeline.metrics.scoring": "Observation Score score",
    "pipeline.metrics.truth": "Truth",
    "pipeline.records": "RECORD_VERSION",
    "pipeline.simulation.parts": "Course Failure Interval Mismatch",
    "pipeline.simulation.places": "Station",
    "pipeline.simulation.scenario": "TrueSource",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

if TYPE_CHECKING:
    # ruff: noqa: F403
    from nodes.fixing import *
    from nodes.locating import *
    from nodes.runtime.supervisor import *
    from nodes.sender import *
    from nodes.separated.messages import *
    from nodes.settings.loading import *
    from nodes.subscriber import *
    from nodes.testing import *
    from pipeline import *
    from pipeline.array.calibration import *
    from pipeline.front.windower import *
    from pipeline.metrics.crb import *
    from pipeline.metrics.gospa import *
    from pipeline.metrics.scoring import *
    from pipeline.metrics.truth import *
    from pipeline.records import *
    from pipeline.simulation.parts import *
    from pipeline.simulation.places import *
    from pipeline.simulation.scenario import *
else:
    __all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from doastream.shadowing import shadow_of

    home = _HOME_OF[name]
    for package in "pipeline", home.partition(".")[0]:
        if shadow := shadow_of(package):
            raise ImportError(f"{shadow} hides doastream's own `{package}` package: rename it")
    globals()[name] = getattr(import_module(home), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(_HOME_OF)
