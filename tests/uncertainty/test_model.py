import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import testbed
from testbed.case.settings import Uncertainty
from testbed.security.cvar import tail_of
from testbed.uncertainty.fitting import fit_model
from testbed.uncertainty.marginal import fit_marginal
from testbed.uncertainty.model import ErrorModel, Exposure, draw
from testbed.uncertainty.sampling import case_errors, map_regions, sample_days
from testbed.uncertainty.streams import Purpose, normals
from testbed.uncertainty.vine import fit_vine
from tests.builders import gaussian_history


@pytest.fixture(scope="module")
def history():
    return gaussian_history()


@pytest.fixture(scope="module")
def errors(small):
    return case_errors(small, None)


def sample(model, dependence="vine", slots=8):
    exposure = Exposure(np.arange(2), np.full((slots, 2), 500.0), np.full((slots, 2), 1000.0))
    return draw(
        model, exposure, normals(0, Purpose.REPLAY, range(8000), (slots + 1, 2)), dependence
    )


@pytest.mark.parametrize(
    ("dependence", "correlation"),
    [("vine", 0.6), ("gaussian", 0.6), ("independent", 0), ("comonotone", 1)],
)
def test_recovers_a_known_process(history, dependence, correlation):
    model = ErrorModel.model_validate_json(fit_model(history, Uncertainty(), 15).model_dump_json())
    error_mw = sample(model, dependence).step_mw
    assert error_mw.std(axis=(0, 1)) == pytest.approx([30, 60], rel=0.04)
    assert np.corrcoef(error_mw[:, 3].T)[0, 1] == pytest.approx(correlation, abs=0.04)
    assert np.corrcoef(error_mw[:, 3:5, 1].T)[0, 1] == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("slot_minutes", [5, 15, 60])
def test_the_change_follows_the_slot_length(history, slot_minutes):
    days = sample(fit_model(history, Uncertainty(step="change"), slot_minutes))
    expected = np.array([30, 60]) * np.sqrt(2 * (1 - 0.8 ** (slot_minutes / 15)))
    assert days.step_mw.std(axis=(0, 1)) == pytest.approx(expected, rel=0.04)
    assert np.diff(days.error_mw, axis=1) == pytest.approx(days.step_mw[:, 1:])


@pytest.mark.quick
def test_the_marginal_is_scipys_kde():
    values = np.random.default_rng(0).gamma(2, 0.05, 3000)
    marginal, _ = fit_marginal(values, np.full(3000, 0.5))
    bandwidth = 0.9 * min(values.std(), stats.iqr(values) / 1.34) * 3000**-0.2
    kde = stats.gaussian_kde(values, bandwidth / values.std(ddof=1))
    for score in (-2, 0, 1, 3):
        error = marginal.error(np.array([[score]], float), np.array([0.5])).item()
        assert stats.norm.ppf(kde.integrate_box_1d(-np.inf, error)) == pytest.approx(
            score, abs=0.01
        )


def test_selects_a_family_with_a_joint_tail():
    # Marshall and Olkin's construction of a Clayton copula.
    generator = np.random.default_rng(0)
    uniform = (
        1 + generator.exponential(size=(4000, 2)) / generator.gamma(0.5, size=(4000, 1))
    ) ** -0.5
    pair = fit_vine(stats.norm.ppf(uniform), np.ones(4000), gaussian=False).trees[0][0]
    assert (pair.family, pair.rotation) == ("clayton", 0)
    assert pair.parameters[0] == pytest.approx(2, rel=0.1)


@pytest.mark.quick
def test_synthetic_errors_have_the_stated_size(small, errors):
    error_mw = sample_days(small, errors, 0, Purpose.REPLAY, range(20_000)).error_mw
    shares = error_mw.std(axis=0)[[2, 8]] / small.region_forecast_mw[[2, 8]]
    assert shares == pytest.approx(np.tile([0.10, 0.15], (2, 1)), rel=0.04)
    actual_mw = small.region_forecast_mw - error_mw
    assert actual_mw.min() >= 0
    assert (actual_mw <= small.region_capacity_mw + 1e-3).all()


@given(seed=st.integers(0, 2**63 - 1), first=st.integers(0, 40), count=st.integers(1, 9))
def test_a_day_does_not_depend_on_its_batch(small, errors, seed, first, count):
    whole = sample_days(small, errors, seed, Purpose.REPLAY, range(50)).error_mw
    part = sample_days(small, errors, seed, Purpose.REPLAY, range(first, first + count)).error_mw
    assert np.array_equal(part, whole[first : first + count])


def test_seeds_and_purposes_share_no_draw():
    drawn = [normals(seed, purpose, range(50), (20,)) for seed in (0, 1) for purpose in Purpose]
    assert len(np.unique(drawn)) == np.size(drawn)
    assert stats.kstest(np.ravel(drawn), "norm").pvalue > 0.01


@given(st.lists(st.floats(-5, 5), min_size=1, max_size=80), st.floats(0.5, 0.99))
def test_cvar_is_the_rockafellar_uryasev_minimum(losses, beta):
    values = np.array(losses)
    least = min(eta + np.maximum(values - eta, 0).mean() / (1 - beta) for eta in losses)
    assert tail_of(values, beta).cvar == pytest.approx(least, abs=1e-6)


def test_cvar_and_its_error_on_normal_samples():
    found = tail_of(np.random.default_rng(0).normal(size=(4000, 500)), 0.95)
    assert found.cvar.mean() == pytest.approx(stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05, abs=0.01)
    assert found.standard_error.mean() == pytest.approx(found.cvar.std(), rel=0.1)


def test_mapping(history):
    def mapping(**stated):
        return map_regions(
            testbed.load_case("two-region", {"uncertainty.mapping": stated}).spec, history
        )

    history.capacity_mw[0, 1] += 1
    assert mapping() == {"north": "x", "south": "y"}
    assert mapping(south="X") == {"north": "y", "south": "x"}
    assert mapping(north="none") == {"south": "y"}
    with pytest.raises(testbed.InputError, match="'z', which made lacks"):
        mapping(north="z")


def test_elia_tail(public_data):
    report = testbed.fit_errors(public_data / "elia" / "wind_3regions_2025.csv")
    assert (report.rows_used, report.blank_readings, report.readings_above_capacity) == (
        11_465,
        104,
        3,
    )
    assert report.total_tail_mw.observed == pytest.approx(735, abs=1)
    assert report.total_tail_mw.model == pytest.approx(report.total_tail_mw.observed, rel=0.05)


def test_a_step_in_the_forecast_shows_in_the_change(history):
    forecast_mw = history.forecast_mw + 100 * (np.arange(20_000) // 4 % 2)[:, None]
    stepped = dataclasses.replace(history, forecast_mw=forecast_mw)
    model = fit_model(stepped, Uncertainty(step="change"), 15)
    exposure = Exposure(np.arange(2), forecast_mw[:16], history.capacity_mw[:16])
    step_mw = draw(
        model, exposure, normals(0, Purpose.REPLAY, range(2000), (17, 2)), "vine"
    ).step_mw
    assert step_mw[:, [8, 12], 0].mean(axis=0) == pytest.approx([-100, 100], abs=15)


def test_gaussian_pairs_are_joined_as_the_library_would():
    draw = np.random.default_rng(0)
    vine = fit_vine(draw.normal(size=(300, 4)) @ draw.normal(size=(4, 4)) / 3, np.ones(300), True)
    scores = draw.normal(size=(50, 4))
    assert vine.separate(vine.join(scores)) == pytest.approx(scores, abs=1e-6)
