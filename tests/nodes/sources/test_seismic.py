import pickle
import sys
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from nodes.locating import locate
from nodes.sources.base import InputOptions
from nodes.sources.opening import open_source
from pipeline.errors import InputError

obspy = pytest.importorskip("obspy")

BEGAN = datetime(2024, 3, 1, 12, tzinfo=UTC)
EAST_NORTH_M = np.array([(0, 0), (420, 90), (130, 450), (-380, 240), (-260, -370), (190, -410)])
PER_DEGREE_M = (76_056.0, 111_171.0)  # of longitude and of latitude, at 47° N on WGS 84
SLOWNESS = np.array([np.sin(np.radians(125)), np.cos(np.radians(125))]) / 4000
TONES = np.random.default_rng(1).uniform((1, 0), (8, 2 * np.pi), (300, 2)).T


def shaking(station, times_s):
    """In counts, at any times: a wave from 125° at 4,000 m/s."""
    ahead_s = times_s[:, None] + EAST_NORTH_M[station] @ SLOWNESS
    return 100 * np.cos(2 * np.pi * TONES[0] * ahead_s + TONES[1]).sum(axis=1)


def place(station):
    longitude, latitude = EAST_NORTH_M[station] / PER_DEGREE_M + (8, 47)
    return latitude, longitude


def trace(station, start_s=0.0, seconds=40, rate_hz=50.0, channel="BHZ", gain=1.0):
    values = gain * shaking(station, start_s + np.arange(round(seconds * rate_hz)) / rate_hz)
    values += np.random.default_rng(station).normal(0, 3, len(values))
    header = {"network": "XX", "station": f"S{station}", "channel": channel}
    header |= {"sampling_rate": rate_hz, "starttime": obspy.UTCDateTime(BEGAN) + start_s}
    return obspy.Trace(values.round().astype(np.int32), header)


def mseed(path, traces):
    with path.open("wb") as file:
        obspy.Stream(list(traces)).write(file, format="MSEED")
    return str(path)


def sac(path, station, placed=True):
    own, (latitude, longitude) = trace(station), place(station)
    own.stats.sac = {"stla": latitude, "stlo": longitude, "stel": 500.0 + station} if placed else {}
    own.write(str(path), format="SAC")
    return str(path)


def station_xml(path, stations=range(6), dips=(), gains=()):
    from obspy.core import inventory as parts

    listed = []
    for k in stations:
        sensitivity = parts.InstrumentSensitivity(dict(gains).get(k, 1.0) * 1e9, 1, "M/S", "COUNTS")
        channel = parts.Channel("BHZ", "", *place(k), 500, 0, dip=dict(dips).get(k, -90))
        channel.response = parts.Response(instrument_sensitivity=sensitivity)
        listed.append(parts.Station(f"S{k}", *place(k), 500, [channel]))
        listed.insert(0, parts.Station(f"S{k}", 10, 10, 0, end_date=obspy.UTCDateTime(2020, 1, 1)))
    parts.Inventory([parts.Network("XX", listed)]).write(str(path), format="STATIONXML")
    return str(path)


def read(inputs, **options):
    with open_source(inputs, InputOptions(**options)) as source:
        return source.describe(0), list(source), source.faults


def errors(block, rate_hz=50.0):
    """The rms error of each channel, against the wave at the block's own UTC, as a share of it."""
    since_s = block.utc_ns / 1e9 - BEGAN.timestamp() + np.arange(len(block.samples)) / rate_hz
    true = np.transpose([shaking(k, since_s) for k in range(block.samples.shape[1])])
    return (block.samples - true)[30:-30].std(axis=0) / true.std()


def test_sac_files_give_places_times_and_a_speed(tmp_path):
    paths = [sac(tmp_path / f"S{k}.BHZ", k) for k in range(6)]
    info, (block,), faults = read(paths)
    assert (info.sample_rate_hz, info.samples, faults) == (50, 2000, [])
    points = np.array(info.positions_m)
    assert points - points[0] == pytest.approx(np.c_[EAST_NORTH_M, range(6)], abs=0.6)
    assert errors(block).max() < 0.005
    found = locate(paths, band=(1, 8), speed="2000:9000")
    (seen,) = found.records[0]["detections"]
    assert seen["angle_deg"] == pytest.approx(125, abs=0.5)
    assert seen["speed_m_s"] == pytest.approx(4000, rel=0.01)
    assert found.records[0]["utc"].startswith("2024-03-01T12:00") and not found.problems


def test_station_xml_is_matched_by_name_and_date_and_evens_the_gains(tmp_path):
    traces = [trace(k, gain={2: -1, 3: 4}.get(k, 1)) for k in range(5)]
    traces += [trace(k, channel=code, gain=0.1) for k in range(5) for code in ("BHN", "BHE")]
    geometry = station_xml(tmp_path / "all.xml", (5, 3, 1, 0, 4, 2), {2: 90}, {3: 4.0})
    info, (block,), _ = read([mseed(tmp_path / "day", traces[::-1])], geometry=geometry)
    points = np.array(info.positions_m)[:, :2]
    assert points - points[0] == pytest.approx(EAST_NORTH_M[:5], abs=0.1)
    assert errors(block).max() < 0.005


