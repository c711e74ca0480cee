"""What a user waits for and what a station spends, beside the released commit, in turns.

Both versions are copied to a scratch folder and run there as `doastream run`. CPU and memory are
those of the command and all its nodes. Latency runs from just before a window's last sample is
sent to the arrival of its record on standard output. Each figure is the median over the turns,
and each ratio the median of the turns' own, since a machine's speed drifts.
"""

import argparse
import io
import json
import os
import shutil
import statistics
import subprocess
import tarfile
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.live import Load
from benchmarks.nodes import COMMAND, HOP, WINDOW, scene
from benchmarks.timing import heading, row
from nodes.sender import Sender

RELEASED = "637ef04"

_ROOT = Path(__file__).parent.parent
_PACKAGES = ("pipeline", "nodes")
_SETTLING_S = 1.5  # of a live stream, which are left out of its figures
_OVERLOAD = 10

Figures = dict[str, float]
Output = list[tuple[float, bytes]]  # each piece, with the time at which it came


class Version(NamedTuple):
    folder: Path
    kernels: Path

    def start(self, source: object, window: int, hop: int) -> subprocess.Popen[bytes]:
        words = ["run", str(source), "--spacing=0.5", f"--window={window}", f"--hop={hop}"]
        places = {"PYTHONPATH": self.folder, "NUMBA_CACHE_DIR": self.kernels}
        places["XDG_CACHE_HOME"] = self.kernels
        environment = os.environ | {name: str(path) for name, path in places.items()}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        words += ["--out=-", "--log-level=error"]
        return subprocess.Popen([*COMMAND, *words], stdout=subprocess.PIPE, env=environment)

    def replay(self, capture: Path) -> Output:
        with self.start(capture, WINDOW, HOP) as run:
            output = list(_pieces(run))
        if run.returncode:
            raise SystemExit(f"the run in {self.folder} failed")
        return output


