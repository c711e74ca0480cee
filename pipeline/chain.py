"""All the stages in one process, on arrays: the same numbers as the nodes give."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pipeline.array.spatial import Array
from pipeline.errors import InputError
from pipeline.estimation.scanning import estimator_for
from pipeline.front.covariance import is_covariance
from pipeline.front.matrices import check_matrices
from pipeline.front.windower import Windower
from pipeline.problems import Notice, ProblemTally, ProblemWarning, read_flags
from pipeline.spec import StreamSpec, as_spec
from pipeline.tracking.scanning import result_of, tracker_for
from pipeline.types import Block, Result, Window

__all__ = ["Pipeline"]


class Pipeline:
    """One stream's windower, estimator and tracker. Results do not depend on the chunking.

    An array alone stands for `StreamSpec(array)`. Each problem is in the flags of the results
    that have it, and is warned of once a stream.
    """

    def __init__(self, spec: StreamSpec | Array) -> None:
        self.spec = as_spec(spec)
        self._ended = False
        _warn(self._begin())

    def push(self, samples: ArrayLike | Block) -> list[Result]:
        """The results that these samples complete. An array (samples, sensors) follows the last.

        If the spec has `covariance`, the array is one matrix (M, M) or several (T, M, M).
        """
        results = self._push(samples)
        _warn(self._news(results))
        return results

    def finish(self) -> list[Result]:
        """End the stream, and return any results still owed."""
        results = self._finish()
        _warn(self._news(results))
        return results

    def run(self, samples: ArrayLike | Block) -> list[Result]:
        """`push`, then `finish`. A capture shorter than one window is an error.

        After a stream has ended, it begins another, with its own numbering, tracks and warnings.
        """
        if self._ended:
            _warn(self._begin())
        self._ended = True  # even if it fails
        results = self._push(samples) + self._finish()
        _warn(self._news(results))
        if self.spec.windows_due(self._end) == 0:
            raise InputError(
                f"the capture has {self._end} samples but one window takes "
                f"{self.spec.plan.window_samples}: give a longer capture or a shorter window"
            )
        return results

    def _begin(self) -> list[Notice]:
        self._windower = Windower(self.spec)
        self._estimator = estimator_for(self.spec)
        self._tracker = tracker_for(self.spec)
        self._end, self._ended = 0, False
        self._problems = ProblemTally()
        self._problems.know(notices := self.spec.notices())
        self._untold: list[Notice] = []
        return notices

    def _push(self, samples: ArrayLike | Block) -> list[Result]:
        block = samples if isinstance(samples, Block) else Block(self._end, np.asarray(samples))
        if self.spec.covariance is not None:
            block = self._as_matrices(block)
        elif self._end == 0 and is_covariance(block.samples):
            self._untold = [Notice("covariance-input")]
            self._problems.know(self._untold)
            block = replace(block, flags=(*block.flags, "covariance-input"))
        windows = self._windower.push(block)
        self._end = block.end
        return [self._result(window) for window in windows]

    def _as_matrices(self, block: Block) -> Block:
        matrices, sensors = block.samples, self.spec.array.sensors
        matrices = matrices[np.newaxis] if matrices.shape == (sensors, sensors) else matrices
        if self._end == 0 and matrices.shape[1:] == (sensors, sensors):
            check_matrices(matrices, "the input")
        return replace(block, samples=matrices, mean_of=block.mean_of or self.spec.covariance)

    def _finish(self) -> list[Result]:
        self._ended = True
        return [self._result(window) for window in self._windower.finish()]

    def _result(self, window: Window) -> Result:
        return result_of(self._tracker, self._estimator.examine(window))

    def _news(self, results: list[Result]) -> list[Notice]:
        """The problems that have yet to be told, each with its channels in all these results."""
        flags = filter(None, (result.estimate.span.flags for result in results))
        news = {
            own.code: own for each in flags for own in self._problems.count(read_flags(each)[1])
        }
        untold, self._untold = self._untold, []
        return untold + [own.notice for own in news.values()]


def _warn(notices: list[Notice]) -> None:
    """At the line that called a method of `Pipeline`."""
    for notice in notices:
        warnings.warn(ProblemWarning(notice.message, notice.code, notice.channels), stacklevel=3)
