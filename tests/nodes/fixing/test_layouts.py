"""Layouts whose answer is known, and those that allow none."""

import json

import numpy as np
import pytest

from benchmarks.fixes import tally_of
from benchmarks.scenes.layouts import (
    FAMILIES,
    UNFIXABLE,
    driving,
    heard,
    metres,
    source,
    still,
    times,
)
from doastream import fix

pytestmark = pytest.mark.filterwarnings("ignore:no fix")

T = times(30)
CORNERS = (-2000, -500), (2200, -300), (-300, 3300)
TWO = (900, 1500), (-900, 300)


def records(stations, sources, on_earth=True, flaws=0.2, reflections=0):
    return heard(np.random.default_rng(1), stations, sources, on_earth, flaws, reflections).records


def network(places=CORNERS, t=T, **more):
    return [still(t, place, 70 * n, **more) for n, place in enumerate(places)]


def is_at(fixed, truths, within_m):
    offs = [min((np.hypot(*(metres(f) - t)), f["std_m"]) for f in fixed.fixes) for t in truths]
    return len(fixed.fixes) == len(truths) and all(off < min(within_m, 2 * s) for off, s in offs)


def reasons(fixed):
    return {each["reason"] for each in fixed.unfixed}


def test_two_bearings_cross_with_the_ellipse_that_their_errors_give():
    stations = [still(T, (0, -1000)), still(T, (-3000, 0))]
    [found] = fix(records(stations, [source(T, (0, 0))], False, 0)).fixes
    assert (found["x_m"], found["y_m"]) == pytest.approx((0, 0), abs=0.1)
    ellipse = found["ellipse"]
    assert ellipse["major_m"] / ellipse["minor_m"] == pytest.approx(3, rel=0.02)
    assert np.degrees(ellipse["minor_m"] / 1000) == pytest.approx(2.3, abs=0.3)
    assert min(ellipse["bearing_deg"], 180 - ellipse["bearing_deg"]) < 1
    assert found["std_m"] == pytest.approx(np.hypot(ellipse["major_m"], ellipse["minor_m"]), 1e-3)
    assert {each["station"] for each in found["tracks"]} == {"input 1", "input 2"}


def test_a_third_station_leaves_out_the_false_crossings():
    fixed = fix(records(network(), [source(T, place) for place in TWO]))
    assert is_at(fixed, TWO, 60) and not fixed.unfixed


