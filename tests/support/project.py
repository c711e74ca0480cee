"""The checkout, and what it says of itself."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
SHARED = ROOT.parent / "shared"  # measured recordings and other programs' files, if they are there
