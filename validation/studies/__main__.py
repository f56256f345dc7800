"""Run some studies, or all seven. Each writes its tables and figures."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from testbed.readers.case.overrides import parse_settings
from validation.studies import networks, schedules, sensitivities
from validation.studies.lab import Lab

STUDIES = {
    1: schedules.schedule,
    2: schedules.regional_against_unified,
    3: sensitivities.dependence,
    4: sensitivities.contingencies,
    5: sensitivities.tie_capacity,
    6: networks.methods,
    7: networks.omissions,
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.studies", description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, help="1 to 7; all if none")
    parser.add_argument("--case", default="ieee118")
    parser.add_argument(
        "--out", type=Path, default=Path("results"), help="runs here are used again"
    )
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--history", type=Path, help="measured errors, for study 3")
    parser.add_argument("--set", action="append", metavar="KEY=VALUE", help="for every run")
    parser.add_argument("--quick", action="store_true", help="only show that each study runs")
    options = parser.parse_args(arguments)
    if not set(options.numbers) <= set(STUDIES):
        parser.error("the studies are 1 to 7")
    options.out.mkdir(parents=True, exist_ok=True)
    lab = Lab(
        options.case,
        options.out,
        options.samples,
        options.history,
        options.quick,
        parse_settings(options.set),
    )
    for number in options.numbers or STUDIES:
        STUDIES[number](lab)


if __name__ == "__main__":
    main()
