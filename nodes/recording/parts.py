"""The names of a rotated recording's parts: BASE, then BASE.0001, BASE.0002 and so on."""

import re
import zlib
from collections.abc import Iterable
from urllib.parse import quote

META = ".sigmf-meta"
DATA = ".sigmf-data"
EXTENSION_VERSION = "1.0.0"  # of the `doastream` namespace in the metadata

_LONGEST_SUFFIX = 100


def base_name(name: str) -> str:
    """A recording's name, whichever of its two files was given."""
    return name.removesuffix(META).removesuffix(DATA)


def stream_base(base: str, stream: str) -> str:
    """BASE-NAME, with all but letters, digits, - and _ escaped, so that a name is never a path."""
    suffix = quote(stream, safe="").replace(".", "%2E")
    if len(suffix) > _LONGEST_SUFFIX:
        suffix = f"{suffix[:_LONGEST_SUFFIX]}-{zlib.crc32(stream.encode()):08x}"
    return f"{base_name(base)}-{suffix}"


def part_name(base: str, number: int) -> str:
    return f"{base}.{number:04d}" if number else base


def part_numbers(base: str, files: Iterable[str], suffixes: Iterable[str] = (META,)) -> list[int]:
    """The parts of `base` that have a file with one of `suffixes` among `files`, in order."""
    ending = "|".join(map(re.escape, suffixes))
    pattern = re.compile(rf"{re.escape(base)}(?:\.([0-9]{{4}}|[1-9][0-9]{{4,}}))?(?:{ending})")
    return sorted({int(match[1] or 0) for match in map(pattern.fullmatch, files) if match})
