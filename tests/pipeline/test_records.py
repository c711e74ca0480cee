import json

import numpy as np

from pipeline.records import to_record
from pipeline.types import Detection, Estimate, Result, SolverReport, Span, Track


def result(number, span):
    detections = (Detection(np.float32(-20), number, number, number),)
    estimate = Estimate(span, number, detections, SolverReport("solved", number, np.int64(4)))
    return Result(estimate, (Track(np.int64(1), -20.5, number, number, np.False_),))


def test_a_record_has_the_published_layout():
    record = to_record(result(np.float32(0.5), Span(12, 768, 832, 0.8)))
    assert json.loads(json.dumps(record)) == {
        "v": 1,
        "stream": "default",
        "seq": 12,
        "start": 768,
        "end": 832,
        "time": 0.8,
        "noise_var": 0.5,
        "detections": [{"angle_deg": -20, "std_deg": 0.5, "power_db": 0.5, "snr_db": 0.5}],
        "tracks": [
            {"id": 1, "angle_deg": -20.5, "rate_deg_s": 0.5, "std_deg": 0.5, "coasting": False}
        ],
        "solver": {"status": "solved", "gap": 0.5, "iterations": 4},
    }


def test_faults_are_listed():
    record = to_record(result(0.5, Span(0, 0, 8, 4.0, None, 3, (1,), ("overdrive",))), "roof")
    fields = [record[key] for key in ("stream", "invalid_samples", "dead_channels", "flags")]
    assert fields == ["roof", 3, [1], ["overdrive"]]


def test_no_number_is_nan_or_infinite():
    for number, snr_db in ((np.nan, -999), (np.inf, 999), (-np.inf, -999)):
        text = json.dumps(to_record(result(number, Span(0, 0, 8, 4.0))), allow_nan=False)
        assert json.loads(text)["detections"][0]["snr_db"] == snr_db
