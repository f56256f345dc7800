"""Look at run files."""

from pathlib import Path

from testbed.analysis.comparison import Comparison, SlotDifference, compare
from testbed.analysis.logged import run_evidence
from testbed.analysis.summary import TABLES, Analysis, analyse, export_tables
from testbed.analysis.tables import write_records
from testbed.exceptions import InputError
from testbed.files import PathLike, check_output, write_text
from testbed.logs import warns_once
from testbed.record.reading import open_run


@warns_once
def analyze_run(run: PathLike, *, csv: PathLike | None = None, remedies: bool = True) -> Analysis:
    """Find where, how badly and why a run violates, and what would secure it.

    `csv` is a folder for the tables. `remedies=False` skips the slowest part.
    """
    with open_run(run) as file:
        file.require_samples()
        if csv is not None:
            if Path(csv).is_file():
                raise InputError(f"{csv} is a file. Give a folder for the tables")
            Path(csv).mkdir(parents=True, exist_ok=True)
            for name in TABLES:
                check_output(Path(csv, f"{name}.csv"), run)
        analysis = analyse(file, run_evidence(file), remedies)
    if csv is not None:
        export_tables(analysis, Path(csv))
    return analysis


@warns_once
def compare_runs(a: PathLike, b: PathLike, *, csv: PathLike | None = None) -> Comparison:
    """Set two runs side by side, day by day where they share draws. `csv` takes a table."""
    if csv is not None:
        check_output(csv, a, b)
    with open_run(a) as first, open_run(b) as second:
        comparison = compare(first, second)
    if csv is not None:
        write_records(csv, SlotDifference, comparison.slots)
    return comparison


@warns_once
def write_report(run: PathLike, out: PathLike, *, remedies: bool = True) -> Analysis:
    """Write one offline HTML page on a run, and give the analysis that it shows."""
    from testbed.analysis.report import render_report

    check_output(out, run)
    with open_run(run) as file:
        evidence = run_evidence(file)
        analysis = analyse(file, evidence, remedies)
        write_text(out, render_report(file, evidence.regions, analysis))
    return analysis
