"""What each simplification of the reduction costs: `python -m validation.simplifications RUN.nc`.

The run's tail events are simulated again with other links. Each error is that of a region's CVaR
in a slot, against the links that the run used. A positive one is deeper or steeper.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from testbed.analysis.risk import SlotOutcome
from testbed.arrays import Floats
from testbed.dynamics.anchors import Anchors, even_point, slot_point
from testbed.dynamics.coupling import couple
from testbed.dynamics.grid import Point
from testbed.dynamics.links import Links, plain_links
from testbed.dynamics.system import availability, with_contingency
from testbed.record.reading import RunFile, open_run
from testbed.uncertainty.risk import cvar, tail_size

DAYS = 2000


def _links(run: RunFile, slot: int, point: Point, energy_mws: Floats | None = None) -> Links:
    anchors = Anchors(run.case, np.array([slot]))
    anchors.move(0, point)
    return anchors.links(np.array([0]), energy_mws)


def _variants(
    run: RunFile, slot: int, tail_mw: tuple[Floats, Floats]
) -> Iterator[tuple[str, Links]]:
    """First the run's own. `tail_mw` is the mean error, and its step, of the worst events."""
    case, schedule = run.case, run.study.plan.schedule
    online, everyone = 1.0 * schedule.committed[slot], np.ones(len(case.spec.units))
    point = slot_point(case, slot, online, schedule.all_output_mw[slot], schedule.flow_mw[slot])
    own, regions = _links(run, slot, point), len(case.region_names)
    yield "as run", own

    struck = case.contingency_region
    unshared = plain_links(case, np.array([slot]), np.append(np.arange(regions), struck)).shares
    losses = own.shares.sum(-1, keepdims=True) / case.spec.security.step_factor
    yield "Each step on its own region", own._replace(shares=unshared * losses)
    yield "No loss factor", own._replace(shares=own.shares / losses)
    yield "Every unit online", _links(run, slot, even_point(case, slot, everyone))
    energy_mws = run.read("kinetic_energy_mws", slot)[None]
    yield (
        "The same, rescaled to the inertia",
        _links(run, slot, even_point(case, slot, everyone), energy_mws),
    )
    yield "The slot's commitment, evenly loaded", _links(run, slot, even_point(case, slot, online))

    error_mw, step_mw = tail_mw
    left = 1 - case.exposure @ (1 - availability(case.region_forecast_mw[slot], error_mw))
    rating_mva = point.rating_mva.copy()
    case.by_kind(rating_mva)[1][:] *= left
    yield (
        "Plants as the weather leaves them",
        _links(run, slot, point._replace(rating_mva=rating_mva)),
    )
    halfway = point._replace(
        load_mw=point.load_mw + step_mw / 2, contingency_mw=case.contingency_mw / 2
    )
    if not couple(case, halfway).eased:
        yield "Linearised halfway through the step", _links(run, slot, halfway)


def _cvars(run: RunFile, slot: int) -> dict[str, Floats]:
    """By variant, [region, indicator]."""
    case, limits = run.case, run.case.spec.security
    (error_mw, step_mw), batch = run.errors(slice(DAYS), slot), run.events(slice(DAYS), slot).batch
    tail = np.argsort(-step_mw.sum(axis=1))[: tail_size(len(step_mw), limits.beta) + 1]
    found = {}
    for name, links in _variants(run, slot, (error_mw[tail].mean(0), step_mw[tail].mean(0))):
        other = replace(
            batch,
            disturbance_mw=with_contingency(case, step_mw) @ links.shares[0],
            tie_factor=links.tie_factor,
            tie_damping_mw_per_hz=links.tie_damping_mw_per_hz,
        )
        found[name] = cvar(SlotOutcome.simulate(other, limits).losses(limits), limits.beta).value
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", help="a run of a case with a network, without a script")
    with open_run(parser.parse_args().run) as run:
        if not run.case.reduced or not run.samples or "script" in run.blobs:
            parser.error("give a run of a case with a network, with days and without a script")
        slots = [_cvars(run, slot) for slot in range(run.case.slots)]
    print("| Variant | Nadir, % | RoCoF, % |\n|---|---|---|")
    for name in list(dict.fromkeys(name for found in slots for name in found))[1:]:
        errors = np.vstack([100 * (s[name] / s["as run"] - 1) for s in slots if name in s])
        spans = (f"{column.min():+.1f} to {column.max():+.1f}" for column in errors.T)
        print(f"| {name} | {' | '.join(spans)} |")


if __name__ == "__main__":
    main()
