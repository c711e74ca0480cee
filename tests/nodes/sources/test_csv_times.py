"""A column of times gives the rate by its usual step, and its jumps are gaps."""

import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from structlog.testing import capture_logs

from doastream import locate
from nodes.sources.base import InputOptions
from nodes.sources.captures.csv.clock import Clock
from nodes.sources.opening import open_source
from pipeline.errors import InputError
from tests.support.captures import blocks_of, faults_of, indices_of, info_of, samples_of

RNG = np.random.default_rng(0)


def saved(folder, times, title="Time (s)", form="%.7f"):
    """Channel 0 holds each row's number."""
    table = np.c_[times, np.arange(len(times)), np.ones(len(times))]
    header = f"{title},a,b"
    np.savetxt(folder / "x.csv", table, [form, "%d", "%.1f"], ",", header=header, comments="")
    return folder / "x.csv"


def timing_of(times, form="%.9f"):
    clock = Clock("x.csv", 1.0)
    for row, time in enumerate(times):
        clock.add(row, row + 2, float(form % time))
    found = clock.timing(len(times))
    return found.rate_hz, [run for _, run in found.runs], " ".join(found.faults)


@pytest.mark.parametrize(
    ("title", "rate_hz"),
    [
        ("Time (seconds)", 2),
        ("Elapsed time (s)", 2),
        ("Seconds", 2),
        ("time in sec", 2),
        ("Zeit [ms]", 2e3),
        ("TimeMs", 2e3),
        ("millis", 2e3),
        ("Relative Time / milliseconds", 2e3),
        ("timestamp_us", 2e6),
        ("t (μs)", 2e6),
        ("Time,a,b\n(ms)", 2e3),
        ("Elapsed time", None),
    ],
)
def test_titles_of_times(tmp_path, title, rate_hz):
    info = info_of(saved(tmp_path, np.arange(40) / 2, title))
    assert (info.channels, info.sample_rate_hz) == (2, rate_hz)


@pytest.mark.parametrize("title", ["Time", "Elapsed time (ms)"])
def test_times_that_carry_their_unit(tmp_path, title):
    assert info_of(saved(tmp_path, np.arange(40) / 2, title, "%.1f ms")).sample_rate_hz == 2000


@pytest.mark.parametrize("title", ["Mic (S)", "mic_s", "time series 1"])
def test_a_sensor_with_such_a_title_is_a_sensor(tmp_path, title):
    info = info_of(saved(tmp_path, RNG.standard_normal(40), title))
    assert (info.channels, info.sample_rate_hz) == (3, None)


@pytest.mark.parametrize(
    ("rate_hz", "form", "origin_s"),
    [
        (44100, "%.6f", 0),
        (48000, "%.5f", -0.1),
        (96000, "%.5f", 0),
        (16000, "%.4f", 0),
        (16000, "%.3f", 0.0004),
        (16000, "%.5g", 9),
        (8000, "%.6f", 1.7e9),
    ],
)
def test_rounded_times_give_the_rate_and_only_the_true_gap(rate_hz, form, origin_s):
    kept = np.r_[0:20_000, 25_000:40_000]
    found_hz, (before, after), faults = timing_of(origin_s + kept / rate_hz, form)
    assert (found_hz, before, len(after), faults) == (rate_hz, range(20_000), 15_000, "")
    assert after.start == pytest.approx(25_000, abs=16)


@pytest.mark.parametrize("fault", ["jitter", "stalls", "wrong", "missing"])
def test_a_clock_that_errs_and_recovers_makes_no_gap(fault):
    steps = np.arange(8000.0)
    if fault == "jitter":
        steps += RNG.normal(0, 0.4, len(steps))
    elif fault == "stalls":  # the host was busy, and then stamped the waiting rows at once
        for at, size in [(500, 3), (900, 40), (2000, 700)]:
            steps[at : at + size] = at + size - 1 + 0.01 * np.arange(size) / size
    else:
        steps[[700, 3000]] = (0, 1e6) if fault == "wrong" else np.nan
    assert timing_of(steps / 1000) == (1000, [range(8000)], "")


