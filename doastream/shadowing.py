"""Whether a user's own `nodes` or `pipeline` stands in the way of ours. It imports neither."""

import sys
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def shadow_of(package: str) -> str | None:
    """What `import package` would give, if that is not ours."""
    if package in sys.modules:
        origin = getattr(sys.modules[package], "__file__", None)
    else:
        origin = getattr(find_spec(package), "origin", None)
    if Path(origin or "").resolve() == ROOT / package / "__init__.py":
        return None
    return origin or f"another module named {package}"


def names_are_taken() -> bool:
    return any(map(shadow_of, ("nodes", "pipeline")))
