"""Choose what to build, by running each portfolio of candidates over the same days and draws."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from hashlib import sha256
from itertools import combinations, islice, product
from pathlib import Path

from testbed.analysis.sizing import NOTHING, Trial
from testbed.case.candidates import Candidate
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.words import counted
from testbed.workflows.ranges.blocks import Progress, run_blocks
from testbed.workflows.ranges.inputs import RangeInputs
from testbed.workflows.ranges.resuming import open_range

log = logger(__name__)

Names = tuple[str, ...]

_MOST_PORTFOLIOS = 256
_LONGEST_FOLDER_NAME = 40


def run_portfolios(
    candidates: Mapping[str, Candidate],
    at_most: int | None,
    inputs_with: Callable[[Names], RangeInputs],
    out: Path,
    workers: int | None,
    scheduler: str | None,
) -> list[Trial]:
    """Side by side, each as a range of its own, so that each resumes.

    None is ruled out unseen. Days are dispatched one at a time, so that building more can cost
    more to run, and no portfolio's cost bounds another's.
    """
    portfolios = list(islice(_portfolios(candidates, at_most), _MOST_PORTFOLIOS + 1))
    if len(portfolios) > _MOST_PORTFOLIOS:
        raise InputError(
            f"the candidates make more than {_MOST_PORTFOLIOS} portfolios. Give --at-most, or give "
            "alternatives one name"
        )
    inputs, progress = list(map(inputs_with, portfolios)), Progress()
    folders = [_folder(candidates, names) for names in portfolios]
    log.info("running %s", counted(len(portfolios), "portfolio"))
    with ExitStack() as stack:
        ranges = [
            stack.enter_context(open_range(out / folder, each, progress))
            for folder, each in zip(folders, inputs, strict=True)
        ]
        run_blocks([block for it in ranges for block in it.blocks()], progress, workers, scheduler)
        found = [each.finish() for each in ranges]
    costs = (sum(candidates[name].cost_per_year for name in names) for names in portfolios)
    dates = list(map(str, inputs[0].dates))
    return [Trial.of(*each, dates) for each in zip(portfolios, costs, folders, found, strict=True)]


def _folder(candidates: Mapping[str, Candidate], names: Names) -> str:
    """It does not depend on the yearly costs, so a new price runs nothing again."""
    if not names:
        return NOTHING
    entries = repr([candidates[name].as_entry(name) for name in names])
    readable = "-".join(re.findall("[a-z0-9]+", " ".join(names).lower()))
    digest = sha256(entries.encode()).hexdigest()[:8]
    return f"{readable[:_LONGEST_FOLDER_NAME]}-{digest}".strip("-")


def _portfolios(candidates: Mapping[str, Candidate], at_most: int | None) -> Iterator[Names]:
    """Smallest first, each in the table's order and with at most one of any alternatives."""
    alternatives: dict[str, list[str]] = {}
    for label, candidate in candidates.items():
        alternatives.setdefault(candidate.name, []).append(label)
    for size in range(min(at_most or len(alternatives), len(alternatives)) + 1):
        for groups in combinations(alternatives.values(), size):
            for chosen in product(*groups):
                yield tuple(label for label in candidates if label in chosen)
