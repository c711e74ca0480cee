"""Programs from outside the project, which `.ci/run` installs."""

import os
import shutil
import sys
from pathlib import Path

import pytest


def missing(name):
    """Skip the test, or fail it where everything should have been installed."""
    give_up = pytest.fail if os.environ.get("REQUIRE_TOOLS") else pytest.skip
    give_up(f"{name} is not installed: see .ci/run")


def program(*names):
    """The path of the first that is found, beside this Python or on PATH."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    found = (shutil.which(name, path=path) for name in names)
    return next(filter(None, found), None) or missing(names[0])
