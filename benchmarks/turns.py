"""Tracks through the turns of random drives: ids for each source, and the errors of bearings.

    python -m benchmarks.turns

The tracker is given detections with known errors, so that it alone is measured.
"""

import math
import sys
from collections import Counter
from typing import NamedTuple

import numpy as np

from pipeline import LinearArray, SpatialArray, StreamSpec
from pipeline.station.logbook import Logbook, Reading
from pipeline.station.route import Pose
from pipeline.tracking.scanning import result_of, tracker_for
from pipeline.types import (
    Candidate,
    Detection,
    Estimate,
    ExtendedDetection,
    Findings,
    SolverReport,
    Span,
)

HOP_S, DURATION_S, STD_DEG = 0.05, 40, 0.7
_RING = SpatialArray.circle(5, 0.35).positions
_RADIO = {"window": 200, "hop": 100, "sample_rate_hz": 2000.0}
SPECS = {
    "circle": StreamSpec(SpatialArray(_RING, None, (0, 0)), **_RADIO),
    "two angles": StreamSpec(SpatialArray(_RING), **_RADIO),
    "scan": StreamSpec(
        SpatialArray(_RING, None, (0, 0)), 100, 50, 256e3, frame=512, centre_hz=433e6, scan=True
    ),
    "line": StreamSpec(LinearArray.uniform(6, 0.4), **_RADIO),
}
NAVIGATIONS = ("no turns", "none", "compass", "course", "live course", "places")


class Score(NamedTuple):
    ids: float  # that followed each source for a second or more
    error_deg: float  # the median, of bearings that are not flagged
    wrong: float  # the share of those that are over 15° off


