"""A schedule's flows against the branches' ratings, where its case holds them."""

from collections.abc import Iterator

import numpy as np

from testbed.case.model import Case
from testbed.case.provenance import RATING
from testbed.case.schedule import Schedule
from testbed.dispatch.audit.terms import TOLERANCE, Breach
from testbed.network.lines import INTACT, lines_of


def broken_ratings(case: Case, schedule: Schedule, rounding: float = 1e-5) -> Iterator[Breach]:
    """The most loaded first. `rounding` is a share of the rating."""
    if case.spec.line_limits == "none":
        return
    lines, powers = lines_of(case), (schedule.all_output_mw, case.load_mw, schedule.flow_mw)
    flows = lines.beyond(1 + rounding, case.spec.line_limits == "n-1", *powers)
    flows = flows.at(np.abs(flows.flow_mw) > flows.rating_mw + TOLERANCE)
    order = np.argsort(-flows.loading, kind="stable")
    pairs = zip(flows.branch[order].tolist(), flows.outage[order].tolist(), strict=True)
    for branch, outage in dict.fromkeys(pairs):
        own = flows.at((flows.branch == branch) & (flows.outage == outage))
        rule = RATING + f" after the outage of {lines.names[outage]}" * (outage != INTACT)
        excess_mw = np.abs(own.flow_mw) - own.rating_mw
        yield Breach(rule, f"branch {lines.names[branch]}", own.slot, excess_mw)
