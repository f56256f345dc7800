"""The calendar of a long run or a range, a range's advice, and a run's overloaded lines."""

import re
import shlex
from pathlib import Path

import pytest

import testbed
from tests.dispatch.test_line_limits import Mesh
from tests.report.results import long_run
from tests.report.test_report import Page, page_on
from tests.workflows.test_long_ranges import write_case

DAYS = "days", "..", "--out", ".", "--summary", "--keep-going", "--set", "contingency.size_mw=1.8"
DAYS += "--set", "dispatch.security=none"


def calendar(path):
    """By date: each day's weekday column, classes, shade, and text."""
    days = {}
    for month in path.read_text("utf-8").partition('id="data"')[0].split('class="month">')[1:]:
        cells = re.findall(r"<small>.*?</small>|<\w+ class=\"day.*?</em>", month)
        for place, cell in enumerate(cells):
            if found := re.search(r'"day (.*?)".*?shade: (.*?)" title="(.{10})[^>]*>(.*)', cell):
                text = " ".join(re.sub("<.*?>", " ", found[4]).split())
                days[found[3]] = place % 7, found[1], float(found[2]), text
    return days


def test_a_long_runs_calendar_has_each_days_least_margin(tmp_path):
    long_run(tmp_path / "run.nc", 120, {9: 5.0, 10: 6.0, 203: 2.0})
    found, page = page_on(tmp_path / "run.nc")
    days, margins = calendar(tmp_path / "run.html"), found.table("margins")
    least = margins.groupby(margins.start.str[:10]).margin.min()
    assert list(days) == list(least.index) and len(days) == 120
    assert [it[0] for it in days.values()] == [day % 7 for day in range(120)]
    assert [day for day, it in days.items() if "\u00d7" in it[3]] == ["2025-01-08", "2025-02-25"]
    assert [day for day, it in days.items() if "worst" in it[1]] == [least.idxmin()]
    assert days["2025-01-08"][2] < days["2025-02-25"][2] == 1
    assert days["2025-01-06"][3] == f"6 {least['2025-01-06']:.0%}"
    for words in ("Secure on 118 days", "Not secure on 2 days", "February 2025 Mon Tue"):
        assert words in page.first_screen
    assert "fall in frequency after the contingency 18 2" in page.first_screen  # hours, periods
    steps = re.findall('data-step="(.*?)"', (tmp_path / "run.html").read_text("utf-8"))
    assert len(steps) == 120 and {*steps} <= {it["step"] for it in page.data["choices"]}


@pytest.fixture
def in_a_range(command, monkeypatch):
    """A case whose fall is deeper where its load is lighter; and a folder to run it into."""

    def run(*load_mw):
        write_case([mw for mw in load_mw for _ in range(4)])
        Path("days").mkdir()
        monkeypatch.chdir("days")
        assert command(*DAYS, "--from", "2026-03-01", "--to", f"2026-03-0{len(load_mw)}")[0] == 0

    return run


def test_a_failing_range_shows_each_kind_of_day_and_its_command_works(in_a_range, command):
    in_a_range(290, 150, 900, 290, 290)
    Path("2026-03-05.nc").unlink()
    assert "Secure on 2 of 5 days" in command("report", ".")[1]
    page, days = Page(Path("report.html")), calendar(Path("report.html"))
    assert page.heading == "Not secure on 1 of 5 days" and "Secure on 2 days" in page.text
    signs = [re.sub(r"[\d.% \u2212]", "", it[3]) for it in days.values()]
    assert signs == ["", "\u00d7", "!", "", "\u2013"] and days["2026-03-01"][0] == 6  # a Sunday
    [period] = testbed.analyze_range(".").days["2026-03-02"].insecure_periods
    assert f"2026-03-02 00:00 2026-03-03 00:00 a {period.cause}" in page.text
    assert "contingency 24 1" in page.text

    [advice] = re.findall("<code>testbed (.*?)</code>", Path("report.html").read_text("utf-8"))
    assert command(*shlex.split(advice))[0] == 0
    own = Page(Path("2026-03-02.html"))
    assert period.cause in own.text and "Ways to secure a failing slot" in own.text
    assert Page(Path("report.html")).heading == page.heading


def test_a_range_with_a_gap_is_mended_as_its_page_says(in_a_range, command):
    in_a_range(290, 290, 290)
    Path("2026-03-02.nc").unlink()
    command("report", ".")
    dates = re.search(r"again, with (--from \S+ --to \S+)\.", Page(Path("report.html")).text)[1]
    assert command(*DAYS, *dates.split())[0] == command("report", ".", "--strict")[0] == 0


def test_a_range_with_no_schedule_at_all_has_a_calendar(in_a_range, command):
    in_a_range(900)
    command("report", ".")
    assert calendar(Path("report.html"))["2026-03-01"][1] == "impossible"
    assert "No command mends that day" in Page(Path("report.html")).text


def test_overloaded_lines_are_those_that_flows_lists(command, tmp_path):
    testbed.run_day(Mesh(0).write(tmp_path / "free", "none"), "free.nc")
    page = page_on(tmp_path / "free.nc")[1]
    rows = testbed.list_overloads("free.nc").table("overloads")
    count = rows.branch.nunique()
    assert "run testbed flows free.nc " in page.text
    assert f"intact network: {count}." in command("flows", "free.nc")[1]
    assert f"out {count} overloaded lines, at up to {rows.loading.max():.0%}" in page.first_screen
    for branch, own in rows.groupby("branch"):
        it = own.loc[own.loading.idxmax()]
        cells = f"{len(own)} {it.time} {abs(it.flow_mw):.1f} {it.rating_mw:.1f} {it.loading:.1%}"
        assert f"{branch} {cells}" in page.text
    worst = 100 * rows.groupby("slot").loading.max()
    assert page.series("lines")["Most loaded branch"] == pytest.approx(list(worst), abs=0.06)

    testbed.run_day(Mesh(0, tight=3).write(tmp_path / "held", "n-1"), "held.nc")
    page = page_on(tmp_path / "held.nc")[1]
    assert "intact or after an outage: none of the 10 branches" in page.text
    assert "lines" not in page.data["charts"] and "overloaded line," not in page.text
