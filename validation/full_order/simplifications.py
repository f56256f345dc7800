"""What each simplification of the reduction costs.

    python -m validation.full_order.simplifications RUN.nc

The run's tail events are simulated again with another coupling. Each error is that of a region's
CVaR in a slot, against the coupling that the run used. A positive one is deeper or steeper.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from testbed.arrays import Floats
from testbed.dynamics.system import System, availability
from testbed.network.coupling import Coupling, stated_coupling
from testbed.network.grid import GridPoint, even_point
from testbed.network.linearisation import Linearisations
from testbed.network.reduction import reduce_at
from testbed.operation.point import operating_point
from testbed.record.reading import RunFile, open_run
from testbed.security.cvar import tail_of, tail_size
from testbed.security.violations import Outcome

DAYS = 2000


def _coupling(
    run: RunFile, slot: int, point: GridPoint, energy_mws: Floats | None = None
) -> Coupling:
    linearisations = Linearisations(run.case, np.array([slot]))
    linearisations.move(0, point)
    return linearisations.coupling(np.array([0]), energy_mws)


def _variants(
    run: RunFile, slot: int, tail_mw: tuple[Floats, Floats]
) -> Iterator[tuple[str, Coupling]]:
    """First the run's own. `tail_mw` is the mean error, and its step, of the worst events."""
    case, schedule = run.case, run.dispatched.plan.schedule
    online, everyone = 1.0 * schedule.committed[slot], np.ones(len(case.spec.units))
    point = operating_point(System(case), schedule).on_the_grid(case, slot, case.contingency_mw)
    own, regions = _coupling(run, slot, point), len(case.region_names)
    yield "as run", own

    struck = case.contingency_region
    unshared = stated_coupling(case, np.array([slot]), np.append(np.arange(regions), struck)).shares
    losses = own.shares.sum(-1, keepdims=True) / case.spec.security.step_factor
    yield "Each step on its own region", own._replace(shares=unshared * losses)
    yield "No loss factor", own._replace(shares=own.shares / losses)
    yield "Every unit online", _coupling(run, slot, even_point(case, slot, everyone))
    energy_mws = run.read("kinetic_energy_mws", slot)[None]
    yield (
        "The same, rescaled to the inertia",
        _coupling(run, slot, even_point(case, slot, everyone), energy_mws),
    )
    yield (
        "The slot's commitment, evenly loaded",
        _coupling(run, slot, even_point(case, slot, online)),
    )

    error_mw, step_mw = tail_mw
    left = 1 - case.exposure @ (1 - availability(case.region_forecast_mw[slot], error_mw))
    rating_mva = point.rating_mva.copy()
    case.by_kind(rating_mva)[1][:] *= left
    yield (
        "Plants as the weather leaves them",
        _coupling(run, slot, point._replace(rating_mva=rating_mva)),
    )
    halfway = point._replace(
        load_mw=point.load_mw + step_mw / 2, contingency_mw=case.contingency_mw / 2
    )
    if not reduce_at(case, halfway).has_no_power_flow:
        yield "Linearised halfway through the step", _coupling(run, slot, halfway)


def _cvars(run: RunFile, slot: int) -> dict[str, Floats]:
    """By variant, [region, indicator]."""
    case, limits = run.case, run.limits
    (error_mw, step_mw), batch = run.errors(slice(DAYS), slot), run.events(slice(DAYS), slot).batch
    tail = np.argsort(-step_mw.sum(axis=1))[: tail_size(len(step_mw), limits.beta) + 1]
    sizes_mw = np.column_stack([step_mw, np.full(len(step_mw), case.contingency_mw.sum())])
    found = {}
    for name, coupling in _variants(run, slot, (error_mw[tail].mean(0), step_mw[tail].mean(0))):
        other = replace(
            batch,
            disturbance_mw=sizes_mw @ coupling.shares[0],
            tie_factor=coupling.tie_factor,
            tie_damping_mw_per_hz=coupling.tie_damping_mw_per_hz,
        )
        found[name] = tail_of(Outcome.simulate(other, limits).magnitudes(limits), limits.beta).cvar[
            :, :2
        ]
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
