"""How much faster than real time `doastream run` replays sound, from first result to last.

Give a capture and its flags to time that. By default it times the `wideband` scenario.
"""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence

from benchmarks.timing import heading, row


def speed(words: Sequence[str]) -> float:
    command = [sys.executable, "-m", "nodes", "run", *words, "--out=-", "--log-level=error"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
        arrivals = [(time.perf_counter(), line) for line in run.stdout]
    if run.returncode:
        raise SystemExit("the run failed")
    (began, first), (ended, last) = arrivals[0], arrivals[-1]
    return (json.loads(last)["time"] - json.loads(first)["time"]) / (ended - began)


def main(argv: Sequence[str] | None = None) -> None:
    words = [word for word in (sys.argv[1:] if argv is None else argv) if word != "--quick"]
    speeds = [speed(words or ["sim:wideband"]) for _ in range(5)]
    heading("times real time, median", "slowest", "fastest")
    row(*(f"{pick(speeds):.1f}" for pick in (statistics.median, min, max)))


if __name__ == "__main__":
    main()
