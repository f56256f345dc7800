"""The branches that a run's schedule overloads, whether or not its case holds their ratings."""

from collections.abc import Iterator

import numpy as np

from testbed.case.base import Record
from testbed.case.model import Case
from testbed.case.results import Result
from testbed.exceptions import InputError
from testbed.network.lines import INTACT, ROUNDING, BranchFlows, RatedLines, lines_of
from testbed.record.reading import RunFile
from testbed.words import counted


class Overload(Record):
    slot: int
    time: str
    start: str
    branch: str
    from_bus: int
    to_bus: int
    flow_mw: float  # positive where it leaves `from_bus`
    rating_mw: float
    loading: float  # the flow over the rating
    outage: str | None  # the branch whose outage loads this one most; None in the intact network


class Flows(Result):
    """The branches that a schedule overloads."""

    case: str
    line_limits: str  # that the run held
    with_outages: bool
    branches: int
    rated_branches: int
    overloads: tuple[Overload, ...]  # by slot, the most loaded first


def flows_of(run: RunFile, with_outages: bool) -> Flows:
    case, network = run.case, run.case.network
    if network is None:
        raise InputError(f"{run.path} has no network. Give its case a [network], and run it again")
    lines, found = lines_of(case), overloads(run, with_outages)
    return Flows(
        case=case.spec.name,
        line_limits=case.spec.line_limits,
        with_outages=with_outages,
        branches=len(lines.names),
        rated_branches=np.isfinite(lines.rating_mw[0]).sum(),
        overloads=tuple(
            Overload(
                **run.slot_fields(slot),
                branch=lines.names[branch],
                from_bus=network.branch[branch, 0],
                to_bus=network.branch[branch, 1],
                flow_mw=round(flow_mw, 3),
                rating_mw=rating_mw,
                loading=round(abs(flow_mw) / rating_mw, 6),
                outage=None if outage == INTACT else lines.names[outage],
            )
            for slot, branch, outage, flow_mw, rating_mw in zip(
                *(part.tolist() for part in found), strict=True
            )
        ),
    )


def overloads(run: RunFile, with_outages: bool) -> BranchFlows:
    """At the forecast. In a what-if, as its script has left the outputs, the load and the ties."""
    case, parts = run.case, []
    load_mw = run.read("load_mw") - run.read("unserved_mw")
    powers = run.of_resources("output_mw"), load_mw, run.read("flow_mw")
    in_service = run.ties[1] if run.is_what_if else np.ones_like(powers[2])
    states, state = np.unique(in_service, axis=0, return_inverse=True)
    for index, fractions in enumerate(states):
        lines, slots = RatedLines(case, tuple(fractions)), np.flatnonzero(state.ravel() == index)
        parts.append(lines.beyond(1 + ROUNDING, with_outages, *powers, slots))
    return BranchFlows.joined(parts)


def has_rated_branches(case: Case) -> bool:
    try:
        return case.network is not None and bool(np.isfinite(lines_of(case).rating_mw).any())
    except InputError:  # which `unjudged_lines` reports
        return False


def unjudged_lines(run: RunFile) -> Iterator[str]:
    case, held = run.case, run.case.spec.line_limits
    try:
        if case.network is None or not np.isfinite(lines_of(case).rating_mw).any():
            return
    except InputError as fault:  # beside stated ties, nothing else has needed the network
        yield f"No overload was looked for, since {fault}."
        return
    if held != "none" and not run.is_what_if:
        if held == "intact":
            yield "Line limits are not held after an outage. `flows --outages` tests that."
        return
    found = overloads(run, with_outages=False)
    if not len(found.slot):
        return
    slot, branch, outage, flow_mw, rating_mw = (it[found.loading.argmax()].item() for it in found)
    lead = "Line limits are off" if held == "none" else "The script's flows are not judged"
    advice = ", and network.line_limits=intact holds the ratings" if held == "none" else ""
    yield (
        f"{lead}, and the schedule overloads {counted(len(set(found.branch)), 'line')} in "
        f"{counted(len(set(found.slot)), 'slot')}. The worst is "
        f"{lines_of(case).in_words(branch, outage)}, with {abs(flow_mw):,.0f} MW on a rating of "
        f"{rating_mw:,.0f} in {case.slot_label(slot)}. `flows` lists them{advice}."
    )
