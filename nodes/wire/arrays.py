"""Reading the dataclasses that hold an array of any kind.

msgspec tells the members of a union apart only by a tag, and version 1 gives arrays none. A line's
positions are numbers and any other array's are points, and an array with a response has a field
of its own, so these tell which kind it is.
"""

from dataclasses import MISSING, fields
from functools import cache
from typing import Any, TypeVar, cast, get_type_hints

import msgspec

from pipeline.array.elements import ModelledArray
from pipeline.array.geometry import LinearArray
from pipeline.array.measured import MeasuredArray
from pipeline.array.spatial import SpatialArray

T = TypeVar("T")


def holding_array(kind: type[T], table: Any) -> T:
    """A `kind` from its decoded fields, which are checked as any header's are."""
    bare = _with_bare_array(cast(type, kind))
    values = msgspec.structs.asdict(msgspec.convert(table, bare))
    values["array"] = msgspec.convert(values["array"], _kind_of(values["array"]))
    return kind(**values)


def _kind_of(array: dict[str, Any]) -> type:
    if "coefficients" in array:
        return MeasuredArray
    if "elements" in array:
        return ModelledArray
    positions = array.get("positions")
    points = isinstance(positions, list) and any(isinstance(each, list) for each in positions[:1])
    return SpatialArray if points else LinearArray


@cache
def _with_bare_array(kind: Any) -> type[msgspec.Struct]:
    """The fields of a dataclass, with its `array` left as a map."""
    types = get_type_hints(kind, include_extras=True) | {"array": dict[str, Any]}
    declared = []
    for field in fields(kind):
        given = {"default": field.default, "default_factory": field.default_factory}
        default: dict[str, Any] = {key: x for key, x in given.items() if x is not MISSING}
        declared.append((field.name, types[field.name], msgspec.field(**default)))
    return msgspec.defstruct(kind.__name__, declared, kw_only=True)
