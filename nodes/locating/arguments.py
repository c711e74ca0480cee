"""The arguments of `locate`: settings, and the Python objects that no file could hold."""

import os
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.output.destination import check_destinations
from nodes.samples.info import SourceInfo
from nodes.settings import model
from nodes.settings.loading import load_settings
from pipeline.array.calibration import Calibration
from pipeline.array.geometry import LinearArray
from pipeline.array.patterned import PatternedArray
from pipeline.array.spatial import Array, as_array
from pipeline.errors import InputError

_GROUPS = (*model.STREAM_GROUPS, model.Output)
_USED = {"input"} | {key for group in _GROUPS for key in group.model_fields}
_NEED_NODES = model.Settings.model_fields.keys() - _USED - {"config"}
_NEED_NODES |= model.Timing.model_fields.keys()
_POINTS_IN_METRES = {"geometry": True, "positions_m": True, "positions": False}


class Request(NamedTuple):
    settings: model.Settings
    values: NDArray[Any] | None  # the samples, unless `settings.input` names them
    array: Array | None  # a geometry that was given as an object or as points
    in_metres: bool
    calibration: Calibration | None

    def placed(self, info: SourceInfo) -> SourceInfo:
        """`info`, with `array` in place of the input's own geometry."""
        if (array := self.array) is None:
            return info
        return replace(
            info,
            positions_m=array.positions if self.in_metres else None,
            positions_wavelengths=None if self.in_metres else array.positions,
            speed_m_s=array.speed_m_s or info.speed_m_s,
            elevation_deg=None if isinstance(array, LinearArray) else array.elevation_deg,
            elements=getattr(array, "elements", None),
            calibration=None,
        )


def request_of(samples: Any, keywords: dict[str, Any]) -> Request:
    given = {key: value for key, value in keywords.items() if value is not None}
    if wrong := sorted(given.keys() & _NEED_NODES):
        raise InputError(
            f"`locate` starts no nodes, so it has no `{wrong[0]}`: use `doastream run`"
        )
    values = None
    if _names_files(samples):
        given["input"] = samples
    elif samples is not None:
        values, given["input"] = _values(samples, "covariance" in given), ()
    calibration = given.get("calibration")
    if isinstance(calibration, Calibration):
        given["calibration"] = None
    else:
        calibration = None
    array, in_metres = _take_array(given)
    settings = load_settings(**given)
    if settings.streams:
        raise InputError(f"{settings.config} has several streams: choose one with --stream")
    # A station's configuration can be used as it is, and then nothing of the station's is written.
    unused = ["pace", "record", "rotate", "separate", *({"out"} - given.keys())]
    unused += model.GEOMETRIES if array else ()
    settings = settings.model_copy(update=dict.fromkeys(unused))
    check_destinations(settings)
    return Request(settings, values, array, in_metres, calibration)


def _names_files(samples: Any) -> bool:
    several = samples if isinstance(samples, list | tuple) and samples else [samples]
    return all(isinstance(each, str | os.PathLike) for each in several)


def _values(samples: Any, covariance: bool) -> NDArray[Any]:
    try:
        values = np.asarray(samples)
    except ValueError:
        raise InputError("the input's rows differ in length: give (samples, sensors)") from None
    if np.ma.is_masked(samples):
        values = np.where(samples.mask, np.nan, values)
    # Taken for IQ, real samples in a complex type would give each source a mirror image.
    if values.dtype.kind == "c" and not covariance and values.any() and not values.imag.any():
        return values.real
    return values


def _take_array(given: dict[str, Any]) -> tuple[Array | None, bool]:
    """Remove a geometry that is no setting, and say whether it is in metres."""
    keys = [key for key in model.GEOMETRIES if key in given]
    if len(keys) > 1:
        flags = " and ".join("--" + key.replace("_", "-") for key in keys)
        raise InputError(f"{flags} each give the geometry: keep one")
    if not keys or isinstance(value := given[key := keys[0]], str | os.PathLike):
        return None, False
    if isinstance(value, PatternedArray):  # whose response the settings would lose
        raise InputError("give this array's positions with --elements, or its --calibration file")
    if isinstance(value, Array):
        if isinstance(value, LinearArray):
            given.setdefault("sector_centre", value.sector_centre_deg)
        return given.pop(key), value.speed_m_s is not None
    if key == "array":
        raise InputError(
            "--array is a device's name, a LinearArray or a SpatialArray: give other positions as "
            "--positions in wavelengths, or as --positions-m in metres"
        )
    if key == "geometry" or (key in _POINTS_IN_METRES and np.asarray(value, object).ndim > 1):
        return as_array(given.pop(key)), _POINTS_IN_METRES[key]
    return None, False
