import numpy as np
import pytest
import xarray as xr
from scipy import stats

from testbed.analysis.verdict import verdict_of
from testbed.case.settings import Security
from testbed.security.evidence import weigh_outcomes
from testbed.security.statistics import binomial_bounds, pooled_rate
from testbed.security.violations import Outcome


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


def answer(depths_hz, tests=1, settled_hz=0.0, rocof=0.0):
    nadir_hz = -np.array(depths_hz, dtype=float)[:, None]
    outcome = Outcome(nadir_hz, np.full_like(nadir_hz, settled_hz), np.full_like(nadir_hz, rocof))
    return weigh_outcomes([outcome], Security(), tests).answer


def test_the_three_answers():
    # 0.95 ** 59 is the first power below 0.05.
    assert answer([0.1] * 59) == "secure"
    assert answer([0.1] * 58) == answer([0.1] * 59, tests=2) == "too few samples to tell"
    assert answer([0.1] * 900 + [0.501] * 100) == "not secure"
    assert answer([0.1] * 952 + [0.501] * 48) == "too few samples to tell"


def test_rare_but_deep_violations_fail_on_cvar():
    assert answer([0.4] * 3920 + [0.52] * 80) == "secure"
    assert answer([0.4] * 3920 + [2.0] * 80) == "not secure"


def test_every_way_to_violate_counts():
    assert answer([0.1] * 500, rocof=-0.6) == "not secure"
    assert answer([0.1] * 500, settled_hz=-0.6) == "not secure"
    assert answer([np.nan] * 500) == "not secure"


def test_a_slot_just_over_the_risk_is_seldom_called_secure():
    draw = np.random.default_rng(0)
    answers = [answer(np.where(draw.random(1000) < 0.051, 0.501, 0.1)) for _ in range(400)]
    assert answers.count("secure") / 400 <= 0.05


def test_the_verdict_restates_the_file(secure_run, insecure_run):
    verdict, run = verdict_of(secure_run), xr.load_dataset(secure_run)
    violated = (np.minimum(run.nadir_hz, run.settled_hz) < -0.5) | (run.rocof_hz_per_s < -0.7)
    south = verdict.regions["south"]
    assert south.violation_rate.value == pytest.approx(violated.sel(region="south").mean().item())
    assert south.nadir_cvar_hz == pytest.approx(
        -np.sort(run.nadir_hz[..., 1], axis=0)[:100].mean(axis=0).min(), abs=2e-3
    )
    assert south.surrogate_nadir_mae_hz == pytest.approx(
        abs(run.nadir_hz - run.surrogate_nadir_hz)[..., 1].mean().item(), rel=1e-4
    )
    assert south.surrogate_nadir_mae_hz < 0.003
    assert (verdict.verdict, verdict_of(insecure_run).verdict) == ("secure", "not secure")
