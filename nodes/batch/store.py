"""The output folder: the results, and under .batch/ what is needed to resume.

.batch/KEY.json               a capture's receipt; KEY is a digest of its paths
.batch/KEY/RECIPE/N.msgpack   its finished segments, until the result is whole
"""

import fcntl
import hashlib
import os
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from itertools import chain, repeat
from pathlib import Path
from typing import Any, Generic, Literal, cast

import msgspec

from nodes.batch.captures import Capture
from nodes.files.guard import Listing, cannot_write, files_of, write_atomically
from nodes.wire.echoes import BurstMarks, CurvatureMarks, Marks, pack_candidates, with_marks
from pipeline.errors import InputError
from pipeline.front.levels import Levels
from pipeline.types import Candidate, D_co, Detection, Estimate, ExtendedDetection, Findings

STATE = ".batch"


class Totals(msgspec.Struct, frozen=True):
    windows: int
    lost_windows: int
    uncertified: int
    tracks: int
    size: int  # of the result, in bytes


class Receipt(msgspec.Struct, frozen=True, kw_only=True):
    """Claims a result's name for a capture. With `totals`, the result is whole."""

    v: Literal[1] = 1
    name: bytes  # without its suffix, in the file system's own encoding
    recipe: str
    totals: Totals | None = None


class Segment(msgspec.Struct, Generic[D_co], frozen=True, kw_only=True):
    v: Literal[1] = 1
    estimates: list[Estimate[D_co]]
    candidates: list[tuple[Candidate[D_co], ...] | None] = []  # for each estimate, where kept
    waveforms: Marks = []  # in the file; in memory the candidates have them
    bursts: BurstMarks = []  # likewise
    curvatures: CurvatureMarks = []
    faults: list[bytes]  # which may quote a file's name
    cut_short: bool  # the capture could not be read beyond this
    levels: Levels = msgspec.field(default_factory=Levels)

    def findings(self) -> Iterator[Findings]:
        return map(Findings, self.estimates, chain(self.candidates, repeat(None)))


@dataclass(frozen=True)
class Order:
    """One capture's work."""

    capture: Capture
    segment_windows: int | None
    result: Path
    work: Path  # the folder of its segments
    receipt: Receipt

    def segment(self, number: int) -> Path:
        return self.work / f"{number}.msgpack"

    def sign(self, totals: Totals | None) -> None:
        receipt = msgspec.structs.replace(self.receipt, totals=totals)
        write_atomically(self.work.parent.with_suffix(".json"), msgspec.json.encode(receipt))

    def begin(self) -> None:
        """Claim the result's name, and drop what another recipe left. Call it after the survey,
        so that a mistake in the settings costs no finished work."""
        self.work.mkdir(parents=True, exist_ok=True)
        for other in set(self.work.parent.iterdir()) - {self.work}:
            shutil.rmtree(other, ignore_errors=True)
        self.sign(None)

    def tidy(self) -> None:
        shutil.rmtree(self.work.parent, ignore_errors=True)


def load_receipt(path: Path) -> Receipt | None:
    """None for one that is missing, damaged or of another version: its work is then redone."""
    with suppress(OSError, ValueError, RecursionError):
        receipt = msgspec.json.decode(path.read_bytes(), type=Receipt)
        name = Path(os.fsdecode(receipt.name))
        if name.name and not name.is_absolute() and ".." not in name.parts:
            return receipt
    return None


def load_segment(path: Path) -> Segment | None:
    for kind in (Segment[Detection], Segment[ExtendedDetection]):
        with suppress(OSError, ValueError, RecursionError, IndexError):
            segment = cast(Segment, msgspec.msgpack.decode(path.read_bytes(), type=kind))
            marks = segment.waveforms, segment.bursts, segment.curvatures
            candidates = with_marks(segment.candidates, *marks)
            return msgspec.structs.replace(
                segment, candidates=candidates, waveforms=[], bursts=[], curvatures=[]
            )
    return None


