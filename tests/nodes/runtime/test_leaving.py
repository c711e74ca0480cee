"""Every way out of a run leaves Heimdall's server alive."""

import itertools
import os
import signal
import threading
import time

import numpy as np
import pytest

from tests.support.captures import heimdall_frame, plane_waves
from tests.support.feeds import heimdall_server, unused_port
from tests.support.nodes import PATIENCE_S, started

IQ = plane_waves(20_000, 5).astype(np.complex64)


def frames(streaming):
    """Each comes a while after its request, so that one is nearly always outstanding."""

    def late(number):
        streaming.set()
        time.sleep(0.4)
        return heimdall_frame(IQ, number)

    yield heimdall_frame(IQ, 0)
    for number in itertools.count(1):
        yield lambda: late(number)  # noqa: B023 - it is called before the next is drawn


@pytest.mark.parametrize(
    ("words", "number"),
    [
        ("run {} --spacing 0.5 --hop 4000 --max-windows 3", None),
        ("record {} --out saved", signal.SIGINT),
        ("record {} --out saved", signal.SIGKILL),
        ("node ingest {} --spacing 0.5 --to tcp://127.0.0.1:{}", signal.SIGTERM),
        ("info {} --stop 1e6", signal.SIGTERM),
    ],
    ids=["enough windows", "Ctrl-C", "supervisor killed", "a node alone", "info"],
)
def test_the_requested_frame_is_read_and_q_is_said(tmp_path, words, number):
    streaming, farewells = threading.Event(), []
    with (
        heimdall_server(frames(streaming), farewells=farewells) as address,
        started(*words.format(address, unused_port()).split(), cwd=tmp_path) as process,
    ):
        assert streaming.wait(PATIENCE_S)
        if number is not None:
            os.kill(process.pid, number)
        process.communicate(timeout=PATIENCE_S)
    assert farewells == [b"q"]