def test_starts_between_samples_and_other_rates_are_put_on_one_grid(tmp_path):
    traces = [trace(0), trace(1, 0.509), trace(2, -1.013), trace(3, 0.2, rate_hz=125.0)]
    traces[3].data += np.rint(500 * np.cos(2 * np.pi * 45 / 125 * np.arange(5000))).astype("i4")
    paths = [mseed(tmp_path / f"{k}.mseed", [each]) for k, each in enumerate(traces)]
    info, (block,), faults = read(paths)
    assert info.sample_rate_hz == 50 and "resampled to the lowest" in faults[0]
    assert block.utc_ns / 1e9 - BEGAN.timestamp() == pytest.approx(0.52, abs=1e-5)
    assert np.isfinite(block.samples).all() and errors(block).max() < 0.01


def test_one_stations_gap_is_missing_values_and_everyones_is_a_gap(tmp_path):
    traces = [trace(k, start_s, 20) for k in range(3) for start_s in (0, 100)]
    traces += [trace(3, 0, 8), trace(3, 12, 8), trace(3, 15, 5), trace(3, 100, 20)]
    info, (first, second), _ = read([mseed(tmp_path / "gaps.mseed", traces)])
    assert (info.samples, first.start, second.start) == (2000, 0, 5000)
    assert np.argwhere(np.isnan(first.samples)).tolist() == [[n, 3] for n in range(400, 600)]
    assert errors(second).max() < 0.005


def test_channels_are_chosen_by_code(tmp_path):
    codes = {"BHZ": 1, "BHN": 2, "LHZ": 3}
    traces = [
        trace(k, rate_hz=1.0 if code == "LHZ" else 50.0, channel=code, gain=gain)
        for k in range(3)
        for code, gain in codes.items()
    ]
    path = mseed(tmp_path / "all.mseed", traces)
    assert errors(read([path])[1][0]).max() < 0.005
    assert errors(read([path], variable="?HN")[1][0]) == pytest.approx(1, abs=0.1)
    assert read([path], variable="XX.S0..BHZ,XX.S2..BHZ")[0].channels == 2
    with pytest.raises(InputError, match="one of BHN, BHZ, LHZ"):
        read([path], variable="HHZ")


def test_a_name_is_no_pattern(tmp_path):
    mseed(tmp_path / "a1.mseed", [trace(0), trace(1)])
    assert read([mseed(tmp_path / "a[1].mseed", map(trace, range(3)))])[0].channels == 3
    with pytest.raises(InputError, match="cannot open"):
        read([str(tmp_path / "a*.mseed")])


@pytest.mark.parametrize("suffix", ["mseed", "sac"])
def test_a_pickled_stream_is_not_loaded(tmp_path, suffix):
    path = tmp_path / f"stream.{suffix}"
    path.write_bytes(pickle.dumps(obspy.Stream([trace(0), trace(1)]), 2))
    with pytest.raises(InputError, match="cannot read"):
        read([str(path)])


def test_a_truncated_file_is_read_as_far_as_it_goes(tmp_path):
    paths = [mseed(tmp_path / f"{k}.mseed", [trace(k, seconds=200)]) for k in range(3)]
    Path(paths[2]).write_bytes(Path(paths[2]).read_bytes()[:-3000])
    _, blocks, faults = read(paths)
    assert "2.mseed is damaged" in faults[0] and errors(blocks[0])[:2].max() < 0.005


def test_what_cannot_be_placed_or_aligned_is_refused(tmp_path):
    path, geometry = mseed(tmp_path / "a.mseed", map(trace, range(3))), tmp_path / "few.xml"
    with pytest.raises(InputError, match=r"no station for XX\.S2\.\.BHZ on 2024-03-01"):
        read([path], geometry=station_xml(geometry, (0, 1)))
    np.save(tmp_path / "plain.npy", np.ones((50, 2)))
    with pytest.raises(InputError, match="only miniSEED and SAC"):
        read([str(tmp_path / "plain.npy")], geometry=str(geometry))
    paths = [sac(tmp_path / f"{k}.sac", k, placed=k < 2) for k in range(3)]
    with pytest.raises(InputError, match=r"XX\.S2\.\.BHZ have no stla"):
        read(paths)
    with pytest.raises(InputError, match="one format"):
        read([path, paths[0]])
    with pytest.raises(InputError, match="same hours"):
        read([mseed(tmp_path / "apart.mseed", [trace(k, 100 * k) for k in range(3)])])


def test_without_obspy_the_extra_is_named(tmp_path, monkeypatch):
    path = mseed(tmp_path / "a.mseed", [trace(0), trace(1)])
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(InputError, match=r"\.\[seismic\]"):
        read([path])
