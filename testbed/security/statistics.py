"""Confidence bounds. `alpha` is always the chance that one bound, on its own side, is wrong."""

import math

import numpy as np
from scipy.special import betaincinv, gammaincinv, stdtrit

from testbed.arrays import Floats, Ints
from testbed.case.base import Record


class Estimate(Record):
    """A value, with the ends of its interval."""

    value: float
    low: float
    high: float

    @classmethod
    def exactly(cls, value: float) -> "Estimate":
        return cls(value=value, low=value, high=value)


def binomial_bounds(
    hits: Ints, trials: int, alpha: float, upper_alpha: float | None = None
) -> tuple[Floats, Floats]:
    """Clopper and Pearson's exact bounds."""
    low = betaincinv(np.maximum(hits, 1), trials - hits + 1, alpha)
    high = betaincinv(hits + 1, np.maximum(trials - hits, 1), 1 - (upper_alpha or alpha))
    return np.where(hits > 0, low, 0.0), np.where(hits < trials, high, 1.0)


def gamma_quantile(mean: Floats | float, variance: Floats | float, probability: float) -> Floats:
    """Of the gamma distribution with that mean and variance; the mean where nothing varies."""
    varies = np.greater(variance, 0)
    scale = np.where(varies, variance, 1) / np.where(varies, mean, 1)
    return np.where(
        varies, gammaincinv(np.where(varies, mean, 1) / scale, probability) * scale, mean
    )


def pooled_rate(shares: Floats, alpha: float) -> Estimate:
    """The mean of each day's share of violating slots, with the day as the sample.

    The bounds are Fay and Feuer's gamma ones. The upper allows for one more day that violates in
    every slot, so it holds even where violations are rare and come in long runs.
    """
    days, mean = len(shares), float(np.mean(shares))
    if mean > 0.5:
        mirrored = pooled_rate(1 - shares, alpha)
        return Estimate(value=mean, low=1 - mirrored.high, high=1 - mirrored.low)

    def quantile(total: float, variance: float, probability: float) -> float:
        return float(gamma_quantile(total, variance, probability)) / days

    total = mean * days
    variance = float(np.var(shares, ddof=1)) * days if days > 1 else total
    low = quantile(total, variance, alpha) if variance > 1e-12 else mean * alpha ** (1 / days)
    return Estimate(value=mean, low=low, high=min(quantile(total + 1, variance + 1, 1 - alpha), 1))


def rate_difference(a: Floats, b: Floats, paired: bool, alpha: float) -> Estimate:
    """Mean of b minus mean of a, for daily shares, by joining the two rates' own intervals.

    Where days are paired, what they have in common is taken out first.
    """
    correlation = 0.0
    if paired:
        a, b = np.maximum(a - b, 0), np.maximum(b - a, 0)
        correlation = np.corrcoef(a, b)[0, 1] if np.ptp(a) and np.ptp(b) else 0.0
    first, second = pooled_rate(a, alpha), pooled_rate(b, alpha)

    def joined(one: float, other: float) -> float:
        return math.sqrt(max(one**2 + other**2 - 2 * correlation * one * other, 0))

    value = second.value - first.value
    return Estimate(
        value=value,
        low=max(value - joined(second.value - second.low, first.high - first.value), -1),
        high=min(value + joined(second.high - second.value, first.value - first.low), 1),
    )


def mean_estimate(values: Floats, alpha: float, most: float) -> Estimate:
    """Student's interval for the mean of values from 0 to `most`."""
    mean, spread = values.mean(), most
    if len(values) > 1:
        spread = (
            student_factor(len(values), alpha).item() * values.std(ddof=1) / math.sqrt(len(values))
        )
    return Estimate(value=mean, low=max(mean - spread, 0), high=max(min(mean + spread, most), mean))


def student_factor(observations: int | Ints, alpha: float) -> Floats:
    """How many standard errors a bound lies from its estimate."""
    return stdtrit(np.maximum(observations - 1, 1), 1 - alpha)


def least_trials(probability: float, alpha: float) -> int:
    """The fewest trials that, with no hit at all, bound a chance below `probability`."""
    return math.ceil(math.log(alpha) / math.log1p(-probability))
