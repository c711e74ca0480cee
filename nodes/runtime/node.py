"""The loop that every node runs: wait, take in, work, send on, and say how it is doing."""

import gc
import time
from abc import ABC, abstractmethod
from collections import Counter
from typing import Any

import structlog
import zmq
from msgspec.structs import replace

from nodes.errors import RunError, is_bad_input, stream_failure
from nodes.runtime.control import Control
from nodes.runtime.forking import USUAL_GC_THRESHOLD
from nodes.runtime.health import SILENCE_S, Health
from nodes.runtime.job import Job
from nodes.transport.outlet import Outlet, Substream
from nodes.transport.sockets import IDLE_S, wait_for
from nodes.wire.headers import Description, Ending
from pipeline.errors import InputError

log = structlog.get_logger()

BEAT_S = 0.25

_WRITER_WAIT_S = 30.0  # a node that writes samples may lag, so only the size of its queue is tight


def failure(error: Exception) -> Ending:
    """How a stream ends that raised `error`."""
    if isinstance(error, InputError | RunError):
        return Ending(error=_sendable(str(error)), bad_input=is_bad_input(error))
    log.debug("a stream failed", exc_info=error)
    if isinstance(error, MemoryError):
        return Ending(
            error="a node ran out of memory: give a narrower --band, a shorter --window or fewer "
            "streams, or free some memory"
        )
    return Ending(error=_sendable(f"{type(error).__name__}: {error}"))


def refusal(substream: Substream) -> Ending:
    """How a stream ends that the next node stopped."""
    return Ending(
        error=substream.refusal and f"the next node refused the stream: {substream.refusal}"
    )


def for_a_writer(description: Description) -> Description:
    return replace(description, max_wait_s=_WRITER_WAIT_S if description.live else None)


def _sendable(message: str) -> str:
    return message.encode(errors="replace").decode()[:1000]


class Node(ABC):
    def __init__(self, job: Job, control: Control) -> None:
        self.job, self.control = job, control
        self.outlets = [Outlet(address, job.keys) for address in job.to]
        self.separator = Outlet(job.separate_to, job.keys) if job.separate_to else None
        self.outlets += [self.separator] if self.separator else []
        self.counters: Counter[str] = Counter()  # of what belongs to no one stream
        self.health: dict[str, Health] = {}  # by stream; replaced whole, as a thread reads it
        self.beat_at = time.monotonic()
        self.lately_live = False  # `live`, as of the last beat
        self._failure: Ending | None = None

    @abstractmethod
    def sockets(self) -> list[zmq.Socket | int]:
        """What brings work."""

    @abstractmethod
    def work(self) -> bool:
        """Do a little of it, and say whether more can be done at once."""

    @abstractmethod
    def beat(self) -> dict[str, Health]:
        """Report downstream, and return each stream's health."""

    @abstractmethod
    def live(self) -> bool:
        """Whether a live stream is under way, which loses by any delay."""

    @abstractmethod
    def finished(self) -> bool: ...

    def run(self) -> None:
        if self.job.metrics is not None:
            from nodes.runtime.metrics import serve_metrics  # which is slow to load

            serve_metrics(self)
        gc.freeze()  # or each full collection would walk all the libraries, and hold up a window
        gc.set_threshold(USUAL_GC_THRESHOLD)
        busy, checked_at = True, 0.0
        while not self.finished():
            if (still_s := self.control.pulse()) > SILENCE_S and self.live():
                log.warning("this node stood still, and has resumed", seconds=round(still_s, 1))
            answered = self.take_in(busy)
            if (now := time.monotonic()) >= checked_at + IDLE_S:
                answered, checked_at = self.outlets, now
            for outlet in answered:
                outlet.collect()
                outlet.flush()
            busy = self.work()
            for outlet in self.outlets:
                outlet.flush()
            self.settle()
            if now >= self.beat_at + BEAT_S:
                self._beat()
        self.control.excuse()

    def take_in(self, busy: bool) -> list[Outlet]:
        """Wait for work, unless `busy`. Gives the outlets that have news from the next node."""
        watched = self.sockets()
        for outlet in self.outlets:
            watched += outlet.dialer.sockets
        ready = self.wait(watched, 0.0 if busy else IDLE_S).keys()
        return [each for each in self.outlets if not ready.isdisjoint(each.dialer.sockets)]

    def wait(self, sockets: list[zmq.Socket | int], timeout_s: float) -> dict[Any, int]:
        """As `wait_for`."""
        return wait_for(sockets, timeout_s)

    def settle(self) -> None:  # noqa: B027 - not every node has any
        """The part of a turn's work that no window need wait for."""

    def _beat(self) -> None:
        self.health, self.beat_at, self.lately_live = self.beat(), time.monotonic(), self.live()
        for outlet in self.outlets:
            outlet.flush()
            if outlet.unanswered and not self.control.supervised:
                log.warning(f"waiting for the next node, at {outlet.dialer.address}")

    def raise_failure(self) -> None:
        """Give a node that ran alone the exit status of the first stream that failed."""
        if self._failure is not None and self._failure.error and not self.control.supervised:
            raise stream_failure(self._failure.error, self._failure.bad_input)

    def failed(self, stream: str, ending: Ending, stillborn: bool = False) -> None:
        """A `stillborn` stream failed before its first sample, so nothing of it is under way."""
        self._failure = self._failure or ending
        self.control.tell(
            "failed",
            stream=stream,
            error=ending.error,
            bad_input=ending.bad_input,
            stillborn=stillborn,
        )
        if not self.control.supervised and self.job.streams != 1:
            log.error(ending.error, stream=stream)
