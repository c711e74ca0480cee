"""Tracks that are told and not estimated, so that separation is tested by itself."""

import numpy as np

from benchmarks.separation.measure import delay_and_sum, joined, parts, score
from pipeline.types import Detection, Estimate, Result, SolverReport, Span, Track


def result(spec, seq, tracks=(), detections=(), dead=()):
    start = seq * spec.plan.hop_samples
    end = start + spec.plan.window_samples
    span = Span(seq, start, end, (start + end) / 2 / (spec.sample_rate_hz or 1), dead_channels=dead)
    found = tuple(Detection(angle, 0.3, 0.0, 20.0) for angle in detections)
    return Result(Estimate(span, 1.0, found, SolverReport("solved", 0.0, 1)), tuple(tracks))


def track(track_id, angle_deg):
    return Track(track_id, float(angle_deg), 0.0, 0.3, False)


def told(spec, angles_deg, dead=()):
    """Track k + 1 follows angles_deg[k], which has an angle for each sample."""
    plan, results = spec.plan, []
    for seq in range(spec.windows_due(angles_deg.shape[1])):
        middle = angles_deg[:, seq * plan.hop_samples + plan.window_samples // 2]
        results.append(result(spec, seq, [track(*each) for each in enumerate(middle, 1)], (), dead))
    return results


def still(spec, angles_deg, length, dead=()):
    return told(spec, np.outer(angles_deg, np.ones(length)), dead)


def told_scores(scene, errors_deg=0.0, tracked=None):
    """The scores of the first `tracked` sources, whose tracks are out by `errors_deg`."""
    believed = (scene.angles_deg + np.reshape(errors_deg, (-1, 1)))[:tracked]
    pieces = parts(scene, told(scene.spec, believed))
    return [
        score(
            np.array([joined(each, [k + 1], len(scene.noise)) for each in pieces]),
            k,
            delay_and_sum(scene.spec, scene.images[k], scene.angles_deg[k]),
        )
        for k in range(len(believed))
    ]


def error_db(signal, expected):
    return 10 * np.log10(np.sum(np.abs(signal - expected) ** 2) / np.sum(np.abs(expected) ** 2))
