"""A word for the user whose feed never begins, as ZeroMQ itself would wait in silence."""

import math
import time

import structlog

PATIENCE_S = 5.0


class Hint:
    def __init__(self, address: str, remedy: str) -> None:
        self._address, self._remedy = address, remedy
        self._due = time.monotonic() + PATIENCE_S

    def give_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self._due = math.inf
            structlog.get_logger().warning(f"no samples yet: {self._remedy}", address=self._address)
