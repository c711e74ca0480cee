"""docs/troubleshooting.md lists the catalogue of problems. Run this file to rewrite its table."""

import re
from pathlib import Path

from pipeline.catalogue import CATALOGUE

DOC = Path(__file__).parents[2] / "docs/troubleshooting.md"
MARK = "## Problem codes\n"


def table():
    rows = ["", "| Code | What was seen | Likely cause | Remedy |", "|---|---|---|---|"]
    for code, (seen, cause, remedy, _) in CATALOGUE.items():
        words = " | ".join([seen[0].upper() + seen[1:], cause, remedy])
        words = re.sub(r"--[a-z-]+|mic\S+wav", r"`\g<0>`", words)
        rows.append(f"| `{code}` | {words} |")
    return "\n".join(rows) + "\n"


def test_the_table_is_that_of_the_catalogue():
    assert DOC.read_text().partition(MARK)[2] == table(), f"run python {__file__}"


if __name__ == "__main__":
    DOC.write_text(DOC.read_text().partition(MARK)[0] + MARK + table())
