import dataclasses

import numpy as np
import pytest

from testbed.case.history import History
from testbed.case.settings import Uncertainty
from testbed.readers.history.loading import read_history
from testbed.uncertainty import tails
from testbed.uncertainty.fitting import fit_model
from testbed.uncertainty.judging import judge_fit
from testbed.uncertainty.synthetic import SOURCE as SYNTHETIC
from tests.builders import gaussian_history, long_frame
from validation.error_model.__main__ import main as run_study
from validation.error_model.spans import TOLERANCE, excess, fitted_tail, spans

PER_DAY = 96


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    monkeypatch.setattr(tails, "_SIMULATED_ROWS", 100_000)


def invented(forecast_mw, error_mw, step_minutes=15):
    regions = tuple("abcde"[: error_mw.shape[1]])
    start, capacity_mw = np.datetime64("2025-01-01"), np.full(error_mw.shape, 1000.0)
    actual_mw = forecast_mw - error_mw
    return History("made", regions, start, step_minutes, forecast_mw, actual_mw, capacity_mw)


def stormy(regions, seed):
    """Errors share a part mostly at middling forecasts, where the power curve makes them large."""
    draw, rows = np.random.default_rng(seed), 28 * PER_DAY
    level = np.repeat(draw.uniform(0.1, 0.9, (rows, 1)), regions, axis=1)
    steepness = np.exp(-(((level - 0.5) / 0.2) ** 2))
    own, shared = draw.normal(size=level.shape), draw.normal(size=(rows, 1))
    return invented(1000 * level, 80 * steepness * shared + 25 * own)


@pytest.mark.parametrize("families", ["selected", "gaussian"])
@pytest.mark.parametrize("regions", [2, 3])
def test_shortfalls_that_coincide_only_when_large(regions, families):
    settings, history = Uncertainty(families=families), stormy(regions, seed=0)
    assert abs(excess(fitted_tail(history, settings))) < TOLERANCE
    by_ranks = dataclasses.replace(history, source=SYNTHETIC)  # which gets the plain fit
    assert excess(fitted_tail(by_ranks, settings)) < -TOLERANCE


def test_four_weeks_of_hourly_errors_that_are_largest_at_middling_forecasts():
    draw = np.random.default_rng(0)
    level = draw.uniform(0.02, 0.98, (28 * 24, 1))
    error_mw = draw.normal(size=level.shape) * 1200 * (level * (1 - level)) ** 2
    history = invented(1000 * level, error_mw, step_minutes=60)
    model = fit_model(history, Uncertainty(), 60)
    middling = model.errors.marginals[0].error(np.array([[2.0]]), np.array([0.5])).item()
    assert middling == pytest.approx(2 * 1.2 / 16, rel=0.15)
    assert abs(excess(fitted_tail(history, Uncertainty()))) < TOLERANCE


def test_every_pair_of_a_deep_vine_has_its_co_semivariance():
    draw = np.random.default_rng(0)
    shared = draw.gamma(2, size=(3000, 2)) @ [[20, 15, 10, 0, 5], [0, 10, -10, 20, 15]]
    history = invented(np.full((3000, 5), 500.0), shared + 20 * draw.normal(size=(3000, 5)))
    steps = tails.sample_along(fit_model(history, Uncertainty(), 15), history, "vine", 0, 30)
    observed, modelled = (
        np.maximum(mw - mw.mean(axis=0), 0) for mw in (steps.observed_mw, steps.model_mw)
    )
    assert modelled.T @ modelled / len(modelled) == pytest.approx(
        observed.T @ observed / len(observed), rel=0.05
    )


def test_gaussian_families_stay_gaussian():
    errors = fit_model(stormy(3, seed=1), Uncertainty(families="gaussian"), 15).errors
    assert {pair.family for tree in errors.vine.trees for pair in tree} == {"gaussian"}


@pytest.mark.parametrize("sign", [1, -1])
def test_regions_that_mirror_each_other(sign):
    error_mw = np.random.default_rng(0).normal(0, 30, (1000, 1)) * [1, sign]
    history = invented(np.full((1000, 2), 500.0), error_mw)
    steps = tails.sample_along(fit_model(history, Uncertainty(), 15), history, "vine", 0, 10)
    assert sign * np.corrcoef(steps.model_mw.T)[0, 1] > 0.95


