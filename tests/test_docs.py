"""The manual against the repository: its links, its table of pages, its map of the package."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").glob("*.md"))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def relative_links(text):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", text))
    return [target for target in targets if not re.match(r"[a-z]+:", target)]


def anchors(page):
    """The ids that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    for link in relative_links(prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def test_broken_links_are_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text(
        "## `dode run`, again\n[ok](a.md#dode-run-again) [ok](https://example.org) `x[0](y)`\n"
        "![lost](b.png) [`lost`](#other)\n"
    )
    assert list(broken_links(page)) == ["b.png", "#other"]


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_relative_links_resolve(page):
    assert list(broken_links(page)) == []


def test_every_page_is_in_the_readmes_table():
    table = "\n".join(line for line in prose(README).splitlines() if line.startswith("|"))
    listed = {link.partition("#")[0] for link in relative_links(table)}
    assert {f"docs/{page.name}" for page in PAGES} - listed == set()


def test_the_architecture_page_names_exactly_the_packages_parts():
    section = prose(ROOT / "docs" / "architecture.md").split("## The package")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\|([^|]*)\|", section, re.MULTILINE))
    package = ROOT / "dode_dask"
    parts = {f"{file.parent.name}/" for file in package.glob("*/__init__.py")}
    parts |= {file.name for file in package.glob("[!_]*.py")}
    assert set(re.findall(r"`(.+?)`", first_cells)) == parts


def test_the_make_targets_that_the_manual_names_exist():
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    manual = "\n".join(page.read_text("utf-8") for page in (README, *PAGES))
    code = "\n".join(re.findall(r"```.*?```|`[^`\n]*`", manual, re.DOTALL))
    named = set(re.findall(r"(?:^|`)make ([a-z][\w-]*)", code, re.MULTILINE))
    assert {"demo", "test"} <= named <= set(targets)
