import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from nodes.reports.history import MOST_WINDOWS, read_histories

TRUTH = Path(__file__).parent / "samples/truth-v1.jsonl"


def results(count=20, stream="default"):
    """Lines whose track is 0.1° off TRUTH, and whose detection is 0.2° off."""
    lines = []
    for seq in range(count):
        angle = 40 * (seq + 0.5) / count - 10
        record = {"v": 1, "stream": stream, "seq": seq, "start": 50 * seq, "end": 50 * seq + 50}
        record["time"] = 10 * (seq + 0.5) / count
        record["detections"] = [{"angle_deg": angle - 0.2}]
        record["tracks"] = [{"id": 1, "angle_deg": angle + 0.1, "std_deg": 0.1, "coasting": False}]
        lines.append(json.dumps(record) + "\n")
    return "".join(lines)


SAVED = {
    "clean": results().encode(),
    "marked": results().encode("utf-8-sig"),
    "powershell": results().replace("\n", "\r\n").encode("utf-16"),
    "blank lines": results().replace("\n", "\n \n").encode(),
    "cut short": (results() + results()[:70]).encode(),
    "status lines": results().replace("\n", '\n{"v": 1, "kind": "heartbeat"}\n').encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_results_score_alike_however_they_were_saved(command, form):
    Path("r.jsonl").write_bytes(SAVED[form])
    code, out, _ = command("evaluate", "r.jsonl", TRUTH, "--json")
    score = json.loads(out)
    assert (code, score["windows"], score["id_switches"], score["misses"]) == (0, 20, 0, 0)
    assert (score["rmse_deg"], score["detection_rmse_deg"]) == pytest.approx((0.1, 0.2))
    bound_deg = np.degrees(np.sqrt(6 / (50 * 10 * 4 * 15)) / np.pi)
    assert score["crb_ratio"] == pytest.approx(0.2 / bound_deg, rel=0.05)


def test_limits_set_the_exit_code(command):
    Path("r.jsonl").write_text(results())
    assert command("evaluate", "r.jsonl", TRUTH, "--max-rmse=0.11", "--max-id-switches=0")[0] == 0
    code, out, err = command("evaluate", "r.jsonl", TRUTH, "--max-rmse=0.09")
    assert (code, "FAIL" in out, "rmse_deg" in err) == (1, True, True)
    assert command("evaluate", "r.jsonl", TRUTH, "--max-rmse=9", "--cutoff=0.01")[0] == 1


def test_truth_needs_no_scenario_and_one_stream_can_be_chosen(command):
    Path("t.jsonl").write_text("".join(TRUTH.read_text().splitlines(True)[1:]))
    Path("r.jsonl").write_text(results(20, "a") + results(7, "b"))
    score = json.loads(command("evaluate", "r.jsonl", "t.jsonl", "--json", "--stream=b")[1])
    assert (score["windows"], score["crb_ratio"]) == (7, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no windows"),
        ("time,angle\n1,2\n", "line 1: this is not a JSON object"),
        (results()[:70] + "\n" + results(), "line 1: this is not a JSON object"),
        (results()[:-2] + ",}", "line 20: this is not a JSON object"),
        ("[" * 100_000, "not a JSON object"),
        (results().replace('"v": 1', '"v": 2'), "not version 1"),
        (results().replace('"id": 1', '"id": "x"'), "line 1: tracks[0].id: expected"),
        (results(2, "a") + results(2, "b"), "choose one with --stream"),
        (TRUTH.read_text(), "holds truth"),
    ],
    ids=range(9),
)
def test_wrong_results_get_one_line(command, text, message):
    Path("r.jsonl").write_text(text)
    code, out, err = command("evaluate", "r.jsonl", TRUTH)
    assert (code, out, len(err.splitlines())) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(("name", "mark"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF")])
@pytest.mark.parametrize("count", [0, 1])
def test_plots_take_their_format_from_the_name(command, name, mark, count):
    Path("r.jsonl").write_text(results(count))
    assert command("plot", "r.jsonl", "--out", name)[0] == 0
    assert Path(name).read_bytes().startswith(mark)


def test_each_stream_has_a_panel_and_its_name_stays_text(command):
    Path("r.jsonl").write_text(results(20, r"$\oops{$ <b>") + results(20, "north"))
    assert command("plot", "r.jsonl", "--out", "a.svg", "--truth", TRUTH)[0] == 0
    groups = {element.get("id", "") for element in ElementTree.parse("a.svg").iter()}
    assert {name for name in groups if name.startswith("axes_")} == {"axes_1", "axes_2"}


def test_long_results_are_thinned_and_gaps_break_lines(tmp_path):
    lines = results(20_000).splitlines(True)
    (tmp_path / "r.jsonl").write_text("".join(lines[:9000] + lines[9100:]))
    track = read_histories(tmp_path / "r.jsonl", None)["default"].tracks()[1]
    assert MOST_WINDOWS / 2 <= len(track) <= MOST_WINDOWS
    assert np.isnan(track[:, 0]).sum() == 1
    assert track[[0, -1], 0] == pytest.approx([0, 10], abs=0.01)


def test_a_line_is_drawn_across_a_few_missing_windows(tmp_path):
    (tmp_path / "r.jsonl").write_text("".join(results(60).splitlines(True)[::3]))
    track = read_histories(tmp_path / "r.jsonl", None)["default"].tracks()[1]
    assert len(track) == 20 and not np.isnan(track[:, 0]).any()


def test_a_name_in_any_script_is_drawn_without_boxes(command, recwarn):
    Path("r.jsonl").write_text(results(5, "会议室 Ω ⌚"))
    assert command("plot", "r.jsonl", "--out", "a.png")[0] == 0
    assert not [each for each in recwarn if "Glyph" in str(each.message)]


def test_an_output_never_overwrites_an_input(command):
    Path("r.svg").write_text(results())
    assert "overwrite" in command("plot", "r.svg", "--out", "./r.svg")[2]
    scene = "sample_rate_hz = 10\nduration_s = 1\narray = { positions = [0, 0.5] }"
    Path("s.truth.jsonl").write_text(scene)
    assert "overwrite" in command("simulate", "s.truth.jsonl", "--out", "s")[2]
    assert (Path("r.svg").read_text(), Path("s.truth.jsonl").read_text()) == (results(), scene)


def test_a_missing_extra_is_named(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "[plot]" in command("plot", "r.jsonl", "--out", "a.png")[2]


def test_the_seed_decides_the_samples(command):
    for base, seed in ("a", 1), ("b", 1), ("c", 2):
        assert command("simulate", "static", "--out", base, "--seed", seed)[0] == 0
    a, b, c = (Path(f"{base}.sigmf-data").read_bytes() for base in "abc")
    assert a == b != c
