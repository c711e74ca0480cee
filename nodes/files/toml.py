"""TOML files, checked against a model. A mistake names the file, the key and what was expected."""

import difflib
import re
import reprlib
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from nodes.files.text import read_text
from pipeline.errors import InputError

MAX_CHARACTERS = 1 << 20
MAX_DEPTH = 16

Model = TypeVar("Model", bound=BaseModel)

# The parser takes quadratic time over the parts of a dotted key.
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[{{,\[])[ \t]*+(?:{_KEY_PART}){{{MAX_DEPTH}}}", re.MULTILINE)

_KINDS = {  # pydantic's names for mistakes, in the words of those who write the files
    "tuple_type": "a list in [ ]",
    "list_type": "a list in [ ]",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
    "int_from_float": "a whole number",
}
_SYNTAX_HINTS = {  # by what the line at fault holds
    r"[\xa0“”‘’−]": "retype its typographic quotes, dashes or spaces as plain ones",
    r'"[^"]*\\': "put a path with backslashes in single quotes",
    r"=\s*-?\d+,\d": "write a number with a decimal point, and a list in [ ]",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*(?!true|false)([^\W\d]|\d+:)": "put text in quotes",
    r"^[^=\[]*$": "write key = value, and begin a comment with #",
}


def load_toml(path: str | Path, model: type[Model]) -> Model:
    table = _parse(path, read_text(path, MAX_CHARACTERS))
    try:
        checked = model.model_validate(table)
    except ValidationError as error:
        key, problem = explain(error, model)
        raise InputError(f"{path}: {key}: {problem}" if key else f"{path}: {problem}") from None
    switches = {name for name, kind in _keys(model, set()) if bool in (kind, *get_args(kind))}
    for key, name in _booleans(table):
        if name.replace("-", "_") not in switches:  # pydantic has read it as 1 or 0
            raise InputError(f"{path}: {key}: expected a number, not true or false")
    return checked


def _booleans(value: Any, key: str = "", name: str = "") -> Iterator[tuple[str, str]]:
    """Where each true or false stands: its whole key, and the last name in that."""
    if isinstance(value, bool):
        yield key.removeprefix("."), name
    elif isinstance(value, dict):
        for inner, each in value.items():
            yield from _booleans(each, f"{key}.{inner}", inner)
    elif isinstance(value, list):
        for index, each in enumerate(value):
            yield from _booleans(each, f"{key}[{index}]", name)


def explain(error: ValidationError, model: type[BaseModel]) -> tuple[str, str]:
    """The key of the first mistake, and what was expected. A misspelt key comes first."""
    first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])
    key = "".join(parts).removeprefix(".")
    if first["type"] == "extra_forbidden":
        name = str(first["loc"][-1])
        known = dict(_keys(model, set()))
        if name in known:
            return key, "this key does not belong in this table: move it"
        close = difflib.get_close_matches(name, known, n=1)
        return key, "unknown key: " + (f"did you mean {close[0]}?" if close else "leave it out")
    if first["type"] == "missing":
        return key, "this key is missing: give it a value"
    if first["type"] == "value_error":
        return key, first["msg"].removeprefix("Value error, ")
    if first["type"] == "tuple_type" and isinstance(first["input"], dict):
        return key, f"expected a list of tables: head each with [[{key}]]"
    expected = first["msg"].replace("Input should be", "expected").split(", unable to")[0]
    if first["type"] in _KINDS:
        expected = f"expected {_KINDS[first['type']]}"
    return key, f"{expected[0].lower()}{expected[1:]}, not {reprlib.repr(first['input'])}"


def _keys(annotation: Any, seen: set[type]) -> Iterator[tuple[str, Any]]:
    """The keys of a model and of all the models within it, with their types."""
    for inner in get_args(annotation):
        yield from _keys(inner, seen)
    if (
        isinstance(annotation, type)
        and hasattr(annotation, "model_fields")
        and annotation not in seen
    ):
        seen.add(annotation)
        for name, field in annotation.model_fields.items():
            yield field.alias or name, field.annotation
            yield from _keys(field.annotation, seen)


def _parse(path: str | Path, text: str) -> dict[str, Any]:
    too_deep = InputError(f"{path} is nested more than {MAX_DEPTH} deep: flatten it")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {_syntax_fault(str(error), text)}") from None
    level: list[Any] = [table]
    for _ in range(MAX_DEPTH + 1):
        nested = (v.values() if isinstance(v, Mapping) else v for v in level)
        level = [value for values in nested for value in values if isinstance(value, dict | list)]
    if level:
        raise too_deep
    return table


def _syntax_fault(message: str, text: str) -> str:
    """The parser's message, with the line at fault, which shows its key, and a likely remedy."""
    place = re.search(r"at line (\d+)", message)
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1])[:80]
    hints = (hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line))
    return f"{message} in {line.strip()!r}: {next(hints, 'correct that line')}"
