"""Nodes that begin as forks of the command."""

import json
import subprocess
import sys

import pytest

from tests.support.nodes import nodes_of, started

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its nodes")

SCRIPT = """
import os, signal, threading
from nodes.runtime.forking import Fork, can_fork, dedicate_process

assert not can_fork()
dedicate_process()
import numpy
assert can_fork()

(ours, kept), (_, stray) = os.pipe(), os.pipe()

def child():
    os.write(1, b"unwanted")
    os.write(kept, b"%d" % os.path.exists(f"/proc/self/fd/{stray}"))
    return 7

print("once")
assert Fork(child, [kept], ["child"]).wait() == 7 and os.read(ours, 9) == b"0"
sleeper = Fork(signal.pause, [], ["sleeper"])
sleeper.kill()
assert sleeper.wait(60) == -signal.SIGKILL

threading.Thread(target=threading.Event().wait, daemon=True).start()
assert not can_fork()
"""


def test_a_fork_has_only_its_own_descriptors_and_never_leaves_a_thread_behind():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT]) == b"once\n"


def test_a_forked_node_is_restarted_as_an_interpreter_of_its_own():
    with started("run", "sim:soak", "--pace", 1, "--live") as run:
        run.stdout.readline()
        before = nodes_of(run)
        assert {node.cmdline()[0] for node in before.values()} == {"doastream"}
        before["track"].kill()
        assert any(json.loads(line).get("restart") for line in run.stdout)
        after = nodes_of(run)
        assert after.pop("track").cmdline()[:3] == [sys.executable, "-P", "-m"]
        assert all(node == before[role] for role, node in after.items())
