"""Nodes as forks of the command, which share the libraries that it has loaded.

A fork copies one thread, so a lock that another held would stay locked, and a ZeroMQ context would
have lost its threads. The command therefore forks only while it has a single thread. Later lives,
and the nodes of a user's own program, begin in a new interpreter.
"""

import ctypes
import gc
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path

from nodes.runtime.job import ONE_THREAD

USUAL_GC_THRESHOLD = gc.get_threshold()[0]

_LOADING_GC_THRESHOLD = 200_000  # imports make many objects and next to no garbage
_ARGUMENTS = slice(45, 47)  # in /proc/self/stat after the name: where the command line lies
_POLL_S = 0.01
# M_TRIM_THRESHOLD and M_MMAP_THRESHOLD. By default each freed block of samples goes back to the
# system, and mapping the next one's pages is half of a fast ingest node's time.
_MALLOC_BYTES = {-1: 32 << 20, -3: 16 << 20}

_dedicated = False


def dedicate_process() -> None:
    """Say that this process does nothing but run nodes. It must not have loaded NumPy yet."""
    global _dedicated
    _dedicated = True
    os.environ.update(ONE_THREAD)
    gc.set_threshold(_LOADING_GC_THRESHOLD)
    with suppress(AttributeError, OSError, TypeError):  # only glibc has it
        for option, size in _MALLOC_BYTES.items():
            ctypes.CDLL(None).mallopt(option, size)


def can_fork() -> bool:
    """Only Linux is asked: macOS's own libraries do not outlast a fork."""
    with suppress(OSError):
        return _dedicated and len(list(Path("/proc/self/task").iterdir())) == 1
    return False


class Fork:
    """A child that calls `main` and exits with its value, handled as a `subprocess.Popen` is.

    It has only the descriptors in `keep`. Standard input and output are else /dev/null.
    """

    def __init__(self, main: Callable[[], int], keep: Collection[int], title: Sequence[str]):
        self._title = title
        self._status: int | None = None
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        # A collection would write to every shared page, and close descriptors by their old numbers.
        gc.freeze()
        self.pid = os.fork()
        if self.pid == 0:
            status = 1
            try:
                _keep_only(keep)
                _show_as(title)
                status = main()
            except BaseException as error:
                sys.excepthook(type(error), error, error.__traceback__)
            finally:
                os._exit(status)

    def wait(self, timeout: float | None = None) -> int:
        deadline = time.monotonic() + (timeout or 0.0)
        while self._status is None:
            try:
                pid, status = os.waitpid(self.pid, 0 if timeout is None else os.WNOHANG)
            except ChildProcessError:  # SIGCHLD is ignored, so its status is lost
                pid, status = self.pid, 0
            if pid:
                self._status = os.waitstatus_to_exitcode(status)
            elif time.monotonic() >= deadline:
                raise subprocess.TimeoutExpired(self._title, timeout or 0.0)
            else:
                time.sleep(_POLL_S)
        return self._status

    def kill(self) -> None:
        if self._status is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)


def _keep_only(keep: Collection[int]) -> None:
    nothing = os.open(os.devnull, os.O_RDWR)
    for fd in {0, 1}.difference(keep):
        os.dup2(nothing, fd)
    for path in list(Path("/proc/self/fd").iterdir()):
        if (fd := int(path.name)) > 2 and fd not in keep:
            with suppress(OSError):  # that of the listing itself
                os.close(fd)


def _show_as(title: Sequence[str]) -> None:
    """Write over the command line that `ps` shows, of which Python has its own copy."""
    with suppress(OSError, ValueError):
        fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
        start, end = map(int, fields[_ARGUMENTS])
        room = end - start - 1
        text = "\0".join(title).encode()[-room:].ljust(room)
        with Path("/proc/self/mem").open("r+b", buffering=0) as memory:
            memory.seek(start)
            memory.write(text)
