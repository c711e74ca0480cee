"""The file of a measured response: versioned JSON, with a pattern for each frequency."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from nodes.files.guard import write_atomically
from pipeline.array.measured import MeasuredArray, packed, terms
from pipeline.errors import InputError

FORMAT = "doastream-response"

_Number = Annotated[float, Field(strict=True)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Pattern(_Strict):
    wavenumber: _Number
    order: Annotated[int, Field(strict=True, ge=0)]
    error: _Number
    real: list[list[_Number]]  # for each channel, for each harmonic
    imaginary: list[list[_Number]]


class ResponseFile(_Strict):
    format: str
    version: Literal[1]
    positions: list[tuple[_Number, _Number, _Number]]
    speed_m_s: _Number | None
    paths: tuple[_Number, ...]
    sector_deg: tuple[_Number, _Number] | None
    elevation_deg: tuple[_Number, _Number]
    harmonics: Literal["circular", "spherical"]
    plane_wave: bool
    patterns: Annotated[list[_Pattern], Field(min_length=1)]

    def array(self) -> MeasuredArray:
        spherical, patterns = self.harmonics == "spherical", self.patterns
        for at, each in enumerate(patterns):
            lengths = [terms(each.order, spherical)] * len(self.positions)
            if not lengths == list(map(len, each.real)) == list(map(len, each.imaginary)):
                raise InputError(
                    f"patterns[{at}] does not suit its order and the positions: give a file from "
                    "`doastream calibrate --sweep`"
                )
        return MeasuredArray(
            tuple(self.positions),
            self.speed_m_s,
            self.elevation_deg,
            tuple(each.wavenumber for each in patterns),
            tuple(each.order for each in patterns),
            tuple(each.error for each in patterns),
            packed([np.array(each.real) + 1j * np.array(each.imaginary) for each in patterns]),
            self.paths,
            spherical,
            self.plane_wave,
            self.sector_deg,
        )


def save_response(path: str | Path, array: MeasuredArray) -> None:
    fields = {
        "format": FORMAT,
        "version": 1,
        "positions": array.positions,
        "speed_m_s": array.speed_m_s,
        "paths": array.paths,
        "sector_deg": array.sector_deg,
        "elevation_deg": array.elevation_deg,
        "harmonics": "spherical" if array.spherical else "circular",
        "plane_wave": array.plane_wave,
    }
    patterns = [
        {"wavenumber": wavenumber, "order": order, "error": error}
        | {"real": _short(table.real), "imaginary": _short(table.imag)}
        for wavenumber, order, error, table in zip(
            array.wavenumbers, array.orders, array.misfits, array.tables, strict=True
        )
    ]
    head = "".join(f"  {json.dumps(key)}: {json.dumps(value)},\n" for key, value in fields.items())
    body = ",\n".join(f"    {json.dumps(each)}" for each in patterns)
    write_atomically(path, f'{{\n{head}  "patterns": [\n{body}\n  ]\n}}\n')


def _short(values: Any) -> list[list[float]]:
    """Five digits give back a number of half precision exactly."""
    return [[float(f"{value:.5g}") for value in row] for row in values.tolist()]