@pytest.mark.parametrize("told_by", ["nothing", "frequency", "turns"])
def test_two_stations_pair_two_sources_only_if_something_tells_them_apart(told_by):
    places = (-500, 1500), (400, 1300)
    on = [(n == T // 5 % 2) | (told_by != "turns") for n in (0, 1)]
    hertz = (1e8, 1.00025e8) if told_by == "frequency" else (None, None)
    sources = [
        source(T, p, on=o, frequency_hz=f) for p, o, f in zip(places, on, hertz, strict=True)
    ]
    fixed = fix(records(network([(-1500, 0), (1500, 0)]), sources))
    if told_by == "nothing":
        assert not fixed.fixes and reasons(fixed) == {"ambiguous"}
        candidates = [metres(at) for each in fixed.unfixed for at in each["candidates"]]
        assert all(min(np.hypot(*(at - place)) for at in candidates) < 80 for place in places)
    else:
        assert is_at(fixed, places, 80)


def test_a_drive_finds_its_own_compass_to_be_wrong():
    t = times(120)
    car = driving(np.interp(t, (30, 34, 60, 64, 90, 94), (0, 90, 90, 0, 0, -90)), bias_deg=12)
    assert is_at(
        fix(records([car], [source(t, (600, 500))], reflections=0.3), every=60), [(600, 500)], 25
    )


def test_several_sources_show_a_still_stations_bias():
    places = [*TWO, (0, 0), (-200, 2200), (1200, 400)]
    stations = network(bias_deg=0)
    stations[0] = stations[0]._replace(bias_deg=5)
    given = records(stations, [source(T, p, frequency_hz=1e6 * n) for n, p in enumerate(places, 1)])
    assert is_at(fix(given), places, 70)  # where 5° is about 250 m


@pytest.mark.parametrize(
    ("stations", "place", "reason"),
    [
        (network(CORNERS[:1]), (0, 900), "one_place"),
        ([driving(np.zeros(len(T)))], (0, 900), "range_open"),
        (network([(0, 0), (300, 0)]), (0, 30_000), "range_open"),
        (network([(0, 0), (2000, 0)]), (900, 0), "range_open"),
        ([still(T, (x, 0), bias_deg=x / 10) for x in (-600, 600)], (0, 900), "no_crossing"),
        ([still(T, (x, 0), line=True) for x in (0, 900)], (400, 900), "mirror"),
        ([driving(0 * T, line=True)._replace(headings_deg=0 * T + 90)], (200, 200), "mirror"),
    ],
)
def test_a_layout_that_allows_no_fix_gives_its_reason(stations, place, reason):
    with pytest.warns(UserWarning, match=reason):
        fixed = fix(records(stations, [source(T, place)]))
    assert not fixed.fixes and reasons(fixed) == {reason}


def test_lines_fix_a_source_if_they_are_told_that_it_is_ahead_or_only_one_side_crosses():
    talker = [source(T, (1, 2))]
    on_one_wall = records([still(T, (x, 0), line=True) for x in (0, 3)], talker, False)
    assert is_at(fix(on_one_wall, ahead=True), [(1, 2)], 0.1)
    on_two = [still(T, (2, 0), line=True), still(T, (0, 3), 90, line=True)]
    assert is_at(fix(records(on_two, talker, False)), [(1, 2)], 0.1)


@pytest.mark.parametrize("mark", [{"echo_of": 1}, {"coasting": True}])
def test_echoes_and_predictions_are_passed_over(mark):
    given = records(network(), [source(T, place) for place in TWO])
    for record in (record for station in given for record in station):
        record["tracks"][1] |= mark
    assert is_at(fix(given), TWO[:1], 60)


def test_a_reflection_that_takes_a_track_for_seconds_does_not_move_the_fix():
    given = records(network(CORNERS[:2]), [source(T, TWO[0])])
    for record in given[0][-28:]:
        record["tracks"][0]["angle_deg"] -= 20
    assert is_at(fix(given), TWO[:1], 60)


def test_a_moving_source_keeps_its_id_when_a_station_drops_out(tmp_path):
    t = times(120)
    stations, mover = network(t=t), source(t, (-900, 900), (20, 0))
    stations[2] = stations[2]._replace(until_s=40)
    fix(records(stations, [mover]), out=tmp_path / "fixes.jsonl")
    lines = [json.loads(line) for line in (tmp_path / "fixes.jsonl").read_text().splitlines()]
    assert len(lines) == pytest.approx(120, abs=3)
    for line in lines[5:]:
        [found] = line["fixes"]
        assert found["id"] == 1
        assert np.hypot(*(metres(found) - (20 * line["time"] - 900, 900))) < 2 * found["std_m"]
    assert (found["speed_m_s"], found["course_deg"]) == pytest.approx((20, 90), rel=0.2)


def test_a_source_that_has_fallen_silent_stays_in_the_last_line():
    t = times(900)
    sources = [source(t, TWO[0], on=t < 20), source(t, TWO[1], on=t > 800)]
    fixed = fix(records(network(CORNERS[:2], t), sources))
    assert is_at(fixed, TWO, 80)
    assert [each["seen"] for each in fixed.fixes] == pytest.approx([20, 900], abs=2)


def test_elevations_give_the_height_only_if_they_were_searched():
    places = (0, 0), (3, 0)
    given = records(network(places), [source(T, (1, 2))], False, 0)
    assert "z_m" not in fix(given).fixes[0]
    for (x, _), station in zip(places, given, strict=True):
        for n, record in enumerate(station):
            record["station"]["z_m"] = 0.8
            elevation_deg = np.degrees(np.arctan2(0.7, np.hypot(1 - x, 2))) + 0.01 * (n % 2)
            record["tracks"][0]["elevation_deg"] = float(elevation_deg)
    assert fix(given).fixes[0]["z_m"] == pytest.approx(1.5, abs=0.01)


def test_a_long_drive_keeps_a_bounded_memory_and_its_first_source():
    t = times(3000)
    car = driving(40 * np.sin(t / 15))
    sources = [source(t, (400, 400), on=t < 80), source(t, car.path_m[-200] + (500, 0), on=t > 80)]
    fixed = fix(records([car], sources), every=30)
    assert is_at(fixed, [each.path_m[0] for each in sources], 60)
    survey = fixed._survey
    assert len(survey.fixer.stations["input 1"].sights()) < 300
    assert len(survey.paths["input 1"].points_m) <= 1000


def test_random_layouts_are_mostly_fixed_honestly_and_seldom_falsely():
    tallies = [tally_of(name, seed=3, trials=3) for name in FAMILIES]
    fixable, false, honest, errors_m = (
        np.array([x for each in part for x in each]) for part in zip(*tallies, strict=True)
    )
    assert fixable.mean() > 0.8 and false.sum() <= 1 and honest.mean() > 0.88
    assert np.median(errors_m[:, 0] / errors_m[:, 1]) <= 1.02


@pytest.mark.parametrize("name", [name for name in UNFIXABLE if "moving" not in name])
def test_random_layouts_that_allow_no_fix_give_none(name):
    assert not tally_of(name, seed=3, trials=4).false
