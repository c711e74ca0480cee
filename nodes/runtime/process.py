"""One supervised node, through all of its lives."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from nodes.limits import HANG_UP_S
from nodes.runtime.forking import Fork, can_fork
from nodes.runtime.job import ENDING_SIGNALS, ONE_THREAD, Job
from nodes.runtime.memory import PULSE, ROW_BYTES

DISMISSAL_S = HANG_UP_S + 1.0

_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.1, 10.0
_SETTLED_S = 30.0  # a life this long resets the delay
_SHARED_MODULES = ("nodes.runtime.relay", "numpy.ma")  # which most nodes would load for themselves
_STANDARD_FD = {"ingest": 0, "publish": 1}  # the roles that get standard input and output
_ROOT = Path(__file__).parents[2]


class NodeProcess:
    def __init__(self, name: str, job: Job, streams: Sequence[str], log_level: str) -> None:
        self.name, self.job = name, job
        self.line: socket.socket | None = None  # None between lives
        self.ready = False
        self.hangs_up = False  # it must take leave of its feeds before it is killed
        self.stalled = False
        self.restart_at: float | None = None
        self.last_error: str | None = None
        self._memory = tempfile.TemporaryFile()  # noqa: SIM115 - until `close`
        self._memory.write(bytes(ROW_BYTES * (len(streams) + 1)))  # a full disk must fail now
        self._memory.flush()
        self._orders = {"streams": streams, "memory": self._memory.fileno(), "log_level": log_level}
        self._process: subprocess.Popen[bytes] | Fork | None = None
        self._delay_s = _FIRST_DELAY_S

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process and self.line else None

    def start(self) -> None:
        ours, theirs = socket.socketpair()
        os.pwrite(self._memory.fileno(), bytes(8), 8 * PULSE)
        self._pulse, self._still_s, self.stalled = b"", 0.0, False
        # The mask is inherited: a signal to the whole group, as from a terminal or `timeout`, is
        # for the supervisor alone to act on. The node ends in any case when its line closes.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, ENDING_SIGNALS)
        try:
            with theirs:
                self._process = self._launch(theirs.fileno())
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self.line, self.restart_at, self.last_error = ours, None, None
        self._started_at, self._unread = time.monotonic(), b""
        self.order(self._orders | {"job": asdict(self.job)})

    def _launch(self, line: int) -> subprocess.Popen[bytes] | Fork:
        role = self.job.role
        # -P keeps the working folder, where a user may have a pipeline.py, off the import path.
        command = [sys.executable, "-P", "-m", "nodes.roles", role, str(line)]
        fds = [line, self._memory.fileno(), *self.job.ports.values()]
        fds += _inherited() if role in _STANDARD_FD else []
        standard = 1 if self.job.options.get("audio") == "-" else _STANDARD_FD.get(role, 2)
        if can_fork():
            for module in _SHARED_MODULES:
                import_module(module)
            main = partial(_serve, role, line)
            return Fork(main, [*fds, standard], ["doastream", *command[-3:]])
        return subprocess.Popen(
            command,
            stdin=None if standard == 0 else subprocess.DEVNULL,
            stdout=None if standard == 1 else subprocess.DEVNULL,
            pass_fds=fds,
            env=_environment(),
        )

    def order(self, message: Any) -> None:
        if self.line is not None:
            with suppress(OSError):  # its death shows when we next read
                self.line.sendall(json.dumps(message).encode() + b"\n")

    def events(self) -> list[dict[str, Any]] | None:
        """What the node has told us since, or None once it has ended."""
        assert self.line is not None
        try:
            data = self.line.recv(1 << 16)
        except OSError:
            return None
        *lines, self._unread = (self._unread + data).split(b"\n")
        return [json.loads(line) for line in lines] if data else None

    def still_for(self, passed_s: float) -> float:
        """How long its loop has not turned, given the time since we last asked."""
        pulse = os.pread(self._memory.fileno(), 8, 8 * PULSE)
        still = self.line is not None and any(pulse) and pulse == self._pulse
        self._pulse, self._still_s = pulse, self._still_s + passed_s if still else 0.0
        return self._still_s

    def reap(self) -> int:
        """Its exit status, which is negative for a signal."""
        assert self._process is not None and self.line is not None
        status = self._process.wait()
        self.line.close()
        self.line = None
        return status

    def schedule_restart(self, over: tuple[str, ...]) -> float:
        """The delay, which doubles with each short life."""
        now = time.monotonic()
        delay_s = _FIRST_DELAY_S if now - self._started_at > _SETTLED_S else self._delay_s
        self._delay_s, self.restart_at = min(2 * delay_s, _LONGEST_DELAY_S), now + delay_s
        self.job = replace(self.job, restarts=self.job.restarts + 1, over=over)
        return delay_s

    def dismiss(self) -> None:
        """End it without waiting: at once, or by closing its line if it has feeds to leave."""
        if not self.hangs_up:
            self.kill()
        elif self.line is not None:
            with suppress(OSError):
                self.line.shutdown(socket.SHUT_WR)

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()

    def close(self) -> None:
        self.dismiss()
        if self._process is not None and self.hangs_up:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(DISMISSAL_S)
        self.kill()
        if self.line is not None:
            self.reap()
        self._memory.close()


def _serve(role: str, line: int) -> int:
    """In a fork, whose own children must find the same code as a new interpreter's would."""
    os.environ.update(_environment())
    return int(import_module("nodes.roles.__main__").main(role, line))


def _inherited() -> list[int]:
    """Descriptors that a shell gave us, as in `doastream run <(zcat capture.gz)`."""
    found = []
    for path in Path("/dev/fd").iterdir():
        with suppress(OSError):
            if int(path.name) > 2 and os.get_inheritable(int(path.name)):
                found.append(int(path.name))
    return found


def _environment() -> dict[str, str]:
    environment = {**os.environ, **ONE_THREAD}
    if (_ROOT / "pyproject.toml").exists():  # a checkout, which need not be the one installed
        paths = [str(_ROOT), environment.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return environment
