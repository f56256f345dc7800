"""The constants that can be fitted: where they stand in a case, their bounds and their priors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from testbed.case.base import LARGEST
from testbed.case.responses import Response
from testbed.case.states import FleetlessCase, FleetlessSpec, States
from testbed.exceptions import InputError, require_at_most, suggest

UNLISTED = "unlisted"
DAMPING, LOAD_INERTIA, AMOUNT = "damping_fraction_per_hz", "load_inertia_s", "max_reserve_mw"
UNLISTED_MW, UNLISTED_LAG = f"{UNLISTED}_mw", f"{UNLISTED}_lag_s"
# What operators' totals leave out, and what moves a nadir most.
USUAL = DAMPING, UNLISTED_MW, UNLISTED_LAG
MOST_CONSTANTS = 8

# A governor's usual deadband, and all of it at 0.5 Hz. The lag is between a battery's and steam's.
_UNLISTED_SHAPE = {"lag_s": 4.0, "deadband_hz": 0.015, "full_activation_hz": 0.485}
_DIGITS = 4  # significant; far more than any measurement settles

Place = tuple[str, str | int, str]  # the table or list, its entry, and the key


class Prior(NamedTuple):
    """The logarithm of the value plus `offset` is normal, about the case's own value."""

    least: float
    most: float
    offset: float  # what counts as next to nothing, for a value that may be 0
    spread: float  # the standard deviation


_TIME = Prior(0.05, 30, 0, 0.8)
_PRIORS = {
    DAMPING: Prior(0, 0.1, 0.002, 0.6),  # operators assume 1 to 2.5% for each hertz
    LOAD_INERTIA: Prior(0, 5, 0.5, 1),
    AMOUNT: Prior(0.001, LARGEST, 0, 1.5),  # its bound and offset follow from the states
    "lag_s": _TIME,
    "reheat_s": _TIME,
    "lead_s": Prior(0, 30, 0.2, 0.8),
    "delay_s": Prior(0.02, 10, 0.2, 0.8),
    "ramp_s": Prior(0.02, 60, 0.2, 0.8),
    "deadband_hz": Prior(0, 0.5, 0.01, 0.8),
    "full_activation_hz": Prior(0.02, 5, 0, 0.6),
    "trigger_hz": Prior(0.02, 2.5, 0, 0.3),
    "synchronizing_mw_per_rad": Prior(1, LARGEST, 0, 0.8),
}


@dataclass(frozen=True)
class Constant:
    name: str
    shares: dict[Place, float]  # of its value, that each of these keys takes
    stated: float
    prior: Prior

    def value(self, score: float) -> float:
        """So many of the prior's standard deviations from what is stated."""
        least, most, offset, spread = self.prior
        value = (self.stated + offset) * np.exp(spread * score) - offset
        return float(np.clip(value, least, most))

    @property
    def bounds(self) -> tuple[float, float]:
        """As scores."""
        least, most, offset, spread = self.prior
        low, high = (np.log((it + offset) / (self.stated + offset)) for it in (least, most))
        return low / spread, high / spread


def rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def with_values(
    case: FleetlessCase, constants: Sequence[Constant], values: Sequence[float]
) -> FleetlessCase:
    document = case.document()
    for constant, value in zip(constants, values, strict=True):
        for (kind, entry, key), share in constant.shares.items():
            document[kind][entry][key] = value * share
    return replace(case, spec=FleetlessSpec.model_validate(document))


def choose(
    case: FleetlessCase, states: States, keys: Sequence[str]
) -> tuple[FleetlessCase, tuple[Constant, ...]]:
    """The constants of these names; and the case, with an unlisted response if they need one."""
    require_at_most("--fit", len(keys), MOST_CONSTANTS, "constants")
    widened = case if case.spec.demand_response else _with_unlisted(case, states)
    places, chosen = dict(_places(widened, states)), dict[str, list[Place]]()
    for key in keys or [key for key in USUAL if key in places]:
        if key not in places:
            raise InputError(
                f"--fit is '{key}', which is no constant that acts in these events. "
                f"{suggest(key, places)}"
            )
        for other, taken in chosen.items():
            if set(taken) & set(places[key]):
                raise InputError(f"--fit has '{other}' and '{key}', which overlap. Keep one")
        chosen[key] = places[key]
    constants = tuple(_constant(widened, states, *each) for each in chosen.items())
    entries = {place[:2] for constant in constants for place in constant.shares}
    if any(kind == "demand_response" for kind, _ in entries):
        return widened, constants
    if ("responses", UNLISTED) in entries and UNLISTED not in case.spec.responses:
        raise InputError(f"the case has no unlisted response yet. Add --fit {UNLISTED_MW}")
    return case, constants


