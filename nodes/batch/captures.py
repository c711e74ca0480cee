"""From the names on a command line to the captures that they mean."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from nodes.recording.parts import DATA, META, base_name, part_numbers
from nodes.settings.model import Settings, StreamSettings, Timing
from nodes.sources.captures.formats import has_capture_suffix
from pipeline.errors import InputError

_SIDE_FILES = (".txt", ".md", ".json", ".jsonl", ".toml", ".log")


@dataclass(frozen=True)
class Capture:
    """One array's recording. Its settings hold absolute paths, as workers have other folders."""

    label: str  # as the user knows it
    name: Path  # the one that its result would like, within the output folder
    stream: str
    settings: StreamSettings


def find_captures(names: Sequence[str], settings: Settings, out: Path) -> list[Capture]:
    """Each name is a capture or a folder of them. With none, the settings name their own."""
    streams = settings.each_stream()
    if not names:
        if not all(own.input for own in streams.values()):
            raise InputError("no capture is given: name captures, or folders of them")
        return [
            _capture(stream, Path(quote(stream, safe="").replace(".", "%2E")), stream, own)
            for stream, own in streams.items()
        ]
    if len(streams) > 1:
        raise InputError(f"{settings.config} has several streams: choose one with --stream")
    ((stream, shared),) = streams.items()
    sides = [_absolute(name) for name in (shared.geometry, shared.navigation) if name]
    found: dict[tuple[str, ...], Capture] = {}
    for name in names:
        if "://" in name or name.startswith("sim:") or name == "-":
            raise InputError(f"{name} is not a file: save it first, or give it to `doastream run`")
        path = Path(name)
        members = _within(path, out, any_suffix=bool(shared.format)) if path.is_dir() else None
        for file in members or [path]:
            if members and _absolute(str(file)) in sides:
                continue
            own = shared.model_copy(update={"input": (_main_file(file),)})
            short = Path(base_name(str(file.relative_to(path)) if members else file.name))
            short = short.with_suffix("") if has_capture_suffix(short) else short
            capture = _capture(own.input[0], short, stream, own)
            found.setdefault(capture.settings.input, capture)
    return list(found.values())


def _capture(label: str, name: Path, stream: str, settings: StreamSettings) -> Capture:
    table = settings.model_dump(exclude_defaults=True, exclude=set(Timing.model_fields))
    table["input"] = [_absolute(file) for file in settings.input]
    for key in table.keys() & {"calibration", "geometry", "navigation"}:
        table[key] = table[key] if "://" in table[key] else _absolute(table[key])
    return Capture(label, name, stream, StreamSettings(**table))


def _absolute(name: str) -> str:
    """A linked file keeps its own name and folder, which tell its format and its fellows."""
    return str(Path(os.path.realpath(Path(name).parent)) / Path(name).name)


def _main_file(path: Path) -> str:
    """A SigMF recording is one capture, by whichever of its names."""
    meta = base_name(str(path)) + META
    stands_for_it = path.name.endswith(DATA) or not os.path.lexists(path)
    return meta if stands_for_it and os.path.lexists(meta) else str(path)


def _within(folder: Path, out: Path, any_suffix: bool) -> list[Path]:
    files = [
        file
        for file in _walk(folder, out.resolve())
        if not file.name.lower().endswith(_SIDE_FILES) and (any_suffix or has_capture_suffix(file))
    ]
    if not files:
        raise InputError(f"{folder} holds no capture with a known suffix: give --format")
    return files


def _walk(folder: Path, out: Path) -> Iterator[Path]:
    """Visible files, bar results and the SigMF files that are read along with another."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot list {error.filename} ({error.strerror}): check its permissions")

    for parent, folders, names in os.walk(folder, onerror=refuse):
        here = Path(parent)
        folders[:] = sorted(f for f in folders if f[0] != "." and (here / f).resolve() != out)
        bases = {base_name(name) for name in names if name.endswith(META)}
        collected = any(name.endswith(".sigmf-collection") for name in names)
        firsts = {base: base.rpartition(".")[0] for base in bases}
        later = {
            b for b, first in firsts.items() if first in bases and part_numbers(first, [b + META])
        }
        for name in sorted(names):
            follows = name.endswith((META, DATA)) and (collected or base_name(name) in later)
            if name[0] != "." and not follows:
                yield here / name
