"""Settings from a TOML file and from flags, which win."""

import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from nodes.files.toml import explain, load_toml
from nodes.settings.model import Settings, StreamSettings, overlay
from pipeline.errors import InputError

__all__ = ["load_settings"]

_PATHS = (
    "input",
    "calibration",
    "feed_key",
    "out",
    "record",
    "separate",
    "key",
    "allow",
    "server_key",
    "geometry",
    "navigation",
)


def load_settings(config: str | Path | None = None, **flags: Any) -> Settings:
    """With tables of streams in the file, the flag `stream` picks one of them."""
    table = _read(Path(config)) if config is not None else {}
    streams = table.pop("streams", {})
    given = _validated({key: _plain(value) for key, value in flags.items()}).model_dump(
        exclude_unset=True
    )
    if streams and "stream" in given:
        if given["stream"] not in streams:
            raise InputError(
                f"{config} has no stream {given['stream']!r}: choose from {', '.join(streams)}"
            )
        streams = {given["stream"]: streams[given["stream"]]}
    if len(streams) > 1 and "input" in given:
        raise InputError(f"{config} has several streams: say which the input is with --stream")
    per_stream = {key: given[key] for key in given if key in StreamSettings.model_fields}
    streams = {name: overlay(own, per_stream) for name, own in streams.items()}
    if len(streams) == 1:
        ((name, own),) = streams.items()
        table, streams = overlay(table, own) | {"stream": name}, {}
    return _validated(
        {"streams": streams, **overlay(table, given), "config": config and str(config)}
    )


@contextmanager
def naming_keys(settings: Settings, flags: Collection[str]) -> Iterator[None]:
    """Some mistakes show only once the input is open, and are worded in flags and paths.

    This heads them with the file and the keys that those came from, unless `flags` replaced them.
    """
    try:
        yield
    except InputError as error:
        if settings.config is None:
            raise
        message = str(error)
        named = {flag.replace("-", "_") for flag in re.findall(r"--([a-z][a-z-]*)", message)}

        def blamed(table: StreamSettings) -> list[str]:
            keys = table.model_dump(exclude_unset=True).items()
            return [
                key
                for key, value in keys
                if key not in flags and (key in named or (key in _PATHS and _names(message, value)))
            ]

        keys = {key: key for key in blamed(settings)}
        for name, own in settings.streams.items():
            if message.startswith(f"stream {name!r}"):
                keys |= {key: f"streams.{name}.{key}" for key in blamed(own)}
        if not keys:
            raise
        raise InputError(f"{settings.config}: {', '.join(keys.values())}: {message}") from None


def _names(message: str, paths: str | tuple[str, ...]) -> bool:
    each = [paths] if isinstance(paths, str) else paths
    return any(re.search(rf"(?<!\S){re.escape(path)}[:,]?(?!\S)", message) for path in each)


def _plain(value: Any) -> Any:
    """Paths and NumPy's values, as a file would hold them."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _validated(values: dict[str, Any]) -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        key, problem = explain(error, Settings)
        flag = "--" + key.partition("[")[0].replace("_", "-")
        raise InputError(f"{flag}: {problem}" if key else problem) from None


def _read(path: Path) -> dict[str, Any]:
    table = load_toml(path, Settings).model_dump(exclude_unset=True)
    for part in (table, *table.get("streams", {}).values()):
        for key in part.keys() & _PATHS:
            part[key] = _beside(path, part[key])
    return table


def _beside(config: Path, value: str | tuple[str, ...]) -> str | tuple[str, ...]:
    """A file's relative paths start from its own folder, wherever the command is run."""
    if isinstance(value, tuple):
        return tuple(str(_beside(config, name)) for name in value)
    if value.startswith("sim:") and value.endswith(".toml"):
        return f"sim:{_beside(config, value.removeprefix('sim:'))}"
    if value in ("", "-") or "://" in value or value.startswith("sim:"):
        return value
    return str(config.parent / Path(value).expanduser())
