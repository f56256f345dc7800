import numpy as np
import pytest
from scipy import stats

import testbed
from testbed.campaign.importance import importance_sample

# Each with its exact probability, near 1e-5.
FAILURES = {
    "plane": (lambda z: z.sum(axis=1) / np.sqrt(3) / 4.25, stats.norm.sf(4.25)),
    "two sides": (lambda z: np.abs(z[:, 0]) / 4.4, 2 * stats.norm.sf(4.4)),
    "any axis": (lambda z: z.max(axis=1) / 4.5, 1 - stats.norm.cdf(4.5) ** 3),
    "shell": (lambda z: (z**2).sum(axis=1) / 26, stats.chi2.sf(26, 3)),
}


@pytest.mark.parametrize("name", FAILURES)
def test_known_probabilities(name):
    severity, exact = FAILURES[name]
    found = [
        importance_sample(severity, 3, 20_000, 0.025, np.random.default_rng(seed))
        for seed in range(20)
    ]
    assert [estimate.value for estimate, _ in found] == pytest.approx([exact] * 20, rel=0.2)
    assert sum(estimate.low <= exact <= estimate.high for estimate, _ in found) >= 17
    assert min(plain for _, plain in found) > 100 * 20_000


@pytest.mark.parametrize("step", ["error", "change"])
def test_agrees_with_a_plain_campaign(tmp_path, step):
    case = testbed.load_case(
        "two-region",
        {"uncertainty.step": step, "replay.traced_events": 0, "day.end": "2025-06-02T10:00Z"},
    )
    # Other days choose the slot, or it would be one whose count happened to be high.
    worst = testbed.run_day(case, tmp_path / "r.nc", samples=2000).worst_slot
    testbed.run_campaign(tmp_path / "r.nc", tmp_path / "c.nc", samples=60_000)
    with testbed.load_run(tmp_path / "c.nc") as days:
        own = days.sel(slot=worst.slot, region=worst.region)
        falls = np.minimum(own.nadir_hz, own.settled_hz) < -0.5
        share = (falls | (own.rocof_hz_per_s < -0.7)).mean().item()
    found = testbed.estimate_rare_event(tmp_path / "r.nc", worst.slot, region=worst.region)
    assert found.probability.value == pytest.approx(share, rel=0.15)


def test_a_limit_out_of_reach_gives_no_figure(secure_run):
    limits = {"security.nadir_limit_hz": 20, "security.rocof_limit_hz_per_s": 40}
    assert (
        testbed.estimate_rare_event(secure_run, 0, simulations=1000, settings=limits).probability
        is None
    )
