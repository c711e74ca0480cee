"""What `--calibration` reads. Channel errors are versioned JSON with a gain, a phase and a delay
for each channel. A response by direction is in `response` or `sofa`."""

import json
import math
from contextlib import suppress
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from nodes.files import response
from nodes.files.guard import write_atomically
from nodes.files.text import read_text
from nodes.files.toml import explain
from pipeline.array.calibration import Calibration
from pipeline.array.measured import MeasuredArray
from pipeline.errors import InputError

FORMAT, VERSION = "doastream-calibration", 1
MAX_CHARACTERS = 16 << 20  # twice the largest response, so that it may be indented

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SOUND_M_S = 343.0  # any speed would do: it only turns SOFA's delays into lengths

_Values = tuple[Annotated[float, Field(strict=True)], ...]


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    format: str
    version: Literal[1]
    phase_deg: _Values
    gain_db: _Values | None = None
    delay_s: _Values | None = None


def load_calibration(
    path: str | Path,
    highest_hz: float = math.inf,
    elevation_deg: float | None = None,
    receivers: tuple[int, ...] | None = None,
) -> Calibration | MeasuredArray:
    """A SOFA file is fitted as it is read. The other arguments say which part of it is wanted."""
    if is_sofa(path):
        status = Path(path).stat()
        stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return _fitted_sofa(str(path), stamp, highest_hz, elevation_deg, receivers)
    if Path(path).suffix.lower() == ".sofa" and Path(path).is_file():
        raise InputError(f"{path} is not netCDF-4, as SOFA is: get a whole copy of it")
    text = read_text(path, MAX_CHARACTERS)
    try:
        table = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not JSON ({error}): give a file from `doastream calibrate`"
        ) from None
    if not isinstance(table, dict) or table.get("format") not in (FORMAT, response.FORMAT):
        raise InputError(f"{path} is not a calibration: give a file from `doastream calibrate`")
    if isinstance(version := table.get("version"), int) and version > VERSION:
        raise InputError(f"{path} is a calibration of version {version}: upgrade doastream")
    model = _File if table["format"] == FORMAT else response.ResponseFile
    try:
        file = model.model_validate(table)
        if isinstance(file, response.ResponseFile):
            return file.array()
        zeros = (0.0,) * len(file.phase_deg)
        return Calibration(file.gain_db or zeros, file.phase_deg, file.delay_s or zeros)
    except ValidationError as error:
        raise InputError(f"{path}: {': '.join(explain(error, model))}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def is_sofa(path: str | Path) -> bool:
    with suppress(OSError, ValueError):  # reading it as text will say what is wrong
        if Path(path).is_file():  # a pipe can be read only once
            with Path(path).open("rb") as file:
                return file.read(len(_HDF5)) == _HDF5
    return False


@lru_cache(maxsize=8)
def _fitted_sofa(
    path: str,
    stamp: tuple[int, ...],  # which changes with the file
    highest_hz: float,
    elevation_deg: float | None,
    receivers: tuple[int, ...] | None,
) -> MeasuredArray:
    from nodes.files.sofa import read_sofa
    from pipeline.array.sweep import fit_table

    sweep = read_sofa(path, highest_hz, elevation_deg)
    if receivers and max(*receivers, len(receivers)) < sweep.responses.shape[2]:
        sweep = sweep._replace(responses=sweep.responses[..., list(receivers)])
    try:
        return fit_table(sweep, _SOUND_M_S).array
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_calibration(path: str | Path, calibration: Calibration) -> None:
    fields = {"format": FORMAT, "version": VERSION, **asdict(calibration)}
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in fields.items()]
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")
