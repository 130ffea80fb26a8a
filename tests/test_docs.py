"""The manual's Python runs as it stands, its commands have their flags, and its links lead somewhere."""

import re
import shlex
import shutil

import pytest

from isacnet.cli import app
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    """Those that need Sionna RT have tests of their own."""
    found = re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [code for code in found if "sionna" not in code]


@pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning", "ignore:::lightning")
@pytest.mark.parametrize("page", list(filter(snippets, PAGES)), ids=lambda page: page.stem)
def test_a_pages_snippets_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "snippet"}
    for code in snippets(page):
        exec(compile(code, f"<{page.name}>", "exec"), names)
    assert "isacnet" in names


def commands(page):
    found = re.findall(r"^ *isacnet (\w+ .*)", page.read_text("utf-8"), re.MULTILINE)
    return [shlex.split(line) for line in found if re.search(r"(^| )--\w", line) and "`" not in line]


@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.stem)
def test_a_pages_commands_parse(page):
    for words in commands(page):
        command, *_ = app.parse_args(words, print_error=False, exit_on_error=False)
        assert command.__name__ == words[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_links_have_their_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", own).lower().replace(" ", "-") for own in headings], (
                name,
                anchor,
            )
