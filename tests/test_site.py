"""The site's own configuration, on a manual of two pages. `make docs` builds the real one."""

import shutil

import pytest
import tomlkit

from tools.build_site import CONFIG, build

pytest.importorskip("zensical")

PLANT = """# Plant

## Hydro

It has a penstock.

```csv title=units.csv
name,region
```
"""


@pytest.fixture
def manual(tmp_path):
    config = tomlkit.parse(CONFIG.read_text())
    config["project"]["nav"] = ["index.md", {"More": ["plant.md"]}]
    (tmp_path / CONFIG.name).write_text(tomlkit.dumps(config))
    shutil.copytree(CONFIG.parent / "docs" / "assets", tmp_path / "docs" / "assets")
    (tmp_path / "docs" / "index.md").write_text("# Start\n\n[Hydro](plant.md#hydro)\n")
    (tmp_path / "docs" / "plant.md").write_text(PLANT)
    return tmp_path


@pytest.mark.parametrize(
    ("page", "text", "named"),
    [
        ("index.md", "[Steam](plant.md#steam)", "anchor does not exist"),
        ("index.md", "[Wind](wind.md)", "wind.md"),
        ("index.md", "![Wind](wind.png)", "wind.png"),
        ("index.md", "[Outside](../zensical.toml)", "../zensical.toml"),
        ("stray.md", "# Stray", "stray.md"),
    ],
)
def test_a_broken_link_or_an_unlisted_page_fails_the_build(manual, capfd, page, text, named):
    (manual / "docs" / page).write_text(text)
    status = build(manual / CONFIG.name)
    assert status
    assert named in "".join([str(status), *capfd.readouterr()])


def test_search_works_from_disk_and_asks_no_host(manual):
    playwright = pytest.importorskip("playwright.sync_api")
    assert build(manual / CONFIG.name) == 0
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=path, args=["--disable-gpu", "--disable-background-networking"]
        )
        tab, asked = browser.new_page(offline=True), []
        tab.on("request", lambda request: asked.append(request.url))
        tab.goto((manual / "site" / "index.html").as_uri())
        tab.locator(".md-search__button").click()
        tab.get_by_role("combobox").fill("penstock")
        found = tab.get_by_role("option").filter(has_text="penstock")
        found.wait_for()
        assert tab.get_by_role("combobox").input_value() == "penstock"
        found.click()
        tab.wait_for_url("**/plant.html*")
        assert tab.locator(".highlight .filename").inner_text() == "units.csv"
        browser.close()
    assert {url.partition(":")[0] for url in asked} - {"data"} == {"file"}
