"""Traces as a capture: one channel for each sensor, in the order of the files and then of codes."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from nodes.logs import printable, tell
from nodes.samples.blocks import later
from nodes.samples.info import SourceInfo, check_channels
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture
from nodes.sources.captures.seismic import stations
from nodes.sources.captures.seismic.grid import Piece, on_grid, runs_of
from nodes.sources.captures.seismic.library import is_station_xml, read_inventory, read_traces
from pipeline.errors import InputError
from pipeline.types import Block

Traces = list[Any]  # of one channel

_UPRIGHT = ("Z", "DF", "DH")  # how the codes end: vertical motion, infrasound and hydrophones
_LATEST_NS = 1 << 62


class _Traces(Capture):
    """A sample that a channel lacks is NaN, so the others can go on without it."""

    def __init__(self, name: str, channels: list[Traces], scales: list[float]) -> None:
        firsts = [traces[0].stats for traces in channels]
        rate_hz = float(min(trace.stats.sampling_rate for traces in channels for trace in traces))
        origin_ns = min(firsts, key=lambda stats: stats.sampling_rate).starttime.ns
        pieces = [[on_grid(each, origin_ns, rate_hz) for each in traces] for traces in channels]
        if not (runs := runs_of(pieces)):
            raise InputError(
                f"at no time do most channels of {name} have samples: give traces of the same hours"
            )
        zero = runs[0].start
        self._runs = [range(run.start - zero, run.stop - zero) for run in runs]
        self._pieces = [[Piece(start - zero, values) for start, values in own] for own in pieces]
        self._scales, origin_ns = scales, origin_ns + round(zero * 1e9 / rate_hz)
        # ObsPy puts a trace that has no date at the start of 1970.
        self._origin_ns = origin_ns if 86_400e9 < origin_ns < _LATEST_NS else None
        super().__init__(
            name, SourceInfo(len(channels), True, rate_hz, samples=sum(map(len, runs)))
        )
        if (fastest := max(stats.sampling_rate for stats in firsts)) > 1.01 * rate_hz:
            self.faults.append(
                f"the channels have rates from {rate_hz:g} to {fastest:g} samples/s: "
                "all are resampled to the lowest"
            )

    @property
    def runs(self) -> Sequence[range]:
        return self._runs

    def blocks(self, start: int, size: int) -> Iterator[Block]:
        for run in self._runs:
            for first in range(max(start, run.start), run.stop, size):
                stop = min(first + size, run.stop)
                samples = np.full((stop - first, self.info.channels), np.nan)
                for column, pieces in zip(samples.T, self._pieces, strict=True):
                    for at, values in (each for each in pieces if each.stop > first):
                        own = values[max(first - at, 0) : max(stop - at, 0)]
                        column[max(at - first, 0) :][: len(own)] = own
                utc_ns = later(self._origin_ns, first, self.info.sample_rate_hz)
                yield Block(first, samples * self._scales, utc_ns=utc_ns)


def open_mseed(paths: Sequence[Path], options: InputOptions, files: ExitStack) -> Capture:
    return _open(paths, "MSEED", options)


def open_sac(paths: Sequence[Path], options: InputOptions, files: ExitStack) -> Capture:
    return _open(paths, "SAC", options)


def _open(paths: Sequence[Path], kind: str, options: InputOptions) -> Capture:
    name = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    faults: list[str] = []
    found: dict[tuple[object, ...], Traces] = defaultdict(list)
    for path in paths:
        for trace in read_traces(path, kind, faults):
            if (
                len(trace)
                and trace.data.dtype.kind in "if"
                and 0 < trace.stats.sampling_rate < math.inf
            ):
                # SAC files need not name their stations.
                found[trace.id, stations.in_header(trace), trace.stats.station or path].append(
                    trace
                )
    channels = _chosen(name, list(found.values()), options.variable)
    check_channels(len(channels), name)
    tell("info", "the channels are " + _listed([each[0].id for each in channels]), input=name)

    placed = [stations.in_header(traces[0]) for traces in channels]
    own_places = options.sensors is None and not options.circle
    if options.geometry is not None and is_station_xml(options.geometry):
        inventory = read_inventory(Path(options.geometry))
        placed = [stations.in_inventory(inventory, each[0], options.geometry) for each in channels]
    sensors = [each for each in placed if each]
    known = len(sensors) == len(channels)
    if sensors and own_places and not known:
        unplaced = [traces[0].id for traces, each in zip(channels, placed, strict=True) if not each]
        raise InputError(
            f"the headers of {_listed(unplaced)} have no stla and stlo: set them, leave those "
            "files out, or give --geometry"
        )
    capture = _Traces(name, channels, stations.scales_of(sensors) if known else [1.0] * len(placed))
    capture.faults += faults
    if known and own_places:
        positions_m = stations.positions_of(sensors)
        capture.info = replace(capture.info, positions_m=positions_m, heading_deg=0.0)
    else:
        capture.file_each = len(paths) == len(channels)
    return capture


def _chosen(name: str, channels: list[Traces], pattern: str | None) -> list[Traces]:
    """Those that the pattern names. By default each sensor's upright one, of the commonest code."""
    codes = _listed(sorted({traces[0].stats.channel for traces in channels}))
    if not channels:
        raise InputError(f"{name} holds no samples: fetch it again")
    if pattern is not None:
        wanted = [each if "." in each else f"*.{each}" for each in pattern.upper().split(",")]
        named = [c for c in channels if any(fnmatchcase(c[0].id.upper(), each) for each in wanted)]
        if not named:
            raise InputError(f"no channel of {name} is {pattern!r}: give --variable one of {codes}")
        return named
    sites = [
        (traces[0].id.rpartition(".")[0], stations.in_header(traces[0])) for traces in channels
    ]
    upright = [traces[0].stats.channel.upper().endswith(_UPRIGHT) for traces in channels]
    if len(set(sites)) == len(sites) or not any(traces[0].stats.station for traces in channels):
        return channels
    if not any(upright):
        raise InputError(
            f"{name} has several channels for each station, and none is vertical: give --variable "
            f"one of {codes}, or a pattern such as 'BD?'"
        )
    stats = {k: channels[k][0].stats for k in np.flatnonzero(upright).tolist()}
    counts = Counter(each.channel for each in stats.values())
    ranked = sorted(stats, key=lambda k: (-counts[stats[k].channel], -stats[k].sampling_rate))
    best: dict[str, int] = {}
    for k in ranked:  # motion and pressure do not mix
        if stats[k].channel[-1] == stats[ranked[0]].channel[-1]:
            best.setdefault(sites[k][0], k)
    return [channels[k] for k in sorted(best.values())]


def _listed(names: Sequence[str]) -> str:
    return printable(", ".join(names))[:400]
