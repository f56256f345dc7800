"""Study a case's network without a schedule: what it reduces to, and one event on it."""

import math
from collections.abc import Sequence

import numpy as np

from testbed.api.events import simulate_event
from testbed.arrays import Bools, Floats
from testbed.case.base import LARGEST
from testbed.case.model import Case
from testbed.case.ungoverned import unmodelled_governor_fraction
from testbed.dynamics.disturbance import disturbance
from testbed.dynamics.result import EventResult
from testbed.exceptions import InputError, suggest
from testbed.files import PathLike, check_output, write_text
from testbed.logs import logger, warns_once
from testbed.network.grid import grid_of
from testbed.network.summary import Reduction, summarise
from testbed.readers.case.loading import as_case, case_files

log = logger(__name__)


@warns_once
def reduce_network(case: Case | PathLike) -> Reduction:
    """Reduce the network at its file's own load and generation, with every resource online.

    A run does the same for each slot, at that slot's commitment and power flow.
    """
    return summarise(as_case(case))


@warns_once
def disturb_case(
    case: Case | PathLike,
    trips: Sequence[str] | str = (),
    *,
    bus: int | None = None,
    step_mw: float | None = None,
    out: PathLike | None = None,
    trace: PathLike | None = None,
) -> EventResult:
    """Simulate one event at the network file's own operating point.

    The resources in `trips` go together, and a deficit of `step_mw` falls at `bus`; give either or
    both. Every governor follows its own droop, within its headroom. With `out`, the event is also
    written as JSON, and with `trace` the table of `trace_event` as CSV. If the result
    `has_no_power_flow`, its numbers say nothing of the real system.

    A unit starts at its `filed_output_mw`, or else at the output of its bus's generator whose PMAX
    is its size, or else at its share of the bus's. If the swing bus's units lack the room to
    balance the power flow, all units do. DC lines from PSS/E hold their power, and MATPOWER's carry
    none. Without a `load_limit_mw`, a gas turbine can sustain its valve's whole travel. Of
    `[security]`, only the duration, the RoCoF window and the model's margin apply.
    """
    case = as_case(case)
    if not case.reduced:
        raise InputError(
            f"the case {case.spec.name} has no operating point to disturb: it needs a [network] "
            "table, and physics.ties=network. Without one, write an event for `simulate`"
        )
    if (bus is None) != (step_mw is None) or not (trips or bus is not None):
        raise InputError("give --trip UNIT, or --bus and --step-mw together")
    outputs = [
        check_output(it, case_files(case)).resolve() for it in (out, trace) if it is not None
    ]
    if len(set(outputs)) < len(outputs):
        raise InputError(f"--out and --trace are both {out}. Give each a file of its own")
    names = [trips] if isinstance(trips, str) else list(trips)
    if parts := [r.name for r in case.spec.resources if r.trip_fraction < 1 and r.name in names]:
        log.warning("--trip takes the whole of %s, whatever its trip_fraction", ", ".join(parts))
    if case.spec.security.prefault_hz:
        log.warning(
            "this event starts at nominal frequency, as the network file's operating point does. "
            "To start off it, write the event with --out, and give it an initial_hz"
        )
    found = disturbance(case, _tripped(case, names), _step_mw(case, bus, step_mw))
    if not found.lost_mw:
        log.warning("at the network file's operating point, this event loses no power")
    result = simulate_event(found.event, trace=trace)
    if out is not None:
        text = found.event.model_dump_json(indent=1, by_alias=True, exclude_none=True)
        write_text(out, text + "\n")
    if found.loss_factor is None:
        log.warning("this event leaves the network no sound power flow: voltage may collapse")
    return result.model_copy(
        update={
            "lost_mw": found.lost_mw,
            "loss_factor": found.loss_factor,
            "has_no_power_flow": found.loss_factor is None,
            "unmodelled_governor_fraction": unmodelled_governor_fraction(case),
        }
    )


def _tripped(case: Case, names: list[str]) -> Bools:
    known = [resource.name for resource in case.spec.resources]
    for name in names:
        if name not in known:
            raise InputError(
                f"--trip is '{name}', which is no unit, plant or store of {case.spec.name}. "
                f"{suggest(name, known)}"
            )
        if names.count(name) > 1:
            raise InputError(f"--trip names '{name}' twice. Name each once")
    return np.isin(known, names)


def _step_mw(case: Case, bus: int | None, step_mw: float | None) -> Floats:
    """[bus]"""
    grid = grid_of(case)
    if bus is None or step_mw is None:
        return np.zeros(len(grid.network.bus))
    if not (math.isfinite(step_mw) and abs(step_mw) <= LARGEST):
        raise InputError(f"--step-mw is {step_mw}, but should be within {LARGEST:g} of 0")
    if abs(bus) > 2**53 or not grid.at_bus(bus).any():
        raise InputError(f"--bus is {bus}, which is no bus in service in the network")
    return step_mw * grid.at_bus(bus)
