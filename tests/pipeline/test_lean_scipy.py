"""SciPy's compiled modules work without their packages, which can still be imported afterwards."""

import subprocess
import sys

SCRIPT = """
import sys
from pipeline.lean_scipy import assignment_solver, load_blas

load_blas()
assert assignment_solver()([[1, 2], [0, 5]])[1].tolist() == [1, 0]
assert "dgemm" in sys.modules["scipy.linalg.cython_blas"].__pyx_capi__
assert "zheevd" in sys.modules["scipy.linalg.cython_lapack"].__pyx_capi__
assert not {"scipy.linalg", "scipy.optimize"} & sys.modules.keys()

import scipy.linalg, scipy.optimize

assert scipy.linalg.det([[2.0, 0.0], [0.0, 3.0]]) == 6
assert scipy.optimize.linear_sum_assignment([[1, 2], [0, 5]])[1].tolist() == [1, 0]
"""


def test_the_parts_load_alone_and_the_whole_later():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
