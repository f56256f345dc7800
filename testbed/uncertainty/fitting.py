"""Fit the error model to a history."""

import numpy as np
from scipy.special import ndtri

from testbed.arrays import Bools, Floats
from testbed.case.history import History
from testbed.case.settings import Uncertainty
from testbed.exceptions import InputError
from testbed.uncertainty.marginal import fit_marginal
from testbed.uncertainty.matching import match_shortfalls
from testbed.uncertainty.model import ErrorModel, Joint
from testbed.uncertainty.moments import Deviations
from testbed.uncertainty.streams import Purpose, normals
from testbed.uncertainty.synthetic import SOURCE as SYNTHETIC
from testbed.uncertainty.vine import fit_vine

FEWEST_ROWS = 48
_MOST_PERSISTENCE = 0.9999
# The share of the innovations' squared shortfalls that may be lost to clipping. Elia's wind loses
# up to 3%, and RTS-GMLC's up to 38%.
_MOST_CLIPPED = 0.05
_UPPER_SCORES = ndtri((np.arange(32, 64) + 0.5) / 64)  # the upper half of 64 equal shares


def rows_per_slot(history: History, slot_minutes: float) -> int:
    return max(1, round(slot_minutes / history.step_minutes))


def require_enough_rows(history: History, slot_minutes: float) -> None:
    lag, usable = rows_per_slot(history, slot_minutes), history.usable
    pairs = int((usable[lag:] & usable[:-lag]).sum())
    if pairs + lag < FEWEST_ROWS:
        raise InputError(
            f"{history.source} has {usable.sum()} complete times, {pairs} of them a slot after "
            f"another. A fit needs at least {FEWEST_ROWS} in sequence, and months to know the tails"
        )


def fit_model(history: History, settings: Uncertainty, slot_minutes: float) -> ErrorModel:
    """Fit marginals, vine and persistence; for `step = "change"`, the innovations' too."""
    lag = rows_per_slot(history, slot_minutes)
    lags_per_slot = slot_minutes / (lag * history.step_minutes)
    usable = history.usable
    require_enough_rows(history, slot_minutes)
    erring = np.abs(history.error_mw[usable]).max(axis=0) > 0
    capacity_mw = np.maximum(history.capacity_mw[:, erring], 1e-9)
    error = history.error_mw[:, erring] / capacity_mw
    level = history.forecast_mw[:, erring] / capacity_mw
    idle = (error == 0) & (level == 0)  # PV at night says nothing about its error
    # A synthetic history is long, and Gaussian by construction, so the plain fit recovers it.
    measured = history.source != SYNTHETIC
    gaussian = settings.families == "gaussian" or not measured

    errors, scores = _fit_joint(error, level, idle, gaussian, for_tails=measured)
    scores[idle] = np.nan
    model = ErrorModel(
        source=history.name,
        regions=tuple(np.array(history.regions)[erring].tolist()),
        errors=errors,
        persistence=tuple(_lagged_correlation(scores, lag) ** lags_per_slot),
    )
    if settings.step != "change":
        return model

    # Where a forecast moves in steps and the weather doesn't, its steps show up in the error.
    shift = level[lag:] - level[:-lag]
    carry, drag = _regress(error[lag:], error[:-lag], shift)
    # A slot that is not a multiple of rows takes the variance that such a process would give it.
    stretch = np.sqrt((1 - carry ** (2 * lags_per_slot)) / (1 - carry**2))
    innovation = (error[lag:] - carry * error[:-lag] - drag * shift) * stretch
    expected = (level[lag:] - carry * error[:-lag] - drag * shift).clip(0, 1)
    # Following the output has a price: the tail then rests on how long the model's own output
    # stays at each level. So it is kept for regions that the forecast level fails.
    follows = measured & (
        _clipped_share(innovation, level[lag:], expected, idle[lag:]) > _MOST_CLIPPED
    )
    # A fit for tails takes the level for the room to fall, as only the expected output is. By the
    # forecast level alone, it leaves Elia's tail 3% smaller, and further from the observed one.
    innovations, _ = _fit_joint(
        innovation,
        np.where(follows, expected, level[lag:]),
        idle[lag:],
        gaussian,
        for_tails=bool(follows.any()),
    )
    # A bias that follows the output pulls on it, so over a slot it adds up as a mean does.
    pull = (1 - carry**lags_per_slot) / (1 - carry) / stretch
    innovations = _following_output(innovations, follows, pull)
    changes = {"carry": tuple((carry**lags_per_slot).tolist()), "drag": tuple(drag.tolist())}
    return model.model_copy(update=changes | {"innovations": innovations})


