"""The calibration file: versioned JSON with a gain, a phase and a delay for each channel."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from nodes.files.guard import write_atomically
from nodes.files.text import read_text
from nodes.files.toml import explain
from pipeline.array.calibration import Calibration
from pipeline.errors import InputError

FORMAT, VERSION = "doastream-calibration", 1
MAX_CHARACTERS = 1 << 20

_Values = tuple[Annotated[float, Field(strict=True)], ...]


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    format: str
    version: Literal[1]
    phase_deg: _Values
    gain_db: _Values | None = None
    delay_s: _Values | None = None


def load_calibration(path: str | Path) -> Calibration:
    text = read_text(path, MAX_CHARACTERS)
    try:
        table = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not JSON ({error}): give a file from `doastream calibrate`"
        ) from None
    if not isinstance(table, dict) or table.get("format") != FORMAT:
        raise InputError(f"{path} is not a calibration: give a file from `doastream calibrate`")
    if isinstance(version := table.get("version"), int) and version > VERSION:
        raise InputError(f"{path} is a calibration of version {version}: upgrade doastream")
    try:
        file = _File.model_validate(table)
        zeros = (0.0,) * len(file.phase_deg)
        return Calibration(file.gain_db or zeros, file.phase_deg, file.delay_s or zeros)
    except ValidationError as error:
        raise InputError(f"{path}: {': '.join(explain(error, _File))}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_calibration(path: str | Path, calibration: Calibration) -> None:
    fields = {"format": FORMAT, "version": VERSION, **asdict(calibration)}
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in fields.items()]
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")
