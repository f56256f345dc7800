"""Histories whose output is often near zero, where clipping would take from the tail."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import expit

from testbed.case.settings import Uncertainty
from testbed.uncertainty import fitting, marginal, tails
from testbed.uncertainty.fitting import fit_model
from testbed.uncertainty.marginal import fit_marginal
from testbed.uncertainty.model import NO_ERROR, ErrorModel, Exposure, draw
from testbed.uncertainty.sampling import case_errors
from testbed.uncertainty.streams import Purpose, normals
from tests.builders import gaussian_history
from tests.uncertainty.test_tails import PER_DAY, invented
from validation.error_model.spans import TOLERANCE, excess, fitted_tail

CHANGE = Uncertainty(step="change")


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    monkeypatch.setattr(tails, "_SIMULATED_ROWS", 200_000)


@pytest.fixture(scope="module")
def calm():
    """Output is mostly low, and moves most where it is middling. The forecast can't tell when."""
    shocks = np.random.default_rng(0).normal(size=(56 * PER_DAY, 1))
    wind = lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], shocks, axis=0)
    actual_mw = 1000 * expit(1.8 * wind - 2.5)
    forecast_mw = np.full_like(actual_mw, 150)
    return invented(forecast_mw, forecast_mw - actual_mw)


@pytest.fixture(scope="module")
def following(calm):
    return fit_model(calm, CHANGE, 15)


def test_changes_that_are_large_only_where_output_can_fall(calm, monkeypatch):
    assert abs(excess(fitted_tail(calm, CHANGE))) < TOLERANCE
    monkeypatch.setattr(fitting, "_MOST_CLIPPED", 1)
    assert excess(fitted_tail(calm, CHANGE)) < -TOLERANCE


def test_shortfalls_that_take_nearly_all_of_the_forecast(monkeypatch):
    generator = np.random.default_rng(0)
    forecast_mw = 1000 * generator.uniform(size=(28 * PER_DAY, 1)) ** 4
    lost = generator.uniform(size=forecast_mw.shape) < 0.4
    surplus_mw = (1000 - forecast_mw) * generator.uniform(0, 0.5, lost.shape)
    history = invented(forecast_mw, np.where(lost, 0.98 * forecast_mw, -surplus_mw))
    assert abs(excess(fitted_tail(history, Uncertainty()))) < 0.02
    for name in ("_bent", "_unbent"):
        monkeypatch.setattr(marginal, name, lambda residual, _: residual)
    assert excess(fitted_tail(history, Uncertainty())) < -0.03


def test_output_far_from_zero_keeps_the_forecast_level():
    model = fit_model(gaussian_history(rows=7 * PER_DAY), CHANGE, 15)
    assert "follows_output" not in model.model_dump_json()


def test_a_synthetic_history_is_stored_without_the_options(small):
    stored = case_errors(small, None).model.model_dump()
    assert set(stored["errors"]["marginals"][0]) == {"levels", "bias", "size", "quantiles"}


def test_own_levels_give_the_same_errors_as_shared_ones():
    generator = np.random.default_rng(0)
    level = generator.uniform(0.1, 0.9, 1000)
    fitted, _ = fit_marginal(level * generator.uniform(-0.1, 1, 1000), level, for_tails=True)
    score, level = np.linspace(-7, 7, 200), generator.uniform(-0.1, 1.1, 200)
    assert fitted.error_at_own_levels(score, level) == pytest.approx(
        fitted.error(score[None], level)[0]
    )


def test_a_day_that_follows_output_is_the_same_alone_and_once_stored(following):
    stored = ErrorModel.model_validate_json(following.model_dump_json())
    assert stored.innovations.marginals[0].follows_output
    capacity_mw = np.tile([1000.0, 0, 500], (24, 1))
    exposure = Exposure(np.array([0, 0, NO_ERROR]), 0.2 * capacity_mw, capacity_mw)
    drawn = normals(0, Purpose.REPLAY, range(40), (25, 1))
    days = draw(following, exposure, drawn, "vine")
    assert np.array_equal(draw(stored, exposure, drawn[7:8], "vine").step_mw, days.step_mw[7:8])
    assert -800 <= days.error_mw.min() < days.error_mw.max() <= 200
    assert not days.step_mw[:, :, 1:].any()


def test_a_shorter_slot_stays_near_the_mean_output(calm):
    """It is 16% low. With the bias stretched as the size is, it would be 38% low."""
    exposure = Exposure(np.arange(1), np.full((288, 1), 150.0), np.full((288, 1), 1000.0))
    drawn = normals(0, Purpose.REPLAY, range(500), (289, 1))
    error_mw = draw(fit_model(calm, CHANGE, 5), exposure, drawn, "vine").error_mw
    assert 150 - error_mw.mean() == pytest.approx(calm.actual_mw.mean(), rel=0.2)