def _clipped_share(innovation: Floats, level: Floats, expected: Floats, idle: Bools) -> Floats:
    """Of each region's squared shortfalls, drawn by forecast level, what the output can't give."""
    shares = np.zeros(innovation.shape[1])
    for region, rows in enumerate((np.isfinite(innovation) & ~idle).T):
        if rows.any():
            marginal, _ = fit_marginal(innovation[rows, region], level[rows, region])
            scores = np.broadcast_to(_UPPER_SCORES[:, None], (len(_UPPER_SCORES), rows.sum()))
            drawn = np.maximum(marginal.error(scores, level[rows, region]), 0)
            lost = drawn**2 - np.minimum(drawn, expected[rows, region]) ** 2
            shares[region] = lost.sum() / max(np.sum(drawn**2), 1e-12)
    return shares


def _following_output(joint: Joint, follows: Bools, bias_factor: Floats) -> Joint:
    """Mark the marginals that were fitted by expected output, and multiply their bias."""
    marginals = list(joint.marginals)
    for region in np.flatnonzero(follows):
        bias = tuple((bias_factor[region] * np.array(marginals[region].bias)).tolist())
        update = {"follows_output": True, "bias": bias}
        marginals[region] = marginals[region].model_copy(update=update)
    return joint.model_copy(update={"marginals": tuple(marginals)})


def _regress(error: Floats, previous: Floats, shift: Floats) -> tuple[Floats, Floats]:
    """Each region's least-squares weights on its previous error and its forecast's change."""
    weights = np.zeros((error.shape[1], 2))
    for region, columns in enumerate(np.stack([error, previous, shift], axis=-1).swapaxes(0, 1)):
        known = columns[np.isfinite(columns).all(axis=1)]
        known = known - known.mean(axis=0)
        weights[region] = np.linalg.lstsq(known[:, 1:], known[:, 0], rcond=1e-8)[0]
    return weights[:, 0].clip(0, _MOST_PERSISTENCE), weights[:, 1]


def _fit_joint(
    values: Floats, level: Floats, idle: Bools, gaussian: bool, for_tails: bool
) -> tuple[Joint, Floats]:
    """Also give each reading's independent normal scores, NaN in rows that are not usable.

    The plain fit is the paper's. One `for_tails` follows the large values.
    """
    usable = ~np.isnan(values.sum(axis=1))
    scores = normals(0, Purpose.FIT, range(1), values.shape)[0]  # idle readings keep these
    scores[~usable] = np.nan
    marginals = []
    for region in range(values.shape[1]):
        rows = usable & ~idle[:, region]
        rows = rows if rows.any() else usable
        marginal, scores[rows, region] = fit_marginal(
            values[rows, region], level[rows, region], for_tails
        )
        marginals.append(marginal)
    # Regions err together most when forecasts are high, and those times make the risk. So each
    # time counts by its squared forecast level, as it does in the variance of the error.
    weights = level[usable].sum(axis=1) ** 2 + 1e-9
    gaussian_vine = fit_vine(scores[usable], weights, gaussian=True)
    vine = gaussian_vine if gaussian else fit_vine(scores[usable], weights, gaussian=False)
    # Persistence is a matter of all times, so it is read through the vine that fits their ranks.
    scores[usable] = vine.separate(scores[usable])
    if for_tails and vine.trees:
        deviations = Deviations.of(marginals, values[usable], level[usable], idle[usable])
        gaussian_vine = match_shortfalls(gaussian_vine, deviations, gaussian=True)
        vine = gaussian_vine if gaussian else match_shortfalls(vine, deviations, gaussian=False)
    return Joint(marginals=tuple(marginals), vine=vine, gaussian_vine=gaussian_vine), scores


def _lagged_correlation(values: Floats, lag: int) -> Floats:
    correlations = []
    for series in values.T:
        pairs = np.array([series[lag:], series[:-lag]])
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        varies = pairs.size and np.ptp(pairs, axis=1).min() > 1e-12
        correlations.append(np.corrcoef(pairs)[0, 1] if varies else 0.0)
    return np.clip(correlations, 0, _MOST_PERSISTENCE)
