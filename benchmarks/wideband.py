"""How much faster than real time `doastream run` replays sound, start-up aside.

Give a capture and its flags to time that. By default it times the `wideband` scenario.
"""

import json
import subprocess
import sys
import time
from collections.abc import Sequence

from benchmarks.timing import heading, row


def replay(words: Sequence[str]) -> tuple[float, float]:
    """The least wall time of three runs, and the time of the last window in the stream."""
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        command = [sys.executable, "-m", "nodes", "run", *words, "--out", "-"]
        lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
        seconds.append(time.perf_counter() - began)
    return min(seconds), json.loads(lines[-1])["time"]


def main(argv: Sequence[str] | None = None) -> None:
    words = [word for word in (sys.argv[1:] if argv is None else argv) if word != "--quick"]
    words = words or ["sim:wideband"]
    (start_up_s, first_s), (whole_s, last_s) = replay([*words, "--max-windows", "1"]), replay(words)
    heading("sound", "start-up", "replay", "times real time")
    sound_s, replay_s = last_s - first_s, whole_s - start_up_s
    row(*(f"{s:.2f} s" for s in (sound_s, start_up_s, replay_s)), f"{sound_s / replay_s:.0f}")


if __name__ == "__main__":
    main()
