"""The pages in headless Chromium, with names that try to be markup."""

import shutil
from contextlib import contextmanager

import pytest

import testbed
from tests.builders import make_case, unit

playwright = pytest.importorskip("playwright.sync_api")

REGIONS = "</script><b>x</b>", "$a$ %{x} &lt; 北"
UNIT = "<a href='//a'>u</a>"
DESKTOP, PHONE = 1024, 360
# Tables that scroll sideways, and cells whose text passes their edge.
CLIPPED = """[...document.querySelectorAll(".wide, td")]
    .filter(it => it.scrollWidth > it.clientWidth + 1).map(it => it.textContent)"""
QUIET = "--disable-gpu", "--disable-quic", "--disable-background-networking"


@pytest.fixture(scope="module")
def tab():
    """One for all, since a new window costs more than a test."""
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=QUIET)
        yield browser.new_page(offline=True)
        browser.close()


@pytest.fixture(scope="module")
def pages(tab, tmp_path_factory):
    folder, (first, second) = tmp_path_factory.mktemp("pages"), REGIONS
    case = make_case(
        [[40, 30], [60, 50], [80, 70]],
        [unit(UNIT, 100, 10, region=first), unit("B", 100, 20, 10, region=second)],
        name="<!--<script>",
        currency="<i>$</i>",
        regions=[{"name": name} for name in REGIONS],
        ties=[{"from": first, "to": second, "limit_mw": 99, "synchronizing_mw_per_rad": 300}],
        contingency={"region": second, "size_mw": 5},
    )
    run = folder / "2025-01-01.nc"
    testbed.run_day(case, run, samples=20)
    testbed.write_report(run, folder / "run.html", remedies=False)
    other = shutil.copy(run, folder / "2025-01-02.nc")
    testbed.write_comparison_report(run, other, folder / "comparison.html")
    testbed.write_range_report(folder, folder / "range.html")
    return folder


@contextmanager
def opened(page, path, width):
    """Whatever is done with it, the page must stay silent, offline and within the screen."""
    page.set_viewport_size({"width": width, "height": 600})
    faults, requests = [], []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    yield page
    if width == PHONE:
        page.evaluate("document.querySelectorAll('details').forEach(it => it.open = true)")
        page.wait_for_timeout(200)
        assert page.evaluate(CLIPPED) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("svg a, b:text-is('x'), i:text-is('$')").count() == 0
    assert faults == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def point_at(page, figure, across, down=0.5):
    """Gives the hover label."""
    plot = page.locator(f"{figure} .plot").first
    plot.evaluate("plot => plot.scrollIntoView({block: 'center'})")
    area = plot.locator(".nsewdrag").bounding_box()
    page.mouse.move(area["x"] + across * area["width"], area["y"] + down * area["height"])
    plot.locator(".hoverlayer text").first.wait_for()
    return plot.locator(".hoverlayer").text_content()


def click(page):
    page.mouse.down()
    page.mouse.up()


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_a_runs_page(tab, pages, width):
    with opened(tab, pages / "run.html", width) as page:
        choice, words = page.locator("#choice"), page.locator("#chosen .words")
        assert page.locator("h1").text_content() == "Not secure"
        assert page.title() == "<!--<script>: not secure"

        choice.select_option(index=0)
        before = words.text_content()
        assert page.locator("#earlier").is_disabled()
        page.click("#later")
        assert choice.input_value().startswith("01:00") and words.text_content() != before
        label = point_at(page, "#chosen", 0.5)
        assert all(name in label for name in REGIONS)

        assert REGIONS[1] in point_at(page, "[data-chart=risk]", 0.85, 0.75)
        click(page)
        playwright.expect(page.locator("#later")).to_be_disabled()
        assert choice.input_value().startswith("02:00")
        playwright.expect(choice).to_be_in_viewport(ratio=0.9)

        if width == DESKTOP:
            assert "Load : 60" in point_at(page, "[data-chart=dispatch]", 0.5)
            assert UNIT in point_at(page, "[data-chart=commitment]", 0.5, 0.25)
            page.evaluate("dispatchEvent(new Event('beforeprint'))")
            assert page.locator(".plot:not(:has(svg)), details:not([open])").count() == 0
            drawn = page.locator(".plot svg.main-svg")
            assert drawn.evaluate_all("all => all.every(svg => svg.clientWidth <= 690)")


def test_a_comparisons_page(tab, pages):
    with opened(tab, pages / "comparison.html", PHONE) as page:
        assert "Not secure" in point_at(page, "[data-chart=margins]", 0.5)
        click(page)
        playwright.expect(page.locator("#choice option:checked")).to_contain_text("01:00")
        assert page.locator("#chosen .plot:has(svg)").count() == 2  # the one loss of each


def test_a_ranges_page(tab, pages):
    with opened(tab, pages / "range.html", PHONE) as page:
        assert "2025-01-02" in point_at(page, "[data-chart=slots]", 0.5, 0.75)
        click(page)
        playwright.expect(page.locator("#choice")).to_have_value("2025-01-02")
        assert page.locator("#chosen h4").first.text_content() == "2025-01-02: not secure"
