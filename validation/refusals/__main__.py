"""Dispatch random systems that have a secure schedule: `python -m validation.refusals`.

Each is dispatched as it is, and with one more option. No refusal is allowed, and a replay on other
days must not show any schedule to be insecure.
"""

import argparse
import logging
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from testbed.dispatch.day import plan_day
from testbed.exceptions import NoScheduleError
from validation.refusals.systems import known_secure, replayed, with_an_option


class Trial(NamedTuple):
    name: str
    result: str  # "secure", "undecided", "not secure", or the refusal's message
    cost_over_known: float

    @property
    def failed(self) -> bool:
        return self.result not in ("secure", "undecided")


def trials(seed: int) -> Iterator[Trial]:
    known = known_secure(seed)
    for option, system in (("nothing more", known), with_an_option(known, seed)):
        case, name = system.case, f"system {seed} with {option}"
        try:
            plan = plan_day(case, system.errors, None, seed)
        except NoScheduleError as error:
            yield Trial(name, str(error), np.nan)
            continue
        shown = replayed(case, system.errors, plan.schedule, seed + 1)
        result = "secure" if shown.secure.all() else "undecided"
        yield Trial(
            name, "not secure" if shown.insecure.any() else result, plan.total_cost / known.cost
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.refusals", description=__doc__)
    parser.add_argument("--systems", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first system's seed")
    options, found = parser.parse_args(), []
    logging.getLogger("testbed").setLevel(logging.ERROR)
    for seed in range(options.first, options.first + options.systems):
        for trial in trials(seed):
            found.append(trial)
            if trial.result != "secure" or trial.cost_over_known > 1.01:
                print(f"{trial.name}: {trial.result}, {trial.cost_over_known:.3f}", flush=True)
    ratios = np.array([trial.cost_over_known for trial in found])
    counts = Counter("failed" if trial.failed else trial.result for trial in found)
    print(", ".join(f"{count} {result}" for result, count in counts.most_common()))
    print(
        f"Cost over the known schedule's: median {np.nanmedian(ratios):.2f}, highest "
        f"{np.nanmax(ratios):.3f}; {(ratios > 1.01).sum()} are above 1.01"
    )
    if counts["failed"]:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
