"""Time and memory of `doastream run` on a capture, and on one ten times as long.

Time is CPU time, net of a run over a few windows, which is start-up. Memory is the peak resident
size. Both are of all the run's processes together.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import psutil
import scipy.io
import soundfile

from benchmarks.nodes import COMMAND
from nodes.recording.writer import SigmfWriter
from nodes.samples.info import SourceInfo
from pipeline.types import Block, Samples

SENSORS, RATE_HZ, WINDOW = 8, 48_000, 1024
IQ_FLAGS = ["--spacing", "0.5", "--window", str(WINDOW), "--hop", "64"]
AUDIO_FLAGS = ["--spacing-m", "0.04", "--frequency", "4000", "--window", "4"]


def save_sigmf(path: Path, samples: Samples) -> None:
    with SigmfWriter(path, SourceInfo(SENSORS, False)) as writer:
        writer.write(Block(0, samples))


def save_hdf5(path: Path, samples: Samples) -> None:
    with h5py.File(path, "w") as file:
        file["x"] = samples


SAVERS: dict[str, Callable[[Path, Samples], object]] = {
    "npy": np.save,
    "sigmf-meta": save_sigmf,
    "h5": save_hdf5,
    "mat": lambda path, x: scipy.io.savemat(path, {"x": x}, do_compression=True),
    "wav": lambda path, x: soundfile.write(path, x.real, RATE_HZ),
}


def scene(samples: int) -> Samples:
    """A tone at 4 kHz from 20°, in noise."""
    noise = np.random.default_rng(0).standard_normal((samples, 2 * SENSORS), np.float32)
    tone = np.exp(2j * np.pi * 4000 / RATE_HZ * np.arange(samples)).astype(np.complex64)
    steering = np.exp(1j * np.pi * np.sin(np.radians(20)) * np.arange(SENSORS))
    return 0.05 * noise.view(np.complex64) + np.outer(tone, 0.3 * steering.astype(np.complex64))


def measure(path: Path) -> tuple[float, float]:
    """CPU seconds, and peak MiB."""
    flags = AUDIO_FLAGS if path.suffix == ".wav" else IQ_FLAGS
    command = [*COMMAND, "run", str(path), *flags, "--out", "-"]
    peak, used_s = 0, dict[int, float]()
    run = psutil.Popen([*command, "--log-level", "error"], stdout=subprocess.DEVNULL)
    while run.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [run, *run.children(recursive=True)]
            peak = max(peak, sum(process.memory_info().rss for process in family))
            used_s |= {process.pid: sum(process.cpu_times()[:2]) for process in family}
        time.sleep(0.02)
    if run.returncode:
        raise SystemExit(f"the run on {path.name} failed with status {run.returncode}")
    return sum(used_s.values()), peak / 2**20


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1_000_000, help="of the shorter capture")
    parser.add_argument("--formats", nargs="+", choices=SAVERS, default=list(SAVERS))
    parser.add_argument("--quick", action="store_true", help="a tenth of the samples")
    given = parser.parse_args(argv)
    short = given.samples // (10 if given.quick else 1)
    print("| format | short, s | long, s | time ratio | short, MiB | long, MiB | memory ratio |")
    print("|---|---|---|---|---|---|---|")
    for suffix in given.formats:
        figures = []
        for samples in (8 * WINDOW, 8 * WINDOW, short, 10 * short):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / f"capture.{suffix}"
                SAVERS[suffix](path, scene(samples))
                figures.append(measure(path))
        _, (start_s, _), (short_s, short_mib), (long_s, long_mib) = figures  # the first may compile
        short_s, long_s = short_s - start_s, long_s - start_s
        print(
            f"| {suffix} | {short_s:.2f} | {long_s:.2f} | {long_s / short_s:.1f} "
            f"| {short_mib:.0f} | {long_mib:.0f} | {long_mib / short_mib:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
