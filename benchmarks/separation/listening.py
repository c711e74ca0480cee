"""--beam and --audio: how late live audio is, and what its short look-ahead costs.

The delay is measured on real nodes, from when a block is sent to when its first sample is read.
"""

import shutil
import subprocess
import sys
import threading
import time
import warnings
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.separation import cost, scenes
from benchmarks.separation.__main__ import ANTENNAS, IN_ROOMS, indoors, on_air, outdoors
from benchmarks.separation.measure import Scene, beams, scores
from benchmarks.timing import heading, quick_mode, row
from nodes.sender import Sender
from pipeline import Emitter, LinearArray, Pipeline, Scenario, Simulator, SpatialArray
from pipeline.array.directions import wrapped_deg
from pipeline.problems import ProblemWarning
from pipeline.separation.grid import Grid
from pipeline.separation.looks import Look

BLOCK_S, EMPTY_DEG = 0.01, 35.0
LINE, CIRCLE, SMALL = IN_ROOMS.values()
SCENES: dict[str, tuple] = {
    "line of 8, free field": (outdoors, LINE, 1, 0),
    "circle of 8, free field": (outdoors, CIRCLE, 1, 0),
    "the same, one moving at 10°/s": (outdoors, CIRCLE, 1, 10),
    "circle of 8, RT60 0.2 s": (indoors, CIRCLE, 0.2),
    "circle of 8, RT60 0.4 s": (indoors, CIRCLE, 0.4),
    "circle of 4, RT60 0.4 s": (indoors, SMALL, 0.4),
    "5 antennas, FM at 2 kS/s": (on_air, ANTENNAS["circle of 5"], 1, scenes.fm, 0),
}


def suppression(scene: Scene) -> list[float]:
    """The mean SIR of its tracks and the level of an empty beam: from a file, and then live."""
    if not scene.spec.real:  # at a higher rate, both look as far ahead
        scene = scene._replace(spec=type(scene.spec)(scene.spec.array, sample_rate_hz=2000))
    mixture, line = scene.mixture, isinstance(scene.spec.array, LinearArray)
    results, angles_deg = Pipeline(scene.spec).run(mixture), np.arange(-180.0, 180)
    angles_deg = angles_deg[np.abs(angles_deg) <= 60] if line else angles_deg
    apart_deg = np.abs(wrapped_deg(angles_deg[:, None] - scene.angles_deg[:, ::999].ravel()))
    empty = Look(angles_deg[np.abs(apart_deg.min(axis=1) - EMPTY_DEG).argmin()])
    sirs = [np.mean([s.sir_db for s, _ in scores(scene, results, live)]) for live in (False, True)]
    heard = [beams(scene.spec, mixture, results, [empty], live)[0] for live in (False, True)]
    return [*sirs, *(10 * np.log10(each.var() / mixture.var()) for each in heard)]


def suppression_table(count: int) -> None:
    heading("scene", "SIR, file", "SIR, live", "empty beam, file", "empty beam, live")
    for name, (make, *given) in SCENES.items():
        rngs = (np.random.default_rng([zlib.crc32(name.encode()), n]) for n in range(count))
        figures = np.median([suppression(make(rng, *given)) for rng in rngs], axis=0)
        row(name, *(f"{each:.1f}" for each in figures))


def cost_table() -> None:
    heading("stream", "look-ahead", "longest step", "time")
    for name, spec, tracks, seconds in (
        ("8 microphones, 16 kHz", cost.sound(8, 16e3), cost.two(0), 8),
        ("the same, one moving at 10°/s", cost.sound(8, 16e3), cost.two(10), 8),
        ("8 microphones, 48 kHz", cost.sound(8, 48e3), cost.two(0), 8),
        ("the same, one moving at 10°/s", cost.sound(8, 48e3), cost.two(10), 8),
        ("5 antennas, 2.4 MS/s", cost.StreamSpec(**cost.RADIO), cost.two(0), 2),
    ):
        rate_hz, began = spec.sample_rate_hz, time.process_time()
        longest_s = cost.run(spec, tracks, round(seconds * rate_hz / cost.BLOCK), prompt=True)
        load = (time.process_time() - began) / seconds
        ahead_s = (Grid.prompt(spec).horizon + spec.plan.window_samples) / rate_hz
        row(name, f"{ahead_s:.2f} s", f"{longest_s:.2f} s", f"{load:.2f}")


def delays_s(samples: np.ndarray, rate_hz: int, words: Sequence[str], feed: bool) -> np.ndarray:
    """For each read from the pipe, the age of its oldest sample."""
    size, frame_bytes = round(BLOCK_S * rate_hz), 2 * (words.count("--beam") or 4)
    with ExitStack() as stack:
        source = ["-", "--format", "f32", "--channels", str(samples.shape[1])]
        if feed:
            sender = stack.enter_context(Sender())
            source = [sender.address]
        command = [sys.executable, "-m", "nodes", "run", *source, "--sample-rate", str(rate_hz)]
        command += [*words, "--audio", "-", "--log-level", "error"]
        run = stack.enter_context(subprocess.Popen(command, 0, stdin=-1, stdout=-1))
        send: Callable[[np.ndarray], object] = sender.send if feed else run.stdin.write
        if feed:
            sender.wait_for_receiver()
        reads: list[tuple[float, int]] = []

        def read() -> None:
            while data := run.stdout.read(1 << 20):
                reads.append((time.monotonic(), len(data)))

        reader = threading.Thread(target=read, daemon=True)
        reader.start()
        stack.callback(reader.join)
        stack.callback(run.terminate)
        first = rate_hz // 2  # whose answer shows that the nodes are running
        send(samples[:first])
        while not reads:
            time.sleep(BLOCK_S)
        began = time.monotonic() - first / rate_hz
        for start in range(first, len(samples), size):
            time.sleep(max(began + (start + size) / rate_hz - time.monotonic(), 0))
            send(samples[start : start + size])
        times_s, sizes = np.transpose(reads)
    starts = (np.cumsum(sizes) - sizes) / frame_bytes
    return (times_s - began - starts / rate_hz)[starts >= first]


def delay_table(seconds: float) -> None:
    heading("input", "audio", "median", "99th percentile", "worst")
    talkers = Emitter(30, 15, (200, 6000)), Emitter(-80, 15, (200, 6000))
    for rate_hz, feed, kind, beam in (
        (16_000, True, "one beam", ["--beam", "30"]),
        (16_000, True, "two tracks", []),
        (16_000, False, "one beam", ["--beam", "30"]),
        (48_000, True, "one beam", ["--beam", "30"]),
    ):
        scenario = Scenario(SpatialArray.circle(6, 0.0463, 343.0), rate_hz, seconds, talkers)
        samples = 0.01 * Simulator(scenario).samples(0, scenario.samples)
        late_s = delays_s(samples, rate_hz, ["--circle-m", "0.0463", *beam], feed)
        name = f"6 microphones, {rate_hz // 1000} kHz, from a {'feed' if feed else 'pipe'}"
        row(name, kind, *(f"{each:.2f} s" for each in np.quantile(late_s, (0.5, 0.99, 1))))


def main(argv: Sequence[str] | None = None) -> None:
    quick = quick_mode(__doc__, argv)
    if shutil.which("espeak-ng") is None:
        raise SystemExit("this benchmark speaks with espeak-ng: install it first")
    warnings.simplefilter("ignore", ProblemWarning)
    delay_table(8 if quick else 20)
    print()
    cost_table()
    print()
    suppression_table(1 if quick else 3)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
