"""The margin for a replay's deepest day, against the verdict's own bound."""

import numpy as np
import pytest
from scipy.stats import norm

from testbed.dispatch.cuts.margins import Margins, extrapolated
from testbed.security.cvar import tail_of
from testbed.security.limits import Limits
from testbed.uncertainty.model import Draws


def test_few_replays_pass_an_enlarged_rehearsal(small):
    events = small.spec.replay.samples * small.slots
    # The largest of so many normal errors, at evenly spread quantiles.
    largest_mw = norm.ppf(((np.arange(200) + 0.5) / 200) ** (1 / events))
    errors_mw = largest_mw[:, None, None] * np.ones_like(small.load_mw)
    allowed_mw = extrapolated(small, Draws(errors_mw, errors_mw)).step_mw.max(axis=(1, 2))
    assert 0.05 < np.mean(1 - norm.cdf(allowed_mw) ** events) < 0.1


def test_no_shortfall_is_enlarged_past_the_forecast(small):
    all_mw = small.region_forecast_mw[None]
    assert extrapolated(small, Draws(all_mw, all_mw)).step_mw == pytest.approx(all_mw)


@pytest.mark.parametrize("deepest_hz", [1.7, 3, 10])
def test_the_margin_grows_in_steps_until_it_covers_the_bound(small, deepest_hz):
    days, limits, margins = small.spec.replay.samples, Limits.of(small.spec), Margins(small)
    falls_hz = np.zeros((days, small.slots, len(limits.values), 1))
    falls_hz[:, :, 0] = norm.ppf((np.arange(days)[:, None, None] + 0.5) / days, 0.35, 0.05)
    tail, slots = tail_of(falls_hz, limits.beta), np.arange(small.slots)
    kept_hz = [margins.of(slots, tail)[0, 0, 0]]
    while margins.widen(tail, np.array([deepest_hz, 0])):
        kept_hz.append(margins.of(slots, tail)[0, 0, 0])
    falls_hz[-1, :, 0] = deepest_hz
    bound_hz = tail_of(falls_hz, limits.beta).upper_bound(0.05, limits.unseen[:, None])[0, 0, 0]
    assert tail.cvar[0, 0, 0] + kept_hz[-1] == pytest.approx(
        bound_hz + 2 * tail.with_samples(2 * small.spec.dispatch.scenarios).standard_error[0, 0, 0],
        abs=0.002 * limits.nadir_hz,
    )
    assert np.diff(kept_hz).max() <= 0.05 * limits.nadir_hz
    assert margins.is_settled
