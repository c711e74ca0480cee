"""The processor time and memory of separation alone, on noise and with tracks that are told."""

import time
import tracemalloc
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.timing import heading, row
from pipeline import StreamSpec
from pipeline.array.spatial import SpatialArray
from pipeline.separation.separator import Separator
from pipeline.types import Block, Estimate, ExtendedTrack, Result, SolverReport, Span

BLOCK = 2**14
CENTRE_HZ = 433e6
ANTENNAS = SpatialArray.circle(5, 0.25, 3e8)
RADIO = {"array": ANTENNAS, "sample_rate_hz": 2.4e6, "centre_hz": CENTRE_HZ}

Tracks = Callable[[float], Sequence[ExtendedTrack]]  # at a time in seconds


def two(rate_deg_s: float) -> Tracks:
    return lambda time_s: [
        ExtendedTrack(1, rate_deg_s * time_s, rate_deg_s, 0.3, False, 0.0),
        ExtendedTrack(2, -90.0, 0.0, 0.3, False, 0.0),
    ]


def twenty(_: float) -> list[ExtendedTrack]:
    return [
        ExtendedTrack(k, 9.0 * k, 0.0, 0.3, False, 0.0, CENTRE_HZ + 1e5 * (k - 10), 25e3)
        for k in range(1, 21)
    ]


def sound(microphones: int, rate_hz: float) -> StreamSpec:
    return StreamSpec(SpatialArray.circle(microphones, 0.1, 343.0), None, None, rate_hz, True)


def run(spec: StreamSpec, tracks: Tracks, blocks: int, **options) -> float:
    """Gives the processor time of the longest step."""
    shape = BLOCK, spec.array.sensors * (1 if spec.real else 2)
    samples = np.random.default_rng(0).standard_normal(shape, np.float32)
    separator, plan, seq, longest_s = Separator(spec, **options), spec.plan, 0, 0.0
    for n in range(blocks):
        separator.push(Block(n * BLOCK, samples if spec.real else samples.view(np.complex64)))
        while separator.awaits_result:
            start = seq * plan.hop_samples
            span = Span(seq, start, start + plan.window_samples, seq * plan.hop_s)
            estimate = Estimate(span, 1.0, (), SolverReport("solved", 0.0, 1))
            separator.follow(Result(estimate, tuple(tracks(span.time_s))))
            seq += 1
        while (began := time.process_time()) and separator.step():
            longest_s = max(longest_s, time.process_time() - began)
    separator.end_samples()
    separator.end_results()
    while separator.step():
        pass
    return longest_s


def table() -> None:
    heading("stream", "tracks", "time", "memory", "behind the samples")
    for name, spec, kind, tracks, seconds in (
        ("8 microphones, 16 kHz", sound(8, 16e3), "2 still", two(0), 12),
        ("8 microphones, 16 kHz", sound(8, 16e3), "2, one at 10°/s", two(10), 12),
        ("8 microphones, 48 kHz", sound(8, 48e3), "2 still", two(0), 12),
        ("8 microphones, 48 kHz", sound(8, 48e3), "2, one at 10°/s", two(10), 12),
        ("16 microphones, 16 kHz", sound(16, 16e3), "2 still", two(0), 12),
        ("5 antennas, 2.4 MS/s", StreamSpec(**RADIO), "2 still", two(0), 2),
        ("the same, with `--scan`", StreamSpec(**RADIO, scan=True), "20 of 25 kHz", twenty, 2.6),
    ):
        blocks, began = round(seconds * spec.sample_rate_hz / BLOCK), time.process_time()
        run(spec, tracks, blocks)
        load = (time.process_time() - began) * spec.sample_rate_hz / (blocks * BLOCK)
        tracemalloc.start()
        run(spec, tracks, blocks)
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        delay_s = (Separator(spec).grid.horizon + spec.plan.window_samples) / spec.sample_rate_hz
        row(name, kind, f"{load:.2f}", f"{peak_bytes / 1e6:.0f} MB", f"{delay_s:.1f} s")
