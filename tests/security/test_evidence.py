import re

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import testbed
from testbed import InputError
from testbed.analysis.judging import verdict_of
from testbed.security.evidence import RunEvidence, weigh_outcomes
from testbed.security.statistics import binomial_bounds, pooled_rate
from testbed.security.violations import Outcome
from validation.statistics.calibration import TAILS, limits_with, true_cvar, wrongly_secure


@pytest.mark.parametrize("hits", [0, 1, 17, 200])
def test_binomial_bounds_are_scipys(hits):
    expected = stats.binomtest(hits, 200).proportion_ci(0.98)
    assert binomial_bounds(np.array(hits), 200, 0.01) == pytest.approx(tuple(expected))


@pytest.mark.parametrize(
    ("rate", "correlation"), [(0.05, 0), (0.05, 0.95), (0.002, 0.99), (0.9, 0.8)]
)
def test_pooled_intervals_cover_a_known_rate(rate, correlation):
    draw = np.random.default_rng(0)
    scores = np.sqrt(correlation) * draw.normal(size=(600, 300, 1))
    scores = scores + np.sqrt(1 - correlation) * draw.normal(size=(600, 300, 24))
    found = [pooled_rate(days, 0.025) for days in (scores < stats.norm.ppf(rate)).mean(axis=2)]
    assert np.mean([e.low <= rate <= e.high for e in found]) >= 0.94
    assert np.mean([e.high - e.low for e in found]) < 0.08


def evidence(depths_hz, tests=1, settled_hz=0.0, rocof=0.0, **limits):
    nadir_hz = -np.array(depths_hz, dtype=float)[:, None]
    outcome = Outcome.estimated(nadir_hz, 0 * nadir_hz + rocof, 0 * nadir_hz + settled_hz)
    return weigh_outcomes([outcome], limits_with(**limits), tests)


def answer(*given, **more):
    return RunEvidence(evidence(*given, **more)).answer


@pytest.mark.quick
def test_the_three_answers():
    # 0.95 ** 59 is the first power below 0.05. That all tests hold needs no Bonferroni factor.
    assert answer([0.1] * 59) == answer([0.1] * 59, tests=1000) == "secure"
    assert answer([0.1] * 58) == "too few samples to tell"
    assert answer([0.1] * 900 + [0.501] * 100) == "not secure"
    assert answer([0.1] * 952 + [0.501] * 48) == "too few samples to tell"


def test_that_some_test_fails_needs_a_bonferroni_factor():
    depths_hz = [0.1] * 930 + [0.501] * 70
    found = evidence(depths_hz), evidence(depths_hz, tests=1000)
    assert [each.too_often.item() for each in found] == [True, False]


def test_rare_but_deep_violations_fail_on_cvar():
    assert answer([0.4] * 3980 + [0.52] * 20) == "secure"
    assert answer([0.4] * 3920 + [2.0] * 80) == "not secure"


@pytest.mark.quick
def test_every_way_to_violate_counts():
    assert answer([0.1] * 500, rocof=-1.1) == "not secure"
    assert answer([0.1] * 500, settled_hz=-0.6) == "not secure"
    with pytest.raises(InputError, match="not finite"):
        answer([np.nan] * 500)


@given(st.integers(0, 10**6), st.integers(60, 3000), st.floats(0.3, 0.6))
def test_doubt_never_makes_secure_easier(seed, days, limit_hz):
    depths_hz = 0.2 + 0.03 * np.random.default_rng(seed).lognormal(0, 0.7, days)
    found = [
        evidence(depths_hz, confidence=c, nadir_limit_hz=limit_hz) for c in (0.5, 0.95, 0.999999)
    ]
    bounds_hz = [each.cvar_bound[0, 0, 0] for each in found]
    assert [found[0].cvar[0, 0, 0], *bounds_hz] == sorted([found[0].cvar[0, 0, 0], *bounds_hz])
    secure = [each.secure.item() for each in found]
    assert secure == sorted(secure, reverse=True)
    more = evidence(np.tile(depths_hz, 4), nadir_limit_hz=limit_hz)
    assert more.cvar_bound[0, 0, 0] < bounds_hz[1]


@pytest.mark.parametrize("days", [1000, 4000])
@pytest.mark.parametrize("name", ["Normal", "Lognormal", "0.5% of days fall by 2.5 Hz"])
def test_a_cvar_just_over_its_limit_is_seldom_called_secure(name, days):
    assert wrongly_secure(TAILS[name], days, trials=300)[0] <= 0.05


def test_the_calibration_knows_the_truth_and_can_fail():
    normal = 0.3 + 0.08 * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    assert true_cvar(TAILS["Normal"]) == pytest.approx(normal)
    assert true_cvar(TAILS["Pareto, index 1.5"]) == pytest.approx(0.06 * 0.05 ** (-2 / 3), rel=1e-4)
    assert wrongly_secure(TAILS["0.05% of days fall by 2.5 Hz"], 1000, trials=300)[1] > 0.2


def test_an_undecided_run_says_how_many_days_would_do(secure_run, tmp_path):
    few = testbed.run_campaign(secure_run, tmp_path / "c.nc", samples=1000, seed=0)
    assert few.verdict == "too few samples to tell"
    assert int(re.search(r"about ([\d,]+) days", few.reason)[1].replace(",", "")) in (
        4000,
        8000,
        16000,
    )


def test_errors_a_tenth_larger_are_never_secure(secure_run, tmp_path):
    for samples, confidence in ((100, 0.95), (1000, 0.95), (4000, 0.999999)):
        found = testbed.run_campaign(
            secure_run,
            tmp_path / "c.nc",
            samples=samples,
            error_scale=1.1,
            settings={"security.confidence": confidence},
        )
        assert not found.secure


def test_the_verdict_restates_the_file(secure_run, insecure_run):
    verdict, run = verdict_of(secure_run), xr.load_dataset(secure_run)
    violated = (np.minimum(run.nadir_hz, run.settled_hz) < -0.5) | (run.rocof_hz_per_s < -0.7)
    south = verdict.regions["south"]
    assert south.violation_rate.value == pytest.approx(violated.sel(region="south").mean().item())
    assert south.nadir_cvar_hz == pytest.approx(
        -np.sort(run.nadir_hz[..., 1], axis=0)[:500].mean(axis=0).min(), abs=2e-3
    )
    assert south.surrogate_nadir_mae_hz == pytest.approx(
        abs(run.nadir_hz - run.surrogate_nadir_hz)[..., 1].mean().item(), rel=1e-4
    )
    assert south.surrogate_nadir_mae_hz < 0.003
    assert (verdict.verdict, verdict_of(insecure_run).verdict) == ("secure", "not secure")