@pytest.mark.parametrize("lost", [[1234], [*range(300, 310), 5000], np.r_[65_530:65_600, 69_990]])
def test_gaps_of_any_size_and_place(lost):
    kept = np.delete(np.arange(70_000), lost)
    rate_hz, runs, _ = timing_of(kept / 1000, "%.3f")
    assert rate_hz == 1000
    np.testing.assert_array_equal(np.concatenate(runs), kept)


def test_a_logger_that_is_mostly_deaf():
    kept = np.arange(20_000).reshape(-1, 400)[:, :100].ravel()
    rate_hz, runs, _ = timing_of(kept / 8000)
    assert (rate_hz, len(runs), runs[-1]) == (8000, 50, range(19_600, 19_700))


def test_times_of_arrival_in_bursts_give_the_mean_rate():
    waits = RNG.uniform(1e-6, 5e-6, (200, 50)).cumsum(axis=1)
    rate_hz, runs, faults = timing_of((np.arange(200)[:, None] * 0.05 + waits).ravel())
    assert rate_hz == pytest.approx(1000, rel=0.01) and len(runs) == 1 and "bursts" in faults


@pytest.mark.parametrize("title", ["Time (s)", "Time"])
def test_rows_keep_their_place_in_the_stream(tmp_path, title):
    kept = np.r_[0:300, 500:900]
    path = saved(tmp_path, 5 + kept / 100, title)
    np.testing.assert_array_equal(indices_of(blocks_of(path)), kept)
    limits = {"start_s": 2.5, "stop_s": 6, "sample_rate_hz": 100}
    np.testing.assert_array_equal(indices_of(blocks_of(path, **limits)), np.r_[250:300, 500:600])
    np.testing.assert_array_equal(samples_of(path, **limits)[:, 0], np.arange(250, 400))
    assert blocks_of(path, start_s=4, sample_rate_hz=100)[0].start == 500


def test_a_restart_is_a_gap_and_names_its_line(tmp_path):
    path = saved(tmp_path, np.r_[0:300, 350:400, 0:200] / 100)
    assert info_of(path).sample_rate_hz == 100
    np.testing.assert_array_equal(indices_of(blocks_of(path)), np.r_[0:300, 350:400, 401:601])
    assert "goes back at line 352 " in faults_of(path)


@pytest.mark.parametrize(
    ("times", "message"),
    [(np.arange(50)[::-1], "back at line 3 "), (np.r_[0:50, 1e30], "line 52 ")],
)
def test_times_that_make_no_stream_are_refused_by_line(tmp_path, times, message):
    with pytest.raises(InputError, match=message):
        info_of(saved(tmp_path, times))


def test_info_counts_the_gap(tmp_path, command):
    report = json.loads(command("info", saved(tmp_path, np.r_[0:300, 500:900] / 100), "--json")[1])
    assert [report[key] for key in ("sample_rate_hz", "gaps", "samples", "end")] == [
        100,
        1,
        700,
        900,
    ]


BEGAN = datetime(2026, 5, 3, 23, 59, 59, 900_000, UTC)  # so that midnight falls within
EAST = timezone(timedelta(hours=5, minutes=30))
KEPT = np.r_[0:300, 4300:4700]


def dated(folder, header, spell, delimiter=","):
    moments = (BEGAN + timedelta(seconds=int(k) / 2000) for k in KEPT)
    rows = [delimiter.join([spell(at), str(row), "1"]) for row, at in enumerate(moments)]
    (folder / "x.csv").write_text("\n".join([header, *rows]))
    return folder / "x.csv"


