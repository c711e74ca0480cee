"""The keys of a scenario file, version 1."""

import math
from dataclasses import MISSING, asdict, fields, replace
from types import GenericAlias
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    create_model,
    model_validator,
)

from pipeline.array.elements import B_FORMATS, ELEMENTS, b_format, with_elements
from pipeline.array.geometry import MAX_SENSORS, LinearArray
from pipeline.array.spatial import Array, SpatialArray, array_of, checked_elevation
from pipeline.errors import InputError
from pipeline.simulation.courses import COURSE_FORM, Course
from pipeline.simulation.parts import Emitter, Failure, Interval, Mismatch
from pipeline.simulation.places import Station
from pipeline.simulation.scenario import Scenario


def _expecting(form: str) -> WrapValidator:
    """One mistake for a union, in place of one for each of its members."""

    def check(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f"expected {form}") from None

    return WrapValidator(check)


_Course = Annotated[Course, _expecting(COURSE_FORM)]
_Elevation = Annotated[float | tuple[float, float], _expecting("a number, or [low, high]")]
_Positions = Annotated[
    tuple[float, ...] | tuple[tuple[float, float], ...] | tuple[tuple[float, float, float], ...],
    _expecting("a list of numbers, of [x, y] points, or of [x, y, z] points"),
]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ArrayTable(_Table):
    """Lengths are in wavelengths, or in metres when `speed_m_s` is given."""

    sensors: int | None = Field(None, ge=2, le=MAX_SENSORS)
    spacing: float | None = Field(None, gt=0)
    radius: float | None = Field(None, gt=0)
    positions: _Positions | None = None
    speed_m_s: float | None = None
    elevation_deg: _Elevation | None = None  # what a receiver is to search
    elements: Literal[(*ELEMENTS, *B_FORMATS)] = "omni"  # type: ignore[valid-type]

    def array(self) -> Array:
        elevation_deg = checked_elevation(self.elevation_deg)
        if self.elements in B_FORMATS:
            if self.model_fields_set & {"sensors", "spacing", "radius", "positions"}:
                raise ValueError(f"expected no geometry, as {self.elements} is B-format")
            speed_m_s = 343.0 if self.speed_m_s is None else self.speed_m_s
            return b_format(self.elements, speed_m_s, elevation_deg)
        array = self._shape()
        if isinstance(array, SpatialArray):
            array = replace(array, elevation_deg=elevation_deg)
        elif elevation_deg not in (None, (0, 0)):
            raise ValueError("expected no elevation_deg, as the array is a line")
        return with_elements(array, self.elements)

    def _shape(self) -> Array:
        match self.sensors, self.spacing, self.radius, self.positions:
            case int(sensors), float(spacing), None, None:
                return LinearArray.uniform(sensors, spacing, self.speed_m_s)
            case int(sensors), None, float(radius), None:
                return SpatialArray.circle(sensors, radius, self.speed_m_s)
            case None, None, None, tuple(places) if np.ndim(places) == 1:
                return LinearArray(places, self.speed_m_s)  # type: ignore[arg-type]
            case None, None, None, tuple(places):
                return array_of(places, self.speed_m_s)
        raise ValueError("expected either sensors and spacing, sensors and radius, or positions")


def _keys(part: type, **replaced: Any) -> dict[str, Any]:
    """The fields of a dataclass, as pydantic wants them, some with `replaced` types."""
    keys = {}
    for field in fields(part):
        kind = _Course if field.type in (Course, Course | None) else field.type
        default = ... if field.default is MISSING else field.default
        keys[field.name] = replaced.get(field.name, kind), default
    return keys


def _table_of(part: type) -> Any:
    """The type of a table that has the keys of `part`, and becomes one."""
    model = create_model(part.__name__, __base__=_Table, **_keys(part))
    return Annotated[model, AfterValidator(lambda table: part(**dict(table)))]


def _tables_of(part: type) -> Any:
    return GenericAlias(tuple, (_table_of(part), ...))


_Body: Any = create_model(
    "Scenario",
    __base__=_Table,
    **_keys(
        Scenario,
        array=Any,
        sources=_tables_of(Emitter),
        mismatch=_table_of(Mismatch),
        failures=_tables_of(Failure),
        dropouts=_tables_of(Interval),
        station=_table_of(Station),
    ),
)


class ScenarioFile(_Body):
    version: Literal[1] = 1
    description: str = ""
    array: Annotated[ArrayTable, AfterValidator(ArrayTable.array)] = None  # type: ignore[assignment]

    def scenario(self, **replaced: Any) -> Scenario:
        """One that names a `calibration` must be given that file's `array`."""
        keys = {key: getattr(self, key) for key in _Body.model_fields} | replaced
        if keys["array"] is None:
            raise InputError("array: this key is missing: give it, or a calibration")
        return Scenario(**keys)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.calibration is None:
            self.scenario()
        elif self.array is not None:
            raise ValueError("array: expected none beside a calibration, which holds the geometry")
        return self


def scenario_keys(scenario: Scenario) -> dict[str, Any]:
    """What a file would say of `scenario`."""

    def stated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        return {key: value for key, value in pairs if value not in (None, math.inf)}

    keys = asdict(scenario, dict_factory=stated)
    keys["array"].pop("sector_centre_deg", None)  # the receiver's choice, not the scene's
    if keys["array"].get("elements") in B_FORMATS:
        del keys["array"]["positions"]
    for source, emitter in zip(keys["sources"], scenario.sources, strict=True):
        if emitter.placed:
            del source["angle_deg"]
        if emitter.placed or isinstance(scenario.array, LinearArray):
            del source["elevation_deg"]
    return {"version": 1, **keys}
