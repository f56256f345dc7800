"""The simulator beside SciPy, JAX and ANDES, and on two cores beside one."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from testbed.dynamics.batch import ACCURACY_HZ, EventBatch
from testbed.dynamics.conversion import from_batch, to_batch
from testbed.dynamics.simulator import simulate
from testbed.record.reading import open_run
from validation.benchmark import arithmetic, rivals
from validation.benchmark.measure import Row, in_turns, on_cores
from validation.integration import reference

SLOT, EVENTS = 40, 4096
_WARMING_CALLS = 20  # enough for the system to have its own kernel

_SCIPY_EVENTS = 8
_TOLERANCES = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6)
_JAX_STEPS, _JAX_BLOCKS = range(200, 2001, 20), (64, 256, 1024, 4096)


def slot_events(run: Path) -> EventBatch:
    with open_run(run) as file:
        return file.events(slice(EVENTS), SLOT).batch


def against_scipy(batch: EventBatch) -> Iterator[Row]:
    """SciPy gets the loosest tolerance that is accurate enough, on events of every depth."""
    ours = simulate(batch).nadir_hz
    picked = np.argsort(ours.min(axis=1))[np.linspace(0, len(batch) - 1, _SCIPY_EVENTS, dtype=int)]
    names = [f"r{index}" for index in range(max(batch.structure.regions, batch.up_mw.shape[1]))]
    documents = [
        from_batch(
            batch.subset(np.array([e])),
            names[: batch.structure.regions],
            names[: batch.up_mw.shape[1]],
        ).model_dump(by_alias=True)
        for e in picked
    ]
    exact = np.array([reference.frequency_hz(event).min(axis=1) for event in documents])
    error_hz, model = np.abs(ours[picked] - exact).max(), rivals.model_of(batch)
    if error_hz > ACCURACY_HZ:
        raise SystemExit(f"the simulator is off by {1e3 * error_hz:.2f} mHz")
    forms: dict[str, Callable[[float], object]] = {
        "the equations as they stand": lambda tolerance: [
            reference.frequency_hz(event, tolerance, rivals.GRID_S).min(axis=1)
            for event in documents
        ],
        "hand-tuned": lambda tolerance: [
            rivals.scipy_nadir_hz(model, e, batch.structure.duration_s, tolerance) for e in picked
        ],
    }
    for label, solve in forms.items():
        loosest = next(t for t in _TOLERANCES if np.abs(solve(t) - exact).max() <= ACCURACY_HZ)
        own_s, rival_s = in_turns(15, partial(simulate, batch), partial(solve, loosest))
        own_s, rival_s = own_s / len(batch), rival_s / len(picked)
        detail = (
            f"{1e6 * own_s:.1f} µs an event, within {1e3 * error_hz:.2f} mHz, against "
            f"{1e3 * rival_s:.0f} ms at a tolerance of {loosest:g}"
        )
        yield Row(f"Simulator against `solve_ivp`, {label}", rival_s / own_s, detail)


def against_jax(batch: EventBatch) -> Row:
    """JAX gets the fewest steps that are accurate enough, and its best block size."""
    model, duration_s = rivals.model_of(batch), batch.structure.duration_s
    exact = rivals.jax_integrator(model, duration_s, 2 * _JAX_STEPS[-1], EVENTS)()
    error_hz = np.abs(simulate(batch).nadir_hz - exact).max()
    if error_hz > ACCURACY_HZ:
        raise SystemExit(f"the simulator is off by {1e3 * error_hz:.2f} mHz")
    steps = next(
        steps
        for steps in _JAX_STEPS
        if np.abs(rivals.jax_integrator(model, duration_s, steps, EVENTS)() - exact).max()
        <= ACCURACY_HZ
    )
    forms = [rivals.jax_integrator(model, duration_s, steps, block) for block in _JAX_BLOCKS]
    in_turns(1, *forms)  # compiles them
    own_s, *rivals_s = in_turns(15, partial(simulate, batch), *forms)
    detail = (
        f"{1e6 * own_s / EVENTS:.1f} µs, within {1e3 * error_hz:.2f} mHz, against "
        f"{1e6 * min(rivals_s) / EVENTS:.1f} µs with {steps} steps"
    )
    return Row("Simulator against JAX", min(rivals_s) / own_s, detail)


def against_andes() -> Row:
    from validation.full_order import ours
    from validation.full_order import reference as andes
    from validation.full_order.systems import SYSTEMS

    system = SYSTEMS["kundur"]
    model = andes.prepared(system)
    event = ours.event(model, ours.reduced(model, system, windings=True), *system.steps[0])
    batch = to_batch(event).subset(np.zeros(EVENTS, int))
    [own_s], run = in_turns(15, partial(simulate, batch)), andes.load_step(system, *system.steps[0])
    assert run
    detail = f"{1e6 * own_s / EVENTS:.1f} µs against {run.seconds:.1f} s"
    return Row("Simulator against ANDES, on Kundur", run.seconds * EVENTS / own_s, detail)


def on_two_cores(batch: EventBatch) -> Row:
    many = batch.subset(np.arange(8 * len(batch)) % len(batch))

    def run(cores: int) -> None:
        with on_cores(cores):
            simulate(many)

    one_s, two_s = in_turns(21, partial(run, 1), partial(run, 2))
    return Row(
        "Simulator, two cores against one", one_s / two_s, f"{len(many):,} events", least=1.8
    )


def rows(run: Path) -> Iterator[Row]:
    batch = slot_events(run)
    for _ in range(_WARMING_CALLS):
        simulate(batch)
    if len(os.sched_getaffinity(0)) > 1:
        yield on_two_cores(batch)
    with on_cores(1):
        yield from against_scipy(batch)
        yield against_jax(batch)
        yield against_andes()
        yield from arithmetic.rows(batch)
