"""From samples to directions in one call, in this process."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from nodes.locating.found import Found, FoundProblem
from nodes.locating.loading import read_found
from nodes.locating.sources import FoundSource
from pipeline.array.spatial import Array
from pipeline.problems import ProblemWarning

__all__ = ["Found", "FoundProblem", "FoundSource", "load_results", "locate"]

FileName = str | os.PathLike[str]


def locate(
    samples: ArrayLike | FileName | Sequence[FileName] | None = None,
    array: Array | str | None = None,
    **settings: Any,
) -> Found:
    """Find the sources in an array (samples, sensors), a capture, or one file for each channel.

        locate("meeting.wav", spacing_m=0.04)
        locate(iq, circle_m=0.2, centre_frequency=433.92e6, elevation=0)

    The keywords are the settings of `doastream run`, with `_` for `-`, and `config` names a file of
    them. `array` may also be a `LinearArray` or a `SpatialArray`, `geometry` points in metres, and
    `calibration` a `Calibration`. Complex samples are IQ. Each problem is also a `ProblemWarning`.
    """
    from nodes.locating.arguments import request_of
    from nodes.locating.running import run

    request = request_of(samples, {"array": array, **settings})
    found = run(request)
    if request.settings.out is not None:
        found.save(request.settings.out, request.settings.out_format)
    for code, channels, message, _ in found.problems:
        warnings.warn(ProblemWarning(message, code, channels), stacklevel=2)
    return found


def load_results(path: FileName, stream: str | None = None) -> Found:
    """What `doastream run` wrote, in JSON Lines or CSV. `stream` chooses one of several."""
    return read_found(Path(path), stream)
