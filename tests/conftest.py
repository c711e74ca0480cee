"""What every test needs: compiled kernels, cheap child processes and repeatable examples."""

import os
import signal
import subprocess
import sys

import hypothesis
import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the other cores run other tests
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # which would double the cost of starting a node
sys.dont_write_bytecode = False
# A shell's background job ignores Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

hypothesis.settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("repeatable")


def pytest_sessionstart(session):
    """Compile once for the whole suite, outside any test's time limit and before workers start.

    A few tests that are named and run in one process compile only what they use.
    """
    config = session.config
    if hasattr(config, "workerinput") or config.option.collectonly:
        return
    if config.args_source != pytest.Config.ArgsSource.ARGS or config.getoption("numprocesses", 0):
        command = [sys.executable, "-m", "nodes", "compile"]
        if subprocess.run(command, cwd=config.rootpath, check=False).returncode:
            pytest.exit("the kernels could not be compiled", pytest.ExitCode.TESTS_FAILED)
