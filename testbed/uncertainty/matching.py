"""Refit a vine's pair copulas to how much their regions fall short together.

Kendall's tau counts a calm hour and a storm alike, but the regions' large shortfalls coincide far
more than their ranks do. So each pair gets the strength at which the model has the history's
co-semivariance. The regions' sum and its tail play no part: they are left to judge the result.

Pairs that must stay Gaussian have no skew to give, so they can overstate the tail of surpluses: by
up to a quarter on Elia's wind.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
import pyvinecopulib as pv
from scipy.optimize import brentq
from scipy.special import ndtri
from scipy.stats import qmc

from testbed.arrays import Floats
from testbed.uncertainty.moments import Deviations, PairMoments
from testbed.uncertainty.vine import Pair, Vine

_POINTS = 2048  # of a Sobol sequence, which integrates over the copula
_TAU_TOLERANCE = 0.002
_LEAST_TAU, _MOST_TAU = 0.001, 0.88  # in size: within the bounds of every family's parameter
# How far tau may move from the ranks' own. Without a limit, one storm in a month of Elia's wind
# ties two regions together completely.
_MOST_TAU_SHIFT = 0.3
# The family that BIC chose stays if each moment is this near, as a log ratio. Without such slack,
# chance alone would often unseat it.
_NEAR_ENOUGH = 0.1
_SHORTFALL_WEIGHT = 3  # its misfit outweighs the other two together, as it makes the risk

_ELLIPTICAL = "gaussian", "student"
_GAUSSIAN = Pair(family="gaussian", rotation=0, parameters=(0.0,))
# Rivals to that family, with joint tails on neither side, on both, or more on the shortfalls'.
_RIVALS = (
    _GAUSSIAN,
    Pair(family="student", rotation=0, parameters=(0.0, 3.0)),
    Pair(family="gumbel", rotation=0, parameters=(2.0,)),
    Pair(family="clayton", rotation=180, parameters=(2.0,)),
)

# A pair copula, and uniform draws of its second region given the second regions of lower trees.
Link = tuple[pv.Bicop, Floats]


def match_shortfalls(vine: Vine, deviations: Deviations, gaussian: bool) -> Vine:
    """Keep the vine's structure, and set each pair anew; `gaussian` pairs stay Gaussian.

    Regions join in the order that they are sampled in. Two regions' joint distribution then rests
    on their own pair and on pairs that are already set, so each search is in one dimension.
    """
    matrix = np.array(vine.matrix, int) - 1
    regions = np.flipud(matrix).diagonal().tolist()  # each column's own; the last is sampled first
    fresh = qmc.Sobol(len(regions), seed=0).random(_POINTS).T
    trees = [list(tree) for tree in vine.trees]
    # Uniform draws of a region, given a set of other regions.
    given: dict[tuple[int, frozenset[int]], Floats] = {(regions[-1], frozenset()): fresh[-1]}
    for column in reversed(range(len(trees))):
        region, partners = regions[column], matrix[: len(trees) - column, column].tolist()
        links: list[Link] = []
        for tree, partner in enumerate(partners):
            conditioned = given[partner, frozenset(partners[:tree])]
            trees[tree][column] = _best_pair(
                trees[tree][column],
                () if gaussian else _RIVALS,
                deviations.moments(region, partner),
                cache(partial(_scores, fresh[column], links, conditioned)),
                ndtri(given[partner, frozenset()]),
            )
            links.append((trees[tree][column].copula(), conditioned))
        own = fresh[column]
        for tree, (copula, conditioned) in reversed(list(enumerate(links))):
            lower = frozenset(partners[:tree])
            given[region, lower | {partners[tree]}] = own
            own = copula.hinv2(_paired(own, conditioned))
            given[partners[tree], lower | {region}] = copula.hfunc1(_paired(own, conditioned))
        given[region, frozenset()] = own
    return Vine(matrix=vine.matrix, trees=tuple(map(tuple, trees)))


def _best_pair(
    ranked: Pair,
    rivals: Sequence[Pair],
    moments: PairMoments,
    scores: Callable[[Pair], Floats],
    partner_scores: Floats,
) -> Pair:
    """`ranked` was fitted to the ranks. `scores` draws the first region's under a pair."""
    if np.ptp(moments.shortfall.by_scores) == 0:  # no copula would make any difference
        return ranked
    ranked_tau = ranked.copula().tau

    def matched(family: Pair) -> Pair:
        def excess(tau: float) -> float:
            return moments.shortfall.misfit(scores(_at_tau(family, tau)), partner_scores)

        low, high = _tau_range(family, ranked_tau)
        if excess(low) >= 0:
            return _at_tau(family, low)
        if excess(high) <= 0:
            return _at_tau(family, high)
        return _at_tau(family, brentq(excess, low, high, xtol=_TAU_TOLERANCE))

    def misfits(pair: Pair) -> Floats:
        each = moments.shortfall, moments.squared_shortfall, moments.surplus
        found = np.abs([moment.misfit(scores(pair), partner_scores) for moment in each])
        return found * [_SHORTFALL_WEIGHT, 1, 1]

    first = matched(_GAUSSIAN if ranked.family == "indep" else ranked)
    if misfits(first).max() < _NEAR_ENOUGH:
        return first
    return min([first, *map(matched, rivals)], key=lambda pair: float(np.sum(misfits(pair) ** 2)))


def _tau_range(family: Pair, ranked_tau: float) -> Floats:
    reach = ranked_tau + np.array([-_MOST_TAU_SHIFT, _MOST_TAU_SHIFT])
    if family.family in _ELLIPTICAL:
        most = max(_MOST_TAU, abs(ranked_tau))  # two regions may be copies of each other
        return reach.clip(-most, most)
    # The other families keep the sign of their dependence.
    if family.copula().tau > 0:
        return reach.clip(_LEAST_TAU, _MOST_TAU)
    return reach.clip(-_MOST_TAU, -_LEAST_TAU)


def _at_tau(family: Pair, tau: float) -> Pair:
    """A Student pair keeps its degrees of freedom."""
    if family.family in _ELLIPTICAL:
        strength = np.sin(np.pi / 2 * tau)
    else:
        strength = family.copula().tau_to_parameters(tau).item()
    return family.model_copy(update={"parameters": (float(strength), *family.parameters[1:])})


def _scores(uniform: Floats, lower: Sequence[Link], conditioned: Floats, pair: Pair) -> Floats:
    """Take independent draws through a pair and those of the lower trees, to normal scores."""
    for copula, partner in reversed([*lower, (pair.copula(), conditioned)]):
        uniform = copula.hinv2(_paired(uniform, partner))
    return ndtri(uniform)


def _paired(first: Floats, second: Floats) -> Floats:
    return np.array([first, second]).T  # column by column in memory, as the library wants
