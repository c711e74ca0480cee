import os
import pkgutil
import re
import subprocess
import sys

import pytest

from nodes.cli import commands
from nodes.cli.app import main
from tests.support.nodes import doastream
from tests.support.project import ROOT


def test_help_lists_the_commands_without_loading_any():
    command = [sys.executable, "-X", "importtime", "-m", "nodes", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Make a key pair" in done.stdout and "Run one node" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "pydantic", "zmq"))


def test_ctrl_c_while_the_command_loads_is_quiet(tmp_path):
    (tmp_path / "typer.py").write_text(
        "import signal\nsignal.default_int_handler(signal.SIGINT, None)"
    )
    done = doastream("--help", env=os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"})
    assert (done.returncode, done.stderr) == (130, b"")


def test_an_unknown_command_gets_one_line():
    done = doastream("rnu")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, b"", 1)


@pytest.mark.parametrize("name", ["-h", *(m.name for m in pkgutil.iter_modules(commands.__path__))])
def test_help_shows_no_python_types(name, capsys, monkeypatch):
    monkeypatch.setattr("nodes.logs.configure", lambda: None)
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    text = capsys.readouterr().out
    assert "Usage" in text
    assert not re.findall(r".*(?:<(?:bool|str|int|float|list|path)|\.\]\.).*", text)
