"""The very commands and configuration in deploy/, with namespaces in place of containers."""

import json
import re
import shlex
import signal
from functools import partial
from urllib.parse import quote

import pytest
import yaml

from nodes.cli.commands.keygen import keygen
from tests.support import tools
from tests.support.deploy import DEPLOY, image_command, manifests
from tests.support.network import network, printed

ENTRYPOINT, HEALTH_CHECK = image_command("ENTRYPOINT"), image_command("HEALTHCHECK")


@pytest.fixture
def net(tmp_path):
    with network(tmp_path) as made:
        yield made


def tracked(listener):
    return {record["stream"] for record in printed(listener) if len(record["tracks"]) >= 2}


def succeeds(host, words):
    return lambda: host.run(*words).returncode == 0


def test_the_image_runs_and_its_health_check_can_tell(net):
    host = net.host("container")
    health_check = succeeds(host, HEALTH_CHECK)
    assert not health_check()
    container = host.start(*ENTRYPOINT, *image_command("CMD"))
    net.until(lambda: tracked(container))
    assert health_check()


def test_compose(net):
    tools.program("prometheus")
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    hosts = {name: net.host(name) for name in services}
    for name, service in services.items():
        for volume in service.get("volumes", ()):
            source, target, _ = volume.split(":")
            for file in (DEPLOY / source).iterdir():
                hosts[name].put(f"{target}/{file.name}", file.read_bytes())
        program = ["prometheus"] if name == "prometheus" else ENTRYPOINT
        hosts[name].start(*program, *shlex.split(service["command"]))

    def published(name):
        (mapping,) = services[name]["ports"]
        assert mapping.startswith("127.0.0.1:")
        return f"{hosts[name].address}:{mapping.rpartition(':')[2]}"

    def query(expression):
        answer = user.get(published("prometheus"), f"/api/v1/query?query={quote(expression)}")
        return json.loads(answer)["data"]["result"] if answer else []

    user = net.host("user")
    listener = user.start("doastream", "listen", f"tcp://{published('publish')}")
    net.until(lambda: tracked(listener))
    assert "<html" in net.until(lambda: user.get(published("dashboard"), "/"))
    for name in services.keys() - {"prometheus"}:
        if not (own := services[name].get("healthcheck", {})).get("disable"):
            net.until(succeeds(hosts[name], own["test"][1:] if own else HEALTH_CHECK))
    net.until(lambda: len(query('up{job="doastream"} == 1')) == 5)
    rules = user.get(published("prometheus"), "/api/v1/rules")
    metrics = set(re.findall(r"doastream_\w+", rules))
    assert len(metrics) >= 5
    net.until(lambda: all(query(f'{metric}{{stream="default"}}') for metric in metrics))


def test_systemd(net):
    station, services = net.host("station"), []
    station.put("/etc/doastream/station.toml", (DEPLOY / "systemd/station.toml").read_text())
    for unit in DEPLOY.glob("systemd/*.service"):
        keys = dict(re.findall(r"(?m)^(\w+)=(.*)$", unit.read_text()))
        services.append((station.start(*shlex.split(keys["ExecStart"])), keys))
    station.start("doastream", "simulate", "soak", "--serve", "tcp://127.0.0.1:5555")
    listener = station.start("doastream", "listen")
    assert net.until(lambda: tracked(listener)) == {"station"}
    net.until(lambda: station.get("127.0.0.1:9600", "/health"))
    assert "<html" in net.until(lambda: station.get("127.0.0.1:8600", "/"))
    for process, keys in services:
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == int(keys["SuccessExitStatus"])


def pods(net):
    """A host for each pod, under the names that its Service would give it, with its spec."""
    services = {s["metadata"]["name"]: s["spec"] for s in manifests("Service")}
    for workload in manifests("Deployment", "StatefulSet"):
        name, spec = workload["metadata"]["name"], workload["spec"]
        labels = spec["template"]["metadata"]["labels"].items()
        chosen_by = [key for key, each in services.items() if each["selector"].items() <= labels]
        for pod in (f"{name}-{ordinal}" for ordinal in range(spec["replicas"])):
            names = [f"{pod}.{s}" if s == spec.get("serviceName") else s for s in chosen_by]
            yield net.host(pod, *names), spec["template"]["spec"]


def test_kubernetes(net, tmp_path):
    for name in "nodes", "viewer":
        keygen(str(tmp_path / name))
    secret = "nodes.key", "nodes.key_secret", "viewer.key"
    contents = {each["metadata"]["name"]: each["data"] for each in manifests("ConfigMap")}
    contents["doastream-keys"] = {name: (tmp_path / name).read_text() for name in secret}
    probes = []
    for host, spec in list(pods(net)):
        volumes = {
            v["name"]: contents[
                v["secret"]["secretName"] if "secret" in v else v["configMap"]["name"]
            ]
            for v in spec["volumes"]
            if "emptyDir" not in v
        }
        for container in spec["containers"]:
            for mount in container["volumeMounts"]:
                for name, text in volumes.get(mount["name"], {}).items():
                    if not (host.root / mount["mountPath"][1:] / name).exists():
                        host.put(f"{mount['mountPath']}/{name}", text)
            host.start(*ENTRYPOINT, *container["args"])
            probes += [(host, probe) for key, probe in container.items() if key.endswith("Probe")]

    user = net.host("user")
    keys = "--key", tmp_path / "viewer.key_secret", "--server-key", tmp_path / "nodes.key"
    listener = user.start("doastream", "listen", "tcp://results:5600", *keys)
    net.until(lambda: tracked(listener) == {"north", "south"})
    for host, probe in probes:
        if asked := probe.get("httpGet"):
            net.until(partial(user.get, f"{host.address}:{asked['port']}", asked["path"]))
        else:
            net.until(succeeds(host, probe["exec"]["command"]))
    estimators = [host for name, host in net.hosts.items() if name.startswith("estimate")]
    shards = [user.streams_at(f"{each.address}:9600") for each in estimators]
    assert sorted(map(list, shards)) == [["north"], ["south"]]
