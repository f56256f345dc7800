"""Look at run files."""

from functools import partial
from pathlib import Path

from testbed.analysis.comparison import Comparison, compare
from testbed.analysis.logged import logged_event, run_evidence
from testbed.analysis.overloads import Flows, flows_of
from testbed.analysis.summary import TABLES, Analysis, analyse
from testbed.analysis.tables import table_paths, write_tables
from testbed.dynamics.event import Event
from testbed.files import PathLike, check_output, write_text
from testbed.logs import warns_once
from testbed.record.reading import open_run
from testbed.workflows.replaying import open_replayed


@warns_once
def analyze_run(run: PathLike, *, csv: PathLike | None = None, remedies: bool = True) -> Analysis:
    """Find where, how badly and why a run violates, and what would secure it.

    `csv` is a folder for the tables. `remedies=False` skips the slowest parts: the remedies, and
    the largest safe losses. In a long run they are found for the worst slots, as `abridged` says.
    """
    paths = table_paths(csv, TABLES, run)
    with open_replayed(run) as file:
        analysis = analyse(file, run_evidence(file), remedies)
    write_tables(analysis, paths)
    return analysis


@warns_once
def compare_runs(a: PathLike, b: PathLike, *, csv: PathLike | None = None) -> Comparison:
    """Set two runs side by side, day by day where they share draws. `csv` takes a table."""
    if csv is not None:
        check_output(csv, a, b)
    with open_replayed(a) as first, open_replayed(b) as second:
        comparison = compare(first, second)
    if csv is not None:
        write_tables(comparison, {"slots": csv})
    return comparison


@warns_once
def write_report(
    run: PathLike, out: PathLike, *, remedies: bool = True, prices: bool = True
) -> Analysis:
    """Write one offline HTML page on a run, and give the analysis that it shows.

    `prices=False` skips the solves, which take minutes on a large system: for the prices, for what
    security cost, and to try the repair that the page advises.
    """
    from testbed.report.pages.money import NOT_ASKED_FOR
    from testbed.report.pages.run_page import run_page

    check_output(out, run)
    with open_replayed(run) as file:
        evidence = run_evidence(file)
        analysis = analyse(file, evidence, remedies)
        if prices:
            from testbed.workflows.valuing import try_repair, value_run  # Pyomo is slow to import

            valuation, trial = value_run(file, analysis), partial(try_repair, file)
            page = run_page(file, evidence, analysis, valuation, trial)
        else:
            page = run_page(file, evidence, analysis, NOT_ASKED_FOR, lambda _: None)
        write_text(out, page)
    return analysis


@warns_once
def write_comparison_report(a: PathLike, b: PathLike, out: PathLike) -> Comparison:
    """Write one offline HTML page on two runs, and give the comparison that it shows."""
    from testbed.report.pages.comparison_page import comparison_page

    check_output(out, a, b)
    with open_replayed(a) as first, open_replayed(b) as second:
        comparison = compare(first, second)
        write_text(out, comparison_page(first, second, comparison, [Path(a), Path(b)]))
    return comparison


@warns_once
def export_event(
    run: PathLike,
    sample: int | None,
    slot: int,
    out: PathLike | None = None,
    *,
    loss: str | None = None,
) -> Event:
    """Rebuild a logged event, complete, and write it as JSON if `out` is given. Count from 0.

    `loss` names one of the losses tested in that slot, in place of the worst. An exact run
    needs no `sample`.
    """
    if out is not None:
        check_output(out, run)
    with open_replayed(run) as file:
        event = logged_event(file, sample, slot, loss)
    if out is not None:
        optional = "initial_hz", "later_losses", "shedding", "blocks", "generation_relays"
        unused = {key for key in optional if not getattr(event, key)}
        write_text(
            out,
            event.model_dump_json(indent=1, by_alias=True, exclude=unused, exclude_none=True)
            + "\n",
        )
    return event


def list_overloads(run: PathLike, *, outages: bool = False, csv: PathLike | None = None) -> Flows:
    """List the branches that the schedule in `run` overloads, by slot, in a DC power flow.

    With `outages`, also after the outage of any one branch. `csv` is a folder for the table.
    """
    paths = table_paths(csv, ("overloads",), run)
    with open_run(run) as file:
        found = flows_of(file, outages)
    write_tables(found, paths)
    return found
