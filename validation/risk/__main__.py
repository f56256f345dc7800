"""Set `risk` beside a closed form and a simulation of many years, and print Markdown tables."""

import argparse
import logging
import tempfile
from functools import partial
from pathlib import Path

from scipy.stats import chi2

import testbed
from validation.risk import truths


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.risk", description=__doc__)
    parser.add_argument("--years", type=int, default=10_000, help="of the brute force")
    years = parser.parse_args().years
    logging.getLogger("testbed").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        out, estimate = (
            Path(scratch, "run.nc"),
            partial(testbed.estimate_risk, initial_std_hz=truths.STD_HZ),
        )
        run, rates = truths.one_region(out), truths.rates(truths.PER_YEAR)
        print("| Depth, Hz | `risk` | Closed form | Error |\n|---|---|---|---|")
        for it in estimate(run, rates, [0.3, 0.5, 0.8, 0.9]).exceedances:
            value, exact = it.per_year.value, truths.closed_form(it.below_hz).per_year.sum()
            print(f"| {it.below_hz} | {value:.4g} | {exact:.4g} | {value / exact - 1:+.2%} |")
        print("\n| Errors | Region | Depth, Hz | `risk` | Brute force, 95% | Inside |")
        print("|---|---|---|---|---|---|")
        for days in (0, 200_000):
            run, rates = truths.two_regions(out, days), truths.rates(truths.TWO_PER_YEAR)
            depth_hz = truths.brute_force(run, years)
            for it in estimate(run, rates, [0.5, 0.8]).exceedances:
                falls = (depth_hz[:, "ab".index(it.region)] > it.below_hz).sum()
                low, high = chi2.ppf([0.025, 0.975], [2 * falls, 2 * falls + 2]) / (2 * years)
                ours = it.per_year
                print(
                    f"| {'Sampled' if days else 'None'} | {it.region} | {it.below_hz} "
                    f"| {ours.value:.4g} ({ours.low:.4g} to {ours.high:.4g}) "
                    f"| {low:.4g} to {high:.4g} | {'yes' if low <= ours.value <= high else 'NO'} |"
                )


if __name__ == "__main__":
    main()
