"""What a live array costs in each node and on each link, and from that a sizing for 1,000 arrays.

Several arrays play in real time through five separate nodes, with CURVE on. Each link passes a
relay that counts its bytes both ways. A node's idle cost is shared among these few arrays, and
ingest reads a file in blocks of 10 ms where a station would read a socket.
"""

import argparse
import json
import math
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.nodes import COMMAND
from nodes.subscriber import Subscriber

ROLES = "ingest", "window", "estimate", "track", "publish"
LINKS = "samples", "windows", "estimates", "tracks", "results"  # what each role sends
FLEET, LOAD = 1000, 0.6  # arrays, and the share of each core that they may take

_TWO = "sources = [{ angle_deg = -20 }, { angle_deg = 15 }]"
_VOICES = _TWO.replace(" }", ", band_hz = [300, 4000] }")
_SETTLE_S = 2.0


class Kind(NamedTuple):
    name: str
    arrays: int
    scene: str
    flags: tuple[str, ...] = ()


KINDS = (
    Kind(
        "8 sensors, IQ at 6.4 kS/s",
        8,
        f"sample_rate_hz = 6400\narray = {{ sensors = 8, spacing = 0.5 }}\n{_TWO}",
        ("--window=640", "--hop=640"),
    ),
    Kind(
        "5 sensors, IQ at 240 kS/s",
        2,
        f"sample_rate_hz = 240000\narray = {{ sensors = 5, spacing = 0.5 }}\n{_TWO}",
    ),
    Kind(
        "8 microphones at 16 kS/s",
        2,
        "sample_rate_hz = 16000\n"
        f"array = {{ sensors = 8, spacing = 0.04, speed_m_s = 343 }}\n{_VOICES}",
        ("--band=300:4000",),
    ),
)


class Meter:
    """Passes one TCP connection at a time on to `target`, and counts its bytes."""

    def __init__(self, target: str, stack: ExitStack) -> None:
        self.counts = [0, 0]  # one for each direction's thread
        self._target = "127.0.0.1", int(target.rpartition(":")[2])
        self._server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.address = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                ends = self._server.accept()[0], socket.create_connection(self._target)
                for way in 0, 1:
                    ends[way].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=(ends, way), daemon=True).start()

    def _pump(self, ends: Sequence[socket.socket], way: int) -> None:
        with suppress(OSError), ends[way]:
            while data := ends[way].recv(1 << 20):
                self.counts[way] += len(data)
                ends[1 - way].sendall(data)


class Cost(NamedTuple):
    """Of one array, in a second."""

    windows: float
    lost_windows: float
    cores: list[float]  # by role
    sizes: list[float]  # bytes, by link


def start(stack: ExitStack, folder: Path, role: str, *words: str) -> psutil.Popen:
    keys = "--key=k.key_secret", "--allow=k.key", "--server-key=k.key"
    command = [*COMMAND, "node", role, *words, *keys]
    node = stack.enter_context(psutil.Popen(command, cwd=folder, stderr=subprocess.PIPE))
    stack.callback(node.terminate)
    return node


def logged_address(node: psutil.Popen, event: str) -> str:
    return next(e["address"] for e in map(json.loads, node.stderr) if e["event"] == event)


def measure(kind: Kind, folder: Path, seconds: float) -> Cost:
    (folder / "scene.toml").write_text(f"duration_s = {seconds + 6 * _SETTLE_S}\n{kind.scene}")
    simulate = [*COMMAND, "simulate", "scene.toml", "--out=scene"]
    subprocess.run(simulate, cwd=folder, check=True, capture_output=True)
    tables = "".join(f"[streams.array{n}]\ninput = 'scene'\n" for n in range(kind.arrays))
    (folder / "streams.toml").write_text(tables)
    listen = "--listen=tcp://127.0.0.1:0"
    with ExitStack() as stack:
        nodes = [start(stack, folder, "publish", listen, "--publish=tcp://127.0.0.1:0")]
        meters = [Meter(logged_address(nodes[0], "publishing"), stack)]
        feed = "--config=streams.toml", "--pace=1", "--live", *kind.flags
        for role in reversed(ROLES[:-1]):
            meters.insert(0, Meter(logged_address(nodes[0], "listening"), stack))
            own = feed if role == "ingest" else (listen,)
            nodes.insert(0, start(stack, folder, role, f"--to={meters[0].address}", *own))
        keys = str(folder / "k.key_secret"), str(folder / "k.key")
        results = stack.enter_context(Subscriber(meters[-1].address, None, ["results"], *keys))

        def totals(span_s: float) -> list[float]:
            windows = lost = 0
            until = time.monotonic() + span_s
            while (left_s := until - time.monotonic()) > 0:
                if message := results.receive(left_s):
                    windows, lost = windows + 1, lost + message.body.get("lost_windows", 0)
            used = [sum(node.cpu_times()[:2]) for node in nodes]
            return [windows, lost, *used, *(sum(meter.counts) for meter in meters)]

        if results.receive(300) is None:
            raise SystemExit(f"{kind.name}: no result came")
        before, after = totals(_SETTLE_S), totals(seconds)
        if any(node.poll() is not None for node in nodes):
            raise SystemExit(f"{kind.name}: a node ended early; run this on a quiet machine")
    before[:2] = 0, 0
    each = [(b - a) / seconds / kind.arrays for a, b in zip(before, after, strict=True)]
    return Cost(each[0], each[1], each[2:7], each[7:])


def table(title: str, headings: Sequence[str], rows: Sequence[Sequence[float]]) -> None:
    print(f"{title}\n\n| array | {' | '.join(headings)} |\n|---|{'---|' * len(headings)}")
    for kind, row in zip(KINDS, rows, strict=False):
        cells = (f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in row)
        print(f"| {kind.name} | {' | '.join(cells)} |")
    print()


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one kind of array, briefly")
    kinds, seconds = (KINDS[:1], 2.0) if parser.parse_args(argv).quick else (KINDS, 20.0)
    with tempfile.TemporaryDirectory() as name:
        for words in ("keygen", "k"), ("compile",):
            subprocess.run([*COMMAND, *words], cwd=name, check=True, capture_output=True)
        costs = [measure(kind, Path(name), seconds) for kind in kinds]
    table(
        "Measured: one array's share of a core, in percent.",
        ["windows/s", "lost/s", *ROLES, "arrays per core"],
        [[*c[:2], *(100 * share for share in c.cores), 1 / sum(c.cores)] for c in costs],
    )
    table(
        "Measured: one array's kB/s on each link, without TCP/IP headers.",
        LINKS,
        [[size / 1e3 for size in cost.sizes] for cost in costs],
    )
    table(
        f"Extrapolated, and not measured: {FLEET:,} arrays, on cores that are {LOAD:.0%} busy.",
        [*(f"{role} cores" for role in ROLES), "samples, Mbit/s", "all later links, Mbit/s"],
        [
            [math.ceil(FLEET * share / LOAD) for share in cost.cores]
            + [8e-6 * FLEET * size for size in (cost.sizes[0], sum(cost.sizes[1:]))]
            for cost in costs
        ],
    )
    for kind, cost in zip(kinds, costs, strict=True):
        if cost.lost_windows:
            print(f"{kind.name}: windows were shed, so its costs are understated.")


if __name__ == "__main__":
    main()
