"""How a stream is doing, in the words of heartbeats, metrics and the dashboard."""

from collections import Counter
from enum import StrEnum
from typing import TYPE_CHECKING, Any, Protocol

from nodes.runtime.control import Control
from nodes.runtime.job import Job

if TYPE_CHECKING:  # it loads NumPy, which the supervisor does without
    from nodes.wire.headers import Ending

SILENCE_S = 3.0  # without word from upstream, or without samples, after which a stream is unwell
HUNG_S = 30.0  # without a turn of its loop, after which a node has hung

Health = dict[str, Any]  # `state`, `sample_age_s`, each node's counters, and what a role adds


class State(StrEnum):
    WAITING = "waiting"  # for the first samples
    OK = "ok"
    NO_DATA = "no data"  # a live feed has stopped
    STALLED = "stalled"  # an earlier node is silent
    ENDED = "ended"
    FAILED = "failed"


def stream_state(
    ending: "Ending | None", live: bool, begun: bool, age_s: float | None, silence_s: float = 0.0
) -> State:
    """`age_s` is that of the last sample, and `silence_s` that of the last word from upstream."""
    if ending is not None:
        return State.FAILED if ending.error else State.ENDED
    if live and silence_s > SILENCE_S:
        return State.STALLED
    if not begun:
        return State.WAITING
    return State.NO_DATA if live and (age_s or 0.0) > SILENCE_S else State.OK


class Observed(Protocol):
    """What the metrics read of a node, from threads of their own."""

    job: Job
    control: Control
    counters: Counter[str]
    health: dict[str, Health]
    beat_at: float
