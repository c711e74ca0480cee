import pytest

from nodes.settings.loading import load_settings
from pipeline.errors import InputError


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("windw = 3", "windw: unknown key: did you mean window?"),
        ("window = 2.5", "window: expected a whole number, not 2.5"),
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
