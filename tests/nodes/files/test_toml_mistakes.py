import numpy as np
import pytest

from nodes.settings.loading import load_settings
from pipeline.errors import InputError
from tests.support.nodes import doastream


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("windw = 3", "windw: unknown key: did you mean window?"),
        ("window = 2.5", "window: expected a whole number, not 2.5"),
        ("window = true", "window: expected a number, not true or false"),
        ("streams.a.positions = [false, 1]", "streams.a.positions[0]: expected a number"),
        ("positions = 3", "positions: expected a list in [ ], not 3"),
        ("streams = 3", "streams: expected a table of keys"),
        ('solver = "cvx"', "solver: expected one of newton, scs, not 'cvx'"),
        ('streams.a.method = "x"', "streams.a.method: expected one of anm"),
        ("band = [5, 1]", "band: expected LO:HI with LO below HI"),
        ("false_alarm = 2", "false_alarm: expected less than 0.5"),
        ("spacing = 0,5", "'spacing = 0,5': write a number with a decimal point"),
        ("solver = newton", "'solver = newton': put text in quotes"),
        ("band = 300:4000", "put text in quotes"),
        ("conjugate = True", "in lower case"),
        (r'input = "C:\Users\x.wav"', "in single quotes"),
        ("solver = “scs”", "typographic"),
        ("Roof array", "begin a comment with #"),
        ("positions = [0, 1", "'positions = [0, 1': correct that line"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_what_was_expected(tmp_path, line, message):
    path = tmp_path / "site.toml"
    path.write_text(f"hop = 4\n{line}\n", "utf-8")
    with pytest.raises(InputError) as caught:
        load_settings(path)
    assert str(caught.value).startswith(str(path))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("text", "flags", "start"),
    [
        ('format = "cf33"', [], "site.toml: format: 'cf33' is not a format"),
        ('format = "npy"', ["--format", "cf33"], "'cf33' is not a format"),
        ("start = 5\nstop = 2\nconjugate = true", [], "site.toml: stop: "),
        ('calibration = "none.json"', [], "site.toml: calibration: "),
        ("streams.a.sources = 99\nstreams.b.sources = 98", [], "site.toml: streams."),
    ],
)
def test_a_mistake_that_shows_later_names_the_file_and_the_key_too(tmp_path, text, flags, start):
    np.save(tmp_path / "x.npy", np.ones((100, 4), complex))
    (tmp_path / "site.toml").write_text(f'input = "x.npy"\nspacing = 0.5\n{text}\n')
    done = doastream("run", "--config", "site.toml", *flags, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.decode().splitlines()[-1].startswith(f"doastream: error: {start}")
