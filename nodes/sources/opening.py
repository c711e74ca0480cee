"""From the inputs named on a command line to one source of blocks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.sources.base import InputOptions, Source
from nodes.sources.captures.capture import reading
from nodes.sources.captures.formats import open_capture, open_values, reads_geometry
from nodes.sources.feeds.heimdall import HeimdallFeed
from nodes.sources.feeds.pipe import PipeFeed
from nodes.sources.geometry.devices import device_layout
from nodes.sources.geometry.layout import Layout
from nodes.sources.shaping import Shaped, check_options
from pipeline.errors import InputError


def is_live(inputs: Sequence[str]) -> bool:
    """Whether samples come at their own pace. A pipe waits for its reader, so it is not live."""
    return any("://" in name for name in inputs)


def needs_hanging_up(inputs: Sequence[str]) -> bool:
    """Whether its reader must be given time for `Source.hang_up` before it is killed."""
    return any(name.startswith("heimdall://") for name in inputs)


def open_source(inputs: Sequence[str] | NDArray[Any], options: InputOptions) -> Shaped:
    """Open a capture, a feed, a simulation or an array. Several inputs are one channel each.

    A feed is opened without waiting for its peer.
    """
    check_options(options)
    names = () if isinstance(inputs, np.ndarray) else inputs
    if layout := None if reads_geometry(names, options) else _layout(options):
        options = replace(options, sensors=layout.inputs)
    if isinstance(inputs, np.ndarray):
        return Shaped(open_values(inputs, options), options, layout)
    if not inputs:
        raise InputError("no input is given: name a capture, a feed's address or sim:SCENARIO")
    if options.pace is not None and is_live(inputs):
        raise InputError("a live feed sets its own pace: leave out --pace")
    return Shaped(_open(inputs, options), options, layout)


def _layout(options: InputOptions) -> Layout | None:
    if options.geometry is not None:
        from nodes.sources.geometry.files import load_geometry

        return load_geometry(options.geometry)
    return device_layout(options.device) if options.device else None


def _open(inputs: Sequence[str], options: InputOptions) -> Source:
    streams = [name for name in inputs if "://" in name or name.startswith("sim:") or is_pipe(name)]
    if not streams:
        return open_capture([Path(name) for name in inputs], options)
    name = streams[0]
    if options.covariance is not None:
        raise InputError(
            f"--covariance reads files, and {name} is not one: save its matrices first"
        )
    if len(inputs) > 1:
        raise InputError(f"{name} carries all channels of an array: give it as the only input")
    if name.startswith("sim:"):
        from nodes.scenarios import load_scenario
        from nodes.sources.feeds.simulated import SimulatedSource

        return SimulatedSource(load_scenario(name.removeprefix("sim:")), options)
    if "://" in name:
        return _open_feed(name, options)
    return PipeFeed(None if name == "-" else Path(name), options)


def _open_feed(address: str, options: InputOptions) -> Source:
    if address.startswith("heimdall://"):
        return HeimdallFeed(address, rate_hz=options.sample_rate_hz)
    if not address.startswith(("tcp://", "ipc://")):
        raise InputError(f"cannot read {address}: give a file, tcp://HOST:PORT or heimdall://HOST")
    if options.format not in (None, "native"):
        from nodes.sources.feeds.gnuradio import GnuRadioFeed

        return GnuRadioFeed(address, options)
    from nodes.sources.feeds.native import NativeFeed

    return NativeFeed(address, options)


def is_pipe(name: str) -> bool:
    with reading(name):
        return name == "-" or Path(name).is_fifo()
