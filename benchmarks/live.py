"""A live feed through real nodes: a fast radio, latency, overload, a soak, and killed nodes.

Latency runs from just before a window's last sample is sent to a subscriber's receipt of its
result. Memory is the resident size of all the nodes together.
"""

import argparse
import os
import signal
import tempfile
import threading
import time
from array import array
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.nodes import HOP, scene, through_nodes
from nodes import logs
from nodes.runtime.supervisor import Supervisor
from nodes.sender import Sender
from nodes.settings.loading import load_settings
from nodes.subscriber import Subscriber
from nodes.transport.ports import ANY_PORT

PARTS = ("radio", "latency", "overload", "soak", "recovery")
_IN_FLIGHT_S = 0.2  # of samples that may be past a node when it is killed


class Load(NamedTuple):
    name: str
    sensors: int
    rate_hz: float
    block: int  # samples in one send
    window: int
    hop: int
    seconds: float


class Outcome(NamedTuple):
    published: int
    lost: int
    latencies_ms: np.ndarray
    memory_mb: list[float]  # once a second
    cores: float  # used by the nodes
    sending_s: float


def play(load: Load) -> Outcome:
    samples = scene(load.block * max(200_000 // load.block, 4), load.sensors)
    sent_at, latencies, memory = array("d"), array("d"), []
    sender = Sender(sample_rate_hz=load.rate_hz)
    grid = {"spacing": 0.5, "window": load.window, "hop": load.hop}
    settings = load_settings(input=sender.address, publish=ANY_PORT, subscribers=1, **grid)
    cpu_s = []

    def feed(run: Supervisor) -> None:
        with sender:
            sender.wait_for_receiver()
            nodes = [psutil.Process(pid) for pid in run.pids.values()]
            cpu_s.append(sum(sum(node.cpu_times()[:2]) for node in nodes))
            began = time.perf_counter()
            for n in range(round(load.seconds * load.rate_hz / load.block)):
                time.sleep(max(began + n * load.block / load.rate_hz - time.perf_counter(), 0))
                sent_at.append(time.perf_counter())
                sender.send(samples[n * load.block % len(samples) :][: load.block])
                if sent_at[-1] - began >= len(memory):
                    memory.append(sum(node.memory_info().rss for node in nodes) / 1e6)
            cpu_s.append(sum(sum(node.cpu_times()[:2]) for node in nodes))

    with Supervisor(settings) as run, Subscriber(str(run.address)) as subscriber:
        threading.Thread(target=feed, args=[run], daemon=True).start()
        for record in subscriber.results(300):
            latencies.append(time.perf_counter() - sent_at[(record["end"] - 1) // load.block])
        run.wait()
    sending_s = sent_at[-1] - sent_at[0]
    cores = (cpu_s[1] - cpu_s[0]) / sending_s
    lost = subscriber.counters["lost_windows"]
    return Outcome(len(latencies), lost, 1e3 * np.array(latencies), memory, cores, sending_s)


def replay_rate() -> float:
    """Windows a second of an 8-element replay through the nodes, flat out."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "scene.npy"), scene(10_000 * HOP, 8))
        return through_nodes(path)[1]


def recovery_s(role: str) -> float:
    """From killing a node to the first track in samples that came after that."""
    settings = load_settings(input="sim:soak", pace=1, live=True, publish=ANY_PORT, subscribers=1)
    with Supervisor(settings) as run, Subscriber(str(run.address)) as subscriber:
        tracked = (record for record in subscriber.results(300) if record["tracks"])
        killed_s = next(record for record in tracked if record["time"] > 4)["time"]  # settled
        began = time.perf_counter()
        os.kill(run.pids[role], signal.SIGKILL)
        next(record for record in tracked if record["time"] > killed_s + _IN_FLIGHT_S)
        return time.perf_counter() - began


def report(load: Load) -> Outcome:
    """Memory is given after a quarter of the time and at the end, so that growth shows."""
    outcome = published, lost, latencies, memory, cores, sending_s = play(load)
    p50, p99, worst = np.percentile(latencies, [50, 99, 100])
    print(
        f"| {load.name} | {sending_s:.0f} | {(published + lost) / sending_s:,.0f} | {published:,} "
        f"| {lost:,} | {p50:.1f} | {p99:.1f} | {worst:.0f} "
        f"| {memory[len(memory) // 4]:.1f} → {memory[-1]:.1f} | {cores:.2f} |",
        flush=True,
    )
    return outcome


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--soak-minutes", type=float, default=15.0)
    given = parser.parse_args(argv)
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    parts, seconds = given.parts or PARTS, 4.0 if given.quick else 30.0
    logs.configure(level="warning")
    if set(parts) != {"recovery"}:
        print(
            "| load | s | windows/s offered | published | lost | p50, ms | p99, ms | worst, ms "
            "| memory, MB | cores |\n" + "|---" * 10 + "|"
        )
    if "radio" in parts:
        report(Load("5 channels at 2.4 MS/s", 5, 2.4e6, 24_000, 32_768, 16_384, seconds))
    if "latency" in parts:
        report(Load("8 elements, 200 windows/s", 8, 12_800, 64, 64, 64, seconds))
    if "overload" in parts:
        capacity = replay_rate()
        name = f"8 elements, ten times the capacity of {capacity:,.0f} windows/s"
        report(Load(name, 8, 10 * capacity, 500, 64, 1, seconds))
    if "soak" in parts:
        soak_s = seconds if given.quick else 60 * given.soak_minutes
        report(Load("soak: 8 elements, 200 windows/s", 8, 12_800, 64, 64, 64, soak_s))
    if "recovery" in parts:
        print("\n| node killed | tracks again after, s |\n|---|---|")
        for role in "ingest", "window", "estimate", "track", "publish":
            print(f"| {role} | {recovery_s(role):.1f} |", flush=True)


if __name__ == "__main__":
    main()
