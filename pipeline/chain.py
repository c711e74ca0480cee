"""All the stages in one process, on arrays: the same numbers as the nodes give."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.estimation.estimator import Estimator
from pipeline.front.windower import Windower
from pipeline.spec import StreamSpec
from pipeline.tracking.tracker import Tracker
from pipeline.types import Block, Result, Window

__all__ = ["Pipeline"]


class Pipeline:
    """One stream's windower, estimator and tracker. Results do not depend on the chunking."""

    def __init__(self, spec: StreamSpec) -> None:
        for message in spec.warnings():
            warnings.warn(message, stacklevel=2)
        self.spec = spec
        self._windower = Windower(spec)
        self._estimator = Estimator(spec)
        self._tracker = Tracker(spec)
        self._end = 0

    def push(self, samples: ArrayLike | Block) -> list[Result]:
        """The results that these samples complete. An array (samples, sensors) follows the last."""
        block = samples if isinstance(samples, Block) else Block(self._end, np.asarray(samples))
        windows = self._windower.push(block)
        self._end = block.end
        return [self._result(window) for window in windows]

    def finish(self) -> list[Result]:
        """End the stream, and return any results still owed."""
        return [self._result(window) for window in self._windower.finish()]

    def run(self, samples: ArrayLike | Block) -> list[Result]:
        """`push`, then `finish`. A capture shorter than one window is an error."""
        results = self.push(samples) + self.finish()
        if self.spec.windows_due(self._end) == 0:
            raise InputError(
                f"the capture has {self._end} samples but one window takes "
                f"{self.spec.plan.window_samples}: give a longer capture or a shorter window"
            )
        return results

    def _result(self, window: Window) -> Result:
        findings = self._estimator.examine(window)
        return Result(findings.estimate, self._tracker.follow(findings))
