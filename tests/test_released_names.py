"""Every name that version 0.1.0 listed in an `__all__` is still there, under the same path."""

from importlib import import_module

import pytest

RELEASED = {
    "nodes.runtime.supervisor": "Supervisor",
    "nodes.sender": "Sender",
    "nodes.settings.loading": "load_settings",
    "nodes.subscriber": "Message Subscriber",
    "nodes.testing": "simulated_run",
    "pipeline": """
        AnmResult Block Calibration Detection Emitter EstimatorSettings InputError LinearArray
        MusicResult Pipeline Result Scenario Simulator SpaResult StreamSpec Tracker
        TrackerSettings atomic_norm coarray_sources dual_polynomial minimum_separation
        recoverable_sources required_separation solve_anm solve_music solve_reweighted solve_spa
        spark to_record vandermonde
    """,
    "pipeline.array.calibration": "Calibration CalibrationQuality measure_calibration",
    "pipeline.chain": "Pipeline",
    "pipeline.front.windower": "Windower",
    "pipeline.metrics.crb": "crb_deg scenario_crb_deg",
    "pipeline.metrics.gospa": "Gospa gospa",
    "pipeline.metrics.scoring": "Observation Score score",
    "pipeline.metrics.truth": "Truth",
    "pipeline.records": "RECORD_VERSION to_record",
    "pipeline.simulation.parts": "Course Emitter Failure Interval Mismatch",
    "pipeline.simulation.scenario": "Scenario TrueSource",
    "pipeline.simulation.simulator": "Simulator",
    "pipeline.tracking.tracker": "Tracker",
}


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_module_still_exports_its_names(path):
    module = import_module(path)
    for name in RELEASED[path].split():
        assert name in module.__all__ and getattr(module, name) is not None
