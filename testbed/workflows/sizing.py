"""Choose what to build, by running each portfolio of candidates over the same days and draws."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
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


@dataclass(frozen=True)
class Study:
    candidates: Mapping[str, Candidate]
    inputs_with: Callable[[Names], RangeInputs]  # the range, with those candidates built
    out: Path
    workers: int | None
    scheduler: str | None
    trials: dict[Names, Trial] = field(default_factory=dict)

    def cost_per_year(self, names: Names) -> float:
        return sum(self.candidates[name].cost_per_year for name in names)

    def run(self, portfolios: Sequence[Names]) -> None:
        """Side by side, each as a range of its own, so that each resumes."""
        inputs = {
            names: self.inputs_with(names) for names in portfolios if names not in self.trials
        }
        log.info("running %s", counted(len(inputs), "portfolio"))
        progress = Progress()
        with ExitStack() as stack:
            ranges = {
                names: stack.enter_context(open_range(self.out / self._folder(names), it, progress))
                for names, it in inputs.items()
            }
            blocks = [block for each in ranges.values() for block in each.blocks()]
            run_blocks(blocks, progress, self.workers, self.scheduler)
            for names, each in ranges.items():
                cost, dates = self.cost_per_year(names), list(map(str, inputs[names].dates))
                self.trials[names] = Trial.of(
                    names, cost, self._folder(names), each.finish(), dates
                )

    def _folder(self, names: Names) -> str:
        """It does not depend on the yearly costs, so a new price runs nothing again."""
        if not names:
            return NOTHING
        entries = repr([self.candidates[name].as_entry(name) for name in names])
        readable = "-".join(re.findall("[a-z0-9]+", " ".join(names).lower()))
        digest = sha256(entries.encode()).hexdigest()[:8]
        return f"{readable[:_LONGEST_FOLDER_NAME]}-{digest}".strip("-")


def search(study: Study, at_most: int | None) -> tuple[list[Trial], int]:
    """The portfolios that were run, and how many more were ruled out.

    A candidate can stand idle, so no portfolio runs more cheaply than all candidates together.
    That bound spares the combinations whose own cost is too high.
    """
    allowed = list(islice(_portfolios(study.candidates, at_most), _MOST_PORTFOLIOS + 1))
    if len(allowed) > _MOST_PORTFOLIOS:
        raise InputError(
            f"the candidates make more than {_MOST_PORTFOLIOS} portfolios. Give --at-most, or give "
            "alternatives one name"
        )
    everything, combined = tuple(study.candidates), [names for names in allowed if names[1:]]
    bounding = [everything] if combined[1:] and _can_be_built(study, everything) else []
    study.run([names for names in allowed if not names[1:]] + bounding)
    least = -float("inf")
    if bounding and not (bound := study.trials[everything]).failing_days:
        least = bound.total_per_year - bound.cost_per_year - bound.gap_per_year
    for size in sorted(set(map(len, combined))):
        done = (study.trials[names] for names in allowed if names in study.trials)
        best = min((it.total_per_year for it in done if not it.failing_days), default=float("inf"))
        study.run(
            [it for it in combined if len(it) == size and least + study.cost_per_year(it) < best]
        )
    trials = [study.trials[names] for names in allowed if names in study.trials]
    return trials, len(allowed) - len(trials)


def _portfolios(candidates: Mapping[str, Candidate], at_most: int | None) -> Iterator[Names]:
    """Smallest first, each in the table's order and with at most one of any alternatives."""
    alternatives: dict[str, list[str]] = {}
    for label, candidate in candidates.items():
        alternatives.setdefault(candidate.name, []).append(label)
    for size in range(min(at_most or len(alternatives), len(alternatives)) + 1):
        for groups in combinations(alternatives.values(), size):
            for chosen in product(*groups):
                yield tuple(label for label in candidates if label in chosen)


def _can_be_built(study: Study, names: Names) -> bool:
    """All the contracts together may exceed a region's load."""
    try:
        study.inputs_with(names)
    except InputError:
        return False
    return True
