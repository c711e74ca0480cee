"""Text files as people save them: UTF-8, -16 or -32, with or without a mark, any line ending."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from pipeline.errors import InputError

MAX_CHARACTERS = 16 << 20  # of a file that is read whole, and of a line in one that is not

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, the zero bytes of the first characters, which are ASCII, tell the encoding.
_ZEROS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}


@contextmanager
def open_text(path: str | Path, errors: str = "strict") -> Iterator[TextIO]:
    """The file, decoded as it is read, with every line ending turned into a line feed."""
    try:
        raw = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}): check the name") from error
    with raw, io.TextIOWrapper(raw, _encoding(raw.peek(4)[:4]), errors) as file:
        try:
            yield file
        except UnicodeError as error:
            raise InputError(
                f"{path} is not {file.encoding.removesuffix('-sig').upper()} text: save it as UTF-8"
            ) from error


def read_text(path: str | Path, limit: int = MAX_CHARACTERS, errors: str = "strict") -> str:
    with open_text(path, errors) as file:
        text = file.read(limit + 1)
    if len(text) > limit:
        raise InputError(f"{path} is above the limit of {limit} characters: check the name")
    return text.lstrip("\ufeff").rstrip("\x1a")


def read_lines(path: str | Path) -> Iterator[str]:
    """The lines of a file of any length, each with its line feed."""
    with open_text(path) as file:
        while line := file.readline(MAX_CHARACTERS + 1):
            if len(line) > MAX_CHARACTERS:
                raise InputError(
                    f"{path} has a line above the limit of {MAX_CHARACTERS} characters: "
                    "check the name"
                )
            yield line


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    return _ZEROS.get("".join("x" if byte else "0" for byte in head), "utf-8-sig")
