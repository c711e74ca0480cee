"""While the solver's kernels are compiled: news in the log, and help from a second core."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import structlog

from nodes.limits import usable_cores
from pipeline.kernels.progress import when_compiling

_INTERVAL_S = 10.0
_HELPER = "from pipeline.estimation.second_core import prepare_the_rest as rest; rest({!r})"


@contextmanager
def told_of_compiling(
    meanwhile: Callable[[], None] = lambda: None,
    wideband: bool | None = None,
    say: Callable[[str], None] | None = None,
) -> Iterator[None]:
    """Within this context, log or `say` the compiler's progress, and call `meanwhile` with it.

    A second process then works ahead on the kernels for this kind of stream; None is for both.
    """
    tell, told_at = say or structlog.get_logger().info, None

    def announce(done: int) -> None:
        nonlocal told_at
        meanwhile()
        if told_at is None:
            tell("compiling the solver, which takes up to a minute, on a first run only")
            _start_helper(wideband, stack)
        elif time.monotonic() - told_at < _INTERVAL_S:
            return
        else:
            tell(f"compiling the solver: {done} kernels are done")
        told_at = time.monotonic()

    with ExitStack() as stack, when_compiling(announce):
        yield


def _start_helper(wideband: bool | None, stack: ExitStack) -> None:
    """It only fills the cache, so nothing is lost if it fails."""
    if usable_cores() < 2:
        return
    command = [sys.executable, "-P", "-c", _HELPER.format(wideband)]
    quiet = subprocess.DEVNULL
    with suppress(OSError):
        helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
        stack.callback(helper.wait)
        stack.callback(helper.kill)
