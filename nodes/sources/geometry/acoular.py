"""Acoular's XML: each `pos` element is a channel, with attributes x, y and z in metres."""

import re
from typing import NoReturn
from xml.parsers import expat

from nodes.sources.geometry.layout import Layout
from pipeline.errors import InputError


def read_acoular(text: str) -> Layout:
    points: list[list[float]] = []
    parser = expat.ParserCreate()

    def element(name: str, attributes: dict[str, str]) -> None:
        if name.rpartition(":")[2] != "pos":
            return
        try:
            given = attributes["x"], attributes["y"], attributes.get("z", "0")
            points.append([float(number.replace(",", ".").replace("−", "-")) for number in given])
        except (KeyError, ValueError):
            raise InputError(
                f"the <pos> on line {parser.CurrentLineNumber} has no numbers for x, y and z: "
                "give them in metres"
            ) from None

    def entity(*_: object) -> NoReturn:
        raise InputError("it declares XML entities, which are not expanded: write the values out")

    parser.StartElementHandler, parser.EntityDeclHandler = element, entity
    try:  # The text is decoded already, so its declaration has nothing more to say.
        parser.Parse(re.sub(r"<\?xml\s[^>\n]*>", "", text, count=1), True)
    except expat.ExpatError as error:
        raise InputError(f"it is not well-formed XML ({error}): correct it") from None
    if not points:
        raise InputError('it has no <pos x="…" y="…" z="…"/>: give a geometry in Acoular\'s form')
    return Layout.of(points)