def drive(rng: np.random.Generator, turns: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, headings, and places as north + i·east. Turns are of 45 to 120°, at 15 to 40°/s."""
    times_s = HOP_S * np.arange(1, round(DURATION_S / HOP_S))
    headings_deg = np.full(len(times_s), rng.uniform(0, 360))
    for start_s in np.arange(2, DURATION_S - 8, 9) + rng.uniform(0, 2):
        turn_deg = rng.uniform(45, 120)
        share = np.clip((times_s - start_s) * rng.uniform(15, 40) / turn_deg, 0, 1)
        headings_deg += turns * rng.choice([-1, 1]) * turn_deg * (1 - np.cos(np.pi * share)) / 2
    steps = rng.uniform(6, 14) * HOP_S * np.exp(1j * np.radians(headings_deg))
    return times_s, headings_deg, np.cumsum(steps)


def poses(rng: np.random.Generator, navigation: str, times_s, headings_deg, path) -> list:
    """A compass at 10 Hz errs by 0.5°; a GPS at 1 Hz by 1° in its course and 0.5 m in its place."""
    if navigation in ("none", "no turns"):
        return [None] * len(times_s)
    readings = []
    for k in range(0, len(times_s), 2 if navigation == "compass" else 20):
        place = (*rng.normal((path[k].imag, path[k].real), 0.5), 0.0)
        angles = {
            "compass": (headings_deg[k] + rng.normal(0, 0.5),),
            "places": (),
        }.get(navigation, (None, headings_deg[k] + rng.normal(), 10.0))
        readings.append(Reading(times_s[k], place, *angles))
    if navigation != "live course":
        return list(map(Logbook.of(readings).pose, times_s))
    logbooks = [Logbook.of(readings[: count + 1]) for count in range(len(readings))]
    return [logbooks[max(k - 2, 0) // 20].pose(time_s) for k, time_s in enumerate(times_s)]


def trial(seed: int, array: str, navigation: str, pulsed: bool) -> Score:
    """Two transmitters, or one for a line. A `pulsed` one is silent for 1 s in every 2.5."""
    rng, spec = np.random.default_rng(seed), SPECS[array]
    times_s, headings_deg, path = drive(rng, turns=navigation != "no turns")
    around = rng.uniform(0, 2 * np.pi) + np.array([0, rng.uniform(1.5, 4.5)])
    places = (rng.uniform(700, 3000, 2) * np.exp(1j * around))[: 1 if array == "line" else 2]
    bearings_deg = np.angle(places - path[:, None], deg=True)
    noise = rng.standard_normal((len(times_s) + 1, len(places), 2)) * STD_DEG / math.sqrt(2)
    noise, phases_s = noise[1:] + noise[:-1], rng.uniform(0, 2.5, len(places))
    tracker, followed, errors_deg = tracker_for(spec), Counter(), []
    for k, pose in enumerate(poses(rng, navigation, times_s, headings_deg, path)):
        heard = tuple(
            _candidate(array, n, bearings_deg[k, n] - headings_deg[k], *noise[k, n])
            for n in range(len(places))
            if not pulsed or (times_s[k] + phases_s[n]) % 2.5 < 1.5
        )
        span = Span(k, spec.plan.hop_samples * k, spec.plan.hop_samples * (k + 2), times_s[k])
        estimate = Estimate(span, 1.0, tuple(x[0] for x in heard), SolverReport("solved", 0.0, 1))
        result = result_of(tracker, Findings(estimate, heard), pose)
        heading_deg = (pose or Pose(None, headings_deg[k])).heading_deg
        for track in (each for each in result.tracks if not each.coasting):
            followed[track.id] += 1
            if heading_deg is not None and "unknown-side" not in result.estimate.span.flags:
                angle_deg = track.angle_deg if track.behind_deg is None else track.behind_deg
                off_deg = (heading_deg + angle_deg - bearings_deg[k] + 180) % 360 - 180
                errors_deg.append(np.abs(off_deg).min())
    ids = sum(count * HOP_S >= 1 for count in followed.values()) / len(places)
    errors = np.array(errors_deg or [math.nan])
    return Score(ids, float(np.median(errors)), float(np.mean(errors > 15)))


def _candidate(array: str, source: int, angle_deg: float, across: float, up: float) -> Candidate:
    if array == "line":
        sine, std = math.sin(math.radians(angle_deg)), math.radians(STD_DEG)
        sine = min(max(sine + math.radians(across), -1), 1)
        low, seen, high = np.degrees(np.arcsin(np.clip([sine - std, sine, sine + std], -1, 1)))
        return Candidate(Detection(seen, (high - low) / 2, 0.0, 10.0), 100.0)
    if array == "two angles":
        angle_deg = math.remainder(angle_deg + across / math.cos(math.radians(30)), 360)
        seen = ExtendedDetection(angle_deg, STD_DEG * math.sqrt(2), 0.0, 10.0, 30 + up)
        return Candidate(seen, 100.0)
    band = (433e6 + 12.5e3 * source, 8e3) if array == "scan" else ()
    angle_deg = math.remainder(angle_deg + across, 360)
    return Candidate(ExtendedDetection(angle_deg, STD_DEG, 0.0, 10.0, 0.0, *band), 100.0)


def score(array: str, navigation: str, pulsed: bool, drives: int) -> Score:
    scores = [trial(seed, array, navigation, pulsed) for seed in range(drives)]
    return Score(*np.nanmean(scores, axis=0).tolist())


def main(drives: int = 20) -> None:
    print("| Array | Heading from | Ids, steady | Ids, pulsed | Median error | Over 15° |")
    print("|---|---|---|---|---|---|")
    for array in SPECS:
        for navigation in NAVIGATIONS if array in ("circle", "line") else NAVIGATIONS[:3]:
            steady, pulsed = (score(array, navigation, each, drives) for each in (False, True))
            errors = f"{steady.error_deg:.1f}° | {100 * steady.wrong:.1f}%"
            print(f"| {array} | {navigation} | {steady.ids:.2f} | {pulsed.ids:.2f} | {errors} |")


if __name__ == "__main__":
    main(4 if "--quick" in sys.argv else 20)
