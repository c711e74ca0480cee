"""Arrays with a response, in a stream's description."""

from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest

from nodes.files.calibration import load_calibration
from nodes.wire.codec import MalformedError, decode, encode
from nodes.wire.headers import Description, Open
from pipeline import LinearArray, SpatialArray, StreamSpec
from pipeline.array.elements import b_format, with_elements
from pipeline.array.measured import MAX_COEFFICIENTS, packed

MEASURED = load_calibration(Path(__file__).parents[1] / "files/samples/response-ring-v1.json")


def frame_of(array):
    spec = StreamSpec(array, centre_hz=1e3 if array.speed_m_s == 343 else 433e6)
    return encode(Open(stream="a", seq=0, cargo="samples", description=Description("s", spec=spec)))


def largest():
    tables = [np.ones((1024, 3))] * (count := MAX_COEFFICIENTS // 3072)
    return replace(
        MEASURED,
        positions=np.random.default_rng(0).random((1024, 3)),
        wavenumbers=tuple(np.linspace(1, 2, count).tolist()),
        orders=(1,) * count,
        misfits=(0.1,) * count,
        coefficients=packed(tables),
        paths=(0.1,) * 1024,
    )


@pytest.mark.parametrize(
    "array",
    [
        MEASURED,
        largest(),
        b_format("fuma"),
        with_elements(SpatialArray.circle(5, 0.3), "whip"),
        with_elements(LinearArray.uniform(4), "dipole"),
    ],
    ids=["measured", "largest", "fuma", "whip", "line"],
)
def test_it_arrives_as_it_was(array):
    assert decode([frame_of(array)]).description.spec.array == array


@pytest.mark.parametrize(
    "change",
    [
        {"orders": [1 << 40]},
        {"orders": [-1]},
        {"coefficients": b"1234"},
        {"coefficients": b"\xff" * len(MEASURED.coefficients)},
        {"coefficients": bytes(len(MEASURED.coefficients))},
        {"wavenumbers": [float("nan")]},
        {"misfits": []},
        {"paths": [float("inf")] * 5},
        {"sector_deg": [0, 1e9]},
    ],
)
def test_an_unsound_response_is_malformed(change):
    header = msgpack.unpackb(frame_of(MEASURED))
    header["description"]["spec"]["array"] |= change
    with pytest.raises(MalformedError):
        decode([msgpack.packb(header)])
