"""The keys of a scenario file, version 1."""

import math
from dataclasses import MISSING, asdict, fields
from types import GenericAlias
from typing import Annotated, Any, Literal, Self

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

from pipeline.array.geometry import MAX_SENSORS, LinearArray
from pipeline.simulation.parts import COURSE_FORM, Course, Emitter, Failure, Interval, Mismatch
from pipeline.simulation.scenario import Scenario


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ArrayTable(_Table):
    """Lengths are in wavelengths, or in metres when `speed_m_s` is given."""

    sensors: int | None = Field(None, ge=2, le=MAX_SENSORS)
    spacing: float | None = Field(None, gt=0)
    positions: tuple[float, ...] | None = None
    speed_m_s: float | None = None

    def array(self) -> LinearArray:
        if self.positions is not None and self.sensors is None and self.spacing is None:
            return LinearArray(self.positions, self.speed_m_s)
        if self.positions is None and self.sensors is not None and self.spacing is not None:
            return LinearArray.uniform(self.sensors, self.spacing, self.speed_m_s)
        raise ValueError("expected either sensors and spacing, or positions")


def _course(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError(f"expected {COURSE_FORM}") from None


def _keys(part: type, **replaced: Any) -> dict[str, Any]:
    """The fields of a dataclass, as pydantic wants them, some with `replaced` types."""
    keys = {}
    for field in fields(part):
        kind = Annotated[Course, WrapValidator(_course)] if field.type == Course else field.type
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
        array=Annotated[ArrayTable, AfterValidator(ArrayTable.array)],
        sources=_tables_of(Emitter),
        mismatch=_table_of(Mismatch),
        failures=_tables_of(Failure),
        dropouts=_tables_of(Interval),
    ),
)


class ScenarioFile(_Body):
    version: Literal[1] = 1
    description: str = ""

    def scenario(self) -> Scenario:
        return Scenario(**{key: getattr(self, key) for key in _Body.model_fields})

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.scenario()
        return self


def scenario_keys(scenario: Scenario) -> dict[str, Any]:
    """What a file would say of `scenario`."""

    def stated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        return {key: value for key, value in pairs if value not in (None, math.inf)}

    keys = asdict(scenario, dict_factory=stated)
    del keys["array"]["sector_centre_deg"]  # a choice of the receiver's, and no part of the scene
    return {"version": 1, **keys}
