"""Look at run files."""

from testbed.analysis.comparison import Comparison, SlotDifference, compare
from testbed.analysis.logged import run_evidence
from testbed.analysis.summary import TABLES, Analysis, analyse
from testbed.analysis.tables import write_list, write_records
from testbed.files import PathLike, check_folder, check_output, write_text
from testbed.logs import warns_once
from testbed.record.reading import open_run


@warns_once
def analyze_run(run: PathLike, *, csv: PathLike | None = None, remedies: bool = True) -> Analysis:
    """Find where, how badly and why a run violates, and what would secure it.

    `csv` is a folder for the tables. `remedies=False` skips the slowest parts: the remedies, and
    the largest safe losses.
    """
    with open_run(run) as file:
        file.require_samples()
        paths = [] if csv is None else check_folder(csv, TABLES, run)
        analysis = analyse(file, run_evidence(file), remedies)
    for name, path in zip(TABLES, paths, strict=False):
        write_list(path, analysis, name)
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