def _with_unlisted(case: FleetlessCase, states: States) -> FleetlessCase:
    """As large as a usual loss, which is what operators hold reserve for."""
    document, loss_mw = case.document(), np.median(np.abs(states.loss_mw.sum(axis=1)))
    document.setdefault("responses", {}).setdefault(UNLISTED, _UNLISTED_SHAPE)
    document["demand_response"] = unlisted_entries(
        UNLISTED, UNLISTED, float(loss_mw), case.region_names, states.load_mw.mean(axis=0)
    )
    return replace(case, spec=FleetlessSpec.model_validate(document))


def unlisted_entries(
    name: str, response: str, total_mw: float, regions: Sequence[str], load_mw: np.ndarray
) -> list[dict[str, Any]]:
    """Shared among the regions as their load is."""
    shares = load_mw / load_mw.sum() if load_mw.any() else np.full(len(regions), 1 / len(regions))
    return [
        {
            "name": f"{name}_{region}" if regions[1:] else name,
            "region": region,
            "response": response,
            AMOUNT: total_mw * share,
            "always_held": True,
        }
        for region, share in zip(regions, shares.tolist(), strict=True)
        if share
    ]


def _places(case: FleetlessCase, states: States) -> Iterator[tuple[str, list[Place]]]:
    """By name: first those for the whole system, and then each key as `--set` spells it."""
    spec, unlisted = case.spec, case.spec.demand_response
    for key in (DAMPING, LOAD_INERTIA):
        yield key, [("regions", z, key) for z in range(len(spec.regions))]
    yield UNLISTED_MW, [("demand_response", index, AMOUNT) for index in range(len(unlisted))]
    names = dict.fromkeys(it.response for it in unlisted)
    if lagged := [name for name in names if not spec.responses[name].trigger]:
        yield UNLISTED_LAG, [("responses", name, "lag_s") for name in lagged]
    is_held = (states.up_mw + states.down_mw).sum(axis=0) > 0
    names |= {it.response: None for it, held in zip(states.holdings, is_held, strict=True) if held}
    for name in names:
        for key in _keys_that_act(spec.responses[name]):
            yield f"responses.{name}.{key}", [("responses", name, key)]
    for kind, keys in (
        ("regions", (DAMPING, LOAD_INERTIA)),
        ("demand_response", (AMOUNT,)),
        ("ties", ("synchronizing_mw_per_rad",)),
    ):
        for index, entry in enumerate(getattr(spec, kind)):
            for key in keys if kind != "ties" or entry.synchronizing_mw_per_rad > 0 else ():
                for label in (entry.name, index):
                    yield f"{kind}.{label}.{key}", [(kind, index, key)]


def _keys_that_act(response: Response) -> list[str]:
    if response.trigger:
        return ["trigger_hz", "delay_s", "ramp_s"]
    keys = ["lag_s", "delay_s", "ramp_s"]
    keys += ["lead_s", "reheat_s"] if response.reheat_s else []
    return keys if response.curve else [*keys, "deadband_hz", "full_activation_hz"]


def _constant(case: FleetlessCase, states: States, name: str, places: list[Place]) -> Constant:
    document: Any = case.spec.model_dump()
    values = np.array([reduce(getitem, place, document) for place in places])
    prior = _PRIORS[places[0][-1]]
    if places[0][-1] == AMOUNT:  # parts add up, and keep their proportions
        stated, shares = values.sum(), values / values.sum()
        loss_mw, load_mw = np.abs(states.loss_mw.sum(axis=1)), states.load_mw.sum(axis=1)
        prior = prior._replace(most=max(load_mw.max(), stated), offset=np.median(loss_mw) / 10)
    else:
        stated = values.mean()
        shares = values / stated if values.all() else np.ones(len(values))
    stated = np.clip(stated, prior.least, prior.most)
    return Constant(name, dict(zip(places, shares.tolist(), strict=True)), float(stated), prior)
