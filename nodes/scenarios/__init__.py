"""Scenarios as TOML files, and those that are built in."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.errors import InputError

if TYPE_CHECKING:
    from pipeline.simulation.scenario import Scenario


def builtin_scenarios() -> dict[str, Path]:
    """The file of each built-in scenario, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("builtin/*.toml"))}


def scenario_path(name_or_path: str | Path) -> Path:
    builtin = builtin_scenarios()
    if isinstance(name_or_path, str) and name_or_path in builtin:
        return builtin[name_or_path]
    if not Path(name_or_path).exists():
        raise InputError(
            f"there is no scenario {name_or_path}: give a TOML file, or one of {', '.join(builtin)}"
        )
    return Path(name_or_path)


def load_scenario(name_or_path: str | Path) -> "Scenario":
    """A built-in scenario by name, or else the one in a TOML file."""
    from nodes.files.toml import load_toml
    from nodes.scenarios.schema import ScenarioFile

    path = scenario_path(name_or_path)
    file = load_toml(path, ScenarioFile)
    if file.calibration is None:
        return file.scenario()

    from nodes.files.calibration import load_calibration
    from pipeline.array.measured import MeasuredArray

    response = (path.parent / Path(file.calibration).expanduser()).absolute()
    try:
        array = load_calibration(
            response, math.inf if file.frequency_hz else file.sample_rate_hz / 2
        )
        if not isinstance(array, MeasuredArray):
            raise InputError("calibration: expected a SOFA file, or one from `calibrate --sweep`")
        if file.frequency_hz is None and len(array.wavenumbers) == 1:
            array = array.in_wavelengths()
        return file.scenario(array=array, calibration=str(response))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
