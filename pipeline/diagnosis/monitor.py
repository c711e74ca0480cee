"""The step before each estimate, where a window's span is told what is wrong with the array."""

from pipeline.spec import StreamSpec
from pipeline.types import Window


class ArrayMonitor:
    """One stream's monitor. Give it the windows in order."""

    def __init__(self, spec: StreamSpec) -> None:
        self._spec = spec

    def check(self, window: Window) -> Window:
        return window
