"""A steady live feed, and a way to ask a run for its metrics."""

import threading
import urllib.error
import urllib.request
from contextlib import contextmanager

import numpy as np

from tests.support.captures import plane_waves

IQ = plane_waves(6400, 4, angles=(-35.0,)).astype(np.complex64)
GRID = {"spacing": 0.5, "window": 64, "hop": 64}


@contextmanager
def playing(sender):
    """Sends 100 windows a second until the block ends. Gives a list of one item for each."""
    stop, sent = threading.Event(), []

    def play():
        while not (sender.wait_for_receiver(0.05) or stop.is_set()):
            pass
        while not stop.wait(0.01):
            sender.send(IQ[len(sent) % 100 * 64 :][:64])
            sent.append(None)

    thread = threading.Thread(target=play)
    thread.start()
    try:
        yield sent
    finally:
        stop.set()
        thread.join()


def fetch(run, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://{run.metrics_address}{path}", timeout=60) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
