"""The files in deploy/, read as their own tools would read them."""

import json
import re

import yaml

from tests.support.project import ROOT

DEPLOY = ROOT / "deploy"


def dockerfile():
    """Each instruction, as its keyword and the rest."""
    text = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(r"(?m)^([A-Z]+) (.*)$", text)


def image_command(keyword):
    """The words of ENTRYPOINT, CMD or HEALTHCHECK."""
    text = dict(dockerfile())[keyword]
    return json.loads(text[text.index("[") :])


def manifests(*kinds):
    files = sorted((DEPLOY / "kubernetes").glob("*.yaml"))
    objects = [each for file in files for each in yaml.safe_load_all(file.read_text())]
    return [each for each in objects if each["kind"] in kinds]
