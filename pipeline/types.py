"""The values that pass between stages: Block → Window → Estimate → Result.

Angles are degrees from broadside in [−90, 90], positive toward increasing element position.
Time is counted in input samples, and turned into seconds once, in `Window.time_s`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complexfloating[Any, Any]]  # complex128
Indices = NDArray[np.int64]
Samples = NDArray[Any]  # float32, float64, complex64 or complex128

# A detection needs evidence of −ln(false-alarm rate). This many times as much makes a track.
DECISIVE = 3.0


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive samples of every sensor. A `start` beyond the last block's end marks a gap."""

    start: int  # index in the stream of samples[0]
    samples: Samples  # (samples, sensors)
    centre_hz: float | None = None  # IQ centre frequency where known; a change is a retune
    utc_ns: int | None = None  # Unix time of samples[0] where known
    flags: tuple[str, ...] = ()  # conditions that the source reports, such as "overdrive"

    @property
    def end(self) -> int:
        return self.start + len(self.samples)


class Span(NamedTuple):
    """Which stretch of the stream a window covers, and what was wrong with it."""

    seq: int  # place on the stream's grid of hops; a window lost to a gap leaves its number out
    start: int  # first input sample
    end: int  # one past the last input sample
    time_s: float  # centre, from the stream's start; in samples where the rate is unknown
    utc_ns: int | None = None  # Unix time of the centre
    invalid_samples: int = 0  # input snapshots in the span left out for NaN or infinity
    dead_channels: tuple[int, ...] = ()  # left out of the estimate
    flags: tuple[str, ...] = ()


class Window(NamedTuple):
    """All that the estimator needs of L snapshots, in B frequency bins (one when narrowband)."""

    span: Span
    covariance: Complex  # (B, M, M): R_b = Y_b·Y_bᴴ, a sum over snapshots and not a mean
    snapshots: int  # how many snapshots the sum holds; 0 if none was valid
    independent: float  # how many independent ones they are worth; fewer when frames overlap
    wavenumbers: Real  # (B,): wavelengths per unit of the array's positions, in each bin


class Detection(NamedTuple):
    """One source in one window."""

    angle_deg: float
    std_deg: float
    power_db: float  # per element and snapshot, relative to one input unit squared
    snr_db: float


class Candidate(NamedTuple):
    """A direction that one window gives the tracker: a detection, or one too faint to report."""

    detection: Detection
    evidence: float  # −ln of the chance that noise gives as good a one in any direction
    bias_var: float = 0.0  # the array's part of the error, in square degrees; unbiased, so signed


class SolverReport(NamedTuple):
    """How the window's optimisation ended."""

    status: str
    gap: float  # certified relative distance from the optimum
    iterations: int


class Estimate(NamedTuple):
    """The sources found in one window."""

    span: Span
    noise_var: float
    detections: tuple[Detection, ...]  # by increasing angle
    solver: SolverReport


class Findings(NamedTuple):
    """A window's estimate, and what the tracker is to weigh."""

    estimate: Estimate
    candidates: tuple[Candidate, ...] | None  # None: only the estimate's detections are known


class Track(NamedTuple):
    """One confirmed source, followed through time."""

    id: int
    angle_deg: float
    rate_deg_s: float
    std_deg: float
    coasting: bool  # predicted only: this window held no detection of it


class Result(NamedTuple):
    """A window's estimate, and the tracks after it."""

    estimate: Estimate
    tracks: tuple[Track, ...]
