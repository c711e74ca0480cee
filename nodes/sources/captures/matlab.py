"""MATLAB's .mat files."""

from contextlib import ExitStack
from pathlib import Path

from scipy.io import matlab

from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture
from nodes.sources.captures.matrix import LoadedMatrix, MatrixCapture, choose_variable


def open_mat(path: Path, options: InputOptions, files: ExitStack) -> Capture:
    if matlab.matfile_version(str(path))[0] == 2:
        from nodes.sources.captures.hdf5 import open_hdf5

        return open_hdf5(path, options, files, matlab=True)
    shapes = {
        key: shape
        for key, shape, kind in matlab.whosmat(str(path))
        if kind in ("double", "single") or "int" in kind
    }
    key = choose_variable(str(path), shapes, options.variable)
    values = matlab.loadmat(str(path), variable_names=[key])[key]
    return MatrixCapture(LoadedMatrix(f"{key!r} in {path}", values), options)
