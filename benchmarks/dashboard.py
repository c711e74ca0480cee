"""What the dashboard costs: a run's throughput with it off, and on with a client attached."""

import argparse
import statistics
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path

import numpy as np

from benchmarks.nodes import HOP, scene, through_nodes
from nodes.transport.ports import ANY_PORT, open_port


def watch(address: str) -> int:
    """Read the events as a page does, to the run's end, and count the spectra among them."""
    for _ in range(3000):
        with suppress(ConnectionRefusedError), closing(HTTPConnection(address)) as connection:
            connection.request("GET", "/events")
            return sum(line.count(b'"levels"') for line in connection.getresponse())
        time.sleep(0.02)
    raise SystemExit("the dashboard never answered")


def watched_rate(path: Path) -> tuple[float, int]:
    """Windows a second, and the spectra that the client got."""
    port, address = open_port(ANY_PORT)
    port.close()
    address = address.removeprefix("tcp://")
    with ThreadPoolExecutor() as pool:
        spectra = pool.submit(watch, address)
        return through_nodes(path, f"--dashboard-address={address}")[1], spectra.result()


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args(argv).quick
    print("| elements | off, windows/s | on, with a client | ratio | its range | spectra shown |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scene.npy")
        for sensors, windows in [(8, 8000)] if quick else [(8, 40_000), (16, 20_000)]:
            np.save(path, scene(HOP * windows, sensors))
            runs = [(through_nodes(path)[1], *watched_rate(path)) for _ in range(1 if quick else 5)]
            off, on, spectra = map(statistics.median, zip(*runs, strict=True))
            ratios = sorted(run[1] / run[0] for run in runs)
            print(
                f"| {sensors} | {off:,.0f} | {on:,.0f} | {statistics.median(ratios):.2f} "
                f"| {ratios[0]:.2f} to {ratios[-1]:.2f} | {spectra:,.0f} |"
            )


if __name__ == "__main__":
    main()
