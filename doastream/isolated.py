"""The test kit, for a project that has a `nodes` or a `pipeline` of its own.

One process cannot import both theirs and ours. So ours run in another, `nodes.testing.host`, and
this module imports neither.
"""

import json
import os
import subprocess
import sys
import threading
from collections import namedtuple
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from doastream.shadowing import ROOT


class IsolatedRun:
    """As `SimulatedRun`, but InputError comes as ValueError, and other errors as RuntimeError."""

    def __init__(self, host: subprocess.Popen[str], scenario: Any, given: dict[str, Any]) -> None:
        self._host, self._lock = host, threading.Lock()
        self.address, self.stream = self.ask("start", scenario, given)

    @property
    def pids(self) -> dict[str, int]:
        return dict(self.ask("pids"))

    def truth_at(self, time_s: float) -> tuple[Any, ...]:
        sources = self.ask("truth_at", time_s)
        return tuple(namedtuple("TrueSource", each)(**each) for each in sources)

    def results(self) -> Iterator[dict[str, Any]]:
        reader = self.ask("subscribe")
        return iter(lambda: self.ask("next_record", reader), None)

    def ask(self, *request: Any) -> Any:
        assert self._host.stdin is not None and self._host.stdout is not None
        with self._lock:
            with suppress(BrokenPipeError):
                print(json.dumps(request, default=_plain), file=self._host.stdin, flush=True)
            try:
                line = self._host.stdout.readline()
            except BaseException:  # such as a test's time limit; later answers would be out of step
                self._host.kill()
                raise
        if not line:
            raise RuntimeError("the process that holds the simulated run has died")
        answer = json.loads(line)
        if "error" in answer:
            raise (ValueError if answer["bad_input"] else RuntimeError)(answer["error"])
        return answer["value"]


@contextmanager
def isolated_run(
    scenario: str | os.PathLike[str] = "static", **settings: Any
) -> Iterator[IsolatedRun]:
    """As `nodes.testing.simulated_run`."""
    paths = filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "nodes.testing.host"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        text=True,
    ) as host:
        run = IsolatedRun(host, scenario, settings)
        yield run
        if host.poll() is None:
            run.ask("end")


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else os.fspath(value)
