"""Share a slot's steps among the regions, by the network as the incidents have left it."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.dynamics.batch import Switch
from testbed.dynamics.grid import Point, grid_of
from testbed.dynamics.links import Links, error_shares, plain_links, reduced_links
from testbed.replay.circumstances import Circumstances
from testbed.replay.results import Operation
from testbed.replay.setup import Sharing


class Loss(NamedTuple):
    after_s: float | None  # None for one that comes with the contingency
    deficit_mw: Floats  # [region]
    output_mw: Floats  # [resource], the part of that which is output lost


class Felt(NamedTuple):
    tie_factor: Floats
    sharing: Sharing | None
    later_losses: list[tuple[Switch, float]]


def share_out(
    case: Case,
    slot: int,
    point: Operation,
    given: Circumstances,
    contingency_mw: Floats,
    losses: list[Loss],
) -> Felt:
    """Each step is first written as sizes at sources: errors, resources, loads, contingency."""
    homes, regions = case.membership(case.spec.resources), np.arange(len(contingency_mw))
    design = case.region_names.index(case.spec.contingency.region)
    sources = np.concatenate([regions, homes.argmax(axis=1), regions, [design]])
    links, flat = plain_links(case, np.array(slot), sources), False
    if case.reduced:
        links, flat = _reduced(case, point, given, contingency_mw[design] > 0, sources)

    def sizes(loss: Loss) -> Floats:
        rest_mw = loss.deficit_mw - loss.output_mw @ homes
        return np.concatenate([0 * regions, loss.output_mw, rest_mw, [0]])

    moved = sizes(Loss(None, contingency_mw * (regions != design), 0 * homes[:, 0]))
    moved[-1] = contingency_mw[design]
    now = sum((sizes(loss) for loss in losses if loss.after_s is None), 0 * moved)
    rows = np.vstack([np.eye(len(regions), len(sources)), moved, now])
    shares = rows @ links.shares
    later = [(loss.after_s, sizes(loss)) for loss in losses if loss.after_s is not None]
    rows[-1] += sum(mw for _, mw in later)  # their flows count from the start
    sharing = None
    if case.reduced or case.spec.security.model_margin_fraction:
        sharing = Sharing(
            tie_damping_mw_per_hz=links.tie_damping_mw_per_hz.tolist(),
            shares=shares.tolist(),
            prompt_flows=(rows @ links.prompt_flows).tolist(),
            flat=flat,
        )
    switches = [
        (Switch(z, after_s), size_mw)
        for after_s, mw in later
        for z, size_mw in enumerate((mw @ links.shares).tolist())
        if size_mw
    ]
    return Felt(links.tie_factor, sharing, switches)


def _reduced(
    case: Case, point: Operation, given: Circumstances, as_designed: bool, sources: np.ndarray
) -> tuple[Links, bool]:
    grid = grid_of(case)
    units, _, stores = case.by_kind(grid.installed_mva * (case.survives | (not as_designed)))
    rating_mva = np.concatenate(
        [units * point.committed, point.forecast_mw, stores * given.store_available]
    )
    coupling = grid.couple(
        Point(point.load_mw, point.all_output_mw, rating_mva, point.flow_mw, given.tie_fraction)
    )
    shares = np.vstack([error_shares(case, coupling, point.forecast_mw), coupling.shares])
    matrices = coupling.stiffness_mw_per_rad, coupling.damping_mw_per_hz, shares
    return reduced_links(case, matrices, sources, given.tie_fraction), coupling.flat
