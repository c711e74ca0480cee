"""Every benchmark of speed, one after another. Run it on an idle machine."""

import argparse
import os
import subprocess
import sys

USUAL = ("solver", "estimator", "scaling", "nodes", "wideband", "shapes", "certification")
OTHERS = (
    "scoreboard",
    "responses",
    "cameras",
    "rooms",
    "ranging",
    "fixes",
    "separation",
    "separation.listening",
    "diagnosis",
    "diagnosis_shapes",
    "accuracy",
    "paper",
    "captures",
    "live",
    "footprint",
    "dashboard",
    "scan",
    "turns",
    "batch",
    "sizing",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--all", action="store_true", help=f"also {', '.join(OTHERS)}")
    parser.add_argument("--quick", action="store_true", help="fewer windows, rougher figures")
    given = parser.parse_args()
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    failed = False
    for name in USUAL + OTHERS * given.all:
        print(f"\n## {name}\n", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}", *["--quick"] * given.quick]
        failed |= subprocess.run(command, env=one_thread).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
