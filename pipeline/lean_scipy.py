"""Compiled modules of SciPy, without the packages around them.

`scipy.linalg` and `scipy.optimize` each take a third of a second and 30 MB to import, while a node
needs only BLAS and LAPACK of the one, and a single function of the other.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from types import ModuleType
from typing import Any


@cache
def load_blas() -> None:
    """Load what Numba calls for `np.dot` and `np.linalg`, and would else import in mid-stream.

    It is not for a user's own process: a later `scipy.linalg` lacks these two as attributes.
    """
    for name in "cython_blas", "cython_lapack":
        _alone("linalg", name)


@cache
def assignment_solver() -> Callable[..., Any]:
    """`scipy.optimize.linear_sum_assignment`"""
    name = "linear_sum_assignment"
    solver: Callable[..., Any] | None = getattr(_alone("optimize", "_lsap"), name, None)
    return solver or getattr(import_module("scipy.optimize"), name)


def _alone(package: str, module: str) -> ModuleType | None:
    """None if this release of SciPy cannot give it so. The usual import then does."""
    name = f"scipy.{package}.{module}"
    if name not in sys.modules and f"scipy.{package}" not in sys.modules:
        folders = [f"{root}/{package}" for root in import_module("scipy").__path__]
        if (spec := PathFinder.find_spec(name, folders)) and spec.loader:
            with suppress(ImportError):
                loaded = module_from_spec(spec)
                spec.loader.exec_module(loaded)
                sys.modules[name] = loaded
    return sys.modules.get(name)
