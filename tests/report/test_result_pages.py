"""The page on each result says what its own tables, its chart and the terminal say."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import testbed
from testbed.security.statistics import Estimate
from tests.calibration.test_calibrate import DAMPING, damped
from tests.report.results import SIZING, STATES, write_candidates
from tests.report.test_report import Page, tiny_case
from tests.workflows.test_long_ranges import FIRST

REQUIREMENT = "requirement", "gb", "--product", "dynamic_containment", "--states", "s.csv"


@pytest.fixture
def reported(command):
    STATES.to_csv("s.csv", index=False)

    def run(*words):
        status, out, err = command(*words, "--report", "page.html")
        assert status == 0, err
        return Page(Path("page.html")), " ".join(out.split())

    return run


def rewritten(result):
    testbed.write_result_report(result, "page.html")
    return Page(Path("page.html"))


def test_a_risks_return_period_is_that_of_its_table_and_its_curve(reported):
    testbed.dispatch_day(tiny_case(), "day.nc")
    Path("r.csv").write_text("loss,events,years\ncontingency,3,75\n")
    page, out = reported("risk", "day.nc", "--rates", "r.csv", "--below", "0.01,2.4")
    # Every loss passes the first depth, and none the second.
    assert page.heading == "The tested losses take frequency below 49.99 Hz about once in 25 years"
    low, high = map(float, re.search(r"a 49.99 0.04 (\S+) to (\S+) 25 ", out).groups())
    assert f"a 49.99 0.04 {low} to {high} 25" in page.text
    years = re.search(r"between once in (\S+) years and once in (\S+) years", page.text).groups()
    assert list(map(float, years)) == pytest.approx([1 / high, 1 / low], rel=0.05)
    assert "Below 47.6 Hz, in a No such fall was found That does not mean never" in page.text
    assert "contingency 100%" in page.text and "contingency 100%" in out
    assert all(it in page.text for it in out.partition("Left out: - ")[2].split(" - "))
    chart = page.data["charts"]["main"]
    band, curve, _ = chart["panels"][0]["series"]
    assert (band["low"][0], curve["values"][0], band["values"][0]) == (low, 0.04, high)
    assert chart["logarithmic"]

    found = testbed.estimate_risk("day.nc", "r.csv", 0.01)
    wide = found.exceedances[0].model_copy(
        update={"per_year": Estimate(value=1e-7, low=0, high=0.002)}
    )
    page = rewritten(found.model_copy(update={"exceedances": (wide,), "doubts": ("A gap.",)}))
    assert page.heading.endswith("at most once in 500 years") and page.tone == "undecided"


@pytest.mark.quick
def test_an_assessment_counts_its_failures(reported):
    page, out = reported("assess", "gb", "--states", "s.csv", "--out", "a.csv")
    table = pd.read_csv("a.csv")
    failing = table[~table.secure]
    assert 0 < len(failing) < 4 and f"Not secure: {len(failing)}." in out
    assert (page.heading, page.tone) == (f"Not secure in {len(failing)} of 4 states", "insecure")
    drawn = [it for it in page.series("main")["Not secure"] if it]
    assert drawn == pytest.approx(failing.nadir_hz, abs=1e-3)
    assert f"0 40,000 1,320 {failing.nadir_hz.min():.3g}" in page.text
    assert "nadir 0.5 Hz" in page.text and page.data["charts"]["main"]["panels"][0]["limits"]
    page = rewritten(table[table.secure])
    assert page.tone == "secure" and "does not record its case or its limits" in page.text


def test_a_collapse_does_not_flatten_the_chart(command):
    table = testbed.assess_states("gb", STATES.assign(loss_mw=[9000, 900, 900, 900]))
    assert table.nadir_hz[0] < -5
    assert rewritten(table).series("main")["Collapse: over 2.5 Hz"] == [-2.5, None, None, None]


def test_a_state_that_is_not_judged_is_not_called_secure(command):
    states = pd.DataFrame({"inertia_mws": 5000, "load_mw": 900, "loss_mw": [1, -1]})
    page = rewritten(testbed.assess_states(tiny_case(), states))
    assert (page.heading, page.tone) == ("Not judged in 1 of 2 states", "undecided")


def test_a_requirement_leads_with_what_no_amount_meets(reported):
    page, out = reported(*REQUIREMENT, "--out", "r.csv")
    table = pd.read_csv("r.csv")
    assert page.heading == "No amount of dynamic_containment is enough in 1 of 4 states"
    assert "No amount is enough in 1 of 4" in out and table.attainable.sum() == 3
    most = f"Up to {table.required_mw.max():,.1f} MW"
    assert all(f"{most.removeprefix('Up to ')} at most" in it for it in (out, page.text))
    assert page.series("main")["Loss of 1,320 MW"] == [None, *table.required_mw[1:]]
    assessed = testbed.assess_states("gb", STATES[1:])  # whose `secure` stays in the table
    page = rewritten(testbed.find_requirement("gb", "dynamic_containment", assessed))
    assert page.heading == f"{most} of dynamic_containment is needed, over 3 states"


@pytest.mark.parametrize("column", ["nadir_hz", "required_mw"])
def test_100_000_states_fit_a_page_with_their_extremes(command, column):
    draw = np.random.default_rng(0)
    table = testbed.assess_states("gb", STATES).sample(100_000, replace=True, random_state=0)
    table["inertia_mws"] = draw.uniform(5e4, 3e5, len(table))
    table[column] = draw.uniform(1, 900, len(table)).round() / (1 if "mw" in column else -1000)
    page = rewritten(table)
    drawn = [it for values in page.series("main").values() for it in values if it]
    x = page.data["charts"]["main"]["panels"][0]["x"]
    assert page.bytes < 8e6 and len(x) < 20_000
    assert (min(drawn), max(drawn)) == (table[column].min(), table[column].max())
    ends = table.inertia_mws.min(), table.inertia_mws.max()
    assert (1000 * min(x), 1000 * max(x)) == pytest.approx(ends, abs=1)


def test_a_calibration_leads_with_its_held_out_error(reported):
    states = damped()
    states["measured_nadir_hz"] += [0.003, -0.004, 0, 0.005, -0.008, 0]
    states.to_csv("e.csv", index=False)
    page, out = reported("calibrate", "gb", "--states", "e.csv", "--fit", DAMPING, "--out", "fit")
    events = pd.read_csv("fit/events.csv")
    error = f"{1000 * (events.held_out_hz - events.measured_hz).abs().mean():.1f} mHz"
    assert page.heading == f"On 2 held-out events, the fit is off by {error} on average"
    assert f"held out: {error}" in out
    assert page.series("main")["Held out"][-2:] == pytest.approx(events.held_out_hz[-2:], abs=1e-3)

    found = testbed.calibrate_case("gb", "e.csv", fit=DAMPING)
    beaten = found.held_out.model_copy(update={"constant_error_hz": 0.0})
    page = rewritten(found.model_copy(update={"held_out": beaten}))
    assert page.heading.endswith("no better than a constant") and page.tone == "undecided"
    assert "untested" in rewritten(testbed.calibrate_case("gb", damped()[:2], fit=DAMPING)).heading


def test_a_sizing_advises_what_its_table_ranks_first(reported, command):
    words = "size", ".", "--candidates", write_candidates(), "--from", FIRST, "--to", FIRST
    words += tuple(f"--set={key}={value}" for key, value in SIZING.items())
    page, out = reported(*words, "--out", "sizes")
    best = pd.read_csv("sizes/portfolios.csv").iloc[0]
    assert page.heading == f"Build {best.label}, if the year is like the 1 day that ran"
    assert f"Build {best.label}." in out and best.label != "nothing"
    assert f"Net a year {best.net_per_year:+,.0f}" in page.text
    dot = page.data["charts"]["main"]["panels"][0]["series"][1]
    ends = best.saving_per_year_low, best.saving_per_year_high
    assert [it[1] for it in dot["whiskers"]] == pytest.approx(ends, abs=1)
    assert "what `size` finds, give that command --report" in command("report", "sizes")[2]
    page, out = reported(*words, "--set=dispatch.security=none", "--out", "unsafe")
    assert page.heading in out and (page.heading[:7], page.tone) == ("Nothing", "insecure")


@pytest.mark.parametrize(
    "words",
    [
        "risk absent.nc --rates absent.csv",
        "assess gb --states absent.csv",
        "requirement gb --product absent",
        "calibrate gb --states absent.csv --out fit",
        "size absent --candidates absent.csv --from 2026-01-01 --to 2026-01-01 --out sizes",
    ],
)
def test_a_page_that_cannot_be_written_is_refused_before_the_work(command, words):
    for page, fault in (("no/page.html", "folder no does not exist"), ("a.csv", "end in .html")):
        status, _, err = command(*words.split(), "--report", page)
        assert status == 2 and fault in err


def test_what_has_no_such_page_is_told_where_to_go(command):
    STATES.to_csv("s.csv")
    assert "--report PAGE.html" in command("report", "s.csv")[2]
    for wrong in (STATES, "run.nc", testbed.assess_states("gb", STATES)[:0]):
        with pytest.raises(testbed.InputError, match="has no result's page"):
            testbed.write_result_report(wrong, "page.html")


def test_a_column_that_only_ends_like_a_regions_is_not_added_in(tmp_path):
    each = {"inertia_mws": 9000, "loss_mw": 10, "load_mw": 1000}
    row = {f"{region}_{key}": [mw] for region in ("north", "south") for key, mw in each.items()}
    found = testbed.assess_states("two-region", pd.DataFrame(row | {"total_inertia_mws": [18000]}))
    testbed.write_result_report(found, tmp_path / "page.html")
    assert Page(tmp_path / "page.html").data["charts"]["main"]["panels"][0]["x"] == [18]
