"""The package `doastream`, and errors as a Python programmer reads them."""

import ast
import os
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest

import doastream
from doastream import InputError, LinearArray, Pipeline, SpatialArray, StreamSpec
from tests.support.project import ROOT


def python(code, folder):
    command, paths = [sys.executable, "-c", code], {"PYTHONPATH": str(ROOT)}
    return subprocess.run(
        command, cwd=folder, env=os.environ | paths, capture_output=True, text=True
    )


def test_it_has_every_public_name_and_no_other():
    public = {}
    for path in (*ROOT.glob("pipeline/**/*.py"), *ROOT.glob("nodes/**/*.py")):
        if "\n__all__ = " in path.read_text():
            parts = path.relative_to(ROOT).with_suffix("").parts
            module = import_module(".".join(parts).removesuffix(".__init__"))
            public |= {name: getattr(module, name) for name in module.__all__}
    assert {name: getattr(doastream, name) for name in doastream.__all__} == public


def test_type_checkers_see_the_same_modules():
    tree = ast.parse((ROOT / "doastream/__init__.py").read_text())
    imports = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
    assert {node.module for node in imports if node.names[0].name == "*"} == set(doastream._HOMES)


def test_importing_it_costs_nothing(tmp_path):
    code = "import doastream, sys; print(*{'numpy', 'pipeline', 'nodes'} & set(sys.modules))"
    assert python(code, tmp_path).stdout == "\n"


@pytest.mark.parametrize("name", ["pipeline", "nodes"])
def test_a_users_module_that_hides_ours_is_named_and_not_run(name, tmp_path):
    (tmp_path / f"{name}.py").write_text("raise SystemExit('it was run')")
    last = python("from doastream import locate", tmp_path).stderr.splitlines()[-1]
    assert last.startswith("ImportError") and f"{name}.py hides doastream's own" in last


def test_an_array_or_its_positions_are_enough():
    line = LinearArray((0, 0.5))
    assert Pipeline(line).spec == StreamSpec([0, 0.5]) == StreamSpec(line)
    assert doastream.Scenario([0, 0.5], 100, 1).array == line
    assert doastream.Tracker(line).update(0, []) == ()
    assert StreamSpec(np.array([[0, 0], [0.5, 0], [0, 0.5]])).array == SpatialArray(
        ((0, 0, 0), (0.5, 0, 0), (0, 0.5, 0))
    )


@pytest.mark.parametrize("wrong", [None, 4, "a.wav", np.ones((64, 4), complex), [[0, 1], [2]]])
def test_anything_else_is_refused(wrong):
    with pytest.raises(InputError, match="give a LinearArray"):
        Pipeline(wrong)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: StreamSpec([0, 0.5], band_hz=(1, 2)), "give `sample_rate_hz`"),
        (lambda: StreamSpec([0, 0.5], band_hz=(2, 1)), "give `band_hz=(LO, HI)` with"),
        (lambda: StreamSpec([0, 0.5], estimator={"sources": 1}), "give EstimatorSettings("),
        (lambda: SpatialArray([[0, 0], [0, 0], [1, 0], [0, 1]]), "with `locate(select=…)`"),
        (lambda: doastream.load_settings(sample_rate=-1), "`sample_rate`: expected"),
        (lambda: doastream.locate(np.eye(99, 3) * 1j, spacing=0.5, band="1:2"), "`sample_rate`"),
        (lambda: doastream.locate(np.eye(99, 3) * 1j, circle=0.4, method="spa"), '`method="spa"`'),
        (lambda: doastream.locate("take--two.npy"), "cannot open take--two.npy"),
    ],
)
def test_an_error_names_the_keyword_of_the_call_that_was_made(call, words):
    with pytest.raises(InputError) as caught:
        call()
    assert words in str(caught.value) and " --" not in str(caught.value)
