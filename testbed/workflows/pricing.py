"""The prices of a stored schedule."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from testbed.analysis.tables import table_paths, write_tables
from testbed.campaign.stored import with_settings
from testbed.case.base import Record
from testbed.case.results import Result
from testbed.dispatch.audit.cost import costs_of
from testbed.dispatch.formulation.own_constraints import OwnConstraint, require_again
from testbed.dispatch.given.rest import RestOfDay
from testbed.dispatch.prices import Duals, find_duals
from testbed.dynamics.system import System
from testbed.files import PathLike
from testbed.logs import warns_once
from testbed.readers.case.overrides import Settings
from testbed.record.reading import RunFile, open_run

_DECIMALS = 6


class Price(Record):
    slot: int
    time: str
    region: str
    product: str  # "energy", "inertia", or a response's name
    price: float
    unit: str


class LossValue(Record):
    """What would be saved if each loss in the region were 1 MW smaller, at the same outputs."""

    slot: int
    time: str
    region: str
    value_per_mwh: float


class Prices(Result):
    """What one more of energy, inertia and each product is worth."""

    case: str
    commitment: str  # "fixed" or "relaxed"
    total_cost: float  # of the schedule that the prices belong to
    run_cost: float  # of the run's own
    prices: tuple[Price, ...]
    largest_loss: tuple[LossValue, ...]
    notes: tuple[str, ...]
    times: tuple[str, ...] = ()  # by slot, as people read them


@warns_once
def price_run(
    run: PathLike,
    *,
    relaxed: bool = False,
    csv: PathLike | None = None,
    settings: Settings | None = None,
    constraints: Sequence[OwnConstraint] = (),
) -> Prices:
    """Find what one more of energy, inertia and each product is worth, by slot and region.

    The run's commitment is fixed, unless `relaxed` lets units run in part. `csv` is a folder for
    the tables.

    A response has a price only in the regions that offer it. A downward product's name ends in
    `(down)`. Where a region holds a response in two ways, that of its plants ends in `(renewable)`,
    and that of a fixed droop in `(fixed droop)`.
    """
    paths = table_paths(csv, ("prices", "largest_loss"), run)
    with open_run(run) as file:
        require_again(file.dispatched.provenance.constraints, constraints, run)
        stored = with_settings(file.dispatched, settings, ("dispatch",))
        notes = tuple(_notes(file, stored.case.spec.dispatch.security))
    case, first = stored.case, stored.provenance.past_slots
    rest = RestOfDay(case, stored.plan.schedule, first)
    problem = rest.problem(stored.errors, None, stored.dispatch_seed, constraints)
    duals = find_duals(problem, rest.schedule, relaxed)
    past_cost = (
        stored.plan.total_cost - sum(costs_of(rest.case, rest.schedule).totals) if first else 0
    )
    times = [f"{case.slot_start(slot):%H:%M}" for slot in range(case.slots)]
    products = list(_products(problem.system, duals))
    found = Prices(
        case=case.spec.name,
        commitment="relaxed" if relaxed else "fixed",
        total_cost=past_cost + duals.cost,
        run_cost=stored.plan.total_cost,
        prices=tuple(
            Price(
                slot=slot,
                time=time,
                region=region,
                product=name,
                price=_tidy(prices[slot - first]),
                unit=unit,
            )
            for slot, time in enumerate(times[first:], first)
            for region, name, unit, prices in products
        ),
        largest_loss=tuple(
            LossValue(
                slot=first + slot,
                time=times[first + slot],
                region=case.region_names[z],
                value_per_mwh=_tidy(float(value)),
            )
            for (slot, z), value in np.ndenumerate(duals.smaller_loss)
        ),
        notes=notes,
        times=tuple(map(case.slot_time, range(case.slots))),
    )
    write_tables(found, paths)
    return found


def _tidy(value: float) -> float:
    return round(value, _DECIMALS) + 0.0


def _products(system: System, duals: Duals) -> Iterator[tuple[str, str, str, np.ndarray]]:
    """Each region, product and unit, with its [slot] prices."""
    regions, pools = system.case.region_names, system.pools
    for z, region in enumerate(regions):
        yield region, "energy", "per MWh", duals.energy[:, z]
        yield region, "inertia", "per MW s and hour", duals.support[:, z]
        own = [index for index, pool in enumerate(pools) if pool.region == z]
        responses = [pools[index].response for index in own]
        for way, (index, response) in product(range(system.ways), zip(own, responses, strict=True)):
            # A response that one region holds in two ways has two prices.
            in_full = system.pool_names[index].removeprefix(f"{region} ")
            name = in_full if responses.count(response) > 1 else response
            prices = duals.support[:, len(regions) + way * len(pools) + index]
            yield region, f"{name} (down)" if way else name, "per MW and hour", prices


def _notes(file: RunFile, security: str) -> Iterator[str]:
    if security == "none":
        yield "No frequency limit is held, since dispatch.security is none."
    if first := file.dispatched.provenance.past_slots:
        yield f"The day was replanned, so its prices start at {file.case.slot_time(first)}."
    if file.has_other_errors:
        yield "These prices are for the case's own forecast errors, and not for the campaign's."
    if file.is_what_if:
        yield "These are the prices of the day-ahead schedule, without the script."
    if file.dispatched.plan.status == "given" or file.dispatched.provenance.actions:
        yield "Output and reserve were chosen anew, at the case's costs and not at a market's bids."
