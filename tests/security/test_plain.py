"""Plain N-1 as the floor of "secure", and as the whole verdict where nothing is random."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import testbed
from tests.operation.systems import case_of, dispatched, tie, unit, verified

LOSS = {"region": "a", "size_mw": 100}
WIND = [{"name": "W", "region": "a", "capacity_mw": 600}]


@pytest.fixture
def always_a_surplus(tmp_path):
    """Wind comes about 40 MW above its forecast, for 40 days."""
    draw, rows = np.random.default_rng(3), 960
    forecast_mw = draw.uniform(100, 450, rows)
    columns = {"time": pd.date_range("2025-03-01", periods=rows, freq="h", tz="UTC"), "region": "a"}
    columns |= {"forecast_mw": forecast_mw, "actual_mw": forecast_mw + draw.normal(40, 4, rows)}
    pd.DataFrame(columns | {"capacity_mw": 600}).to_csv(tmp_path / "history.csv", index=False)
    series, units = (
        {"a_load_mw": 650, "W_mw": 250},
        [unit("G", most_mw=900, reserve_cost_per_mwh=9)],
    )
    more = {"renewables": WIND, "contingency": LOSS, "uncertainty": {"history": "history.csv"}}
    return case_of(tmp_path, series, units, replay={"samples": 4000}, **more)


def test_a_kind_bias_does_not_make_up_for_the_loss_itself(always_a_surplus, tmp_path):
    verdict, _ = verified(always_a_surplus, {"G": 400, "W": 250}, {"G": 80})
    assert verdict.regions["a"].nadir_cvar_bound_hz < 0.8
    assert (verdict.verdict, verdict.plain_n_1_holds, verdict.exact) == ("not secure", False, False)
    assert verdict.margins[0].settled_hz == pytest.approx(-20 / 13, rel=1e-4)
    assert "even without forecast errors" in verdict.insecure_periods[0].cause
    [remedy, *_] = testbed.analyze_run(tmp_path / "run.nc").remedies
    assert (remedy.confirmed, remedy.reserve_mw) == (True, pytest.approx(9.6, rel=0.03))
    settings = {"replay.samples": 4200}
    repaired = testbed.repair_run(tmp_path / "run.nc", tmp_path / "r.nc", settings=settings)
    assert (repaired.secure, repaired.samples) == (True, 4200)


def test_the_dispatcher_buys_the_reserve_for_the_loss_itself(always_a_surplus):
    verdict, run = dispatched(always_a_surplus)
    assert (verdict.secure, verdict.plain_n_1_holds) == (True, True)
    assert run.reserve_mw.item() == pytest.approx(100 - 0.8 * 13, rel=0.01)


def test_a_rated_tie_has_its_floor_too(always_a_surplus, tmp_path):
    series = {"a_load_mw": 650, "W_mw": 250, "b_load_mw": 100}
    units = [unit("G", response=None), unit("B", "b", 900)]
    units[0].pop("response")
    more = {
        "renewables": WIND,
        "contingency": LOSS,
        "ties": [tie("b", "a", emergency_rating_mw=85)],
    }
    case = case_of(tmp_path, series, units, uncertainty={"history": "history.csv"}, **more)
    verdict, _ = verified(case, {"G": 400, "W": 250, "B": 100}, {"B": 200}, samples=2000)
    assert verdict.ties["b-a"].loading_cvar_bound < 1
    assert [period.where for period in verdict.insecure_periods] == ["tie b-a"]


def four_hours(folder, **more):
    series = {"a_load_mw": [300, 460, 440, 300], "W_mw": [100] * 4}
    units = [unit(name, reserve_cost_per_mwh=5, price=30 + n) for n, name in enumerate("GHK")]
    regions = [{"name": "a", "error_std_fraction": 0.2}]
    more = {"regions": regions, "uncertainty": {"step": "none"}, "renewables": WIND} | more
    return case_of(folder, series, units, security={"losses": "n-1"}, **more)


OUTPUT = {"G": [70, 230, 210, 70], "H": 65, "K": 65, "W": 100}
RESERVE = {"G": [60] * 4, "H": 60, "K": 60}


def test_an_exact_verdict_has_one_event_no_margin_and_its_periods(tmp_path):
    verdict, run = verified(four_hours(tmp_path), OUTPUT, RESERVE, samples=5000, csv=tmp_path / "t")
    assert (verdict.verdict, verdict.exact, verdict.samples, run.sizes["sample"]) == (
        "not secure",
        True,
        1,
        1,
    )
    region, [period] = verdict.regions["a"], verdict.insecure_periods
    assert (region.violation_rate.low, region.violation_rate.high) == (0.5, 0.5)
    assert region.nadir_cvar_bound_hz == region.nadir_cvar_hz
    assert (period.start, period.end) == ("2025-01-01T01:00:00+00:00", "2025-01-01T03:00:00+00:00")
    assert (period.worst_slot, period.loss) == (1, "G")
    margins = pd.read_csv(tmp_path / "t" / "margins.csv")
    assert margins.settled_hz[0] == pytest.approx(-70 / (240 + 6), rel=1e-4)
    assert (margins.margin > 0).tolist() == [True, False, False, True]
    assert margins.nadir_hz.tolist() == pytest.approx(run.nadir_hz.values.ravel(), abs=1e-5)


def test_a_shown_violation_counts_whatever_else_is_wrong(tmp_path):
    short = OUTPUT | {"H": 20}
    assert verified(four_hours(tmp_path), short, RESERVE)[0].verdict == "not secure"
    verdict, _ = verified(four_hours(tmp_path), short | {"G": [70] * 4}, RESERVE)
    assert (verdict.verdict, verdict.label) == ("too few samples to tell", "Undecided")
    assert "short of the load" in verdict.undecided_because
    assert "sample" not in verdict.reason


def test_dispatch_repair_prices_and_campaigns_work_where_nothing_is_random(tmp_path):
    case, run = four_hours(tmp_path), tmp_path / "run.nc"
    verified(case, OUTPUT, RESERVE)
    repaired = testbed.repair_run(run, tmp_path / "r.nc")
    assert repaired.secure
    assert {slot for a in repaired.actions for slot in (a.first_slot, a.last_slot)} <= {1, 2}
    verdict, _ = dispatched(case)
    assert verdict.secure
    assert [each.margin for each in verdict.margins] == pytest.approx([0.01] * 4, abs=0.01)
    prices = testbed.price_run(run).table("prices")
    assert prices.query("product == 'fast'").price.max() > 0
    assert testbed.run_campaign(run, tmp_path / "c.nc", samples=999).margins == verdict.margins
    with pytest.raises(testbed.InputError, match="no forecast errors to scale"):
        testbed.run_campaign(run, tmp_path / "c.nc", error_scale=2)


def test_a_stored_run_can_be_judged_without_its_errors(tmp_path):
    sampled, _ = verified(four_hours(tmp_path, uncertainty={}), OUTPUT, RESERVE, samples=20)
    settings = {"uncertainty.step": "none"}
    exact = testbed.run_campaign(tmp_path / "run.nc", tmp_path / "c.nc", settings=settings)
    assert (sampled.exact, exact.exact, exact.margins) == (False, True, sampled.margins)


def test_a_history_is_refused_where_it_would_do_nothing(always_a_surplus, tmp_path):
    with pytest.raises(testbed.InputError, match="no effect"):
        dispatched(four_hours(tmp_path), errors=tmp_path / "history.csv")


@pytest.mark.parametrize("governors", ["contracted", "fixed-droop"])
def test_a_long_schedule_gives_each_slot_what_it_gets_by_itself(tmp_path, governors):
    """Its slots share batches, and its plan is too large to be stored as text."""
    draw, slots, names = np.random.default_rng(0), 3000, [f"G{n}" for n in range(18)]
    output_mw = (draw.uniform(40, 480, (slots, 18)) * (draw.random((slots, 18)) < 0.7)).round()
    output_mw[:, :2] = 100

    def judged(folder, rows):
        more = {"security": {"losses": "n-1"}, "physics": {"governors": governors}}
        load = {"a_load_mw": output_mw[rows].sum(axis=1).tolist()}
        case = case_of(folder, load, [unit(name) for name in names], **more)
        given = (output_mw[rows], np.minimum(output_mw[rows], 500 - output_mw[rows]) / 2)
        return verified(case, *(dict(zip(names, mw.T.tolist(), strict=True)) for mw in given))

    (verdict, whole), (_, part) = (
        judged(tmp_path, slice(None)),
        judged(tmp_path / "p", slice(2990, 2993)),
    )
    for name in ("nadir_hz", "rocof_hz_per_s", "worst_loss", "plain_magnitude"):
        xr.testing.assert_equal(
            whole[name].variable.isel(slot=slice(2990, 2993)), part[name].variable
        )
    tables = testbed.export_schedule(tmp_path / "run.nc", tmp_path / "back")
    assert (pd.read_csv(tables["output"])[names].values == output_mw).all()
    assert len(verdict.margins) == slots


def test_a_long_schedule_with_errors_is_refused_before_its_tables_are_read(tmp_path):
    series, regions = (
        {"a_load_mw": [300] * 20_000, "W_mw": 100},
        [{"name": "a", "error_std_fraction": 0.1}],
    )
    case = case_of(
        tmp_path, series, [unit("G")], regions=regions, renewables=WIND, contingency=LOSS
    )
    (tmp_path / "unread.csv").write_text("")
    with pytest.raises(testbed.InputError, match="at most 2,000 samples, or set uncertainty"):
        testbed.verify_schedule(case, tmp_path / "unread.csv", tmp_path / "run.nc")


def test_a_load_that_gave_way_too_far_is_not_repaired_into_a_secure_one(tmp_path):
    more = {
        "schedule": {"balance": "load"},
        "contingency": {"region": "a", "peak_load_fraction": 0.1},
    }
    case = case_of(tmp_path, {"a_load_mw": 500}, [unit("G"), unit("H")], **more)
    verdict, _ = verified(case, {"G": 300}, {"G": 150})
    assert (verdict.label, verdict.tested_losses[0].size_mw) == ("Undecided", 50)
    with pytest.raises(testbed.InputError, match="its load is not the stated one"):
        testbed.repair_run(tmp_path / "run.nc", tmp_path / "r.nc")


def test_a_users_process_sees_the_exact_events_that_are_logged(secure_run, tmp_path):
    seen = []

    def operator(replay):
        replay.trigger("trip_unit", unit="N2", slot=4)
        for slot in replay.slots:
            seen.append((yield slot.checked).nadir_hz)

    script = tmp_path / "s.toml"
    script.write_text('event = [{kind = "trip_unit", unit = "N2", slot = 4}]')
    settings = {"uncertainty.step": "none", "security.losses": "n-1"}
    paths = tmp_path / "own.nc", tmp_path / "scripted.nc"
    testbed.replay_script(secure_run, None, paths[0], processes=[operator], settings=settings)
    testbed.replay_script(secure_run, script, paths[1], settings=settings)
    own, scripted = map(xr.load_dataset, paths)
    xr.testing.assert_equal(own, scripted)
    assert np.array_equal(np.stack(seen, axis=1), own.nadir_hz)
