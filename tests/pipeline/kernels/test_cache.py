"""The cache, with two tiny kernels in a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pipeline

CALL = """
from pipeline.kernels.progress import when_compiling
from pipeline.outer import outer
news = []
with when_compiling(news.append):
    answers = list(map(outer, {}))
print("compiled" * bool(news), *answers)
"""
HEAD = "from pipeline.kernels.jit import kernel\n"
NEXT_NUMBA = "import numba; numba.__version__ += '.1'\n"


@pytest.fixture
def root(tmp_path):
    package = tmp_path / "built" / "pipeline"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(pipeline.__file__).parent, package, ignore=ignored)
    write_inner(package.parent, "x + 1")
    (package / "outer.py").write_text(
        HEAD + "from pipeline.inner import inner\n@kernel\ndef outer(x): return 10 * inner(x)"
    )
    return package.parent


def write_inner(root, expression):
    (root / "pipeline/inner.py").write_text(HEAD + f"@kernel\ndef inner(x): return {expression}")


def call(root, values="[1]", first="", **variables):
    others = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    ours = {"PYTHONPATH": root, "XDG_CACHE_HOME": root / "user"} | variables
    env = others | {k: str(v) for k, v in ours.items()}
    command = [sys.executable, "-P", "-W", "error::RuntimeWarning", "-c"]
    script = first + CALL.format(values)
    return subprocess.check_output([*command, script], env=env, text=True).split()


def cached(root):
    return sorted(p for p in (root / "pipeline/__pycache__/kernels").rglob("*") if p.is_file())


def test_kernels_are_found_in_any_folder_until_one_that_they_call_changes(root, tmp_path):
    assert call(root) == ["compiled", "20"]

    moved = root.rename(tmp_path / "moved")
    assert call(moved, NUMBA_CACHE_DIR=tmp_path / "empty") == ["20"]

    write_inner(moved, "x + 22")
    unusable = moved / "pipeline" / "inner.py" / "cache"
    assert call(moved, NUMBA_CACHE_DIR=unusable) == ["compiled", "230"]


def test_files_that_are_empty_cut_altered_or_exchanged_are_made_anew(root):
    values, answer = "[1, 0.5, 1j, True]", ["20", "15.0", "(10+10j)", "20"]
    assert call(root, values) == ["compiled", *answer]
    files = [file for file in cached(root) if "outer" in file.name]
    empty, cut, altered, exchanged = files[:4]
    exchanged.write_bytes(empty.read_bytes())
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:-100])
    altered.write_bytes(altered.read_bytes().replace(b"\x7fELF", b"\0\0\0\0"))
    assert call(root, values) == ["compiled", *answer]
    assert call(root, values) == answer


def test_a_large_kernel_is_found_by_its_stored_caller_even_if_compiled_anew(root):
    small = "from pipeline.kernels import linking; linking._LARGE_BYTES = 0\n"
    assert call(root, first=small) == ["compiled", "20"]
    assert call(root, first=small) == ["20"]
    (inner,) = [file for file in cached(root) if file.name.startswith("inner")]
    inner.unlink()
    other_serial = "import numba; numba.njit(lambda: 0)()\n"
    assert call(root, first=small + other_serial) == ["compiled", "20"]
    assert call(root, first=small) == ["20"]


def test_a_failed_write_after_an_upgrade_leaves_no_wrong_code(root):
    """Here the disk has room for a small file, such as an index, and for no machine code."""
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, -1))\n"
    assert call(root, "[1]") == ["compiled", "20"]
    before = cached(root)
    quiet = {"PYTHONDONTWRITEBYTECODE": 1}
    assert call(root, "[0.5]", NEXT_NUMBA + full_disk, **quiet) == ["compiled", "15.0"]
    assert cached(root) == before
    assert call(root, "[0.5]", NEXT_NUMBA) == ["compiled", "15.0"]
    assert call(root, "[1]") == ["20"]


def test_the_order_of_a_tuples_fields_is_part_of_the_signature(root):
    write_inner(root, "x.a")
    point = "from collections import namedtuple; Point = namedtuple('Point', '{}')\n"
    assert call(root, "[Point(a=1, b=2)]", point.format("a b")) == ["compiled", "10"]
    assert call(root, "[Point(a=1, b=2)]", point.format("b a")) == ["compiled", "10"]


def test_a_numba_with_other_internals_gets_its_public_cache(root):
    other = "from numba.core import caching\n"
    other += "caching.NullCache.prune = lambda self: None; del caching.CompileResultCacheImpl\n"
    assert call(root, first=other) == ["compiled", "20"]
    assert {file.suffix for file in cached(root)} == {".nbi", ".nbc"}
    assert call(root, first=other) == ["20"]
    write_inner(root, "x + 22")
    assert call(root, first=other) == ["compiled", "230"]


def test_kernels_run_as_plain_python(root):
    write_inner(root, "1 / x")
    values = "__import__('numpy').array([2.0, 0.0])"
    assert call(root, values, NUMBA_DISABLE_JIT=1) == ["5.0", "inf"]
    assert not cached(root)


def test_a_constant_from_a_file_with_no_kernel_is_not_kept_once_it_changes(root):
    inner = HEAD + "from pipeline.fixed import STEP\n@kernel\ndef inner(x): return x + STEP"
    (root / "pipeline/inner.py").write_text(inner)
    for step, answer in (1, "20"), (22, "230"):
        (root / "pipeline/fixed.py").write_text(f"STEP = {step}")
        assert call(root) == ["compiled", answer]
