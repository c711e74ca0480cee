import json
import tarfile

import numpy as np
import pytest
import sigmf

from doastream import locate
from pipeline.errors import InputError
from tests.support.captures import (
    blocks_of,
    faults_of,
    info_of,
    plane_waves,
    samples_of,
    save_sigmf,
)

IQ = plane_waves()
WIDE = [f"{n}_{end}" for n in ("f32", "f64", "i32", "i16", "u32", "u16") for end in ("le", "be")]


def geometry(*points):
    return {"spatial:element_geometry": [{"point": list(point)} for point in points]}


def spans(*inputs, **options):
    return [(block.start, block.end) for block in blocks_of(*inputs, **options)]


@pytest.mark.parametrize("field", "rc")
@pytest.mark.parametrize("number", [*WIDE, "i8", "u8"])
def test_every_datatype_reads_as_the_library_reads_it(tmp_path, field, number):
    x = IQ if field == "c" else IQ.real
    meta = save_sigmf(tmp_path / "x", x, field + number)
    np.testing.assert_allclose(samples_of(meta), sigmf.fromfile(meta).read_samples(), atol=2e-7)
    np.testing.assert_allclose(samples_of(meta), x, atol=6e-3)


def test_retunes_gaps_and_times(tmp_path):
    stamp = "2023-11-14T22:13:20.123456789Z"
    captures = [
        {"core:frequency": 1e8, "core:global_index": 5000, "core:datetime": stamp},
        {"core:sample_start": 200, "core:frequency": 2e8, "core:global_index": 5200},
        {"core:sample_start": 400, "core:frequency": 2e8, "core:global_index": 6000},
    ]
    meta = save_sigmf(tmp_path / "x", IQ, captures=captures, core__sample_rate=1000)
    assert [(b.start, b.end, b.centre_hz, b.utc_ns) for b in blocks_of(meta, start_s=0.1)] == [
        (100, 200, 1e8, 1_700_000_000_223_456_789),
        (200, 400, 2e8, None),
        (1000, 1200, 2e8, None),
    ]
    assert info_of(meta, start_s=0.3, stop_s=1.05).samples == 150
    np.testing.assert_allclose(samples_of(meta, start_s=0.7), IQ[400:], atol=1e-7)


@pytest.mark.parametrize(
    ("first", "second", "start"),
    [("00.000", "00.800", 800), ("00.000", "00.301", 300), ("00", "01", 300), ("00", "05", 5000)],
)
def test_a_late_time_is_a_gap_unless_rounding_explains_it(tmp_path, first, second, start):
    captures = [
        {"core:sample_start": at, "core:datetime": f"2024-01-01T00:00:{seconds}Z"}
        for at, seconds in [(0, first), (300, second)]
    ]
    meta = save_sigmf(tmp_path / "x", IQ, captures=captures, core__sample_rate=1000)
    assert spans(meta) == [(0, 300), (start, start + 300)]


def test_a_non_conforming_dataset(tmp_path):
    captures = [
        {"core:sample_start": 1000, "core:header_bytes": 5},
        {"core:sample_start": 1100, "core:header_bytes": 3},
    ]
    fields = {"core__dataset": "x.dat", "core__trailing_bytes": 70, "core__offset": 1000}
    meta = save_sigmf(tmp_path / "x", -IQ, "cf64_le", captures, **fields)
    data = b"head!" + IQ[:100].tobytes() + b"mid" + IQ[100:].tobytes() + bytes(70)
    (tmp_path / "x.dat").write_bytes(data)
    np.testing.assert_array_equal(samples_of(meta), IQ)
    assert faults_of(meta) == ""


def test_calibration_captures_are_skipped(tmp_path):
    captures = [{"spatial:calibration": {"caltype": "ref"}}, {"core:sample_start": 100}]
    assert spans(save_sigmf(tmp_path / "x", IQ, captures=captures)) == [(100, 600)]


