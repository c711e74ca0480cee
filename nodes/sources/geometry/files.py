"""Which reader a geometry file needs, by what it holds."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nodes.files.text import read_text
from nodes.sources.geometry.acoular import read_acoular
from nodes.sources.geometry.layout import Layout
from nodes.sources.geometry.odas import read_odas
from nodes.sources.geometry.table import read_table
from pipeline.array.geometry import MAX_SENSORS
from pipeline.errors import InputError

MAX_CHARACTERS = 1 << 20
_FURTHEST_M = 1e12


def load_geometry(path: str | Path) -> Layout:
    # Only names and remarks can be in a legacy code page. A byte that does not decode stays a
    # letter, so that a unit such as µm cannot turn into m.
    text = read_text(path, MAX_CHARACTERS, errors="replace").replace("\ufffd", "ø")
    if "\0" in text:
        raise InputError(
            f"{path} is not text: give --geometry a table, Acoular XML or an ODAS .cfg"
        )
    if text.lstrip().startswith("<"):
        reader = read_acoular
    elif re.search(r"^[^#\n]*\b(general|mics)\s*[:=]\s*[{(]", text, re.MULTILINE | re.IGNORECASE):
        reader = read_odas
    else:
        reader = read_table
    try:
        layout = reader(text)
        if not 2 <= (count := len(layout.positions_m)) <= MAX_SENSORS:
            raise InputError(f"it places {count} elements: give between 2 and {MAX_SENSORS}")
        if not (np.abs(layout.positions_m) < _FURTHEST_M).all():
            raise InputError("a position is not finite, or is far too large: give metres")
    except InputError as error:
        raise InputError(f"the geometry in {path}: {error}") from None
    return replace(layout, doubts=tuple(f"the geometry in {path}: {x}" for x in layout.doubts))
