"""Captures that can be read, but are more likely a slip of the hand."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from nodes.logs import printable
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture, reading
from pipeline.front.covariance import is_covariance
from pipeline.problems import Notice


def doubt_capture(paths: Sequence[Path], capture: Capture, options: InputOptions) -> list[Notice]:
    notices = list(capture.notices)
    if capture.file_each and (pair := _text_order(paths, options.select)):
        first, second = (printable(str(path))[-100:] for path in pair)
        seen = f"the numbered files are in text order, with {first} before {second}"
        notices.append(Notice("file-order", seen=seen))
    if options.covariance is None and (size := capture.info.channels) == capture.info.samples:
        with reading(capture.name):
            block = next(capture.blocks(0, size), None)
        if block is not None and is_covariance(block.samples):
            notices.append(Notice("covariance-input"))
    return notices


def _text_order(paths: Sequence[Path], select: Sequence[int] | None) -> tuple[Path, Path] | None:
    """Two neighbours whose numbers fall, if the names are sorted as text. `select` may mend that.

    A shell sorts by character, or by a locale's rules, which pass over punctuation and case.
    """
    if select and max(select) < len(paths):
        paths = [paths[channel] for channel in select]
    names = list(map(str, paths))
    if names not in (sorted(names), sorted(names, key=lambda n: re.sub(r"[\W_]", "", n).lower())):
        return None
    for before, after in pairwise(paths):
        parts = (re.split(r"([0-9]+)", str(path)) for path in (before, after))
        a, b = next(((a, b) for a, b in zip(*parts, strict=False) if a != b), ("", ""))
        if a.isdecimal() and b.isdecimal() and int(a) > int(b):
            return before, after
    return None
