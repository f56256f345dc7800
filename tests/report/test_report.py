"""What the pages say. test_report_in_a_browser.py has how they behave."""

import html
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import testbed
from testbed.dispatch.search.deadline import OutOfTimeError
from testbed.dispatch.solvers.interface import SolverStoppedError
from testbed.report.pages import slots
from testbed.workflows import valuing
from tests.builders import make_case, unit


class Page:
    def __init__(self, path):
        source = path.read_text("utf-8")
        body, _, scripts = source.partition("<body>")[2].partition('id="data">')
        self.data, self.bytes = json.loads(scripts.partition("</script>")[0]), path.stat().st_size
        self.text = " ".join(html.unescape(re.sub("<[^>]*>?", " ", body)).split())
        self.first_screen = self.text.partition("Margin Events Risk")[0]
        self.tone = re.search('<header class="(.*?)"', body)[1]
        self.heading = html.unescape(re.search("<h1>(.*?)</h1>", body)[1])

    def series(self, chart, panel=0):
        found = self.data["charts"][chart]["panels"][panel]["series"]
        return {series["label"]: series["values"] for series in found}


def page_on(run, **options):
    out = run.with_suffix(".html")
    found = testbed.write_report(run, out, **{"remedies": False, "prices": False} | options)
    return found, Page(out)


def tiny_case(**more):
    """Without forecast errors, so that its verdict is exact."""
    held = {"response": "fast", "reserve_cost_per_mwh": 2, "inertia_s": 8}
    document = {
        "currency": "EUR",
        "responses": {"fast": {"lag_s": 0.5}},
        "contingency": {"region": "a", "size_mw": 10},
        "dispatch": {"scenarios": 100},
        "replay": {"samples": 100},
    }
    units = [unit("A", 100, 10, **held), unit("B", 100, 30, **held)]
    return make_case([80, 150], units, **document | more)


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    path = tmp_path_factory.mktemp("tiny") / "tiny.nc"
    assert testbed.run_day(tiny_case(), path).secure
    return path


@pytest.fixture(scope="module")
def given(tiny):
    """The same schedule with half its reserve."""
    tables, path = testbed.export_schedule(tiny, tiny.parent), tiny.with_name("given.nc")
    halved = pd.read_csv(tables["reserve"], index_col="time") / 2
    testbed.verify_schedule(
        tiny_case(), tables["output"], path, commitment=tables["commitment"], reserve=halved
    )
    return path


@pytest.fixture(scope="module")
def secure(secure_run):
    return page_on(secure_run)


def test_a_secure_page_says_what_that_does_not_mean(secure):
    found, page = secure
    south = found.regions["south"]
    assert (page.tone, page.bytes < 8e6) == ("secure", True)
    for words in (
        "Secure against the tested loss only",
        "against the loss of 60 MW in south",
        f"{1 - south.nadir_cvar_bound_hz / 0.5:.1%} to spare",
        f"{found.days_with_a_violation.value:.1%} of replayed days",
        "secure does not mean never",
        f"gap is {found.gap:.2%}. It holds under a linear approximation",
        "written without prices",
        *found.not_judged,
    ):
        assert words in page.first_screen


def test_a_slots_events_are_the_logged_ones(secure, secure_run):
    nadir_hz = xr.load_dataset(secure_run).nadir_hz.values
    for slot, choice in enumerate(secure[1].data["choices"]):
        panels = choice["charts"][0]["panels"]
        for panel in panels:
            day = int(re.match(r"Day (\d+)", panel["note"])[1])
            drawn_hz = [min(series["values"]) for series in panel["series"]]
            assert drawn_hz == pytest.approx(nadir_hz[day, slot], abs=0.002)
        typical, limit, worst = (int(re.search(r"(\d+)% of its", p["note"])[1]) for p in panels)
        assert typical < 80 and abs(limit - 100) <= 2 and worst >= limit


def test_the_charts_hold_the_runs_own_numbers(secure, secure_run):
    run, page = xr.load_dataset(secure_run), secure[1]
    supply = page.series("dispatch", 1)
    load_mw = supply.pop("Load")
    assert np.sum(list(supply.values()), axis=0) == pytest.approx(load_mw, abs=3)
    assert page.series("inertia")["south"] == pytest.approx(run.kinetic_energy_mws[:, 1], abs=1)
    battery_mw = run.storage_reserve_mw.values[:, 0]
    assert page.series("products", 1)["battery"] == pytest.approx(battery_mw, abs=0.1)
    online = np.not_equal(page.data["charts"]["commitment"]["values"], None)
    assert (run.committed.values == online.T).all()


def test_security_costs_the_difference_from_the_day_without_it(tiny):
    found, page = page_on(tiny, prices=True)
    extra = found.total_cost - (80 * 10 + 100 * 10 + 50 * 30)
    assert extra > 0 and f"What security cost {extra:,.0f} EUR" in page.first_screen
    prices = [each.price for each in testbed.price_run(tiny).prices if each.product == "energy"]
    assert page.series("energy price")["Every region"] == pytest.approx(prices, abs=0.01)


def test_a_solve_that_runs_out_of_time_is_explained_but_a_stopped_one_ends_it(tiny, monkeypatch):
    def failing(error):
        def solve(*_, **__):
            raise error("no result")

        monkeypatch.setattr(valuing, "price_run", solve)
        monkeypatch.setattr(valuing, "plan_day", solve)

    failing(OutOfTimeError)
    assert page_on(tiny, prices=True)[1].text.count("ran out of the time") == 2
    failing(SolverStoppedError)
    with pytest.raises(SolverStoppedError):
        page_on(tiny, prices=True)


