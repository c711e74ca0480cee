"""Each page's Python blocks, in order, in one namespace, and its TOML and JSON.

A comment at the end of a `print` call is what it prints, in which "…" stands for any text.
"""

import ast
import io
import json
import os
import re
import subprocess
import sys
import tokenize
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

from nodes.runtime.supervisor import Supervisor
from nodes.scenarios import load_scenario
from nodes.settings.loading import load_settings
from nodes.testing import simulated_run
from nodes.transport.ports import ANY_PORT
from tests.support.captures import plane_waves, samples_of
from tests.support.docs import PAGES, RELEASED, examples
from tests.support.feeds import unused_port
from tests.support.project import PROJECT

DEVICE = [plane_waves(), plane_waves()]  # where a reader's samples come from


@contextmanager
def publisher():
    with simulated_run("static", max_windows=10) as run:
        yield run.address


@contextmanager
def receiver():
    address = f"tcp://127.0.0.1:{unused_port()}"
    with ThreadPoolExecutor() as thread:
        received = thread.submit(samples_of, address)
        yield address
    assert len(received.result()) == sum(map(len, DEVICE))


@contextmanager
def audio():
    settings = load_settings(input="sim:static", max_windows=10, audio=ANY_PORT, subscribers=1)
    with Supervisor(settings) as run:
        yield run.audio_address


# An example's address is replaced by a free one, with this at its other end.
PEERS = {
    "tcp://127.0.0.1:5600": publisher,
    "tcp://127.0.0.1:5555": receiver,
    "tcp://127.0.0.1:5610": audio,
}


def pages_with(*languages):
    pages = [page for page in (*PAGES, RELEASED) if examples(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def stated_output(code):
    """By the line on which the call begins."""
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = {t.start[0]: t.string[1:].strip() for t in tokens if t.type == tokenize.COMMENT}
    calls = (node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call))
    prints = (call for call in calls if ast.unparse(call.func) == "print")
    return {
        call.lineno: comments[call.end_lineno] for call in prints if call.end_lineno in comments
    }


def execute(code, name, namespace):
    printed = defaultdict(io.StringIO)
    namespace["print"] = lambda *values, **options: print(
        *values, **options, file=printed[sys._getframe(1).f_lineno]
    )
    exec(compile(code, name, "exec"), namespace)
    for line, stated in stated_output(code).items():
        output = " ".join(printed[line].getvalue().split())
        pattern = ".*".join(map(re.escape, " ".join(stated.split()).split("…")))
        assert re.fullmatch(pattern, output), f"{name}:{line} prints {output}, not {stated}"


def run_as_a_suite_of_its_own(code, path):
    path.write_text(code)
    plugin = PROJECT["entry-points"]["pytest11"]["doastream"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", plugin, path],
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert " passed" in done.stdout and done.returncode == 0, done.stdout


@pages_with("python")
def test_the_python_prints_what_its_comments_say(page, readers_folder, tmp_path):
    namespace = {"__name__": "__main__", "device": DEVICE}
    for example in examples(page, "python"):
        code = "\n" * (example.line - 1) + example.code  # so that errors give the page's lines
        with ExitStack() as peers:
            for address, peer in PEERS.items():
                if address in code:
                    code = code.replace(address, peers.enter_context(peer()))
            if "\ndef test_" in code:
                run_as_a_suite_of_its_own(code, tmp_path / "test_example.py")
            else:
                execute(code, str(page), namespace)


def test_a_wrong_comment_would_be_noticed():
    execute("print(1 / 3)  # 0.33…", "page", {})
    with pytest.raises(AssertionError, match="page:2 prints 12, not 1"):
        execute("x = 3  # prose\nprint(4 * x)  # 1", "page", {})


@pages_with("toml", "json")
def test_the_files_shown_can_be_read(page, tmp_path):
    for example in examples(page, "json"):
        assert json.loads(example.code)
    for example in examples(page, "toml"):
        (path := tmp_path / f"line-{example.line}.toml").write_text(example.code)
        (load_scenario if "duration_s" in example.code else load_settings)(str(path))


def test_no_block_escapes_by_its_language():
    languages = {example.language for page in PAGES for example in examples(page)}
    assert languages <= {"sh", "python", "toml", "json", "text", "math"}
