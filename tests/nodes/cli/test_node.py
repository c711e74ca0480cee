"""Nodes started one by one, with CURVE between them."""

from contextlib import ExitStack

import numpy as np

from pipeline import LinearArray, StreamSpec
from tests.support.captures import plane_waves, samples_of
from tests.support.feeds import unused_port
from tests.support.nodes import PATIENCE_S, doastream, in_process, lines, started

IQ = plane_waves(50_000, 4, angles=(-40.0,)).astype(np.complex64)


def test_nodes_start_in_any_order_and_lose_nothing(tmp_path):
    np.save(tmp_path / "scene.npy", IQ)
    assert doastream("keygen", "keys/site", cwd=tmp_path).returncode == 0
    assert (tmp_path / "keys/site.key_secret").stat().st_mode & 0o077 == 0
    assert doastream("keygen", "keys/site", cwd=tmp_path).returncode == 2
    client = ["--key", "keys/site.key_secret", "--server-key", "keys/site.key"]
    roles = ("window", "estimate", "track", "publish", "record", "results")
    at = {role: f"tcp://127.0.0.1:{unused_port()}" for role in roles}
    commands = {
        "ingest": ["scene.npy", "--spacing", 0.5, "--stream", "../up", "--to", at["window"]],
        "track": ["--to", at["publish"]],
        "record": ["--record", "saved/run"],
        "window": ["--to", at["estimate"]],
        "publish": ["--publish", at["results"], "--subscribers", 1],
        "estimate": ["--to", at["track"]],
    }
    commands["ingest"] += ["--record-to", at["record"]]
    with ExitStack() as stack:
        processes = {}
        for role, words in commands.items():
            words += ["--listen", at[role]] if role in at else []
            words += ["--exit-after", 1] if role not in ("ingest", "record") else []
            node = started("node", role, *words, *client, "--allow", "keys", cwd=tmp_path)
            processes[role] = stack.enter_context(node)
        heard = doastream("listen", at["results"], "--stream", "../up", *client, cwd=tmp_path)
        recorder = processes.pop("record")
        assert {process.wait(PATIENCE_S) for process in processes.values()} == {0}
        recorder.terminate()
        assert (heard.returncode, recorder.wait()) == (0, 143)
    records = lines(heard.stdout)
    assert len({(record.pop("session"), record.pop("tracker_session")) for record in records}) == 1
    assert records == in_process(StreamSpec(LinearArray.uniform(4)), IQ, "../up")
    assert np.array_equal(samples_of(tmp_path / "saved/run-%2E%2E%2Fup.sigmf-meta"), IQ)