@pytest.mark.quick
def test_a_given_schedule_has_no_gap_and_is_sent_to_repair(given):
    found, page = page_on(given, prices=True, remedies=True)
    assert (found.verdict, page.tone) == ("not secure", "insecure")
    assert "testbed repair given.nc" in page.first_screen
    assert (
        f"a further {np.ceil(found.remedies[0].reserve_mw):.0f} MW of reserve" in page.first_screen
    )
    assert "no prices here, since the schedule was made elsewhere" in page.text
    assert not re.search("gap|HiGHS|scenarios", page.text)


def test_a_repair_shows_its_cost_and_every_action(given):
    testbed.repair_run(given, given.with_name("repaired.nc"))
    found, page = page_on(given.with_name("repaired.nc"))
    assert f"What security cost {found.repair_cost:,.0f} EUR" in page.first_screen
    assert found.actions and all(action.text in page.text for action in found.actions)


def test_a_broken_rule_fails_its_slots_however_well_frequency_holds(tiny, tmp_path):
    rules = [{"name": "heavy", "min_inertia_mws": 5000}]
    testbed.run_campaign(tiny, tmp_path / "c.nc", settings={"rules": rules})
    found, page = page_on(tmp_path / "c.nc")
    assert page.tone == "insecure" and found.breaches[0].text in page.first_screen
    assert "Secure" not in page.series("margins")
    assert np.all(page.data["charts"]["risk"]["marks"][0]["cells"])


def test_too_few_days_show_no_margin(secure_run, tmp_path):
    testbed.run_campaign(secure_run, tmp_path / "c.nc", samples=20)
    found, page = page_on(tmp_path / "c.nc")
    assert page.tone == "undecided" and f"Undecided {found.undecided_because}" in page.first_screen
    assert "to spare" not in page.text + json.dumps(page.data)
    assert "Replay 20 days" in page.text


def test_more_days_are_advised_where_they_would_decide(secure_run, tmp_path):
    testbed.run_campaign(secure_run, tmp_path / "c.nc", samples=500, error_scale=0.5)
    page = page_on(tmp_path / "c.nc")[1]
    assert (
        "Undecided, with forecast errors 0.5 times as large There are too few" in page.first_screen
    )
    assert "testbed campaign" not in page.first_screen  # it would drop the scale
    assert "testbed replay c.nc --samples 10000" in page.first_screen


def test_an_insecure_what_if_is_not_sent_to_repair(tiny, tmp_path):
    script = tmp_path / "s.toml"
    script.write_text('[[event]]\nslot = 1\nkind = "remove_reserve"\nresource = "B"\n')
    testbed.replay_script(tiny, script, tmp_path / "w.nc")
    found, page = page_on(tmp_path / "w.nc", remedies=True)
    assert (found.insecure_slots, page.data["chosen"]) == ((1,), 1) and found.remedies
    assert "What if: remove reserve (B" in page.first_screen
    assert "It is a what-if, with: remove reserve (B" in page.first_screen
    assert "what-if" in page.first_screen and "testbed repair" not in page.text
    assert "10 MW and the script's events" in found.insecure_periods[0].cause


def test_where_room_is_short_the_tightest_slots_keep_their_events(given, monkeypatch):
    monkeypatch.setattr(slots, "MOST_NUMBERS", 300)
    data = page_on(given)[1].data
    traced = [slot for slot, choice in enumerate(data["choices"]) if choice["charts"]]
    assert traced == [data["chosen"]]
    assert slots.LEFT_OUT in data["choices"][1 - traced[0]]["sentences"]


def test_two_runs_get_a_page(tiny, given, command, tmp_path):
    status, out, _ = command("report", tiny, "--against", given, "--json")
    page, saved = Page(tmp_path / "report.html"), -json.loads(out)["cost_difference"]
    assert status == 0 and f"B costs {saved:,.0f} EUR less" in page.text
    assert all(it in page.text for it in ("A: Secure", "B: Not secure", "limits more often"))


def test_a_range_with_a_missing_day_is_not_called_secure(tiny, given, command, tmp_path):
    (folder := tmp_path / "days").mkdir()
    assert "holds no run named by its date" in command("report", folder)[2]
    for run, day, heading in (
        (tiny, 1, "Every day is secure"),
        (tiny, 3, "Undecided on 1 of 3 days No run: 2025-01-02"),
        (given, 2, "Not secure on 1 of 3 days Not secure: 2025-01-02"),
    ):
        shutil.copy(run, folder / f"2025-01-0{day}.nc")
        assert command("report", folder)[0] == 0
        assert heading in Page(tmp_path / "report.html").text
    with pytest.raises(testbed.InputError, match="also an input"):
        testbed.write_range_report(folder, folder / "2025-01-01.nc")


def test_the_terminal_names_the_currency(tiny, command):
    assert re.search(r"Cost [\d,]+ EUR \(energy", command("analyze", tiny, "--no-remedies")[1])


def test_notebook_figures_have_the_same_labels(secure_run):
    labels = {
        name: getattr(testbed.figures, name)(secure_run).axes[0].get_ylabel()
        for name in ("dispatch", "reserve", "nadir", "traces", "surrogate")
    }
    assert labels["traces"] == "Deviation from 50 Hz, in Hz"
    assert labels["nadir"].startswith("Deviation from nominal")
