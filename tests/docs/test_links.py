from urllib.parse import unquote, urlsplit

import pytest

from tests.support.docs import PAGES, anchors, links
from tests.support.project import ROOT


def relative_links(page):
    """Each as its target and its anchor."""
    for url in map(urlsplit, links(page)):
        if not url.scheme:
            yield (page.parent / url.path).resolve() if url.path else page, unquote(url.fragment)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_anchor_resolves(page):
    broken = [
        f"{target.name}#{anchor}"
        for target, anchor in relative_links(page)
        if not (target.exists() and (not anchor or anchor in anchors(target)))
    ]
    assert not broken


@pytest.mark.parametrize("index", ["README.md", "docs/README.md"])
def test_each_index_leads_to_every_page(index):
    listed = {target for target, _ in relative_links(ROOT / index)}
    assert not set(PAGES[1:]) - listed - {ROOT / index}
