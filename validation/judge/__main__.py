"""Set verdicts against an independent judge: `python -m validation.judge`.

Each random system is dispatched, verified with a spoiled schedule, and now and then repaired. The
exit status is 1 if the product crashes, or the two disagree on a verdict or a value.
"""

import argparse
import logging

import pandas as pd

from validation.judge.trials import ACCURACY, trials


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.judge", description=__doc__)
    parser.add_argument("--systems", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=0)
    options, found = parser.parse_args(), []
    if options.systems < 1 or options.first_seed < 0:
        parser.error("give one system or more, and a seed of 0 or more")
    logging.getLogger("testbed").setLevel(logging.ERROR)
    for seed in range(options.first_seed, options.first_seed + options.systems):
        for trial in trials(seed):
            found.append(trial)
            for disagreement in trial.disagreements:
                print(f"seed {seed}, {trial.schedule}: {disagreement}", flush=True)

    table = pd.DataFrame(found)
    print(pd.crosstab(table.schedule, table.result, margins=True))
    secure, failed = table[table.result == "secure"], table[table.disagreements.map(bool)]
    print(
        f"Secure and exact: {secure.exact.sum()} of {len(secure)}",
        f"Secure, with a loss that takes over 95% of a limit: {(secure.usage > 0.95).sum()}",
        f"The judge's highest share of a limit among the secure: {secure.usage.max():.2%}",
        f"Exact 'not secure' that the judge finds secure: {table.false_alarm.sum()}",
        f"Largest difference in a value: {table.difference.max():.3%} of its limit",
        f"Margins overstated where a region has no inertia: {(table.flattery > ACCURACY).sum()}, "
        f"by up to {table.flattery.max():.1%} of a limit",
        f"Disagreements and crashes: {len(failed)}",
        sep="\n",
    )
    if len(failed):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
