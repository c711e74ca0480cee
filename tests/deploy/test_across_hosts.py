"""Nodes on hosts of their own, with CURVE, while links are cut and restored."""

from itertools import pairwise

import pytest

from nodes.cli.commands.keygen import keygen
from tests.support.network import network, printed

SCENE = """
sample_rate_hz = 1600
duration_s = 100
repeat = true
array = { sensors = 8, spacing = 0.5 }
sources = [{ angle_deg = -20 }, { angle_deg = 35 }]
"""
HOP_S = 32 / 1600
CHAIN = "ingest", "window", "estimate", "track", "publish", "desk"


def test_estimates_resume_after_a_cut_and_the_loss_is_counted(tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    for name in CHAIN:
        keygen(str(tmp_path / name))
    commands = {name: ["node", name, f"--key={tmp_path / name}.key_secret"] for name in CHAIN}
    commands["desk"][:2] = "listen", "tcp://publish:5600"
    commands["ingest"] += f"sim:{tmp_path}/scene.toml", "--pace=1", "--live"
    commands["publish"] += "--publish=tcp://0.0.0.0:5600", "--metrics=127.0.0.1:9600"
    for sender, receiver in [*pairwise(CHAIN[:-1]), ("desk", "publish")]:
        commands[sender].append(f"--server-key={tmp_path / receiver}.key")
        commands[receiver].append(f"--allow={tmp_path / sender}.key")
        if sender != "desk":
            commands[sender].append(f"--to=tcp://{receiver}:7000")
            commands[receiver].append("--listen=tcp://0.0.0.0:7000")

    with network(tmp_path) as net:
        hosts = {name: net.host(name) for name in CHAIN}
        desk = [hosts[name].start("doastream", *commands[name]) for name in CHAIN][-1]

        def health():
            return hosts["publish"].streams_at("127.0.0.1:9600")["default"]

        def flowing():
            """Wait for a second of results that are all newer than now."""
            count = len(printed(desk))
            net.until(lambda: len(printed(desk)) > count + 1 / HOP_S and health()["state"] == "ok")

        flowing()
        for name in "estimate", "ingest":  # windows are lost, and then samples
            flowing()
            seen, before = len(printed(desk)), health()
            net.cut(hosts[name])
            net.until(lambda: health()["state"] == "stalled" and health()["sample_age_s"] > 4)
            assert hosts["publish"].get("127.0.0.1:9600", "/health") is None
            net.restore(hosts[name])
            flowing()
            after, records = health(), printed(desk)[seen - 1 :]

            gaps = [later["seq"] - earlier["seq"] - 1 for earlier, later in pairwise(records)]
            assert [record.get("lost_windows", 0) for record in records[1:]] == gaps
            assert max(gaps) * HOP_S > 2
            assert after["lost_windows"] - before["lost_windows"] >= max(gaps)
            counted = [each["windows"] + each["lost_windows"] for each in (before, after)]
            assert counted[1] - counted[0] == after["next_seq"] - before["next_seq"]
            angles = sorted(track["angle_deg"] for track in records[-1]["tracks"])
            assert angles == pytest.approx([-20, 35], abs=1)
        assert after["lost_samples"] > before["lost_samples"]
