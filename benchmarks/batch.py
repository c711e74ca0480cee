"""`doastream batch` on one long capture: wall time by number of workers, beside a plain `run`."""

import argparse
import os
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.nodes import COMMAND


def seconds(*words: object, folder: str) -> float:
    began = time.perf_counter()
    subprocess.run([*COMMAND, *map(str, words)], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a capture too short to mean much")
    duration_s = 10 if parser.parse_args(argv).quick else 600
    cores = os.cpu_count() or 1
    with tempfile.TemporaryDirectory() as folder:
        seconds("simulate", "soak", "--out", "long", "--duration", duration_s, folder=folder)
        seconds("run", "long", "--max-windows", 9, folder=folder)  # compiles, if need be
        times = {"`run`": seconds("run", "long", "--out", "plain.jsonl", folder=folder)}
        windows = Path(folder, "plain.jsonl").read_bytes().count(b"\n")
        for workers in (n for n in (1, 2, 4, 8, 16, 32) if n <= max(cores, 2)):
            words = "batch", "long", "--out", workers, "--workers", workers
            times[f"`batch --workers {workers}`"] = seconds(*words, folder=folder)
    print(f"{windows:,} windows of 8 sensors on {cores} cores, start-up included.\n")
    print("| command | seconds | windows/s | speed-up over one worker |\n|---|---|---|---|")
    for name, spent in times.items():
        speed_up = times["`batch --workers 1`"] / spent
        print(f"| {name} | {spent:.1f} | {windows / spent:,.0f} | {speed_up:.2f} |")


if __name__ == "__main__":
    main()