def test_positions_run_to_the_right_so_that_angles_are_azimuths(tmp_path):
    capture = geometry(*[(0, y, 2) for y in (0.3, 0.1, -0.1, -0.4)]) | {"core:frequency": 1e9}
    meta = save_sigmf(tmp_path / "x", IQ, captures=[capture])
    assert info_of(meta).positions_m == (-0.3, -0.1, 0.1, 0.4)
    assert info_of(meta, select=(3, 0)).positions_m == (0.4, -0.3)


def test_geometry_off_the_y_axis(tmp_path):
    slanted = geometry(*[(0.3 * m, -0.4 * m, 0) for m in range(4)])
    meta = save_sigmf(tmp_path / "x", IQ, captures=[slanted])
    assert info_of(meta).positions_m == pytest.approx((0, 0.5, 1, 1.5))
    assert "own broadside" in faults_of(meta)
    square = geometry((0, 0, 0), (0, -1, 0), (1, -1, 0), (1, 0, 0))
    meta = save_sigmf(tmp_path / "x", IQ, captures=[square])
    assert info_of(meta).positions_m == ((0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0))
    assert info_of(meta, select=(0, 1)).positions_m == (0, 1)


@pytest.mark.parametrize("packing", [None, "w", "w:gz"])
def test_a_collection_with_geometry_phase_offsets_and_a_gap_in_one_channel(tmp_path, packing):
    folder = tmp_path / "site"
    folder.mkdir()
    for m in range(4):
        captures = [{"spatial:phase_offset": 30.0 * m}]
        x = IQ[:, [m]] * np.exp(1j * np.radians(30 * m))
        if m == 2:
            x = np.delete(x, range(100, 150), 0)
            captures.append(captures[0] | {"core:sample_start": 100, "core:global_index": 150})
        save_sigmf(folder / f"ch{m}", x, captures=captures, spatial__channel_index=m)
    streams = [["ch1", ""], {"name": "ch0", "hash": ""}, ["ch3", ""], ["/elsewhere/ch2", ""]]
    fields = {"core:streams": streams} | geometry(*[(0, -m, 0) for m in range(4)])
    path = folder / "all.sigmf-collection"
    path.write_text(json.dumps({"collection": fields}))
    if packing:
        path = tmp_path / ("x.sigmf" if packing == "w" else "x.sigmf.gz")
        with tarfile.open(path, packing) as archive:
            archive.add(folder, "site")
    assert info_of(path).positions_m == (0, 1, 2, 3)
    assert spans(path) == [(0, 100), (150, 600)]
    np.testing.assert_allclose(samples_of(path), np.delete(IQ, range(100, 150), 0), atol=1e-6)


