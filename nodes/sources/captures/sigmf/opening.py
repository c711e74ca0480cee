"""From the names that a user gives to the SigMF recordings that they mean."""

import posixpath
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from sigmf import keys

from nodes.recording.parts import META, base_name, part_name, part_numbers
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture
from nodes.sources.captures.channels import SideBySide
from nodes.sources.captures.sigmf.metadata import Collection, Element, parse
from nodes.sources.captures.sigmf.recording import Recording
from nodes.sources.captures.sigmf.rotation import Rotated
from nodes.sources.captures.sigmf.spatial import Attitude, placed
from nodes.sources.captures.sigmf.stores import Folder, Store, Tar, Zip
from pipeline.errors import InputError

_Geometry = list[Element] | None


def open_sigmf(paths: Sequence[Path], options: InputOptions, files: ExitStack) -> Capture:
    """Several recordings are channels, unless they are the parts of one rotated recording."""
    recordings: list[Recording] = []
    shared: _Geometry = None
    for path in paths:
        found, geometry = _find(path, options, alone=len(paths) == 1)
        recordings += found
        shared = shared or geometry
    recordings = list({recording.name: recording for recording in recordings}.values())
    numbers = [recording.fields.part for recording in recordings]
    attitudes = [each for recording in recordings for each in recording.attitudes]
    if len(set(numbers) - {None}) > 1:
        rotated = Rotated(sorted(recordings, key=lambda part: part.fields.part or 0))
        return _placed(rotated, rotated.geometry or [], attitudes, options)
    elements: list[Element] = []
    channel = 0
    for recording in recordings:
        elements += _own_elements(recording, recording.geometry or shared or [], channel)
        channel += recording.info.channels
    capture = recordings[0] if len(recordings) == 1 else SideBySide(recordings, options)
    capture.info = replace(capture.info, moving=capture.info.moving and len(recordings) == 1)
    return _placed(capture, elements, attitudes, options)


def _find(path: Path, options: InputOptions, alone: bool) -> tuple[list[Recording], _Geometry]:
    name = path.name
    if name.lower().endswith(tuple(keys.SIGMF_ARCHIVE_EXTS)) and path.is_file():
        return _archive(Zip(path) if name.lower().endswith(".zip") else Tar(path), options)
    folder = Folder(path.parent)
    if name.endswith(keys.SIGMF_COLLECTION_EXT):
        return _collection(folder, name)
    base = base_name(name)
    later_parts = [n for n in part_numbers(base, folder.names()) if n] if alone else []
    named = [Recording(folder, base)] if not later_parts or folder.size(base + META) else []
    if named and named[0].fields.part is None:
        return named, None
    parts = [Recording(folder, part_name(base, number)) for number in later_parts]
    return named + parts, None


def _archive(store: Store, options: InputOptions) -> tuple[list[Recording], _Geometry]:
    names = sorted(n for n in store.names() if not posixpath.basename(n).startswith("._"))
    bases = [name.removesuffix(META) for name in names if name.endswith(META)]
    listed = ", ".join(repr(posixpath.basename(base)) for base in bases[:12])
    if not bases:
        raise InputError(f"{store.path} holds no {META} file: give a whole SigMF archive")
    if options.variable is not None:
        for base in bases:
            if options.variable in (base, posixpath.basename(base)):
                return [Recording(store, base)], None
        raise InputError(
            f"{store.path} has no {options.variable!r}: give --variable one of {listed}"
        )
    for name in names:
        if name.endswith(keys.SIGMF_COLLECTION_EXT):
            return _collection(store, name)
    recordings = [Recording(store, base) for base in bases]
    channels = {recording.fields.channel_index for recording in recordings}
    parts = {recording.fields.part for recording in recordings}
    if len(bases) > 1 and len(bases) not in (len(channels - {None}), len(parts - {None})):
        raise InputError(f"{store.path} holds several recordings: give --variable one of {listed}")
    return _by_channel(recordings), None


def _collection(store: Store, name: str) -> tuple[list[Recording], _Geometry]:
    fields = parse(Collection, store.describe(name), store.metadata(name)).fields
    by_leaf = {posixpath.basename(member): member for member in store.names()}
    recordings = []
    for stream in fields.names:
        meta = posixpath.normpath(base_name(stream.replace("\\", "/")) + META)
        if meta.startswith(("/", "..")) or store.size(meta) is None:
            meta = by_leaf.get(posixpath.basename(meta), posixpath.basename(meta))
        recordings.append(Recording(store, meta.removesuffix(META)))
    return _by_channel(recordings), fields.geometry


def _by_channel(recordings: list[Recording]) -> list[Recording]:
    if any(recording.fields.channel_index is None for recording in recordings):
        return recordings
    return sorted(recordings, key=lambda recording: recording.fields.channel_index or 0)


def _own_elements(recording: Recording, elements: list[Element], channel: int) -> list[Element]:
    """A geometry lists either this recording's channels or the whole array's."""
    count, index = recording.info.channels, recording.fields.channel_index
    first = channel if index is None else index
    return elements if len(elements) == count else elements[first : first + count]


def _placed(
    capture: Capture, elements: list[Element], attitudes: list[Attitude], options: InputOptions
) -> Capture:
    capture.info, warnings = placed(capture.info, elements, attitudes, options.select or ())
    capture.faults += [f"the geometry in {capture.name}: {warning}" for warning in warnings]
    return capture
