"""The acceptance scenes and measured recordings, where they lie beside the project."""

import shlex
import subprocess
import sys

import pytest

from tests.support.nodes import COMMAND
from tests.support.project import SHARED


@pytest.mark.parametrize(
    "words", [["recordings.py"], ["scenes.py", "sparse-coherent", "imperfect-array", "crossing"]]
)
def test_the_acceptance_checks_hold(words):
    script = SHARED / words[0]
    if not script.exists():
        pytest.skip(f"{script} is absent")
    command = shlex.join(COMMAND)
    arguments = [sys.executable, script, *words[1:], "--command", command]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
