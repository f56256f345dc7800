"""Prices against a closed form, and against finite differences.

    python -m validation.prices

The differences are taken on `two-region`, with its commitment fixed. Each step is made in every
slot at once, and is set against the sum of the slots' prices.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import testbed
from testbed.dispatch.day import security_problem
from testbed.dispatch.prices import find_duals
from testbed.record.reading import open_run
from validation.prices.closed_form import closed_form_case, cone, whole_cost

Row = tuple[str, float, float, float]  # what, ours, the reference, and the allowed share
STEP_MW, STEP_MWS = 2.0, 50.0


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
    """All but energy are stepped one way only: with less, the commitment may not be secure."""
    case = testbed.load_case("two-region")
    testbed.dispatch_day(case, run)
    found = testbed.price_run(run)
    summed = found.table("prices").groupby(["region", "product"]).price.sum()
    with open_run(run) as file:
        stored, pools = file.dispatched, file.system.pools

    def saving(changed: testbed.Case, step: float) -> float:
        """For each unit of the step, and each hour. What is added to the fleet is online."""
        schedule, added = stored.plan.schedule, len(changed.spec.fleet) - len(case.spec.fleet)
        arrays = schedule.named()
        for name in ("committed", "output_mw", "reserve_mw", "down_reserve_mw"):
            arrays[name] = np.pad(
                arrays[name], [(0, 0), (0, added)], constant_values=name == "committed"
            )
        problem = security_problem(changed, stored.errors, None, stored.dispatch_seed, ())
        cost = find_duals(problem, schedule.from_named(arrays), relaxed=False).cost
        return (found.total_cost - cost) / (step * case.slot_h)

    for z, region in enumerate(case.region_names):
        step_mw = STEP_MW * np.eye(len(case.region_names))[z]
        less, more = (
            replace(case, series=case.series._replace(load_mw=case.load_mw + way * step_mw))
            for way in (-1, 1)
        )
        difference = (saving(less, STEP_MW) - saving(more, STEP_MW)) / 2
        yield f"{region} energy", summed[region, "energy"], difference, 0.1
        extra = {"name": "extra", "region": region}
        condenser = {"max_output_mw": 0, "rating_mva": STEP_MWS, "inertia_s": 1, "must_run": True}
        changed = testbed.change_case(case, add={"units": [extra | condenser]})
        yield f"{region} inertia", summed[region, "inertia"], saving(changed, STEP_MWS), 0.1
        for name in (pool.response for pool in pools if pool.region == z and not pool.renewable):
            free = {"response": name, "max_reserve_mw": STEP_MW}
            changed = testbed.change_case(case, add={"demand_response": [extra | free]})
            yield f"{region} {name}", summed[region, name], saving(changed, STEP_MW), 0.1
    smaller = testbed.change_case(
        case, {"contingency.size_mw": case.contingency_mw.sum() - STEP_MW}
    )
    value = sum(row.value_per_mwh for row in found.largest_loss)
    yield "a smaller loss", value, saving(smaller, STEP_MW), 0.1


def main() -> None:
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        for study in (against_the_cone, against_differences):
            for what, ours, reference, allowed in study(Path(folder, "run.nc")):
                miss = ours / reference - 1
                failed |= abs(miss) > allowed
                print(f"{what:32} {ours:12,.3f} {reference:12,.3f} {miss:+7.2%}", flush=True)
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