def test_an_archive_of_unrelated_recordings_needs_a_name(tmp_path):
    with tarfile.open(tmp_path / "x.sigmf", "w") as archive:
        for name, x in [("a", IQ), ("b", -IQ)]:
            archive.add(save_sigmf(tmp_path / name, x, "cf64_le"), f"{name}.sigmf-meta")
            archive.add(tmp_path / f"{name}.sigmf-data", f"{name}.sigmf-data")
    with pytest.raises(InputError, match="--variable one of 'a', 'b'"):
        info_of(tmp_path / "x.sigmf")
    np.testing.assert_array_equal(samples_of(tmp_path / "x.sigmf", variable="b"), -IQ)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_in_any_encoding(tmp_path, encoding):
    meta = save_sigmf(tmp_path / "x", IQ, core__author="NAME", core__sample_rate=250)
    meta.write_text(meta.read_text().replace("NAME", "Zoë"), encoding)
    assert info_of(tmp_path / "x").sample_rate_hz == 250


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"core__datatype": "cf16"}, "core:datatype"),
        ({"core__sample_rate": -1}, "core:sample_rate"),
        ({"core__num_channels": 10**9}, "limit"),
        ({"core__extensions": [{"name": "doastream", "version": "2.0.0"}]}, "upgrade"),
    ],
)
def test_wrong_metadata(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        info_of(save_sigmf(tmp_path / "x", IQ, **fields))


@pytest.mark.parametrize("suffix", ["meta", "data"])
def test_half_a_recording(tmp_path, suffix):
    meta = save_sigmf(tmp_path / "x", IQ)
    (tmp_path / f"x.sigmf-{suffix}").unlink()
    with pytest.raises(InputError, match=f"x.sigmf-{suffix} is missing"):
        info_of(meta)


ACROSS = [(0, 0.1, 0), (0, 0, 0), (0, -0.1, 0), (0, -0.3, 0)]
SOLID = [(1, 0, 0), (0, 2, 0), (0, 0, 3), (0, 0, 0)]  # on its boresight, to its left, and above


def mounted(folder, points, *attitudes):
    captures = [
        {"core:sample_start": 100 * n} | {f"spatial:aperture_{k}": v for k, v in each.items()}
        for n, each in enumerate(attitudes)
    ]
    captures[0] |= geometry(*points)
    return save_sigmf(folder / "x", IQ, captures=captures)


@pytest.mark.parametrize(
    ("points", "attitude", "positions", "heading_deg"),
    [
        (ACROSS, {"azimuth": 270}, [-0.1, 0, 0.1, 0.3], 270),
        (ACROSS, {"bearing": {"azimuth": 5}, "rotation": 180}, [0.1, 0, -0.1, -0.3], 5),
        (ACROSS, {"azimuth": 5, "rotation": 90}, [0.1, 0, -0.1, -0.3], None),  # upright
        ([(n, -n, 0) for n in range(4)], {"azimuth": 100}, np.arange(4) * 2**0.5, 55),
        (SOLID, {"rotation": 90}, [(0, 1, 0), (0, 0, 2), (3, 0, 0), (0, 0, 0)], None),
        (
            SOLID,
            {"bearing": {"elevation": 90}, "rotation": 90, "azimuth": 0},
            [(0, 0, 1), (0, -2, 0), (3, 0, 0), (0, 0, 0)],
            0,
        ),
    ],
)
def test_an_aperture_is_placed_as_it_was_mounted(
    tmp_path, points, attitude, positions, heading_deg
):
    info = info_of(mounted(tmp_path, points, attitude))
    np.testing.assert_allclose(info.positions_m, positions, atol=1e-12)
    assert info.heading_deg == pytest.approx(heading_deg)


def test_an_aperture_that_turns_has_no_heading(tmp_path):
    still = mounted(tmp_path, ACROSS, {"azimuth": 359.8}, {}, {"azimuth": 0.3})
    assert (info_of(still).heading_deg, faults_of(still)) == (359.8, "")
    turning = mounted(tmp_path, ACROSS, {"azimuth": 10}, {"azimuth": 40})
    assert info_of(turning).heading_deg is None and "azimuth changes" in faults_of(turning)
    assert "no positions to turn" in faults_of(mounted(tmp_path, [], {"rotation": 180}))


def test_a_heading_is_recorded_and_replayed_unless_another_is_given(command, tmp_path):
    def heading_of(name):
        track = json.loads((tmp_path / name).read_text().splitlines()[-1])["tracks"][0]
        return track["bearing_deg"] - track["angle_deg"]

    np.save("x.npy", IQ)
    assert command("record", "x.npy", "--spacing=0.5", "--heading=75", "--out=roof")[0] == 0
    recording = sigmf.fromfile("roof.sigmf-meta")
    recording.validate()
    assert recording.get_captures()[0]["spatial:aperture_azimuth"] == 75
    assert command("run", "roof", "--out=own.jsonl")[0] == 0
    assert command("run", "roof", "--out=given.jsonl", "--heading=0")[0] == 0
    assert command("batch", "roof.sigmf-meta", "--out=all", "--workers=1")[0] == 0
    headings = [heading_of(name) for name in ("own.jsonl", "given.jsonl", "all/roof.jsonl")]
    assert headings == pytest.approx([75, 0, 75])
    assert locate("roof").sources[0].bearing_deg == pytest.approx(75 + 20, abs=0.2)
