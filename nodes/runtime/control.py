"""A node's line to its supervisor: JSON Lines on a socket, whose closing ends the node."""

import json
import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

from nodes.runtime.memory import PULSE, Memory


class Control:
    """That of a node that was started alone: no one listens, and it may begin at once."""

    supervised = False

    def __init__(self) -> None:
        self.memory = Memory()
        self.go = threading.Event()  # every node is ready
        self.stop = threading.Event()  # end the streams in good order
        self.before_exit: Callable[[], None] = lambda: None  # run when the supervisor has gone
        self._still_ns = 0
        if not self.supervised:
            self.go.set()

    def tell(self, event: str, **fields: Any) -> None:
        """Let the supervisor know."""

    def pulse(self) -> float:
        """Show that the node has not hung. Gives the seconds since the last, bar those excused."""
        own, now_ns = self._own, time.monotonic_ns()
        still_ns = now_ns - own[PULSE] if own[PULSE] else self._still_ns
        own[PULSE], self._still_ns = now_ns, 0
        return still_ns / 1e9

    def excuse(self) -> None:
        """Until the next pulse, a long silence is no hang."""
        own = self._own
        if own[PULSE]:
            self._still_ns, own[PULSE] = time.monotonic_ns() - own[PULSE], 0

    @cached_property
    def _own(self) -> memoryview:
        return self.memory.row("")


class Supervised(Control):
    supervised = True

    def __init__(self, fd: int) -> None:
        super().__init__()
        self._socket = socket.socket(fileno=fd)
        self._lines = self._socket.makefile("rb")
        self._lock = threading.Lock()
        self.orders: dict[str, Any] = self._next()
        self.memory = Memory(self.orders["memory"], self.orders["streams"])
        threading.Thread(target=self._obey, name="control", daemon=True).start()

    def tell(self, event: str, **fields: Any) -> None:
        line = json.dumps({"event": event, **fields}, default=str).encode() + b"\n"
        with self._lock, suppress(OSError):
            self._socket.sendall(line)

    def _obey(self) -> None:
        while True:
            {"go": self.go, "stop": self.stop}[self._next()].set()

    def _next(self) -> Any:
        with suppress(OSError, ValueError):
            return json.loads(self._lines.readline())
        try:
            self.before_exit()
        finally:
            os._exit(1)  # the supervisor is gone or done, and all that we write is crash-safe
