"""A supervised run's results, read in the supervising process."""

from collections.abc import Generator
from typing import Any

from nodes.runtime.supervisor import Supervisor
from nodes.subscriber import Subscriber


def results_of(run: Supervisor) -> Generator[dict[str, Any], None, None]:
    """Each window's record, to the end. A run that fails raises its error."""
    assert run.address is not None
    with Subscriber(run.address) as subscriber:
        while not subscriber.ended:
            message = subscriber.receive(0.2)
            if message is None and run.wait(0):
                break
            if message is not None and message.kind == "results":
                yield message.body
    run.wait()
