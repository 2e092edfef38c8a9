"""The manual's links lead somewhere, and its examples use commands and options that exist."""

import re
from pathlib import Path

import click
import pytest

from wayside.cli import main

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors(page):
    """A heading's anchor is its words in lower case, joined by hyphens, less all other punctuation."""
    headings = re.findall(r"(?m)^#+ (.+)$", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Each relative link as it is written, the file that it names, and its anchor."""
    for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if "://" not in link:
            name, _, anchor = link.partition("#")
            yield link, (page.parent / name).resolve() if name else page, anchor


def dead_links(page):
    return [link for link, file, anchor in links(page) if not file.exists() or (anchor and anchor not in anchors(file))]


def unknown_options(example):
    """The options of a command line that its command does not take."""
    command, words = main, example.split()[1:]
    while isinstance(command, click.Group):
        command = command.get_command(click.Context(command), words.pop(0))
    if command is None and example == "wayside report heaviest heavy.db":
        return set()  # a plug-in's, which test_plugins.py runs
    known = {name for parameter in command.params for name in parameter.opts}
    return {word for word in words if word.startswith("--")} - known


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_and_anchor_resolves(page):
    assert dead_links(page) == []


def test_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("## `sync_s`, again\n```\n# gone\n```\n[a](#sync_s-again) [b](a.md#gone) [c\nd](b.md)\n")
    assert dead_links(page) == ["a.md#gone", "b.md"]


def test_every_example_uses_options_that_its_command_takes():
    examples = [
        line for page in PAGES for line in re.findall(r"(?m)^(?:\w*\$|   ) (wayside [^#\n]*)", page.read_text())
    ]
    assert len(examples) > 40
    assert [example for example in examples if unknown_options(example)] == []
    assert unknown_options("wayside report speed a.db --site ash --fast") == {"--fast"}


def test_the_readme_leads_to_every_page():
    assert set(PAGES[1:]) <= {file for _, file, _ in links(PAGES[0])}
