"""The fields of SigMF metadata that a replay uses, checked. All others are left alone."""

import json
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from nodes.recording.parts import EXTENSION_VERSION
from pipeline.errors import InputError

Count = Annotated[int, Field(ge=0, lt=1 << 62)]
Positive = Annotated[float, Field(gt=0)]
Metres = Annotated[float, Field(ge=-1e9, le=1e9)]
Model = TypeVar("Model", bound=BaseModel)


class _Fields(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, frozen=True)


class Element(_Fields):
    point: tuple[float, float, float] | None = None


class Bearing(_Fields):
    azimuth: float | None = None
    elevation: float | None = None


class Extension(_Fields):
    name: str = ""
    version: str = ""


class Global(_Fields):
    datatype: str = Field(alias="core:datatype", pattern=r"^[cr](f32|f64|[iu](8|16|32))(_[lb]e)?$")
    channels: int = Field(1, alias="core:num_channels")
    sample_rate_hz: Positive | None = Field(None, alias="core:sample_rate")
    offset: Count = Field(0, alias="core:offset")
    dataset: str | None = Field(None, alias="core:dataset")
    trailing_bytes: Count = Field(0, alias="core:trailing_bytes")
    extensions: list[Extension] | dict[str, Any] = Field([], alias="core:extensions")
    channel_index: Count | None = Field(None, alias="spatial:channel_index")
    part: Count | None = Field(None, alias="doastream:part")
    speed_m_s: Positive | None = Field(None, alias="doastream:speed_m_s")
    wavelengths: tuple[float, ...] | tuple[tuple[float, float, float], ...] | None = Field(
        None, alias="doastream:positions_wavelengths"
    )
    elevation_deg: tuple[float, float] | None = Field(None, alias="doastream:elevation_deg")
    line_axis: tuple[float, float, float] | None = Field(None, alias="doastream:line_axis")
    elements: str | None = Field(None, alias="doastream:elements", max_length=32)
    range_m: tuple[Positive, Positive] | None = Field(None, alias="doastream:range_m")
    speeds_m_s: tuple[Positive, Positive] | None = Field(None, alias="doastream:speeds_m_s")
    moving: bool = Field(False, alias="doastream:moving")
    geolocation: Any = Field(None, alias="core:geolocation")

    @property
    def own_version(self) -> str | None:
        """The version of the `doastream` extension, in a recording that this program made."""
        listed = self.extensions if isinstance(self.extensions, list) else []
        return next((item.version for item in listed if item.name == "doastream"), None)


class Segment(_Fields):
    """What SigMF calls a capture."""

    sample_start: Count = Field(0, alias="core:sample_start")
    global_index: Count | None = Field(None, alias="core:global_index")
    header_bytes: Count = Field(0, alias="core:header_bytes")
    frequency_hz: float | None = Field(None, alias="core:frequency")
    datetime: str | None = Field(None, alias="core:datetime")
    geometry: list[Element] | None = Field(None, alias="spatial:element_geometry")
    azimuth_deg: float | None = Field(None, alias="spatial:aperture_azimuth")
    boresight: Bearing | None = Field(None, alias="spatial:aperture_bearing")
    rotation_deg: float | None = Field(None, alias="spatial:aperture_rotation")
    phase_offset_deg: float = Field(0.0, alias="spatial:phase_offset")
    calibration: Any = Field(None, alias="spatial:calibration")
    flags: tuple[str, ...] = Field((), alias="doastream:flags")
    geolocation: Any = Field(None, alias="core:geolocation")
    place_m: tuple[Metres, Metres, Metres] | None = Field(None, alias="doastream:place_m")


class Metadata(_Fields):
    fields: Global = Field(alias="global")
    segments: list[Segment] = Field([], alias="captures")


class Stream(_Fields):
    name: str


class CollectionFields(_Fields):
    streams: list[Stream | tuple[str, str]] = Field(alias="core:streams", min_length=1)
    geometry: list[Element] | None = Field(None, alias="spatial:element_geometry")

    @property
    def names(self) -> list[str]:
        return [item.name if isinstance(item, Stream) else item[0] for item in self.streams]


class Collection(_Fields):
    fields: CollectionFields = Field(alias="collection")


def parse(model: type[Model], name: str, data: bytes) -> Model:
    """Only free text can be in a legacy code page, so bytes that do not decode are harmless."""
    try:
        parsed = model.model_validate(
            json.loads(data.decode(json.detect_encoding(data), "replace"))
        )
    except ValidationError as error:
        first = error.errors()[0]
        place = " ".join(map(str, first["loc"])) or "its top level"
        raise InputError(f"{name} is wrong at {place} ({first['msg']}): correct it") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not JSON ({error}): correct it") from error
    version = parsed.fields.own_version if isinstance(parsed, Metadata) else None
    if version is not None and version.split(".")[0] != EXTENSION_VERSION.split(".")[0]:
        raise InputError(f"{name} has version {version} of the recording format: upgrade doastream")
    return parsed
