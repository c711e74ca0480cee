import os
import shutil
import subprocess
import sys
from pathlib import Path

import pipeline

CALL = """
from pipeline.kernels.jit import when_compiling
from pipeline.outer import outer
with when_compiling(lambda: print("compiled")):
    print(outer(1))
"""
HEAD = "from pipeline.kernels.jit import kernel\n"


def call(root, **variables):
    others = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    env = others | {"PYTHONPATH": str(root)} | {k: str(v) for k, v in variables.items()}
    command = [sys.executable, "-P", "-c", CALL]
    return subprocess.check_output(command, env=env, text=True).split()


def test_kernels_are_found_in_any_folder_until_one_that_they_call_changes(tmp_path):
    package = tmp_path / "built" / "pipeline"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(pipeline.__file__).parent, package, ignore=ignored)
    (package / "inner.py").write_text(HEAD + "@kernel\ndef inner(x): return x + 1")
    (package / "outer.py").write_text(
        HEAD + "from pipeline.inner import inner\n@kernel\ndef outer(x): return 10 * inner(x)"
    )
    assert call(package.parent) == ["compiled", "20"]

    moved = package.parent.rename(tmp_path / "moved")
    assert call(moved, NUMBA_CACHE_DIR=tmp_path / "empty") == ["20"]

    (moved / "pipeline" / "inner.py").write_text(HEAD + "@kernel\ndef inner(x): return x + 22")
    unusable = moved / "pipeline" / "inner.py" / "cache"
    assert call(moved, NUMBA_CACHE_DIR=unusable) == ["compiled", "230"]
