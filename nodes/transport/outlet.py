"""The sending end of a link. Each stream is a substream, with its own queue and credit."""

import time
from collections import Counter

import structlog
import zmq

from nodes.errors import RunError
from nodes.limits import MAX_BATCH
from nodes.transport.backlog import Backlog
from nodes.transport.security import Keys
from nodes.transport.sockets import Dialer, receive, send
from nodes.wire.codec import MalformedError, decode, encode
from nodes.wire.headers import Content, Credit, Description, End, Ending, Open, Reports, Status
from nodes.wire.items import Item, joins, pack

log = structlog.get_logger()

CREDIT = 8  # messages of one stream that may be on their way
LIVE_CREDIT = 64  # and of a live one, whose messages are many and small

_BATCH_BYTES = 1 << 20
_SILENCE_S = 3.0  # after which a live link is taken for cut


class Substream:
    """One stream on one link. It keeps the stream's description and end, to tell them again."""

    def __init__(
        self, name: str, content: Content, description: Description, counters: Counter[str]
    ):
        self.name, self.content, self.description = name, content, description
        self.backlog = Backlog(description.max_wait_s, counters)
        self.spectrum = False  # is wanted downstream
        self.behind = False  # a later node is overloaded, and would shed what we make
        self.stopped = False  # by the receiver, which wants no more
        self.refusal: str | None = None
        self.ending: Ending | None = None
        self._reports: Reports | None = None
        self._sent = self._settled = 0  # message numbers
        self._opened_at: int | None = None
        self._ended_at: int | None = None
        self._heard = False
        self._credit = LIVE_CREDIT if description.live else CREDIT

    @property
    def full(self) -> bool:
        """A replay must wait."""
        backlog = self.backlog
        return not self.description.live and (
            len(backlog) >= MAX_BATCH or backlog.size >= _BATCH_BYTES
        )

    @property
    def finished(self) -> bool:
        return self.stopped or (self._ended_at is not None and self._settled >= self._ended_at)

    @property
    def starved(self) -> bool:
        """Whether it waits for credit."""
        if self._opened_at is None or self.stopped:
            return False
        if self._ended_at is not None:
            return self._settled < self._ended_at
        return self._settled < self._opened_at or self._sent - self._settled >= self._credit

    @property
    def overdue(self) -> bool:
        """Whether a receiver that is alive would have answered."""
        return self.starved or self._sent - self._settled >= CREDIT

    def describe(self, description: Description) -> None:
        if description.info != self.description.info:  # what has queued is of another array
            self.backlog.shed_all()
        self.description, self.ending = description, None
        self._opened_at = self._ended_at = None

    def report(self, reports: Reports) -> None:
        """Send these ahead of the queue, in place of any that have not gone yet."""
        self._reports = reports

    def end(self, ending: Ending, reports: Reports) -> None:
        self.ending, self._reports = ending, reports

    def credit(self, credit: Credit) -> None:
        if credit.session == self.description.session and credit.seq <= self._sent:
            self._settled, self._heard = max(self._settled, credit.seq), True
            self.spectrum, self.behind = credit.spectrum, bool(credit.behind)
            if credit.stop:
                self.stopped, self.refusal = True, credit.refusal
                self.backlog.clear()

    def disconnected(self, address: str) -> None:
        self.behind = False
        if self.description.live or not self._heard:
            self._opened_at = self._ended_at = None
        elif not self.finished:
            raise RunError(
                f"the link to {address} broke during the replay of {self.name!r}, "
                "whose results are incomplete: start it again"
            )

    def next_message(self) -> list[bytes] | None:
        """What may be sent now. A batch holds whatever has queued up, and never waits for more."""
        idle = self._reports is None and self.ending is None and not self.backlog.size
        if idle and self._opened_at is not None:
            return None
        if self.stopped or self._ended_at is not None or self.starved:
            return None
        name, seq = self.name, self._sent + 1
        if self._opened_at is None:
            more = self._credit if self._credit > CREDIT else None
            frames = [encode(Open(self.content, self.description, more, stream=name, seq=seq))]
            decode(frames)  # one that the receiver would drop would never be answered
            self._opened_at = seq
        elif self._reports is not None and self.ending is None:
            frames = [encode(Status(self._reports, stream=name, seq=seq))]
            self._reports = None
        elif self.backlog.size:
            frames = pack(name, seq, self._batch())
        elif self.ending is not None:
            frames = [encode(End(self.ending, self._reports or {}, stream=name, seq=seq))]
            self._ended_at = seq
        else:
            return None
        self._sent = seq
        return frames

    def _batch(self) -> list[Item]:
        backlog = self.backlog
        floor = max(backlog.size - _BATCH_BYTES, 0)
        items = [backlog.pop()]
        while backlog.size > floor and len(items) < MAX_BATCH:
            if not joins(items[0], items[-1], backlog.peek(), self.description):
                break
            items.append(backlog.pop())
        return items


