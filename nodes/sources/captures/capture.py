"""What every file format provides: its description, and its samples from any index on."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from nodes.samples.blocks import BLOCK_BYTES
from nodes.samples.info import SourceInfo
from nodes.sources.base import Source
from pipeline.errors import InputError
from pipeline.problems import Notice
from pipeline.types import Block, Samples


class Capture(ABC):
    """Recorded samples. Whatever a capture holds open belongs to the `ExitStack` of its opener."""

    file_each = False  # its channels are in the order of their files

    def __init__(self, name: str, info: SourceInfo) -> None:
        self.name = name
        self.info = info
        self.faults: list[str] = []  # what is wrong with the file but does not stop it being read
        self.notices: list[Notice] = []  # the same, where it has a problem's code
        self.counters: Counter[str] = Counter()

    @property
    def runs(self) -> Sequence[range]:
        """The stream indices that it holds, in order."""
        return [range(self.info.samples or 0)]

    @abstractmethod
    def blocks(self, start: int, size: int) -> Iterator[Block]:
        """The stream from index `start` on, at most `size` samples at a time."""


class GaplessCapture(Capture):
    """A capture that is one run of samples, with no times or retunes."""

    @abstractmethod
    def take(self, start: int, stop: int) -> Samples:
        """Samples `start` to `stop`, or fewer where the file turns out to end sooner."""

    def blocks(self, start: int, size: int) -> Iterator[Block]:
        end = self.runs[0].stop
        for first in range(start, end, size):
            samples = self.take(first, min(first + size, end))
            if len(samples):
                yield Block(first, samples)
            if first + len(samples) < min(first + size, end):
                self.faults.append(truncated(self.name, first + len(samples), end))
                return


class Replay(Source):
    """A capture as a source."""

    def __init__(self, capture: Capture, files: ExitStack) -> None:
        super().__init__()
        self.capture, self.counters = capture, capture.counters
        self._files = files
        self.seek(0)

    def seek(self, start: int) -> None:
        # Whole messages in single precision, which then need no joining. `Shaped` cuts larger ones.
        size = max(BLOCK_BYTES // (self.capture.info.channels * 8), 1)
        self._blocks = self.capture.blocks(start, size * (2 if self.capture.info.real else 1))

    def describe(self, timeout_s: float) -> SourceInfo:
        return self.capture.info

    def read(self, timeout_s: float) -> Block:
        with reading(self.capture.name):
            block = next(self._blocks, None)
        if block is None:
            raise EOFError
        return block

    def close(self) -> None:
        self._files.close()


def merged(runs: Iterable[range]) -> list[range]:
    """Runs in order, with those that touch made one."""
    joined: list[range] = []
    for run in runs:
        if joined and joined[-1].stop == run.start:
            run = range(joined.pop().start, run.stop)
        joined.append(run)
    return joined


def truncated(name: str, held: int, claimed: int) -> str:
    return f"{name} is truncated: it holds {held} of its {claimed} samples"


@contextmanager
def reading(name: str, kind: str = "a capture") -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into one line."""
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(
            f"cannot open {error.filename or name}: {error.strerror}; check the path"
        ) from error
    except Exception as error:  # these libraries have no common class of error
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"cannot read {name} as {kind} ({cause}): check that it is whole, "
            "or name its type with --format"
        ) from error
