"""Opening the input of a command that reads it once, to its end, in its own process."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from nodes.cli.signals import ending_on_signals
from nodes.samples.info import SourceInfo
from nodes.settings.model import Settings
from nodes.settings.streams import input_options
from nodes.sources.opening import is_live, needs_hanging_up, open_source
from nodes.sources.shaping import Shaped
from pipeline.errors import InputError


@contextmanager
def one_pass(settings: Settings) -> Iterator[tuple[Shaped, SourceInfo]]:
    """The source, once it has said what it holds."""
    if settings.streams:
        raise InputError(f"{settings.config} has several streams: choose one with --stream")
    options = input_options(settings)
    endless = InputError("this input has no end: give --stop, to read only that long")
    if is_live(settings.input) and settings.stop is None:
        raise endless
    # A signal's default action would skip the closing.
    guard = ending_on_signals() if needs_hanging_up(settings.input) else nullcontext()
    with guard, open_source(settings.input, options) as source:
        while (info := source.describe(timeout_s=1.0)) is None:
            pass
        if info.samples is None and settings.stop is None and settings.input[0].startswith("sim:"):
            raise endless
        yield source, info
