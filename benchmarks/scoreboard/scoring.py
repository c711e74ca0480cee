"""What a scene is, and how a run on it is judged.

A run is *right* if its lasting sources, echoes aside, are the scene's and no others. Otherwise it
is *told* if it raised a problem, and *silent* if it raised none.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

import doastream
from pipeline.array.directions import apart_deg, unit_vectors


class Place(NamedTuple):
    """A source, true or found. What a truth leaves as None is not judged."""

    angle_deg: float
    elevation_deg: float | None = None
    frequency_hz: float | None = None


class Scene(NamedTuple):
    samples: np.ndarray  # (samples, sensors)
    settings: dict[str, Any]  # what a user would tell `locate`
    truths: Sequence[Place]
    within_deg: float
    within_hz: float = 0.0
    peer: Callable[[], Sequence[Place]] | None = None  # MUSIC with MDL, where it applies
    label: str = ""  # what was drawn, for the list of failures


class Family(NamedTuple):
    name: str
    draw: Callable[[np.random.Generator], Scene]
    healthy: bool  # nothing is wrong with the equipment, so any problem is a false warning
    trials: int = 48


class Run(NamedTuple):
    outcome: str  # right, told or silent
    problems: tuple[str, ...]
    errors_in_stds: tuple[float, ...]  # of a right run's sources
    peer_right: bool | None
    seen: str


def errors_deg(scene: Scene, found: Sequence[Place]) -> np.ndarray | None:
    """Each found source's distance from its truth, or None unless they match one to one."""
    if len(found) != len(scene.truths):
        return None
    distances = np.array([[_apart_deg(scene, t, f) for t in scene.truths] for f in found])
    distances = distances.reshape(len(found), len(found))
    rows, columns = linear_sum_assignment(distances > scene.within_deg)
    if (distances[rows, columns] > scene.within_deg).any():
        return None
    return distances[linear_sum_assignment(distances)]


def _apart_deg(scene: Scene, truth: Place, found: Place) -> float:
    off_hz = 0.0 if truth.frequency_hz is None else (found.frequency_hz or 0.0) - truth.frequency_hz
    if abs(off_hz) > scene.within_hz:
        return 360.0
    elevation_deg = 0.0 if truth.elevation_deg is None else found.elevation_deg or 0.0
    return float(
        apart_deg(
            unit_vectors(truth.angle_deg, truth.elevation_deg or 0.0),
            unit_vectors(found.angle_deg, elevation_deg),
        )
    )


def judge(scene: Scene) -> Run:
    with warnings.catch_warnings(action="ignore"):
        found = doastream.locate(scene.samples, **scene.settings)
    own = [source for source in found.sources if getattr(source, "echo_of", None) is None]
    places = [Place(each.angle_deg, each.elevation_deg, each.frequency_hz) for each in own]
    errors, problems = errors_deg(scene, places), tuple(sorted({p.code for p in found.problems}))
    outcome = "right" if errors is not None else "told" if problems else "silent"
    in_stds = () if errors is None else tuple(errors / [each.std_deg for each in own])
    peer_right = None if scene.peer is None else errors_deg(scene, scene.peer()) is not None
    seen = f"{scene.label}: {_listed(places)} for {_listed(scene.truths)} {' '.join(problems)}"
    return Run(outcome, problems, in_stds, peer_right, seen)


def _listed(places: Sequence[Place]) -> str:
    each = (",".join(f"{x:.1f}" for x in place if x is not None) for place in places)
    return f"[{' '.join(each)}]"


def share(hits: Sequence[bool]) -> str:
    """With its standard error, by Agresti and Coull's rule, which is not 0 at 100%."""
    if not len(hits):
        return ""
    shrunk = (sum(hits) + 0.5) / (len(hits) + 1)
    error = math.sqrt(shrunk * (1 - shrunk) / (len(hits) + 1))
    return f"{100 * np.mean(hits):.0f} ± {100 * error:.0f}"
