"""Results in CSV read as their JSON Lines do. Version 0.1.0 wrote both samples."""

import re
from pathlib import Path

import pytest

from doastream import InputError, load_results

SAMPLES = Path(__file__).parent / "samples"
TABLE = (SAMPLES / "results-v1.csv").read_text()
HEAD, *ROWS = TABLE.splitlines(True)

SAVED = {
    "as written": TABLE.encode(),
    "powershell": TABLE.replace("\n", "\r\n").encode("utf-16"),
    "german": ("sep=;\n" + TABLE.replace(",", ";").replace(".", ",")).encode("utf-8-sig"),
    "spreadsheet": f"My run,,\n,,\n{TABLE.replace('false', 'FALSE')},,,\n".encode(),
    **{word: TABLE.replace("false", word).encode() for word in ("FALSCH", "FAUX", "ЛОЖЬ")},
    "r": re.sub(r"(?<=,)(?=[,\n])", "NA", TABLE).encode(),
    "pandas": "".join([f",{HEAD}", *(f"9,{r.replace('k,1,', 'k,1.0,')}" for r in ROWS)]).encode(),
}


def test_version_1_of_the_results_loads():
    found = load_results(SAMPLES / "results-v1.jsonl")
    (source,) = found.sources
    assert len(found.records) == 5
    assert (source.angle_deg, source.bearing_deg) == pytest.approx((20, 110), abs=0.2)


@pytest.mark.parametrize("form", SAVED)
def test_a_table_gives_the_same_records_however_it_was_saved(form, tmp_path):
    (path := tmp_path / "r.txt").write_bytes(SAVED[form])
    expected = load_results(SAMPLES / "results-v1.jsonl").records
    assert load_results(path).records == [r | {"solver": {"status": "solved"}} for r in expected]


@pytest.mark.parametrize("word", ["WAHR", "VRAI", "Verdadero"])
def test_a_spreadsheets_word_for_true(word, tmp_path):
    (path := tmp_path / "r.csv").write_text(TABLE.replace("false", word))
    assert load_results(path).records[-1]["tracks"][0]["coasting"] is True


def test_the_commands_read_it(command):
    jsonl, table = (
        command("evaluate", SAMPLES / f"results-v1.{form}", SAMPLES / "truth-v1.jsonl", "--json")
        for form in ("jsonl", "csv")
    )
    assert jsonl == table and table[0] == 0
    assert command("plot", SAMPLES / "results-v1.csv", "--out", "a.svg")[0] == 0


def test_a_last_row_that_is_cut_short_is_left_out(tmp_path):
    (path := tmp_path / "r.csv").write_text(TABLE + "default,5,160,224,1.92,,detection,,2")
    with pytest.warns(UserWarning, match="cut short"):
        assert len(load_results(path).records) == 5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("".join([HEAD, *reversed(ROWS)]), "sorted by seq"),
        (TABLE.replace("angle_deg", "angle"), "no column angle_deg"),
        (TABLE.replace(",128,", ",1.280,"), "'1.280' cannot be the end"),
        (re.sub(r"\.(?=\d)", ",", TABLE), "line 2"),
        (TABLE + ROWS[0].replace("default", "other"), "choose one with `stream`"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(text, cause, tmp_path):
    (path := tmp_path / "r.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_results(path)
