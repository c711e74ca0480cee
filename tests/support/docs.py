"""The README and the manual, as a Markdown renderer reads them."""

import re
from functools import cache
from typing import NamedTuple

from markdown_it import MarkdownIt

from tests.support.project import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RELEASED = ROOT / "tests/docs/samples/released.md"


class Example(NamedTuple):
    language: str
    line: int  # of the page, where the code begins
    code: str


@cache
def _tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def examples(page, *languages):
    fences = (token for token in _tokens(page) if token.type == "fence")
    found = (Example(fence.info, fence.map[0] + 2, fence.content) for fence in fences)
    return [each for each in found if not languages or each.language in languages]


def commands(example):
    """A shell block's commands, each on one line."""
    joined = re.sub(r"(\\|(?<=\|)|(?<=&&))\n\s*", " ", example.code)
    return [line for line in joined.splitlines() if line.strip() and not line.startswith("#")]


def links(page):
    inline = (child for token in _tokens(page) for child in token.children or ())
    return [url for child in inline if (url := child.attrGet("href") or child.attrGet("src"))]


def anchors(page):
    """Those that GitHub gives to the headings."""
    tokens = _tokens(page)
    titles = (tokens[n + 1] for n, token in enumerate(tokens) if token.type == "heading_open")
    texts = ("".join(child.content for child in title.children) for title in titles)
    return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in texts}
