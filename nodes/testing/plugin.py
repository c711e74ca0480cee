"""The pytest plugin, which an entry point loads."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

from nodes import testing


@pytest.fixture
def simulated_run() -> Iterator[Callable[..., Any]]:
    """Call it with a scenario and settings to start doastream's nodes. They end with the test."""
    with ExitStack() as runs:
        yield lambda *scenario, **settings: runs.enter_context(
            testing.simulated_run(*scenario, **settings)
        )
