"""Ending a command on Ctrl-C or SIGTERM, with the exit status that a shell expects."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from nodes.runtime.job import ENDING_SIGNALS


@contextmanager
def ending_on_signals(wind_up: Callable[[], None] | None = None) -> Iterator[None]:
    """The first signal calls `wind_up`, and we exit after the block. Any other exits at once."""
    caught: list[int] = []

    def handle(number: int, _frame: object) -> None:
        caught.append(number)
        if wind_up is None or len(caught) > 1:
            sys.exit(128 + number)
        wind_up()

    # Under nohup, hanging up must stay harmless.
    numbers = [
        n for n in ENDING_SIGNALS if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN
    ]
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if caught:
            sys.exit(128 + caught[0])
