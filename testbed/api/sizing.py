"""Choose among candidate batteries, condensers and reserve contracts."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from testbed.analysis.sizing import Sizing, rank
from testbed.analysis.tables import table_paths, write_tables
from testbed.api.building import change_case
from testbed.campaign.cluster import check_workers
from testbed.case.candidates import MOST_CANDIDATES
from testbed.case.model import Case
from testbed.dispatch.formulation.own_constraints import OwnConstraint
from testbed.exceptions import InputError, require_within
from testbed.files import PathLike, Paths, one_table
from testbed.logs import warns_once
from testbed.readers.case.candidates import read_candidates
from testbed.readers.case.fleet_tables import table_options
from testbed.readers.case.loading import load_case
from testbed.readers.case.overrides import Settings
from testbed.workflows.ranges.inputs import RangeInputs, RangeOptions
from testbed.workflows.sizing import run_portfolios


@warns_once
def size_candidates(
    case: Case | PathLike,
    candidates: pd.DataFrame | PathLike,
    first: date | str,
    last: date | str,
    out: PathLike,
    *,
    at_most: int | None = None,
    samples: int | None = None,
    seed: int = 0,
    errors: Paths | None = None,
    constraints: Sequence[OwnConstraint] = (),
    look_ahead_h: float = 0.0,
    block_days: int | None = None,
    overlap_days: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    settings: Settings | None = None,
) -> Sizing:
    """Find which `candidates` to build, for the least yearly cost with every day secure.

    Each portfolio, of `at_most` so many, is a range of summaries inside `out`, run as by `run_days`
    on the same days and draws. So the same call resumes. `settings` change the case; those under
    `candidates` map that table's columns, as a fleet's are mapped.
    """
    check_workers(workers, scheduler)
    require_within("the most candidates built together", at_most, 1, MOST_CANDIDATES)
    if not (path := one_table("candidates", candidates)):
        raise InputError("give the table of candidates")
    stated, settings = table_options("candidates", path, settings)
    if not isinstance(case, Case):
        case = load_case(case, settings)
    elif settings:
        case = change_case(case, settings)
    listed, base = read_candidates(path, stated), case
    paths = table_paths(out, ("portfolios",), path, errors)
    options = RangeOptions(
        samples, seed, constraints, look_ahead_h, block_days, overlap_days, True, True
    )

    def inputs_with(names: tuple[str, ...]) -> RangeInputs:
        entries: dict[str, list[Any]] = {}
        for kind, entry in (listed[name].as_entry(name) for name in names):
            entries.setdefault(kind, []).append(entry)
        try:
            built = change_case(base, add=entries) if names else base
        except InputError as error:
            raise InputError(f"{path}, with {' and '.join(names)}: {error}") from None
        return RangeInputs(built, first, last, errors, options)

    trials = run_portfolios(listed, at_most, inputs_with, Path(out), workers, scheduler)
    found = rank(trials, base.spec.currency, seed)
    write_tables(found, paths)
    return found
