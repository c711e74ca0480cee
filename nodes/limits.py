"""What a node accepts from its peers."""

import os

from pipeline.errors import InputError

MAX_HEADER_BYTES = 1 << 20
MAX_PAYLOAD_BYTES = 64 << 20
MAX_QUEUE_BYTES = 64 << 20  # of one live stream, in one queue
MAX_BATCH = 256  # windows in one message
MAX_INDEX = 1 << 62  # of a sample, a window or a message
MAX_CHANNELS = 1024
MAX_STREAMS = 256  # in one node
MAX_NAME_CHARACTERS = 64
HANG_UP_S = 15.0  # the longest wait for a feed to finish what it was asked for, when we leave it


def check_stream_name(name: str) -> str:
    if not (0 < len(name) <= MAX_NAME_CHARACTERS and name.isprintable()):
        raise InputError(
            f"{name[: MAX_NAME_CHARACTERS + 1]!r} cannot name a stream: "
            f"give 1 to {MAX_NAME_CHARACTERS} printable characters"
        )
    return name


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
