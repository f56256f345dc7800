"""The pages in headless Chromium and Firefox, with names that try to be markup."""

import shutil
from contextlib import contextmanager

import pandas as pd
import pytest

import testbed
from tests.builders import make_case, unit
from tests.calibration.test_calibrate import DAMPING, damped
from tests.dispatch.test_line_limits import Mesh
from tests.report.results import SIZING, STATES, long_run, write_candidates
from tests.report.test_headlines import TRIP
from tests.workflows.test_long_ranges import FIRST

playwright = pytest.importorskip("playwright.sync_api")

REGIONS = "</script><b>x</b>", "$a$ %{x} &lt; 北"
UNIT = "<a href='//a'>u</a>"
DESKTOP, PHONE = 1024, 360
PHONES = 390, PHONE
KINDS = "run", "comparison", "range", "sampled", "what-if", "repaired", "long", "lines"
KINDS += "risk", "assess", "requirement", "calibrate", "size"
UNFOLD = 'document.querySelectorAll("details").forEach(it => it.open = true)'
# Also those out of view. That is slow, so it is done once, at the narrowest.
DRAW = 'document.querySelectorAll(".plot").forEach(it => it.data || window.draw(it))'
# After the frames in which tables refit: text that passes its cell, its chart or the screen.
CLIPPED = """(async () => {
    for (let frame = 0; frame < 4; frame++) await new Promise(requestAnimationFrame);
    const all = selector => [...document.querySelectorAll(selector)];
    const passes = (it, frame) => {
        const [own, edge] = [it, frame].map(each => each.getBoundingClientRect());
        return own.left < edge.left - 1 || own.right > edge.right + 1;
    };
    return [
        ...all("html, .wide, td, .month .day").filter(it => it.scrollWidth > it.clientWidth + 1),
        ...all(".plot text").filter(it => it.textContent && passes(it, it.closest(".plot"))),
    ].map(it => `${it.tagName}: ${it.textContent.slice(0, 80)}`);
})()"""
QUIET = "--disable-gpu", "--disable-quic", "--disable-background-networking"
QUIET_FIREFOX = {
    "app.normandy.enabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.dns.disabled": True,
    "services.settings.server": "data:,#remote-settings-dummy/v1",
    "toolkit.telemetry.enabled": False,
}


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
def pages(tmp_path_factory):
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


@pytest.fixture(scope="module")
def every_kind(pages, secure_run):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(pages)
        (pages / "script.toml").write_text(TRIP.format(90))
        testbed.run_campaign(secure_run, "sampled.nc", samples=50)
        testbed.replay_script("sampled.nc", "script.toml", "what-if.nc")
        long_run("long.nc", 100, {9: 5.0, 203: 0.0})
        long_run("week.nc", 1, {2: 5.0})
        testbed.repair_run("week.nc", "repaired.nc")
        testbed.run_day(Mesh(0).write(pages / "mesh", "none"), "lines.nc")
        for kind in ("sampled", "what-if", "repaired", "long", "lines"):
            testbed.write_report(f"{kind}.nc", f"{kind}.html", remedies=False, prices=False)
        rates = pd.DataFrame({"loss": ["contingency"], "events": [3], "years": [75]})
        results = {
            "risk": testbed.estimate_risk("2025-01-01.nc", rates, [0.01, 0.8]),
            "assess": testbed.assess_states("gb", STATES),
            "requirement": testbed.find_requirement("gb", "dynamic_containment", STATES),
            "calibrate": testbed.calibrate_case("gb", damped(), fit=DAMPING),
            "size": testbed.size_candidates(
                ".", write_candidates(), FIRST, FIRST, "sizes", settings=SIZING
            ),
        }
        for kind, result in results.items():
            testbed.write_result_report(result, f"{kind}.html")
    return pages


@pytest.fixture(scope="module")
def firefox():
    """Selenium is given both programs, so that it fetches none."""
    webdriver = pytest.importorskip("selenium.webdriver")
    path = shutil.which("firefox-esr") or shutil.which("firefox")
    if not (path and (geckodriver := shutil.which("geckodriver"))):
        pytest.skip("Firefox or geckodriver is not installed")
    options = webdriver.FirefoxOptions()
    options.binary_location, options.enable_bidi = path, True
    options.add_argument("--headless")
    options.preferences.update(QUIET_FIREFOX)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SE_OFFLINE", "true")
        patch.setenv("SE_AVOID_STATS", "true")
        patch.setenv("MOZ_REMOTE_SETTINGS_DEVTOOLS", "1")  # or it ignores the settings' server
        with webdriver.Firefox(options, webdriver.FirefoxService(geckodriver)) as driver:
            yield driver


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
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("svg a, b:text-is('x'), i:text-is('$')").count() == 0
    assert faults == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


@pytest.mark.parametrize("kind", KINDS)
def test_no_figure_is_clipped_on_a_phone(tab, every_kind, kind):
    with opened(tab, every_kind / f"{kind}.html", PHONES[0]) as page:
        for width in PHONES:
            page.set_viewport_size({"width": width, "height": 600})
            page.evaluate(DRAW if width == PHONE else UNFOLD)
            assert page.evaluate(CLIPPED) == []
        assert page.locator(".plot").count() == page.locator(".plot:has(svg)").count() > 0


@pytest.mark.parametrize("kind", KINDS)
def test_nor_in_firefox(firefox, every_kind, kind):
    for width in PHONES:
        viewport = {"width": width, "height": 600}
        firefox.browsing_context.set_viewport(firefox.current_window_handle, viewport)
        if width == PHONES[0]:
            firefox.get((every_kind / f"{kind}.html").as_uri())
        firefox.execute_script(DRAW if width == PHONE else UNFOLD)
        assert firefox.execute_script(f"return {CLIPPED}") == []
        assert firefox.execute_script("return innerWidth") == width
    plots, drawn = (firefox.find_elements("css selector", it) for it in (".plot", ".plot:has(svg)"))
    assert len(plots) == len(drawn) > 0


def test_bands_and_whiskers_are_drawn_and_a_day_can_be_chosen(tab, every_kind):
    for kind, shape in (("risk", ".js-fill"), ("size", ".yerror")):
        with opened(tab, every_kind / f"{kind}.html", DESKTOP) as page:
            page.evaluate(DRAW)
            assert page.locator(shape).first.get_attribute("d")
    with opened(tab, every_kind / "long.html", DESKTOP) as page:
        page.click(".day[title^='2025-01-08']")
        assert page.locator("#choice").input_value().startswith("2025-01-08 06:00")
        playwright.expect(page.locator("#choice")).to_be_in_viewport()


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