def save_segment(path: Path, segment: Segment) -> None:
    candidates, marks = pack_candidates(segment.candidates)
    stored = msgspec.structs.replace(segment, candidates=candidates, **marks)
    write_atomically(path, msgspec.msgpack.encode(stored, enc_hook=lambda scalar: scalar.item()))


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Make the output folder, and keep other batches out of it."""
    try:
        (out / STATE).mkdir(parents=True, exist_ok=True)
        lock = (out / STATE / "lock").open("w")
    except OSError as error:
        raise InputError(
            f"cannot write in {out} ({error.strerror}): give --out a folder that can be written"
        ) from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another batch is writing in {out}: wait for it to end") from None
        except OSError:
            pass  # some shared file systems have no locks
        yield


def make_orders(
    captures: Sequence[Capture], out: Path, form: str, segment_windows: int | None
) -> list[Order]:
    """An order whose receipt has totals is done already."""
    out = out.resolve()
    receipts = {p.stem: r for p in (out / STATE).glob("*.json") if (r := load_receipt(p))}
    claimed = {os.fsdecode(receipt.name) for receipt in receipts.values()}
    own_results = {(str(out / f"{name}.csv"),) for name in claimed}
    keyed = {_key(each): each for each in captures if each.settings.input not in own_results}
    names = _choose_names({k: c for k, c in keyed.items() if k not in receipts}, claimed, out)
    release, listing, orders = version("doastream"), cache(os.listdir), []
    for key, capture in keyed.items():
        last = receipts.get(key)
        name = os.fsdecode(last.name) if last else names[key]
        result = out / f"{name}.{form}"
        recipe = _digest(release, form, segment_windows, _dependencies(capture, listing))
        if not (last and last.recipe == recipe and _intact(result, last.totals)):
            last = Receipt(name=os.fsencode(name), recipe=recipe)
        orders.append(Order(capture, segment_windows, result, out / STATE / key / recipe, last))
    return orders


def deliver(scratch: Path, result: Path) -> None:
    """Put a finished result in its place, in one step."""
    try:
        result.parent.mkdir(parents=True, exist_ok=True)
        scratch.replace(result)
    except OSError as error:
        raise cannot_write(result, error) from error


def _choose_names(captures: dict[str, Capture], claimed: set[str], out: Path) -> dict[str, str]:
    """The plainest name that no other capture wants and no file has, whatever the case."""
    taken = {name.casefold() for name in claimed}
    namesakes: dict[str, list[Path]] = {}
    for capture in captures.values():
        folder = Path(capture.settings.input[0]).parent
        namesakes.setdefault(str(capture.name).casefold(), []).append(folder)
    roots = {name: os.path.commonpath(folders) for name, folders in namesakes.items()}
    choices = {}
    for key, capture in captures.items():
        path = Path(capture.settings.input[0]).relative_to(roots[str(capture.name).casefold()])
        choices[key] = [str(capture.name), str(path.with_name(capture.name.name)), str(path)]
    wishes = Counter(name for own in choices.values() for name in {n.casefold() for n in own})

    def free(name: str) -> bool:
        exists = any(os.path.lexists(out / f"{name}.{form}") for form in ("jsonl", "csv"))
        return wishes[name.casefold()] == 1 and name.casefold() not in taken and not exists

    return {key: next(filter(free, own), f"{own[0]}-{key[:8]}") for key, own in choices.items()}


def _intact(result: Path, totals: Totals | None) -> bool:
    return totals is not None and result.is_file() and result.stat().st_size == totals.size


def _key(capture: Capture) -> str:
    """Tables of streams may read one file in several ways."""
    return _digest(capture.stream, capture.settings.input)


def _dependencies(capture: Capture, listing: Listing) -> list[Any]:
    settings = capture.settings
    found: list[Any] = [settings.model_dump(exclude_defaults=True)]
    named = settings.calibration, settings.geometry, settings.navigation
    for name in filter(None, [*settings.input, *named]):
        with suppress(OSError):  # the survey will say what is wrong
            for file in files_of(name, listing):
                found += file.name, file.stat().st_size, file.stat().st_mtime_ns
    return found


def _digest(*values: Any) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:24]
