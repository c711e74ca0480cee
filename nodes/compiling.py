"""What the log says while the solver's kernels are compiled."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import structlog

from pipeline.kernels.progress import when_compiling

_INTERVAL_S = 10.0
_USUAL_KERNELS = 160  # for one kind of stream


def told_of_compiling(
    meanwhile: Callable[[], None] = lambda: None, say: Callable[[str], None] | None = None
) -> AbstractContextManager[Any]:
    """Within this context, log or `say` the compiler's progress, and call `meanwhile` with it."""
    tell, told_at = say or structlog.get_logger().info, None

    def announce(done: int) -> None:
        nonlocal told_at
        meanwhile()
        if told_at is None:
            tell("compiling the solver, which takes up to a minute, on a first run only")
        elif time.monotonic() - told_at < _INTERVAL_S:
            return
        elif done < _USUAL_KERNELS:
            tell(f"compiling the solver: {done} of about {_USUAL_KERNELS} kernels")
        else:
            tell(f"compiling the solver: {done} kernels")
        told_at = time.monotonic()

    return when_compiling(announce)
