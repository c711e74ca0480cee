"""What the nodes cost: throughput beside the in-process pipeline, and the time to start."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pipeline import LinearArray, Pipeline, StreamSpec

COMMAND = [sys.executable, "-P", "-m", "nodes"]
WINDOW, HOP = 64, 16


def scene(samples: int, sensors: int) -> np.ndarray:
    """Two sources at −20° and 15°, each 10 dB above the noise."""
    rng = np.random.default_rng(0)
    signals, noise = (rng.standard_normal((samples, 2 * n)).view(complex) for n in (2, sensors))
    steering = LinearArray.uniform(sensors).steering([-20.0, 15.0])
    return (np.sqrt(10) * signals @ steering.T + noise).astype(np.complex64)


def in_process_rate(samples: np.ndarray) -> float:
    spec = StreamSpec(LinearArray.uniform(samples.shape[1]), WINDOW, HOP)
    Pipeline(spec).run(samples[:1000])
    pipeline, began = Pipeline(spec), time.perf_counter()
    windows = sum(len(pipeline.push(samples[n : n + 4096])) for n in range(0, len(samples), 4096))
    return windows / (time.perf_counter() - began)


def through_nodes(path: Path, *flags: str) -> tuple[float, float]:
    """Seconds to the first result, and windows a second from then to the last."""
    words = ["run", str(path), "--spacing=0.5", f"--window={WINDOW}", f"--hop={HOP}", "--out=-"]
    words += flags
    began, arrivals = time.perf_counter(), []
    with subprocess.Popen([*COMMAND, *words, "--log-level=error"], stdout=subprocess.PIPE) as run:
        assert run.stdout is not None
        while data := run.stdout.read1(1 << 16):  # type: ignore[attr-defined]
            arrivals.append((time.perf_counter(), data.count(b"\n")))
    if run.returncode:
        raise SystemExit("the run failed")
    first, last = arrivals[0][0], arrivals[-1][0]
    return first - began, sum(count for _, count in arrivals[1:]) / (last - first)


def help_s() -> float:
    began = time.perf_counter()
    subprocess.run([*COMMAND, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args(argv).quick
    repeats, firsts = 1 if quick else 3, []
    print("| elements | in-process, windows/s | through the nodes | ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scene.npy")
        for sensors, windows in [(8, 8000)] if quick else [(8, 30_000), (16, 15_000), (64, 3000)]:
            np.save(path, samples := scene(HOP * windows, sensors))
            alone, together = [], []
            for _ in range(repeats):
                alone.append(in_process_rate(samples))
                first_s, rate = through_nodes(path)
                firsts.append(first_s)
                together.append(rate)
            a, b = statistics.median(alone), statistics.median(together)
            print(f"| {sensors} | {a:,.0f} | {b:,.0f} | {b / a:.2f} |", flush=True)
    print("\n| start-up | median, s |\n|---|---|")
    print(f"| `doastream --help` | {statistics.median(help_s() for _ in range(3 * repeats)):.2f} |")
    print(f"| first result of `doastream run` | {statistics.median(firsts):.2f} |")


if __name__ == "__main__":
    main()
