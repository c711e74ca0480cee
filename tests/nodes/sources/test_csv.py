import numpy as np
import pytest

from pipeline.errors import InputError
from tests.support.captures import faults_of, info_of, samples_of

VALUES = np.array([[1.5 + 2j, -0.25 - 1j], [3 - 0.5j, 1e-3j], [0, 4.125 + 1j]])
CLEAN = "1.5+2j,-0.25-1j\n3-0.5j,0+1e-3j\n0,4.125+1j\n"
PAIRS = "1.5,2,-0.25,-1\n3,-0.5,0,1e-3\n0,0,4.125,1\n"


def saved(folder, text, encoding="utf-8"):
    (folder / "x.csv").write_bytes(text.encode(encoding))
    return folder / "x.csv"


def prefixed(text, *cells):
    return "".join(f"{cell},{line}\n" for cell, line in zip(cells, text.splitlines(), strict=True))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("j", "i").replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("\n", ";\n"),
        CLEAN.replace(",", "\t").replace("-", "−"),
        "  1.5 + 2i  -0.25 - 1i\n  3 - 0.5i   0 + 1e-3i\n  0 + 0i   4.125 + 1i\n",
        '"1,5+2j","-0,25-1j"\n"3-0,5j","1e-3j"\n"0","4,125+1j"\n',
        " (1.5+2j), (-0.25+-1j)\n (3+-0.5j), (0+1e-3j)\n 0j, (4.125+1j)",
        "Roof array, 3 May\n\nleft,right\n" + CLEAN.replace("\n", "\n\n,\n"),
        "2024\nrate,48000\n# note\nleft,right\n" + CLEAN,
        "2024,\n" + CLEAN,
        ",0,1\n" + prefixed(CLEAN, 0, 1, 2),
        "0,1\n" + CLEAN,
        "when,a,b\n" + prefixed(CLEAN, *[f"2024-05-03T10:00:0{s}" for s in range(3)]),
        "I0,Q0,I1,Q1\n" + PAIRS,
        "I0,Q0,I1,Q1,Remarks\n" + PAIRS,
        "I0,Q0,I1,Q1,Remarks\n" + PAIRS.replace("\n", ",checked\n"),
        "# I,Q,I,Q\n" + PAIRS,
        "ch1_re,ch1_im,ch2_re,ch2_im\nV,V,V,V\n" + PAIRS,
        "Time (ms),real(a),imag(a),real(b),imag(b)\n" + prefixed(PAIRS, 0, 0.5, 1),
        "Q1,Q2,I1,I2\n2,-1,1.5,-0.25\n-0.5,1e-3,3,0\n0,1,0,4.125\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    path = saved(tmp_path, text, encoding)
    np.testing.assert_array_equal(samples_of(path), VALUES)
    assert faults_of(path) == ""


def test_nameless_pairs(tmp_path):
    path = saved(tmp_path, PAIRS)
    np.testing.assert_array_equal(samples_of(path, format="csv-iq"), VALUES)
    np.testing.assert_array_equal(samples_of(path, sensors=2), VALUES)
    assert "I, Q, I, Q" in faults_of(path, sensors=2)
    assert info_of(path, sensors=4).real


def test_a_time_column_with_a_unit_gives_the_rate(tmp_path):
    path = saved(tmp_path, "time_ms,a,b\n" + prefixed(CLEAN, 0, 0.5, 1))
    assert info_of(path).sample_rate_hz == 2000


def test_a_nameless_time_column_is_no_sensor(tmp_path):
    x = np.random.default_rng(0).standard_normal((300, 3))
    np.savetxt(tmp_path / "x.csv", np.c_[np.arange(300) / 8000, x], delimiter=",")
    np.testing.assert_array_equal(samples_of(tmp_path / "x.csv"), x)
    assert "rises evenly" in faults_of(tmp_path / "x.csv")


def test_one_row_a_sensor_with_labels(tmp_path):
    path = saved(tmp_path, "left,1,2,3,4,5,6,7,8\nright,8,7,6,5,4,3,2,1\n")
    assert samples_of(path).tolist() == [[n, 9 - n] for n in range(1, 9)]


def test_one_column_of_decimal_commas_a_file(tmp_path):
    path = saved(tmp_path, "0,5\n-1,25\n2,05\n")
    assert samples_of(path, path).tolist() == [[0.5, 0.5], [-1.25, -1.25], [2.05, 2.05]]


def test_missing_values_are_nan_and_keep_their_row(tmp_path):
    samples = samples_of(saved(tmp_path, "a,b\n1,\n,2\nNaN,#N/A\n-Inf,3\n4,5\n6,7\n"))
    assert np.isfinite(samples).sum(axis=1).tolist() == [1, 1, 0, 1, 2, 2]


def test_a_spreadsheet_error_is_missing_and_no_comment(tmp_path):
    samples = samples_of(saved(tmp_path, "a,b\n#DIV/0!,1\n2,3\n#VALUE!,4\n5,6\n"))
    np.testing.assert_array_equal(samples, [[np.nan, 1], [2, 3], [np.nan, 4], [5, 6]])


def test_a_last_line_cut_short_is_a_warning(tmp_path):
    path = saved(tmp_path, CLEAN + "1.5+")
    np.testing.assert_array_equal(samples_of(path), VALUES)
    assert "line 4" in faults_of(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "1,oops\n" + CLEAN, "line 4 .* 'oops'"),
        (CLEAN + "1,2,3\n" + CLEAN, "line 4 .* 3 values where others have 2"),
        ("1,5;2,5\n1.234,5;2,5\n3,5;4,5\n", "line 2 .* '1.234,5'"),
        ("1.5;2.5\n1,234;2.5\n3.5;4.5\n", "line 2 .* '1,234'"),
        ("a,b\n1.5,oops\n" + CLEAN, "line 2 .* 'oops'"),
        ("I0,Q0,I1,x\n" + PAIRS, "no Q column for 'I1'"),
        (CLEAN + "1,(0.25)\n" + CLEAN, r"line 4 .* '\(0.25\)'"),
        ("only,words\n", "no row of numbers"),
        pytest.param("1," * (5 << 20), "limit", id="long line"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        samples_of(saved(tmp_path, text))
