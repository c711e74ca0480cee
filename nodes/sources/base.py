"""What every input looks like to the ingest node, whether a file, a socket or a pipe."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from nodes.samples.info import SourceInfo
from pipeline.problems import Notice
from pipeline.simulation.scenario import Scenario
from pipeline.types import Block, Real


@dataclass(frozen=True)
class InputOptions:
    """What the user says of an input. Each field answers to the flag in its comment."""

    format: str | None = None  # --format
    channels: int | None = None  # --channels: how many the input interleaves
    variable: str | None = None  # --variable: which array in a .npz, .mat or HDF5 file
    sensor_axis: int | None = None  # --sensor-axis: 0 or 1, where a matrix leaves it open
    select: tuple[int, ...] | None = None  # --select: channels to keep, in order, from 0
    conjugate: bool = False  # --conjugate
    start_s: float | None = None  # --start; in samples where the rate is unknown
    stop_s: float | None = None  # --stop
    pace: float | None = None  # --pace: multiple of real time; None is flat out
    sample_rate_hz: float | None = None  # --sample-rate
    centre_hz: float | None = None  # --centre-frequency
    topic: str | None = None  # --topic: the key of a GNU Radio PUB sink, or a native stream
    sensors: int | None = None  # how many positions the geometry lists, if it lists them
    window: int | None = None  # --window, which can rule out one axis of a matrix
    key: str | None = None  # --key: the file of our secret key
    feed_key: str | None = None  # --feed-key: the file of a native feed's public key
    replay: bool = False  # not --live: a feed's samples need not come in real time
    geometry: str | None = None  # --geometry: the file of the elements' positions
    device: str | None = None  # --array
    circle: bool = False  # --circle or --circle-m, which is spread over the selected channels
    covariance: int | None = None  # --covariance: the snapshots in each matrix


class Source(ABC):
    """A stream of blocks. Bad input raises `InputError`; lesser faults go to the log."""

    live: bool = False  # samples come at their own pace, and waiting loses them
    scenario: Scenario | None = None  # what a simulated input plays, known once it is described
    notices: Sequence[Notice] = ()  # the problems of the input as a whole
    poses: Real | None = None  # a recording's, as the rows of a `Logbook` with times in samples

    def __init__(self) -> None:
        self.counters: Counter[str] = Counter()  # malformed messages, skipped frames and so on

    @abstractmethod
    def describe(self, timeout_s: float) -> SourceInfo | None:
        """What the input holds, or None if a feed has not said so within the timeout.

        A feed's geometry may change. It is then that of the block last read.
        """

    @abstractmethod
    def read(self, timeout_s: float) -> Block | None:
        """The next block, or None if none came within the timeout. Raises EOFError at the end."""

    @abstractmethod
    def close(self) -> None:
        """Release files and sockets."""

    def hang_up(self) -> None:  # noqa: B027 - most peers need nothing
        """Take leave of a peer that a sudden exit would harm. Any thread may call it."""

    def __iter__(self) -> Iterator[Block]:
        while True:
            try:
                block = self.read(timeout_s=1.0)
            except EOFError:
                return
            if block is not None:
                yield block

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
