"""Prices against a closed form, and against finite differences.

    python -m validation.prices

The differences are taken on `two-region`, with its commitment fixed. Each step is made in every
slot at once, and is set against the sum of the slots' prices.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyomo.environ import ConcreteModel

import testbed
from testbed.dispatch.day import security_problem
from testbed.dispatch.prices import find_duals
from testbed.record.reading import open_run
from validation.prices.closed_form import closed_form_case, cone, whole_cost

Row = tuple[str, float, float, float]  # what, ours, the reference, and the allowed share
STEP_MW, STEP_MWS = 4.0, 150.0


def against_the_cone(run: Path) -> Iterator[Row]:
    expected = cone()
    yield (
        "cost, whole units",
        testbed.dispatch_day(closed_form_case(), run).total_cost,
        whole_cost(),
        0.01,
    )
    found = testbed.price_run(run, relaxed=True)
    yield "cost, relaxed", found.total_cost, expected.cost, 0.01
    prices = {row.product: row.price for row in found.prices}
    for name, price in zip(("inertia", "7 s", "10 s"), expected[1:], strict=True):
        yield name, prices[name], price, 0.05


def against_differences(run: Path) -> Iterator[Row]:
    testbed.dispatch_day("two-region", run)
    with open_run(run) as file:
        stored = file.dispatched
    case, schedule = stored.case, stored.plan.schedule

    def cost(changed: testbed.Case = case, lever: int = 0, free: float = 0.0) -> float:
        """Only the cost is taken from these runs."""

        def give(model: ConcreteModel, _: testbed.Case) -> None:
            for slot in model.slots:
                row = model.support_sum[slot, lever]
                row.set_value(row.body == row.upper + free)

        problem = security_problem(changed, stored.errors, None, stored.dispatch_seed, ())
        return find_duals(replace(problem, additions=[give]), schedule, relaxed=False).cost

    def slope(at: Callable[[float], float], step: float) -> float:
        return (at(step) - at(-step)) / (2 * step * case.slot_h)

    def with_load(region: int, mw: float) -> testbed.Case:
        load_mw = case.load_mw + mw * np.eye(len(case.region_names))[region]
        return replace(case, series=case.series._replace(load_mw=load_mw))

    def with_loss(mw: float) -> testbed.Case:
        size = {"size_mw": case.contingency_mw.sum() + mw}
        contingency = case.spec.design_loss.model_copy(update=size)
        return replace(case, spec=case.spec.model_copy(update={"contingency": contingency}))

    found = testbed.price_run(run)
    summed = found.table("prices").groupby(["region", "product"]).price.sum()
    for z, region in enumerate(case.region_names):
        difference = slope(lambda mw, z=z: cost(with_load(z, mw)), STEP_MW)
        yield f"{region} energy", summed[region, "energy"], difference, 0.1
    levers = security_problem(case, None, None, 0, ()).levers
    for lever, name in enumerate(levers):
        region, product = name.split()[:2]
        step = STEP_MWS if product == "inertia" else STEP_MW
        difference = -slope(lambda free, lever=lever: cost(case, lever, free), step)
        yield name, summed[region, product], difference, 0.1
    value = sum(row.value_per_mwh for row in found.largest_loss)
    yield "a smaller loss", value, slope(lambda mw: cost(with_loss(mw)), STEP_MW / 2), 0.1


def main() -> None:
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        for study in (against_the_cone, against_differences):
            for what, ours, reference, allowed in study(Path(folder, "run.nc")):
                miss = ours / reference - 1
                failed |= abs(miss) > allowed
                print(f"{what:32} {ours:12,.3f} {reference:12,.3f} {miss:+7.2%}", flush=True)
    sys.exit(failed)


if __name__ == "__main__":
    main()
