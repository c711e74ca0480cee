"""One port that takes streams' samples from one node, and their tracks from another."""

from collections.abc import Callable
from contextlib import suppress

from nodes.transport.inlet import Arrival, Inlet
from nodes.transport.security import Keys
from nodes.wire.codec import Frames, MalformedError, decode
from nodes.wire.headers import Open


class PairedInlet(Inlet):
    """Its own arrivals are the samples. Each sender has one kind of item, named as it opens."""

    def __init__(
        self, address: str, keys: Keys, done: Callable[[str], bool], fd: int | None
    ) -> None:
        super().__init__(address, keys, "samples", done, fd)
        self.tracks = Inlet(
            self.listener, keys, "tracks", lambda name: done(name) or not self.tracks_of(name), fd
        )
        self.tracks.counters = self.counters

    def tracks_of(self, name: str) -> Arrival | None:
        """The stream's tracks, if they are of the same session as its samples."""
        samples, tracks = self.arrivals.get(name), self.tracks.arrivals.get(name)
        if samples and tracks and samples.description.session == tracks.description.session:
            return tracks
        return None

    def admit(self) -> None:
        super().admit()
        self.tracks.admit()

    def take(self, peer: bytes, frames: Frames) -> None:
        if self._sends_tracks(peer, frames):
            self.tracks.take(peer, frames)
        else:
            super().take(peer, frames)

    def grant(self) -> None:
        super().grant()
        self.tracks.grant()

    def _sends_tracks(self, peer: bytes, frames: Frames) -> bool:
        for inlet in self, self.tracks:
            if any(arrival.peer == peer for arrival in inlet.arrivals.values()):
                return inlet is self.tracks
        with suppress(MalformedError):
            return isinstance(header := decode(frames), Open) and header.cargo == "tracks"
        return False