@pytest.mark.parametrize(
    ("header", "form", "delimiter", "utc"),
    [
        ("timestamp,a,b", lambda at: at.isoformat(), ",", "given"),
        ("", lambda at: at.astimezone(EAST).isoformat(" "), "\t", "given"),
        ("Zeit;a;b", "{:%Y-%m-%dT%H:%M:%S,%f}000Z".format, ";", "given"),
        ("when,a,b", "{:%Y%m%dT%H%M%S.%f%z}".format, ",", "given"),
        ("Date,Time (UTC),a,b", "{:%Y/%m/%d,%H:%M:%S.%f}".format, ",", "given"),
        ("date time a b", "{:%Y-%m-%d %H:%M:%S.%f}".format, " ", "guessed"),
        (",a,b", '"{:%Y-%m-%d %H:%M:%S.%f}"'.format, ",", "guessed"),
        ("Time,a,b", "{:%H:%M:%S.%f}".format, ",", None),
        ("Time,a,b", "{:%m/%d/%Y %I:%M:%S.%f %p}".format, ",", None),
        ("Datum;Uhrzeit;a;b", "{:%d.%m.%Y;%H:%M:%S,%f}".format, ";", None),
        (
            "t_s,stamp,a,b",
            lambda at: f"{(at - BEGAN).total_seconds() + 7},{at.isoformat()}",
            ",",
            "given",
        ),
    ],
)
def test_dates_give_the_rate_the_gaps_and_the_time(tmp_path, header, form, delimiter, utc):
    path = dated(tmp_path, header, form, delimiter)
    assert info_of(path).sample_rate_hz == 2000
    np.testing.assert_array_equal(indices_of(blocks_of(path)), KEPT)
    np.testing.assert_array_equal(samples_of(path), np.c_[np.arange(700), np.ones(700)])
    for block in blocks_of(path, start_s=0.05):
        due_ns = 1_777_852_799_900_000_000 + 500_000 * block.start
        assert block.utc_ns is None if utc is None else abs(block.utc_ns - due_ns) < 100
    with capture_logs() as logs:
        assert not faults_of(path)
    assert ["no zone" in entry["event"] for entry in logs] == [True] * (utc == "guessed")


def test_a_dated_row_that_is_damaged_is_named_and_a_total_is_no_sample(tmp_path):
    path = dated(tmp_path, "when,a,b", datetime.isoformat)
    text = path.read_text()
    path.write_text(text + "\nTotal,244650,700")
    assert len(samples_of(path)) == 700 and "'Total'" in faults_of(path)
    path.write_text(text.replace(",0,1", ",about 0,1"))
    with pytest.raises(InputError, match=r"line 2 .*'about 0'"):
        info_of(path)


@pytest.mark.parametrize(
    ("header", "form", "cause"),
    [
        ("Time,a,b", lambda at: str(at.timestamp()), "'Time' has no unit"),
        ("Time,a,b", "{:%M:%S.%f}".format, "neither numbers nor ISO times"),
        ("Time,a,b", lambda _: "2026-05-03T10:00:00Z", "never advance"),
    ],
)
def test_a_refusal_for_want_of_a_rate_says_what_the_times_lack(tmp_path, header, form, cause):
    with pytest.raises(InputError, match=f"sample_rate.*{cause}"):
        locate(dated(tmp_path, header, form), spacing_m=0.1)


@pytest.mark.parametrize(
    ("titles", "select", "order"),
    [
        ("ch4,ch3,ch2,ch1", None, "3,2,1,0"),
        (
            "Mic 1 (V),Mic 10 (V),Mic 11 (V)," + ",".join(f"Mic {n} (V)" for n in range(2, 10)),
            None,
            "0,3,",
        ),
        ("Dev1/ai1,Dev1/ai0,Dev1/ai2", None, "1,0,2"),
        ("I2,Q2,I1,Q1", None, "1,0"),
        ("ch4,ch3,ch2,ch1", (1, 2, 3), "3,2,1"),
        ("ch4,ch3,ch2,ch1", (3, 2, 1, 0), None),
        ("ch4,ch3,ch2,ch1", (0, 1, 2, 3), None),
        ("ch1,ch2,ch9,ch10", None, None),
        ("SN4411,SN1290,SN3001", None, None),
        ("A2,B1,C0", None, None),
        ("x=0.1,x=0.02,x=0.3", None, None),
    ],
)
def test_channels_that_are_numbered_out_of_order_are_told_of(tmp_path, titles, select, order):
    values = RNG.standard_normal((50, titles.count(",") + 1))
    np.savetxt(tmp_path / "x.csv", values, "%.3f", ",", header=titles, comments="")
    with open_source([str(tmp_path / "x.csv")], InputOptions(select=select)) as source:
        told = [(each.code, f"the order {order}" in each.message) for each in source.notices]
    assert told == [("column-order", True)] * bool(order)
