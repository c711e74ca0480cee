"""Each page's shell blocks, in order, in one folder. conftest.py has the files that they read."""

import inspect
import re
import shlex
import subprocess
from importlib.util import find_spec

import pytest
import typer

from nodes.cli.app import _application
from nodes.settings.loading import load_settings
from tests.support.docs import PAGES, RELEASED, commands, examples
from tests.support.nodes import COMMAND, PATIENCE_S
from tests.support.project import PROJECT, ROOT

# Every command that none of these patterns finds is run.
NOT_RUN = {
    r"\b(pip|apt-get) install|-m venv|^install |^/opt/|^git clone": "it installs",
    r"^(docker|kubectl|systemctl) ": "it needs a container engine, a cluster or systemd",
    r"^arecord ": "it needs a sound card",
    r"^(make|pytest|\.ci/run)\b|-m tests\.|^doastream (demo|compile)": "CI runs it elsewhere",
    r"python -m benchmarks": "it takes minutes",
    r"\b(tcp|tls|heimdall)://|^doastream (listen|node)": "it serves or waits for ever",
}


def runs(command):
    return not any(re.search(pattern, command) for pattern in NOT_RUN)


def commands_of(page):
    return [command for example in examples(page, "sh") for command in commands(example)]


def pages_with(wanted):
    pages = [page for page in (*PAGES, RELEASED) if any(map(wanted, commands_of(page)))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def parse(words):
    """Take doastream's words as far as its settings, and start nothing."""
    name, *arguments = words
    command = typer.main.get_command(_application(words)).commands[name]
    given = command.make_context(name, arguments).params
    own = inspect.signature(inspect.unwrap(command.callback)).parameters
    load_settings(**{k: v for k, v in given.items() if k not in own and v not in (None, (), [])})


@pages_with(runs)
def test_the_commands_succeed(page, readers_folder):
    prelude = f'doastream() {{ {shlex.join(COMMAND)} "$@"; }}'
    script = "\n".join([prelude, "set -eux", *filter(runs, commands_of(page))])
    done = subprocess.run(
        ["sh", "-c", script], input="", capture_output=True, text=True, timeout=PATIENCE_S
    )
    assert done.returncode == 0, done.stderr


@pages_with(lambda command: not runs(command))
def test_the_other_commands_name_only_what_exists(page, readers_folder):
    for command in (each for each in commands_of(page) if not runs(each)):
        for words in re.findall(r"(?:^|bin/|\| +|docker run .* )doastream ([^|&>]+)", command):
            parse(shlex.split(words, comments=True))
        for extras in re.findall(r'"\.\[(.*?)\]"', command):
            assert set(extras.split(",")) <= PROJECT["optional-dependencies"].keys()
        for module in re.findall(r"python -m ([\w.]+)", command):
            spec = find_spec(module)
            assert spec and (not spec.submodule_search_locations or find_spec(f"{module}.__main__"))
        for target in re.findall(r"^make (\w+)", command):
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
        for path in re.findall(r"\b(?:deploy|tests)/\S+", command):
            assert any(ROOT.glob(path)), path


@pytest.mark.parametrize(
    ("words", "cause"),
    [("run a.npy --spaceing 1", "No such option"), ("run a.npy --window wide", "`window`")],
)
def test_a_wrong_command_would_be_noticed(words, cause):
    with pytest.raises(Exception, match=cause):
        parse(words.split())
