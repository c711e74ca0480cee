"""Synthetic detections with known truth, for the tracker."""

import numpy as np

from pipeline.array.geometry import LinearArray
from pipeline.spec import StreamSpec
from pipeline.tracking.tracker import Tracker
from pipeline.types import Detection, Estimate, Findings, SolverReport, Span

DETECTABLE = -np.log(1e-3)
SPEECH = StreamSpec(
    LinearArray.uniform(16, 0.03, 343.0), sample_rate_hz=8000.0, real=True, band_hz=(500.0, 3800.0)
)


def radio(window=32, hop=32, rate=1000.0, **more):
    return StreamSpec(LinearArray.uniform(16), window, hop, rate, **more)


def detection(angle_deg, std_deg=0.1, power_db=0.0):
    return Detection(float(angle_deg), float(std_deg), power_db, 10.0)


def errors(rng, count, overlap=1):
    """Unit errors, each the mean of `overlap` hops of noise, as overlapped windows give."""
    white = rng.normal(size=count + overlap - 1)
    return np.convolve(white, np.ones(overlap), "valid") / np.sqrt(overlap)


def observe(rng, truth, std_deg, overlap=1):
    """One source's detections, window by window; none where `truth` is NaN."""
    seen = np.clip(truth + std_deg * errors(rng, len(truth), overlap), -90, 90)
    return [[] if np.isnan(angle) else [detection(angle, std_deg)] for angle in seen]


def observe_pair(rng, truth, std_deg, merge_deg, poor=False, powers=(1.0, 1.0)):
    """Two sources, (windows, 2), that give one detection or two poor ones when close."""
    windows = []
    levels_db = (10 * np.log10(powers)).tolist()
    for pair in truth:
        close = abs(pair[0] - pair[1]) < merge_deg
        if close and not (poor and rng.random() < 0.6):
            centre = np.average(pair, weights=powers) + std_deg * rng.normal()
            windows.append([detection(centre, std_deg, max(levels_db))])
            continue
        std = merge_deg / 2 if close else std_deg
        seen = pair + std * rng.normal(size=2)
        windows.append(sorted(detection(a, std, db) for a, db in zip(seen, levels_db, strict=True)))
    return windows


def talker(rng, hop_s, count=160):
    """(truth, detections): abrupt turns, pauses, heavy tails and short-lived reflections."""
    truth, rate = np.zeros(count), 20.0
    for k in range(1, count):
        if rng.random() < 0.02 or (abs(truth[k - 1]) > 55 and truth[k - 1] * rate > 0):
            rate = rng.uniform(0, 35) * -np.sign(truth[k - 1])
        truth[k] = truth[k - 1] + rate * hop_s
    seen = truth + 0.5 * (errors(rng, count, 2) * np.sqrt(4 / rng.chisquare(4, count)))
    windows = [[detection(angle, 0.3)] for angle in seen]
    for start in range(30, count - 10, 40):
        for k in range(start, start + rng.integers(2, round(1 / hop_s) + 1)):
            windows[k] = []
    for start in np.flatnonzero(rng.random(count - 2) < 0.15):
        echo = detection(rng.uniform(-80, 80), 1.0, -6.0)
        for k in range(start, start + rng.integers(1, 3)):
            windows[k].append(echo)
    return truth, windows


def follow(spec, windows):
    tracker = Tracker(spec)
    return [tracker.update((k + 0.5) * spec.plan.hop_s, seen) for k, seen in enumerate(windows)]


def follow_candidates(windows, spec=None):
    spec = spec or radio()
    tracker, history = Tracker(spec), []
    for seq, candidates in enumerate(windows):
        reported = tuple(each.detection for each in candidates if each.evidence >= DETECTABLE)
        span = Span(seq, 0, 1, seq * spec.plan.hop_s)
        estimate = Estimate(span, 1.0, reported, SolverReport("solved", 0.0, 0))
        history.append(tracker.follow(Findings(estimate, tuple(candidates))))
    return history


def ids(history):
    return {track.id for tracks in history for track in tracks}


def column(history, field, track_id=1):
    """One track's field in every window; NaN where it is not reported."""
    by_id = [{track.id: getattr(track, field) for track in tracks} for tracks in history]
    return np.array([tracks.get(track_id, np.nan) for tracks in by_id], float)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))
