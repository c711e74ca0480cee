from nodes.output.writer import ResultWriter
from nodes.runtime.memory import Memory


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
