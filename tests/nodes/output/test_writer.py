import csv

from structlog.testing import capture_logs

from nodes.output.writer import ResultWriter
from nodes.runtime.memory import Memory

SOLVED = {"status": "solved"}
RELEASED_COLUMNS = (
    "stream,seq,start,end,time,utc,kind,id,angle_deg,bearing_deg,std_deg,rate_deg_s,coasting,"
    "power_db,snr_db,noise_var,status,lost_windows,restart,flags"
)


def test_a_restarted_writer_drops_half_a_line_and_follows_a_rotated_file(tmp_path):
    path, written = tmp_path / "out.jsonl", Memory().row("")
    path.write_text("an earlier run\n")
    writer = ResultWriter(str(path), None, written)
    assert path.read_text() == "an earlier run\n"
    writer.write([{"seq": 0}])
    path.write_text(path.read_text() + '{"se')
    writer = ResultWriter(str(path), None, written)
    writer.write([{"seq": 1}])
    assert path.read_text() == '{"seq":0}\n{"seq":1}\n'
    path.write_text("")
    writer.write([{"seq": 2}])
    ResultWriter(str(path), None, written).write([{"seq": 3}])
    assert path.read_text() == '{"seq":2}\n{"seq":3}\n'


def record(**further):
    track = {"id": 1, "angle_deg": 20.0, **further}
    return {"stream": 'a,"b', "seq": 0, "detections": [], "tracks": [track], "solver": SOLVED}


def test_a_line_keeps_its_columns_and_others_get_theirs_last(tmp_path):
    for name, extensions in ("line", ()), ("scan", ["bandwidth_hz", "frequency_hz"]):
        writer = ResultWriter(str(tmp_path / name), "csv", Memory().row(""))
        writer.write([record() | {"tracks": []}], extensions)
        writer.write([record(frequency_hz=1e8, bandwidth_hz=12.5e3)], extensions)
    line, scan = ((tmp_path / name).read_text().splitlines() for name in ("line", "scan"))
    assert line[0] == RELEASED_COLUMNS + ",echo_of"
    ends = ",frequency_hz,bandwidth_hz,echo_of", ",,,", ",100000000.0,12500.0,"
    assert scan == [row.rpartition(",")[0] + end for row, end in zip(line, ends, strict=True)]


def test_a_file_gains_the_columns_of_a_later_stream_and_a_restart_keeps_them(tmp_path):
    path, written = tmp_path / "out.csv", Memory().row("")
    writer = ResultWriter(str(path), None, written)
    writer.write([record(frequency_hz=5.0)], ["frequency_hz"])
    writer.write([record(elevation_deg=30.0)], ["elevation_deg"])
    ResultWriter(str(path), None, written).write([record()])
    rows = csv.DictReader(path.read_text().splitlines())
    cells = [(row["stream"], row["elevation_deg"], row["frequency_hz"]) for row in rows]
    assert cells == [('a,"b', "", "5.0"), ('a,"b', "30.0", ""), ('a,"b', "", "")]


def test_a_pipe_that_cannot_gain_a_column_says_so_once(capfd):
    writer = ResultWriter("-", "csv", Memory().row(""))
    with capture_logs() as logs:
        writer.write([record()])
        for _ in range(2):
            writer.write([record(elevation_deg=30.0)], ["elevation_deg"])
    assert [len(row) for row in csv.reader(capfd.readouterr().out.splitlines())] == [21] * 4
    assert ["elevation_deg" in entry["event"] for entry in logs] == [True]
