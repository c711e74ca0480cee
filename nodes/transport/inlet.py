"""The receiving end of a link: it checks messages, queues their items and grants credit."""

import time
from collections import Counter
from collections.abc import Callable

import structlog
import zmq

from nodes.limits import MAX_STREAMS
from nodes.transport.backlog import Backlog
from nodes.transport.outlet import CREDIT
from nodes.transport.pressure import Pressure
from nodes.transport.security import Keys
from nodes.transport.sockets import Listener, await_message, receive, send
from nodes.wire.codec import Frames, MalformedError, decode, encode
from nodes.wire.headers import Content, Credit, End, Ending, Header, Open, Reports, Status
from nodes.wire.items import unpack

log = structlog.get_logger()

_MESSAGES_PER_TURN = 64
_CREDIT_S = 0.25
_SLEPT_S = 2e-4  # a message that was there already is read in less time
_TAKEN = "another sender took the stream's name"


class Arrival:
    """One session of one stream, as it comes in."""

    def __init__(self, peer: bytes, opening: Open) -> None:
        self.name, self.description = opening.stream, opening.description
        self.counters: Counter[str] = Counter()
        self.backlog = Backlog(self.description.max_wait_s, self.counters)
        self.reports: Reports = {}  # of the nodes upstream
        self.ending: Ending | None = None
        self.heard_at = time.monotonic()
        self.spectrum = False  # to be asked of the sender
        self.stopped = False  # the sender is to send no more
        self.behind = False  # some later node is
        self.peer, self.seq, self._unsettled = peer, opening.seq, opening.unsettled or CREDIT
        self._told: tuple[int, bool, bool, bool] | None = None
        self._told_at = 0.0
        max_wait_s = self.description.max_wait_s
        self._pressure = Pressure(self.backlog, max_wait_s) if max_wait_s else None

    def reopen(self, peer: bytes, opening: Open) -> None:
        """A sender that has just restarted does not know its feed yet, but we still do."""
        self.peer, self.seq, self._told = peer, opening.seq, None
        self._unsettled = opening.unsettled or CREDIT
        if opening.description.info is not None and opening.description != self.description:
            self.backlog.shed_all()
            self.description = opening.description

    def take(self, header: Header, payload: Frames, content: Content) -> None:
        skipped, self.seq = header.seq != self.seq + 1, header.seq
        self.heard_at = time.monotonic()
        if self.stopped or self.ending is not None:
            return
        if not self.description.live and (
            skipped or (self.backlog and header.seq > self.backlog.oldest_seq() + CREDIT)
        ):
            self.ending = Ending(error="a message of the replay was lost: start it again")
        elif type(header) is Status or type(header) is End:
            self.reports = header.reports
            self.ending = header.ending if isinstance(header, End) else None
        else:
            self.seq -= 1  # until it proves sound, so that a replay notices its loss
            self.backlog.put(unpack(header, payload, content, self.description), header.seq)
            self.seq += 1

    def credit_due(self) -> Credit | None:
        """A live stream's messages are settled on arrival, since its queue sheds."""
        settled, behind = self.seq, self.behind
        if self._pressure is not None and self.backlog.stale_windows:
            behind |= self._pressure.high()
        elif not self.description.live and self.backlog:
            settled = self.backlog.oldest_seq() - 1
        state = settled, self.spectrum, self.stopped, behind
        told = self._told
        if told is not None and state[1:] == told[1:] and not self._owes(settled - told[0]):
            return None
        self._told, self._told_at = state, time.monotonic()
        wishes = self.spectrum, self.stopped, None, behind or None
        return Credit(self.description.session, *wishes, stream=self.name, seq=settled)

    def _owes(self, messages: int) -> bool:
        """Credit wakes the sender, so a fast stream gets it seldom. It is also a sign of life."""
        if self.ending is not None or messages < CREDIT // 2:
            return self.ending is not None and messages > 0
        return messages >= self._unsettled // 2 or time.monotonic() > self._told_at + _CREDIT_S