@pytest.mark.parametrize("step", ["error", "change"])
def test_held_out_weeks_agree_where_all_weeks_are_alike(step):
    report = judge_fit(gaussian_history(rows=56 * PER_DAY), Uncertainty(step=step), "vine", 0)
    assert (report.days, report.why_none_held_out) == (56, None)
    assert abs(excess(report.held_out.total_tail_mw)) < TOLERANCE
    assert report.held_out.share_in_model_tail == pytest.approx(0.05, abs=0.01)
    assert [(str(b.first_date), str(b.last_date)) for b in report.held_out.blocks[::3]] == [
        ("2025-01-01", "2025-01-14"),
        ("2025-02-12", "2025-02-25"),
    ]


def test_a_held_out_week_is_not_seen_by_its_model():
    error_mw = np.random.default_rng(0).normal(0, 30, (28 * PER_DAY, 1))
    error_mw[-7 * PER_DAY :] *= 3
    report = judge_fit(invented(np.full_like(error_mw, 500), error_mw), Uncertainty(), "vine", 0)
    stormy_week = report.held_out.blocks[-1]
    assert abs(excess(report.total_tail_mw)) < TOLERANCE
    assert excess(stormy_week.total_tail_mw) == pytest.approx(-2 / 3, abs=0.05)
    assert stormy_week.share_in_model_tail > 0.2


def test_weeks_without_any_error_can_be_the_only_ones_fitted_to():
    error_mw = np.random.default_rng(0).normal(0, 30, (14 * PER_DAY, 2))
    error_mw[: 7 * PER_DAY] = 0
    report = judge_fit(invented(np.full_like(error_mw, 500), error_mw), Uncertainty(), "vine", 0)
    assert report.held_out.blocks[1].total_tail_mw.model == 0


def test_daily_readings_are_too_few_to_hold_weeks_out():
    error_mw = np.random.default_rng(0).normal(0, 30, (60, 1))
    history = invented(np.full_like(error_mw, 500), error_mw, step_minutes=1440)
    report = judge_fit(history, Uncertainty(), "vine", 0)
    assert report.held_out is None
    assert "48 readings in sequence" in report.why_none_held_out


def test_gaps_are_not_days():
    assert gaussian_history(rows=30 * PER_DAY).without(PER_DAY, 4 * PER_DAY).days == 27


@pytest.mark.parametrize(
    ("rows", "held_out", "can_be_secure"),
    [(14 * PER_DAY - 1, False, False), (28 * PER_DAY - 1, True, False), (28 * PER_DAY, True, True)],
)
def test_the_terminal_says_what_a_history_is_too_short_for(command, rows, held_out, can_be_secure):
    long_frame(gaussian_history(rows=rows)).to_csv("h.csv", index=False)
    status, out, _ = command("fit", "h.csv")
    assert status == 0
    assert ("All of them" in out, "too short" in out) == (held_out, not held_out)
    assert ('under 28 days cannot give the verdict "secure"' in out) != can_be_secure
    assert ("cover 28 days" in out) == can_be_secure


def test_the_study_fails_on_a_span_beyond_its_tolerance(tmp_path, monkeypatch, capsys):
    long_frame(gaussian_history(rows=28 * PER_DAY)).to_csv(tmp_path / "h.csv", index=False)
    monkeypatch.setattr("sys.argv", ["error_model", str(tmp_path / "h.csv")])
    run_study()
    assert "All 4 spans are within 5%" in capsys.readouterr().out
    monkeypatch.setattr("validation.error_model.__main__.TOLERANCE", 0)
    with pytest.raises(SystemExit, match="4 of 4 spans are beyond"):
        run_study()


def test_elia_spans(public_data):
    history = read_history(public_data / "elia" / "wind_3regions_2025.csv", Uncertainty())
    months = [history.part(0, days * PER_DAY) for days in (31, 59)]
    found = [fitted_tail(span, Uncertainty()) for span in (*months, *list(spans(history))[1:15:2])]
    assert [tail.observed for tail in found[:2]] == pytest.approx([1047, 819], abs=1)
    assert max(abs(excess(tail)) for tail in found) < TOLERANCE
