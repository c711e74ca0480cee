"""Real doastream processes, and what they publish."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
import psutil

from pipeline import Pipeline
from pipeline.records import to_record

COMMAND = [sys.executable, "-P", "-m", "nodes"]
PATIENCE_S = 300  # a first run compiles


def doastream(*words, **options):
    words = [*COMMAND, *map(str, words)]
    return subprocess.run(words, capture_output=True, timeout=PATIENCE_S, check=False, **options)


@contextmanager
def started(*words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen([*COMMAND, *map(str, words)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def lines(data):
    return [json.loads(line) for line in data.splitlines()]


def until(condition, timeout_s=PATIENCE_S):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def nodes_of(process):
    """The supervised processes, by role."""
    return {child.cmdline()[-2]: child for child in psutil.Process(process.pid).children()}


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def first(subscriber, kind, accept=lambda body: True, seen=None):
    """The next message of this kind that is accepted. All that come are added to `seen`."""
    deadline = time.monotonic() + PATIENCE_S
    while message := subscriber.receive(deadline - time.monotonic()):
        if seen is not None:
            seen.append(message)
        if message.kind == kind and accept(message.body):
            return message.body
        assert time.monotonic() < deadline
    raise AssertionError(f"no such {kind} message came")


def in_process(spec, samples, stream="default"):
    return [to_record(result, stream) for result in Pipeline(spec).run(samples)]


def angles(records):
    """The median of each track's angles, by increasing angle."""
    tracks = {}
    for record in records:
        for track in record["tracks"]:
            tracks.setdefault(track["id"], []).append(track["angle_deg"])
    return sorted(float(np.median(each)) for each in tracks.values())
