"""The manual's links lead somewhere, and its first pages stay short."""

import re

import pytest

from tests.support.processes import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
HALF_AN_HOUR_WORDS = 5_500


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    """Return the anchors that GitHub makes of the page's headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def relative_links(page):
    """Return each link's file and anchor."""
    targets = re.findall(r'(?:\]\(|src=")([^)"\s]+)', prose(page))
    parts = (target.partition("#") for target in targets if "://" not in target)
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in parts]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_anchors_resolve(page):
    broken = [
        f"{path}#{anchor}"
        for path, anchor in relative_links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_every_page_can_be_reached_from_the_readme():
    reached, waiting = set(), [ROOT / "README.md"]
    while waiting:
        if (page := waiting.pop()) in PAGES and page not in reached:
            reached.add(page)
            waiting += [path for path, _ in relative_links(page)]
    assert reached == set(PAGES)


def test_pages_that_comments_name_exist():
    folders = ("app", "benchmarks", "config", "examples", "validation")
    files = [
        path
        for name in folders
        for path in (ROOT / name).rglob("*")
        if path.suffix in (".py", ".toml", ".yml")
    ]
    named = {
        page
        for path in [*files, ROOT / "docker-compose.yml"]
        for page in re.findall(r"\bdocs/[\w/-]+\.md", path.read_text())
    }
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_the_readme_tutorial_and_guides_take_half_an_hour():
    pages = [ROOT / "README.md", ROOT / "docs/tutorial.md", *(ROOT / "docs/guides").glob("*.md")]
    assert sum(len(page.read_text().split()) for page in pages) <= HALF_AN_HOUR_WORDS