class Outlet:
    """Dials the next node, whether or not that is up yet."""

    def __init__(self, address: str, keys: Keys) -> None:
        self.substreams: dict[str, Substream] = {}
        self.dialer = Dialer(zmq.DEALER, address, keys, {zmq.SNDHWM: 0})  # credit bounds it
        self.held_up = False  # at the last flush: the next credit should be acted on at once
        self._heard_at = time.monotonic()
        self._unanswered_since: float | None = None

    @property
    def unanswered(self) -> bool:
        """Whether the next node has long left the opening of a stream unanswered."""
        since = self._unanswered_since
        return since is not None and time.monotonic() > since + _SILENCE_S

    def open(
        self, name: str, content: Content, description: Description, counters: Counter[str]
    ) -> Substream:
        """A stream that goes on in the same session keeps its substream."""
        self._unanswered_since = self._unanswered_since or time.monotonic()
        substream = self.substreams.get(name)
        if substream is not None and substream.description.session == description.session:
            substream.describe(description)
        else:
            substream = self.substreams[name] = Substream(name, content, description, counters)
        return substream

    def collect(self) -> None:
        """Take the credit that has come, and dial again if the connection is lost."""
        while (frames := receive(self.dialer.socket)) is not None:
            self._heard_at, self._unanswered_since = time.monotonic(), None
            try:
                credit = decode(frames)
            except MalformedError as error:
                log.warning("dropped a reply", address=self.dialer.address, cause=str(error))
                continue
            if isinstance(credit, Credit) and credit.stream in self.substreams:
                self.substreams[credit.stream].credit(credit)
        if self.dialer.broken() or self._silent():
            for substream in self.substreams.values():
                substream.disconnected(self.dialer.address)
            self.dialer.redial()
            self._heard_at = time.monotonic()
            if not all(substream.finished for substream in self.substreams.values()):
                self._unanswered_since = self._unanswered_since or self._heard_at

    def flush(self) -> None:
        self.held_up = False
        for substream in self.substreams.values():
            self.send(substream)
            self.held_up |= substream.behind or substream.starved

    def send(self, substream: Substream) -> None:
        substream.backlog.shed()
        try:
            while (frames := substream.next_message()) is not None:
                send(self.dialer.socket, frames)
        except MalformedError as error:
            if not substream.description.live:
                raise RunError(f"cannot send a message of {substream.name!r}: {error}") from None
            log.warning("dropped a message", stream=substream.name, cause=str(error))
        except zmq.Again:  # the connection has ended for good, and `collect` will see it
            pass

    def _silent(self) -> bool:
        """TCP takes minutes to notice a cut link. A replay, though, may wait as long as it must."""
        now = time.monotonic()
        if now < self._heard_at + _SILENCE_S:
            return False
        active = [substream for substream in self.substreams.values() if not substream.finished]
        if not any(substream.overdue for substream in active):
            self._heard_at = now - _SILENCE_S / 2
            return False
        return all(substream.description.live for substream in active)
