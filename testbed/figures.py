"""The main charts, each as a function from a run file or a table to a matplotlib figure."""

import pandas as pd
from matplotlib.figure import Figure

from testbed.analysis.counts import count_events
from testbed.analysis.logged import run_evidence
from testbed.analysis.risk import Risk
from testbed.analysis.sizing import Sizing
from testbed.analysis.standing import Standing
from testbed.api.events import trace_event
from testbed.calibration.result import Calibration
from testbed.dynamics.event import Event
from testbed.exceptions import InputError
from testbed.files import PathLike
from testbed.record.reading import open_run
from testbed.report.charts import events, schedule, states
from testbed.report.charts import risk as risks
from testbed.report.charts.calibration import agreement
from testbed.report.charts.falls import falls_a_year
from testbed.report.charts.sizing import cost_against_saving
from testbed.report.figures import plot, shade
from testbed.security.indicators import NADIR, ROCOF, ZENITH, Indicator
from testbed.workflows.replaying import open_replayed

__all__ = [
    "assessment",
    "calibration",
    "dispatch",
    "event",
    "falls",
    "losses",
    "nadir",
    "requirement",
    "reserve",
    "risk",
    "rocof",
    "sizing",
    "surrogate",
    "traces",
    "zenith",
]


def _require(condition: object, figure: str, need: str) -> None:
    if not condition:
        raise InputError(f"the figure '{figure}' needs a run with {need}")


def _bands(run: PathLike, indicator: Indicator) -> Figure:
    with open_replayed(run) as file:
        _require(indicator in file.limits.judged, indicator.name, f"a {indicator.label} limit")
        return plot(risks.bands(file, run_evidence(file).regions)[indicator.name])


def dispatch(run: PathLike) -> Figure:
    """What serves each region's load."""
    with open_run(run) as file:
        return plot(schedule.dispatch(file))


def reserve(run: PathLike) -> Figure:
    """Who holds each region's reserve."""
    with open_run(run) as file:
        return plot(schedule.reserve_by_holder(file))


def nadir(run: PathLike) -> Figure:
    """The spread of the deepest fall over the days, with its CVaR and its limit."""
    return _bands(run, NADIR)


def rocof(run: PathLike) -> Figure:
    """The spread of the steepest fall over the days, with its CVaR and its limit."""
    return _bands(run, ROCOF)


def zenith(run: PathLike) -> Figure:
    """The spread of the highest rise over the days. It needs a zenith limit."""
    return _bands(run, ZENITH)


def risk(run: PathLike) -> Figure:
    """The share of days that violate, by slot and region."""
    with open_replayed(run) as file:
        return shade(risks.risk_map(file, Standing(file, run_evidence(file))))


def falls(found: Risk) -> Figure:
    """Falls a year against their depth, with the interval. It takes what `estimate_risk` gave."""
    if not isinstance(found, Risk):
        raise InputError("the figure 'falls' takes the result of estimate_risk, not a run file")
    return plot(falls_a_year(found))


def losses(run: PathLike) -> Figure:
    """The size of each tested loss, and which one binds."""
    with open_replayed(run) as file:
        _require(not file.case.has_one_loss, "losses", "more than one loss")
        binding = [file.losses.names[loss] for loss in count_events(file).binding_by_slot]
        return plot(schedule.losses(file, binding))


def sizing(found: Sizing) -> Figure:
    """Each portfolio's yearly cost against its saving, from `size_candidates`."""
    return plot(cost_against_saving(found))


def traces(run: PathLike) -> Figure:
    """The worst events, second by second."""
    with open_replayed(run) as file:
        _require(file.has("worst_sample"), "traces", "traced events")
        return plot(*events.worst_traces(file))


def surrogate(run: PathLike) -> Figure:
    """The surrogate's nadirs against the simulator's."""
    with open_replayed(run) as file:
        _require(file.dispatched.surrogate, "surrogate", "a surrogate")
        return plot(risks.surrogate(file))


def _results(table: pd.DataFrame | PathLike, column: str, command: str) -> pd.DataFrame:
    found = table if isinstance(table, pd.DataFrame) else pd.read_csv(table)
    if column not in found:
        raise InputError(f"the table has no column '{column}'. Give one that `{command}` made")
    return found


def assessment(table: pd.DataFrame | PathLike) -> Figure:
    """Each state's nadir or zenith against its inertia, from what `assess_states` gave."""
    return plot(states.assessment(_results(table, "secure", "assess")))


def requirement(table: pd.DataFrame | PathLike) -> Figure:
    """The required MW against inertia, from what `find_requirement` gave."""
    return plot(states.requirement(_results(table, "required_mw", "requirement")))


def event(source: Event | PathLike | pd.DataFrame) -> Figure:
    """One event's frequency, responses and flows: from the event, or from its `trace_event`."""
    table = source if isinstance(source, pd.DataFrame) else trace_event(source)
    return plot(*events.one_event(table))


def calibration(result: Calibration) -> Figure:
    """Measured nadirs against the predicted ones: unfitted, fitted, and held out."""
    return plot(agreement(result))
