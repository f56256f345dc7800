"""Imported PyPSA networks, without security, against PyPSA's own cost. Needs the extra `pypsa`.

python -m validation.commitment.pypsa_networks
"""

import logging
import tempfile
from pathlib import Path

import pypsa

import testbed
from validation.commitment.pypsa_systems import APPROXIMATED, HELD

ALLOWED_DIFFERENCE = 0.002
GAP = 1e-5
SETTINGS = {"dispatch.security": "none", "dispatch.gap": GAP}
FORMS = "unsolved.nc", "unsolved", "solved.nc", "solved"  # without an ending, a CSV folder


def _export(network: pypsa.Network, stem: Path) -> None:
    network.export_to_netcdf(stem.with_suffix(".nc"))
    network.export_to_csv_folder(stem)


def _solve(network: pypsa.Network) -> float:
    options = {"mip_rel_gap": GAP, "threads": 1, "output_flag": False}
    _, condition = network.optimize(solver_options=options, include_objective_constant=False)
    if condition != "optimal":
        raise SystemExit(f"PyPSA ended with '{condition}'")
    return float(network.objective)


def _our_cost(source: Path, with_lines: bool = True) -> float:
    if not (folder := source.with_name(f"case of {source.name}")).exists():
        testbed.import_case(source, folder)
    case = testbed.load_case(folder, SETTINGS)
    if case.network and not with_lines:
        case = testbed.change_case(case, {"network.line_limits": "none"})
    return testbed.dispatch_day(case, folder / "day.nc").total_cost


def main() -> None:
    logging.disable(logging.WARNING)
    print(f"{'network':26} {'PyPSA':>12}", *(f"{form:>12}" for form in (*FORMS, "no limits")))
    missed = []
    for build in (*HELD, *APPROXIMATED):
        name = build.__name__.strip("_").replace("_", " ")
        with tempfile.TemporaryDirectory() as scratch:
            _export(network := build(), Path(scratch, "unsolved"))
            theirs = _solve(network)
            _export(network, Path(scratch, "solved"))
            differences = [_our_cost(Path(scratch, form)) / theirs - 1 for form in FORMS]
            unlimited = _our_cost(Path(scratch, "solved"), with_lines=False) / theirs - 1
        mark = [f"{unlimited:+12.4%}"] + ["approximated"] * (build in APPROXIMATED)
        print(
            f"{name:26} {theirs:12,.0f}", *(f"{d:+12.4%}" for d in differences), *mark, flush=True
        )
        if build in HELD and max(map(abs, differences)) > ALLOWED_DIFFERENCE:
            missed.append(name)
    if missed:
        raise SystemExit(f"beyond {ALLOWED_DIFFERENCE:.1%} of PyPSA's cost: {', '.join(missed)}")


if __name__ == "__main__":
    main()
