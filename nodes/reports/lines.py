"""JSON Lines as people save them: any marked encoding, blank lines, a last line cut short."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import orjson
from pydantic import BaseModel, ValidationError

from nodes.files.text import read_lines
from nodes.files.toml import explain
from nodes.logs import tell
from pipeline.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def read_objects(
    path: Path, lines: Iterable[str] | None = None
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each line's number and object. `lines` are the file's, if it is open already."""
    broken = 0
    found = False
    for number, line in enumerate(lines or read_lines(path), start=1):
        if not (line := line.strip("\ufeff\0\x1a \t\r\n")):
            continue
        if broken:
            raise _not_json(path, broken)
        try:
            value = orjson.loads(line)
        except orjson.JSONDecodeError:
            if not line.startswith("{") or _closed(line):
                raise _not_json(path, number) from None
            broken = number
            continue
        if not isinstance(value, dict):
            raise _not_json(path, number)
        if value.get("v", 1) not in (1, "1"):
            raise InputError(
                f"{path}, line {number}: this is not version 1 of the format: upgrade doastream"
            )
        found = True
        yield number, value
    if broken and not found:
        raise _not_json(path, broken)
    if broken:
        warn_cut_short(path, broken)


def warn_cut_short(path: Path, number: int) -> None:
    tell("warning", "the last line is cut short, and is left out", file=str(path), line=number)


def parse(model: type[Model], value: Any, path: Path, number: int, kind: str) -> Model:
    try:
        return model.model_validate(value)
    except ValidationError as error:
        problem = ": ".join(filter(None, explain(error, model)))
        raise InputError(f"{path}, line {number}: {problem}; this should be {kind}") from None


def _closed(line: str) -> bool:
    """Whether every brace is closed, so that the line is wrong and not merely cut short."""
    return line.count("{") <= line.count("}")


def _not_json(path: Path, number: int) -> InputError:
    return InputError(
        f"{path}, line {number}: this is not a JSON object: give JSON Lines, one object a line, "
        "with no NaN, comment or trailing comma"
    )
