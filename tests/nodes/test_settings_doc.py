"""docs/settings.md lists every setting as the model has it. Run this file to rewrite its tables."""

from pathlib import Path

from nodes.settings import model

DOC = Path(__file__).parents[2] / "docs/settings.md"
MARK = "## All settings\n"


def tables():
    sections = {}
    for group in model.Group.__subclasses__():
        for name, field in group.model_fields.items():
            flag = f"--{name.replace('_', '-')} {field.title}".strip().replace("|", "\\|")
            own = "yes" if name in model.StreamSettings.model_fields else ""
            row = f"| `{flag}` | {field.description} | {field.default or ''} | {own} |\n"
            sections.setdefault(group.__doc__, []).append(row)
    head = "| Flag | Meaning | Default | By stream |\n|---|---|---|---|\n"
    return "".join(f"\n### {title}\n\n{head}{''.join(rows)}" for title, rows in sections.items())


def test_the_tables_are_those_of_the_model():
    assert DOC.read_text().partition(MARK)[2] == tables(), f"run python {__file__}"


if __name__ == "__main__":
    DOC.write_text(DOC.read_text().partition(MARK)[0] + MARK + tables())
