"""What one node is to do."""

import signal
from dataclasses import dataclass, field
from typing import Any

from nodes.transport.security import Keys

# A node's matrices are small, and its neighbours need the other cores.
ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "OMP", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}

# Windows has no SIGHUP. No node runs there, but `from doastream import *` comes here.
ENDING_SIGNALS = tuple(
    each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")
)


@dataclass(frozen=True)
class Job:
    """Plain values, which a supervisor sends as JSON. The role's code is `nodes.roles.ROLE`."""

    role: str
    listen: str | None = None
    to: tuple[str, ...] = ()  # the next nodes, over which streams are spread
    keys: Keys = field(default_factory=Keys)  # for the links between nodes
    streams: int | None = None  # exit once so many have ended
    metrics: str | None = None
    options: dict[str, Any] = field(default_factory=dict)  # the role's own
    ports: dict[str, int] = field(default_factory=dict)  # descriptors already open, by address
    restarts: int = 0
    over: tuple[str, ...] = ()  # replays that ended in an earlier life, and count among `streams`
    separate_to: str | None = None  # a separate node, which gets a copy of what this one gives