def versions(scratch: Path) -> tuple[Version, Version]:
    """The released commit and the working tree. Their kernels are kept for the next time."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "doastream")
    kernels = Path(os.environ.get("NUMBA_CACHE_DIR") or cache)
    archive = subprocess.run(
        ["git", "archive", RELEASED, *_PACKAGES], cwd=_ROOT, stdout=subprocess.PIPE, check=False
    )
    if archive.returncode:
        raise SystemExit(f"git cannot give commit {RELEASED}: run this in a clone with its history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(scratch / "released", filter="data")
    for package in (*_PACKAGES, "doastream"):
        bare = shutil.ignore_patterns("__pycache__")
        shutil.copytree(_ROOT / package, scratch / "current" / package, ignore=bare)
    return Version(scratch / "released", kernels), Version(scratch / "current", kernels)


def _pieces(run: subprocess.Popen[bytes]) -> Iterator[tuple[float, bytes]]:
    assert run.stdout is not None
    while data := os.read(run.stdout.fileno(), 1 << 20):
        yield time.perf_counter(), data


def _rate(output: Output) -> float:
    """Records a second."""
    return sum(data.count(b"\n") for _, data in output[1:]) / (output[-1][0] - output[0][0])


class Played(NamedTuple):
    """A live stream, once it has settled."""

    cores: float
    memory_mb: float
    output: Output
    latencies_ms: list[float]
    published: float  # as a share of the windows due


def play(version: Version, load: Load) -> Played:
    samples = scene(load.block * max(200_000 // load.block, 4), load.sensors)
    period_s = load.block / load.rate_hz
    settled = round(_SETTLING_S / period_s)
    sent_at: list[float] = []
    output: Output = []
    sender = Sender(sample_rate_hz=load.rate_hz)
    with version.start(sender.address, load.window, load.hop) as run, sender:
        reader = threading.Thread(target=output.extend, args=[_pieces(run)])
        reader.start()
        while not sender.wait_for_receiver(1.0):
            if run.poll() is not None:
                raise SystemExit(f"the run in {version.folder} failed")
        family = [parent := psutil.Process(run.pid), *parent.children(recursive=True)]
        began = time.perf_counter()
        for n in range(settled + round(load.seconds / period_s)):
            if n == settled - 1:
                spent_s = _cpu_s(family)
            time.sleep(max(began + n * period_s - time.perf_counter(), 0))
            sent_at.append(time.perf_counter())
            sender.send(samples[n * load.block % len(samples) :][: load.block])
        time.sleep(period_s)
        cores = (_cpu_s(family) - spent_s) / (time.perf_counter() - sent_at[settled - 1])
        memory_mb = sum(each.memory_full_info().pss for each in family) / 1e6
        sender.end()
        reader.join()
    latencies_ms, rest = [], b""
    for at, data in output:
        *lines, rest = (rest + data).split(b"\n")
        blocks = ((json.loads(line)["end"] - 1) // load.block for line in lines)
        latencies_ms += [1e3 * (at - sent_at[block]) for block in blocks if block >= settled]
    due = (len(sent_at) - settled) * load.block / load.hop
    output = [piece for piece in output if sent_at[settled] <= piece[0] <= sent_at[-1]]
    return Played(cores, memory_mb, output, latencies_ms, len(latencies_ms) / due)


def _cpu_s(family: Sequence[psutil.Process]) -> float:
    return sum(sum(each.cpu_times()[:2]) for each in family)


def _capture(version: Version, windows: int) -> Path:
    if not (path := version.folder.with_name(f"{windows}.npy")).exists():
        np.save(path, scene(WINDOW + HOP * (windows - 1), 8))
    return path


def _run_s(version: Version) -> float:
    capture, began = _capture(version, 100), time.perf_counter()
    version.replay(capture)
    return time.perf_counter() - began


def first(version: Version, _seconds: float) -> Figures:
    with tempfile.TemporaryDirectory() as empty:
        return {"first run, s": _run_s(version._replace(kernels=Path(empty)))}


def later(version: Version, _seconds: float) -> Figures:
    return {"later run, s": statistics.median(_run_s(version) for _ in range(3))}


def steady(version: Version, seconds: float) -> Figures:
    played = play(version, Load("", 8, 12_800, 64, 64, 64, seconds))
    p50, p99 = np.percentile(played.latencies_ms, [50, 99])
    return {
        "200 windows/s: cores": played.cores,
        "200 windows/s: memory (PSS), MB": played.memory_mb,
        "200 windows/s: p50 latency, ms": p50,
        "200 windows/s: p99 latency, ms": p99,
        "200 windows/s: share published": played.published,
    }


def radio(version: Version, seconds: float) -> Figures:
    played = play(version, Load("", 5, 2.4e6, 24_000, 32_768, 16_384, seconds / 2))
    return {
        "5 channels at 2.4 MS/s: cores": played.cores,
        "5 channels at 2.4 MS/s: share published": played.published,
    }


def overload(version: Version, seconds: float) -> Figures:
    """The live stream has a hop of one sample, so that sending it costs little."""
    flat_out = _rate(version.replay(_capture(version, round(1500 * seconds))))
    played = play(version, Load("", 8, _OVERLOAD * flat_out, 500, WINDOW, 1, seconds / 2))
    return {
        "flat out, windows/s": flat_out,
        "tenfold overload: windows/s over flat out": _rate(played.output) / flat_out,
        "tenfold overload: p99 latency, ms": np.percentile(played.latencies_ms, 99),
    }


PARTS: dict[str, Callable[[Version, float], Figures]] = {
    part.__name__: part for part in (later, steady, radio, overload)
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="one short turn, rougher figures")
    parser.add_argument(
        "--first", action="store_true", help="also a run with no kernels, which takes minutes"
    )
    given = parser.parse_args(argv)
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    turns, seconds = (1, 6.0) if given.quick else (7, 5.0)
    plan = [(PARTS[name], turns) for name in given.parts or PARTS]
    plan += [(first, min(turns, 2))] * given.first
    with tempfile.TemporaryDirectory() as scratch:
        released, current = both = versions(Path(scratch))
        for version in both:
            _run_s(version)  # which leaves bytecode and kernels
        heading("figure", RELEASED, "now", "ratio", "its range")
        for part, count in plan:
            found: dict[str, dict[Version, list[float]]] = defaultdict(lambda: defaultdict(list))
            for turn in range(count):
                for version in both[:: -1 if turn % 2 else 1]:
                    for name, value in part(version, seconds).items():
                        found[name][version].append(value)
            for name, values in found.items():
                then, now = (statistics.median(values[each]) for each in (released, current))
                ratios = np.divide(values[current], values[released])
                spread = f"{ratios.min():.2f} to {ratios.max():.2f}" if count > 1 else ""
                row(name, _shown(then), _shown(now), f"{np.median(ratios):.2f}", spread)


def _shown(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2f}"


if __name__ == "__main__":
    main()
