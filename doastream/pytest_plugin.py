"""The pytest plugin. An entry point loads it in every project, so it imports only on use."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest


@pytest.fixture
def simulated_run() -> Iterator[Callable[..., Any]]:
    """Call it with a scenario and settings to start doastream's nodes. They end with the test."""
    from doastream.isolated import isolated_run
    from doastream.shadowing import names_are_taken

    start: Callable[..., Any]
    if names_are_taken():
        start = isolated_run
    else:
        from nodes.testing import simulated_run as start

    with ExitStack() as runs:
        yield lambda *scenario, **settings: runs.enter_context(start(*scenario, **settings))
