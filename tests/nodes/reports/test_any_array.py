"""Scores and plots of streams with elevations and frequencies."""

import json
from pathlib import Path

import numpy as np
import pytest

from nodes.reports.history import read_histories
from nodes.reports.plotting import figure_of
from nodes.reports.truth import read_truth
from pipeline.array.directions import wrapped_deg


def save(path, lines):
    Path(path).write_text("".join(json.dumps(line) + "\n" for line in lines))
    return Path(path)


def results(path, *sources):
    """100 windows. Each of `sources` gives the fields of a track at a time from 0 to 1."""
    lines = []
    for seq in range(100):
        tracks = [{"id": n, **source(seq / 99)} for n, source in enumerate(sources, 1)]
        place = {"seq": seq, "start": 50 * seq, "end": 50 * seq + 50, "time": seq / 99}
        lines.append(place | {"detections": tracks, "tracks": tracks})
    return save(path, lines)


def truth(path, first, last):
    ends = enumerate((first, last))
    return save(path, [{"time": time, "sources": [{"id": 1, **end}]} for time, end in ends])


def lines_of(axes):
    """The points of every line, with NaN at its breaks."""
    lines = [each for each in axes.collections if hasattr(each, "get_segments")]
    return [path.vertices for each in lines for path in each.get_paths()]


def behind(time):
    return {"angle_deg": float(wrapped_deg(170.5 + 20 * time)), "elevation_deg": 60.0}


def test_a_truth_of_compass_angles_alone_scores_the_angles(command):
    truth("t", {"angle_deg": 170}, {"angle_deg": 190})
    score = json.loads(command("evaluate", results("r", behind), "t", "--json")[1])
    assert (score["rmse_deg"], score["misses"]) == (pytest.approx(0.5), 0)


def test_errors_run_along_great_circles(command):
    truth("t", *[{"angle_deg": 10, "elevation_deg": 89}] * 2)
    results("r", lambda _: {"angle_deg": -170, "elevation_deg": 88})
    assert json.loads(command("evaluate", "r", "t", "--json")[1])["rmse_deg"] == pytest.approx(3)


def test_a_source_behind_the_array_is_drawn_in_one_piece(tmp_path):
    [axes] = figure_of(read_histories(results(tmp_path / "r", behind), None)).axes
    assert np.diff(lines_of(axes)[0][:, 1]) == pytest.approx(20 / 99)
    low, high = axes.get_ylim()
    assert high - low < 30 and axes.yaxis.get_major_formatter()(high, 0).startswith("−16")


def test_no_line_crosses_the_picture_at_the_wrap_or_overhead(tmp_path):
    def circling(time):
        return {"angle_deg": float(wrapped_deg(700 * time)), "elevation_deg": 10.0}

    def overhead(time):
        return {"angle_deg": 20 if time < 0.5 else -160, "elevation_deg": 90 - abs(60 * time - 30)}

    known = read_truth(truth(tmp_path / "t", overhead(0), overhead(1)))
    histories = read_histories(results(tmp_path / "r", circling, overhead), None)
    angles, elevations = figure_of(histories, known).axes
    assert np.nanmax([*np.abs(np.concatenate([np.diff(x[:, 1]) for x in lines_of(angles)]))]) < 8
    assert lines_of(elevations)[0][:, 1].max() == pytest.approx(90, abs=0.1)


def test_a_scan_is_drawn_against_frequency(tmp_path):
    def channel(angle_deg, frequency_hz):
        return lambda _: {"angle_deg": angle_deg, "frequency_hz": frequency_hz, "bandwidth_hz": 2e5}

    path = results(tmp_path / "r", channel(-30, 433e6), channel(-30, 434e6))
    _, axes = figure_of(read_histories(path, None)).axes
    bars = [[(432.9, -30), (433.1, -30)], [(433.9, -30), (434.1, -30)]]
    np.testing.assert_allclose(lines_of(axes)[2:], bars)
    low, high = axes.get_xlim()
    assert axes.get_xlabel() == "Frequency (MHz)" and 432.5 < low < 432.9 < 434.1 < high < 434.5


def test_a_turning_station_is_drawn_by_the_compass_with_its_truth(tmp_path):
    def turning(time):
        return {"angle_deg": 40 - 90 * time, "bearing_deg": 250.0, "elevation_deg": 0.0}

    known = read_truth(truth(tmp_path / "t", {"angle_deg": 40}, {"angle_deg": -50}))
    [axes] = figure_of(read_histories(results(tmp_path / "r", turning), None), known).axes
    drawn = np.concatenate(lines_of(axes))[:, 1]
    assert "Compass" in axes.get_ylabel() and drawn[~np.isnan(drawn)] == pytest.approx(250)


@pytest.mark.parametrize(
    ("field", "figure"), [("range_m", "range_rmse_m"), ("speed_m_s", "speed_rmse_m_s")]
)
def test_a_range_or_a_speed_is_scored_and_drawn(command, field, figure):
    path = results("r", lambda time: {"angle_deg": 10.0, field: 2.25 + time})
    truth("t", {"angle_deg": 10, field: 2}, {"angle_deg": 10, field: 3})
    assert json.loads(command("evaluate", "r", "t", "--json")[1])[figure] == pytest.approx(0.25)
    _, axes = figure_of(read_histories(path, None)).axes
    assert np.nanmax(np.concatenate(lines_of(axes))[:, 1]) == pytest.approx(3.25)


def test_the_labels_of_a_busy_scan_do_not_cover_each_other(tmp_path):
    def channel(n):
        return lambda _: {"angle_deg": n % 3, "frequency_hz": 1e6 + n**3, "bandwidth_hz": 1.0}

    figure = figure_of(read_histories(results(tmp_path / "r", *map(channel, range(40))), None))
    figure.draw_without_rendering()
    for axes in figure.axes:
        boxes = [text.get_window_extent().padded(-2) for text in axes.texts]
        assert len(boxes) > 2 and all(box.count_overlaps(boxes) == 1 for box in boxes)
