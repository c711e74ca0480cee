"""A simulated run in a process of its own, which `doastream.isolated` drives.

A request is a line of JSON, [METHOD, ARGUMENTS…], and has one line for an answer. The process ends
when its input closes, and the nodes end with it.
"""

import json
import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from nodes.testing.run import SimulatedRun
from pipeline.errors import InputError


class _Host:
    def __init__(self) -> None:
        self._playing = ExitStack()
        self._readers: list[Iterator[dict[str, Any]]] = []

    def start(self, scenario: str, settings: dict[str, Any]) -> tuple[str, str]:
        self._run = SimulatedRun(scenario, settings)
        self._playing.enter_context(self._run.playing())
        return self._run.address, self._run.stream

    def pids(self) -> dict[str, int]:
        return self._run.pids

    def truth_at(self, time_s: float) -> list[dict[str, Any]]:
        return [source._asdict() for source in self._run.truth_at(time_s)]

    def subscribe(self) -> int:
        self._readers.append(self._run.results())
        return len(self._readers) - 1

    def next_record(self, reader: int) -> dict[str, Any] | None:
        return next(self._readers[reader], None)

    def end(self) -> None:
        self._playing.close()


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # so that nothing else is written among the answers
    requests: queue.Queue[str] = queue.Queue()

    def listen() -> None:
        for line in sys.stdin:
            requests.put(line)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    host = _Host()
    while True:
        method, *arguments = json.loads(requests.get())
        try:
            answer = {"value": getattr(host, method)(*arguments)}
        except Exception as error:
            answer = {"error": str(error), "bad_input": isinstance(error, InputError)}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
