"""Plain N-1: each slot under each of its losses, with no forecast error.

That is one event for each pair, so many slots and losses go through the kernel together.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.model import Case
from testbed.cores import in_threads
from testbed.dynamics.system import System, system_of
from testbed.progress import advance, task
from testbed.replay.logged import (
    no_prediction,
    of_the_blamed,
    prediction,
    simulated_values,
    surrogate_values,
)
from testbed.replay.losses import LossSetups
from testbed.replay.probing import Probed, batch_labels, comes_later
from testbed.replay.results import BatchResult, Values
from testbed.replay.setup import SlotSetup, slot_events, ties_left
from testbed.replay.timeline import Timeline
from testbed.security.losses import losses_of
from testbed.surrogate.runtime import Prediction, Surrogate
from testbed.uncertainty.model import Draws

_MOST_BLOCKS_AT_ONCE = 4  # bounds the memory; further cores work within each block
_OF_THE_BINDING_LOSS = "nadir_hz", "rocof_hz_per_s", "settled_hz", "zenith_hz"


def replay_plainly(timeline: Timeline, surrogate: Surrogate | None = None) -> BatchResult:
    """As one day on which the forecast comes true."""
    case, found = timeline.case, []

    def work(block: slice) -> tuple[Values, Values]:
        return replay_block(case, timeline.setups(block), surrogate)[:2]

    with task("simulating every loss without forecast errors", case.slots):
        for events, by_slot in in_threads(work, timeline.blocks, _MOST_BLOCKS_AT_ONCE):
            found.append((events, by_slot))
            advance(len(events["nadir_hz"]))
    events, by_slot = map(joined, zip(*found, strict=True))
    return BatchResult(range(1), timeline, {n: v[:, None] for n, v in events.items()}, by_slot)


def joined(parts: Iterable[Values]) -> Values:
    parts = list(parts)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def setup_values(system: System, setups: LossSetups) -> Values:
    """What the run file shows of some slots' setups."""
    design, first, rows = setups.design, setups.slots[0], setups.is_tested
    sizes_mw = np.full((len(design.flow_mw), len(losses_of(system.case))), np.nan)
    # Of a loss that is a deficit here and a surplus there, the larger part.
    lost_mw, gained_mw = ((s * setups.setup.contingency_mw).clip(min=0).sum(1) for s in (1, -1))
    larger_mw = np.where(lost_mw >= gained_mw - 1e-3, lost_mw, -gained_mw)
    sizes_mw[setups.slots[rows] - first, setups.losses[rows]] = larger_mw[rows]
    coefficients = system.structure.synchronizing_mw_per_rad * ties_left(system.case, design)
    factor = design.coupling.tie_factor
    return {
        "loss_mw": sizes_mw,
        "kinetic_energy_mws": design.firm_mws + design.renewable_mws,
        "contingency_mw": design.contingency_mw,
        "scripted_mw": design.scripted_mw,
        "initial_flow_mw": design.flow_mw,
        "felt_contingency_mw": design.coupling.shares[:, -2].copy(),
        "synchronizing_mw_per_rad": coefficients * factor if factor.size else coefficients,
    }


def replay_block(
    case: Case, setups: LossSetups, surrogate: Surrogate | None
) -> tuple[Values, Values, Probed]:
    """The events' values, the slots' own, and the worst over the losses; each [slot, ...]."""
    system = system_of(case)
    pairs = np.flatnonzero(setups.is_tested)
    pairs = pairs[np.lexsort([comes_later(case, setups.losses[pairs]), setups.slots[pairs]])]
    slots, losses, setup = setups.slots[pairs], setups.losses[pairs], setups.setup.at(pairs)
    each, predicted, has_no_inertia = _simulate(system, setup, losses, surrogate)
    firsts, counts = np.unique(slots, return_index=True, return_counts=True)[1:]
    worst, before_mw = each.at(firsts), setups.design.flow_mw
    for rank in range(1, counts.max()):
        worst.take_in(each.at(firsts + np.minimum(rank, counts - 1)))
    binding, predicted = worst.worst_loss, of_the_blamed(predicted, worst.deepest_and_steepest_loss)
    worst.blamed, calm = losses[worst.blamed], Draws(*np.zeros((2, *binding.shape), np.float32))
    sheds = any(switch.sheds for switch in setup.switches)
    events = simulated_values(case, worst, calm, before_mw, sheds)
    after_mw = before_mw + worst.settled_flow_mw(before_mw)
    by_slot = {
        **{
            f"plain_{name}": np.take_along_axis(each[name], binding, 0)
            for name in _OF_THE_BINDING_LOSS
        },
        "plain_loss": events["worst_loss"],
        "plain_magnitude": worst.magnitudes,
        "plain_has_no_inertia": np.take_along_axis(has_no_inertia, binding, 0),
        "plain_flow_mw": np.maximum(abs(before_mw), abs(after_mw)),
        "has_no_power_flow": np.logical_or.reduceat(setup.has_no_power_flow, firsts),
    }
    events |= surrogate_values(case, worst, predicted)
    return events, by_slot | setup_values(system, setups), worst


def _simulate(
    system: System, setup: SlotSetup, losses: Ints, surrogate: Surrogate | None
) -> tuple[Probed, Prediction, Floats]:
    """Each pair by itself, in order. The first part names pairs where it would name losses."""
    case, parts, predictions = system.case, [], []
    labels, has_no_inertia = batch_labels(case, setup, losses), np.zeros(setup.firm_mws.shape, bool)
    blank = partial(no_prediction, regions=len(case.region_names))
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    for rows in groups:
        own = setup.at(rows)
        calm_mw = np.zeros(own.firm_mws.shape, np.float32)
        events = slot_events(system, own, calm_mw, calm_mw, which=np.arange(len(rows)))
        parts.append(Probed.of(case, events.batch, losses[rows], own.tie_fraction))
        predictions.append(prediction(surrogate, events) if surrogate else blank(len(rows)))
        if events.batch.has_no_inertia.size:
            has_no_inertia[rows] = events.batch.has_no_inertia
    each, order = Probed.joined(parts, groups), np.argsort(np.concatenate(groups))
    each.blamed[:] = np.arange(len(order))
    columns = zip(*(vars(it).values() for it in predictions), strict=True)
    return each, Prediction(*(np.concatenate(it)[order] for it in columns)), has_no_inertia
