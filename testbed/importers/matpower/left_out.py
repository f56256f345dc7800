"""Name the rows of a MATPOWER file that are not in service."""

from collections.abc import Iterator

import numpy as np

from testbed.case.network import BUS_I, PD, PMAX, PMIN
from testbed.importers.matpower.unit_types import Technology, technology
from testbed.readers.network.matpower_file import MatpowerFile, rows_in_service


def not_in_service(file: MatpowerFile, labels: list[str]) -> Iterator[str]:
    """`labels` are the generators' names."""
    bus, gen, branch = (file.matrices[name] for name in ("bus", "gen", "branch"))
    live = rows_in_service(file.matrices)
    idle = np.flatnonzero(live["gen"] & (gen[:, PMAX] <= 0)).tolist()
    condensers = [row for row in idle if technology(file, row) is Technology.CONDENSER]
    others = sorted(set(idle) - set(condensers))
    groups = {
        "the inertia of synchronous condensers with no PMAX": [labels[row] for row in condensers],
        "generators with no PMAX": [labels[row] for row in others if gen[row, PMIN] >= 0],
        "dispatchable loads": [labels[row] for row in others if gen[row, PMIN] < 0],
        "generators out of service or at an isolated bus": [
            labels[row] for row in np.flatnonzero(~live["gen"])
        ],
        "branches out of service or at an isolated bus": [
            f"{start:.0f}-{end:.0f}" for start, end in branch[~live["branch"], :2]
        ],
        "isolated buses": [
            f"{number:.0f}" + (f" with {load_mw:g} MW of load" if load_mw else "")
            for number, load_mw in bus[~live["bus"]][:, [BUS_I, PD]]
        ],
    }
    return (f"{what} ({', '.join(names)})" for what, names in groups.items() if names)
