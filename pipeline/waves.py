"""Range and speed: from the terms in which they are searched to those that are reported.

Range r is searched as the curvature 1/r, which is 0 for a plane wave. Speed c is searched as the
elevation e of a wave at the lowest speed c₀, with cos e = c₀/c. The errors are Gaussian in 1/r and
in 1/c.
"""

import math
from typing import TypeVar

from pipeline.types import (
    AnyDetection,
    AnyTrack,
    Candidate,
    Curvature,
    Estimate,
    ExtendedDetection,
    ExtendedTrack,
    Findings,
    Wave,
    noted,
)

Limits = tuple[float, float] | None
Seen = TypeVar("Seen", bound=AnyDetection | AnyTrack)

CURVED_SIGMAS = 3.5  # a plane wave is given a range once in 4,000 times

_LEAST = 1e-9  # of c₀/c, and of a curvature in 1/m, so that their inverses are finite


def reported(findings: Findings, range_m: Limits, speeds_m_s: Limits) -> Estimate:
    """The estimate, with each detection's range or speed where the stream searches them."""
    estimate = findings.estimate
    if not (range_m or speeds_m_s):
        return estimate
    known = {each.detection: each for each in findings.candidates or ()}
    detections = []
    for seen in estimate.detections:
        candidate = known.get(seen) or Candidate(seen, 0.0)
        up_deg = candidate.elevation_std_deg or seen.std_deg / math.sqrt(2)
        if speeds_m_s:
            seen = with_speed(seen, up_deg, speeds_m_s[0])
        elif range_m and candidate.curvature:
            seen = with_range(seen, candidate.curvature, range_m[1])
        detections.append(seen)
    return estimate._replace(detections=tuple(detections))


def with_range(seen: Seen, curvature: Curvature, farthest_m: float) -> Seen:
    per_m, std, _ = curvature
    if per_m > CURVED_SIGMAS * std and per_m * farthest_m >= 1:
        return noted(seen, wave=Wave(range_m=1 / per_m, range_std_m=std / per_m**2))
    most = max(per_m, 0.0) + CURVED_SIGMAS * std
    return noted(seen, wave=Wave(beyond_m=1 / max(most, _LEAST)))


def with_speed(seen: Seen, up_deg: float, slowest_m_s: float) -> Seen:
    """In place of its elevation, whose error is `up_deg`. `std_deg` becomes the angle's own."""
    if not isinstance(seen, ExtendedDetection | ExtendedTrack) or seen.elevation_deg is None:
        return seen
    elevation, up = math.radians(seen.elevation_deg), math.radians(min(up_deg, 90.0))
    slowness = max(math.cos(elevation), _LEAST)
    # `up` is half the image of slowness ± σ, of which the upper end may be cut off at 1.
    level = elevation <= math.sqrt(2) * up
    std = slowness - math.cos(2 * up) if level else math.sin(elevation) * math.sin(up)
    speed_m_s = slowest_m_s / slowness
    wave = Wave(speed_m_s=speed_m_s, speed_std_m_s=speed_m_s * abs(std) / slowness)
    across_deg = math.sqrt(max(seen.std_deg**2 - up_deg**2, 0.0))
    flat = seen._replace(std_deg=min(across_deg / slowness, 180.0), elevation_deg=None)
    return noted(flat, wave=wave)  # type: ignore[return-value]


def searched(seen: Seen, speeds_m_s: Limits) -> Seen:
    """What was reported with a speed, back at its elevation, and with the error across only."""
    if not (speeds_m_s and seen.speed_m_s and isinstance(seen, ExtendedDetection | ExtendedTrack)):
        return seen
    slowness = min(speeds_m_s[0] / seen.speed_m_s, 1.0)
    elevation_deg = math.degrees(math.acos(slowness))
    return seen._replace(std_deg=seen.std_deg * slowness, elevation_deg=elevation_deg)  # type: ignore[return-value]


def candidate_of(seen: AnyDetection, speeds_m_s: Limits) -> Candidate:
    """A detection that was reported, as one that is certain."""
    if seen.wave is None:
        return Candidate(seen, math.inf)
    if speeds_m_s and seen.speed_m_s:
        slowness = speeds_m_s[0] / seen.speed_m_s
        std = slowness * (seen.speed_std_m_s or 0.0) / seen.speed_m_s
        low, high = (math.acos(min(max(slowness + each, -1.0), 1.0)) for each in (std, -std))
        inner, up_deg = searched(seen, speeds_m_s), math.degrees(high - low) / 2
        inner = inner._replace(std_deg=math.hypot(inner.std_deg, up_deg))
        return Candidate(inner, math.inf, elevation_std_deg=up_deg)
    if seen.range_m:
        curvature = Curvature(1 / seen.range_m, (seen.range_std_m or 0.0) / seen.range_m**2)
    else:
        curvature = Curvature(0.0, 1 / (CURVED_SIGMAS * (seen.beyond_m or _LEAST)))
    return Candidate(seen, math.inf, curvature=curvature)