class Inlet:
    """Listens for any number of senders, on an address or on another inlet's listener.

    `done` says whether a stream may be forgotten.
    """

    def __init__(
        self,
        port: str | Listener,
        keys: Keys,
        content: Content,
        done: Callable[[str], bool],
        fd: int | None,
    ) -> None:
        self.arrivals: dict[str, Arrival] = {}
        self.counters: Counter[str] = Counter()
        if isinstance(port, str):
            port = Listener(zmq.ROUTER, port, keys, {zmq.RCVHWM: 4 * CREDIT}, fd)
        self.listener = port
        self._content, self._done = content, done
        self._waiting: dict[str, tuple[bytes, Open]] = {}

    def admit(self) -> None:
        """Open the streams that have waited, if they now can be."""
        for name in list(self._waiting) if self._waiting else ():
            self._open(*self._waiting.pop(name))

    def await_message(self) -> None:
        """Sleep until one comes. If one had to be waited for, there is no queue to look into."""
        self.admit()
        began = time.monotonic()
        if (frames := await_message(self.listener.socket)) is not None:
            queued = time.monotonic() < began + _SLEPT_S
            self.take(frames[0], frames[1:])
            if queued:
                self.collect()

    def collect(self) -> None:
        self.admit()
        for _ in range(_MESSAGES_PER_TURN):
            if (frames := receive(self.listener.socket)) is None:
                return
            self.take(frames[0], frames[1:])

    def take(self, peer: bytes, frames: Frames) -> None:
        try:
            header = decode(frames)
            if type(header) is Open:
                return self._open(peer, header)
            arrival = self.arrivals.get(header.stream)
            if arrival is not None and arrival.peer == peer:
                return arrival.take(header, frames[1:], self._content)
            self.counters["unexpected_messages"] += 1  # sent before its sender saw our restart
        except MalformedError as error:
            self.counters["malformed_messages"] += 1
            log.warning("dropped a malformed message", cause=str(error))
        return None

    def grant(self) -> None:
        for arrival in self.arrivals.values():
            if (credit := arrival.credit_due()) is not None:
                send(self.listener.socket, [arrival.peer, encode(credit)])

    def _open(self, peer: bytes, opening: Open) -> None:
        name, session = opening.stream, opening.description.session
        former = self.arrivals.get(name)
        if opening.cargo != self._content:
            self._refuse(peer, name, session, f"it takes {self._content}, not {opening.cargo}")
            return
        if former is not None and former.description.session == session:
            former.reopen(peer, opening)
            return
        if (earlier := self._waiting.pop(name, None)) and earlier[0] != peer:
            self._refuse(earlier[0], name, earlier[1].description.session, _TAKEN)
        if former and former.ending and not (former.description.live or self._done(name)):
            self._waiting[name] = peer, opening  # behind the tail of the last replay
        elif former is None and not self._make_room():
            self._refuse(peer, name, session, f"it has its limit of {MAX_STREAMS} streams")
        else:
            if former is not None and former.ending is None and former.peer != peer:
                self._refuse(former.peer, name, former.description.session, _TAKEN)
            self.arrivals[name] = Arrival(peer, opening)

    def _make_room(self) -> bool:
        """Forget a stream that is done, or else a live one whose sender has long been silent."""
        if len(self.arrivals) < MAX_STREAMS:
            return True
        long_ago = time.monotonic() - 60
        for name, arrival in self.arrivals.items():
            if self._done(name) or (arrival.description.live and arrival.heard_at < long_ago):
                del self.arrivals[name]
                return True
        return False

    def _refuse(self, peer: bytes, name: str, session: str, reason: str) -> None:
        self.counters["refused_streams"] += 1
        log.warning("turned a sender away", name=name, cause=reason)
        credit = Credit(session, stop=True, refusal=reason, stream=name, seq=0)
        send(self.listener.socket, [peer, encode(credit)])
