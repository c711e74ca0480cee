"""Timing on one thread, and tables in Markdown."""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits


def quick_mode(description: str | None, argv: Sequence[str] | None) -> bool:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="fewer windows, rougher figures")
    return parser.parse_args(argv).quick


def seconds_each(
    step: Callable[[Any, Any], Any], items: Iterable[Any], passes: int = 1
) -> tuple[np.ndarray, list[Any]]:
    """Times and results of `step(item, previous result)`, without the first, which has none.

    With several passes over the items, each keeps its least time, which takes out the pauses
    that the operating system adds and leaves the differences between windows.
    """
    items = list(items)
    seconds = np.empty((passes, len(items)))
    with threadpool_limits(1):
        for row in seconds:
            results = [None]
            for index, item in enumerate(items):
                began = time.perf_counter()
                result = step(item, results[-1])
                row[index] = time.perf_counter() - began
                results.append(result)
    return seconds.min(axis=0)[1:], results[2:]


def duration(seconds: float) -> str:
    for unit, name in ((1e-6, "µs"), (1e-3, "ms")):
        if seconds < 999.5 * unit:
            return f"{seconds / unit:.3g} {name}"
    return f"{seconds:.3g} s"


def heading(*columns: str) -> None:
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
