"""The manual's examples run, its tables are the code's, and its links lead somewhere."""

import json
import re
import shlex
from pathlib import Path

import pytest

import testbed
from tools.reference_pages import refreshed

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(
        r"^```(console|python|json|toml title=\S+|csv title=\S+)\n(.*?)^```",
        page.read_text(),
        re.S | re.M,
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_examples_run(page, command):
    for language, text in blocks(page):
        if language == "python":
            exec(text, {"__name__": "__main__"})
        elif language == "json":
            assert testbed.simulate_event(testbed.Event.model_validate(json.loads(text))).regions
        elif language == "console":
            for line in re.findall(r"^\$ testbed (.*)", text, re.M):
                status, _, err = command(*shlex.split(line))
                assert status == 0, err
        else:
            Path(language.partition("=")[2]).write_text(text)


@pytest.mark.quick
@every_page
def test_tables_and_links_are_current(page):
    text = page.read_text()
    assert refreshed(text) == text, "run python -m tools.reference_pages"
    targets = re.findall(r"\]\((?!https:)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
