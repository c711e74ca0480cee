from urllib.parse import unquote, urlsplit

import pytest

from tests.support.docs import PAGES, anchors, links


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


def test_the_readme_leads_to_every_page():
    readme, *manual = PAGES
    assert not set(manual) - {target for target, _ in relative_links(readme)}
