"""A PUB socket that knows what its subscribers want."""

from collections import Counter
from collections.abc import Sequence

import zmq

from nodes.transport.security import Keys
from nodes.transport.sockets import Listener, receive, send

_LONGEST_SUBSCRIPTION = 1024  # bytes; a CURVE handshake must fit too
_MOST_SUBSCRIPTIONS = 4096


class Broadcast(Listener):
    """Keeps up to `queue` messages for each subscriber, and then drops that subscriber's."""

    def __init__(self, address: str, keys: Keys, queue: int, fd: int | None = None) -> None:
        options = {zmq.XPUB_VERBOSER: 1, zmq.SNDHWM: queue, zmq.MAXMSGSIZE: _LONGEST_SUBSCRIPTION}
        super().__init__(zmq.XPUB, address, keys, options, fd)
        self._prefixes: Counter[bytes] = Counter()
        self._patient = False

    def refresh(self) -> bool:
        """Take note of who came and went, and say whether anyone did."""
        changed = False
        for _ in range(_MOST_SUBSCRIPTIONS):
            if (frames := receive(self.socket)) is None:
                break
            action, prefix, changed = frames[0][:1], frames[0][1:], True
            if action == b"\1" and len(self._prefixes) < _MOST_SUBSCRIPTIONS:
                self._prefixes[prefix] += 1
            elif action == b"\0":
                self._prefixes[prefix] -= 1
                if self._prefixes[prefix] <= 0:
                    del self._prefixes[prefix]
        return changed

    def wants(self, topic: bytes) -> bool:
        return any(map(topic.startswith, self._prefixes))

    def asked_for(self, kind: str) -> bool:
        """Whether some subscription names this kind of topic, and does not merely take all."""
        return any(prefix.startswith(kind.encode()) for prefix in self._prefixes)

    def subscribers(self, family: bytes) -> int:
        """How many subscriptions take some topic that begins with `family`."""
        return sum(
            count
            for prefix, count in self._prefixes.items()
            if prefix.startswith(family) or family.startswith(prefix)
        )

    def publish(self, frames: Sequence[bytes], patient: bool = False) -> None:
        """A `patient` message waits for room at the slowest subscriber."""
        if patient != self._patient:
            self._patient = patient
            self.socket.set(zmq.XPUB_NODROP, patient)
        send(self.socket, frames, wait=patient)
