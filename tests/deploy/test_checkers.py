"""Each file in deploy/, judged by its own checker."""

import subprocess
import sys
from importlib.metadata import version

import pytest

from tests.support.deploy import DEPLOY, manifests
from tests.support.tools import program

MANIFESTS = " ".join(f"kubernetes/{path.name}" for path in sorted(DEPLOY.glob("kubernetes/*")))


def check(tool, *words):
    done = subprocess.run(
        [program(tool), *words], cwd=DEPLOY, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    "command",
    [
        "hadolint Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec compose.yaml",
        f"kubernetes-validate --strict {MANIFESTS}",
        "promtool check config prometheus/prometheus.yml",
        "promtool test rules ../tests/deploy/alerts.test.yml",
    ],
    ids=lambda command: "-".join(command.split()[:2]),
)
def test_the_checker_passes(command):
    assert "WARN" not in check(*command.split())


def test_systemd_has_no_remark_on_the_units(tmp_path):
    """It wants the program to exist, and only warns of a key that it does not know."""
    for unit in DEPLOY.glob("systemd/*.service"):
        text = unit.read_text().replace("/opt/doastream/bin/doastream", sys.executable)
        (tmp_path / unit.name).write_text(text)
    assert "doastream" not in check("systemd-analyze", "verify", *tmp_path.iterdir())


def test_every_container_has_this_release_a_probe_and_limits():
    for workload in manifests("Deployment", "StatefulSet"):
        for container in workload["spec"]["template"]["spec"]["containers"]:
            assert container["image"].endswith(f"/doastream:{version('doastream')}")
            assert container["livenessProbe"]
            assert container["resources"]["limits"].keys() == {"cpu", "memory"}


def test_no_container_can_take_a_service_from_another():
    """A pod leaves its Services while any one of its containers is not ready."""
    for service in (each["spec"] for each in manifests("Service")):
        for pod in (each["spec"]["template"] for each in manifests("Deployment", "StatefulSet")):
            if service["selector"].items() <= pod["metadata"]["labels"].items():
                roles = [container["args"][1] for container in pod["spec"]["containers"]]
                assert "dashboard" not in roles
                assert len(roles) == 1 or service.get("publishNotReadyAddresses")
