"""A PSS/E system as a case. Its network and dynamics are the files'; its day is assumed."""

from datetime import date
from pathlib import Path

import numpy as np

from testbed.arrays import Floats
from testbed.case.network import BUS_I, PD
from testbed.exceptions import InputError
from testbed.importers.common.draft import Draft, Entry, dc_link, listed
from testbed.importers.common.snapshot import HOURS, MINIMUM_TIMES, PRICE_PER_MWH, Snapshot
from testbed.importers.psse.dc_lines import DcLine
from testbed.importers.psse.dyr import read_dyr
from testbed.importers.psse.fleet import RawFleet, synchronous
from testbed.importers.psse.governors import GOVERNORS
from testbed.importers.psse.machines import MACHINES
from testbed.importers.psse.network import RawNetwork
from testbed.importers.psse.raw import read_raw
from testbed.readers.network.matpower_file import matpower_text
from testbed.readers.tables.names import some_of

_UNIT = {"incremental_cost_per_mwh": PRICE_PER_MWH} | MINIMUM_TIMES
_USUAL_HZ = 60  # as PSS/E takes it


def import_psse(path: Path, day: date | None, regions: str | None, dyr: Path | None) -> Draft:
    if dyr is None:
        raise InputError(f"{path} holds no inertia or governors. Name its dyr file with --dyr")
    raw, draft = read_raw(path), Draft({}, {}, tabled=("units", "renewables"))
    models, nominal_hz = read_dyr(dyr, MACHINES | GOVERNORS), raw.nominal_hz or _USUAL_HZ
    network = RawNetwork(raw, synchronous(models), draft)
    fleet = RawFleet(network, models, nominal_hz)
    if not fleet.units:
        raise InputError(
            f"{dyr} gives inertia to no generator that is in service in {path.name}. Check that "
            f"the two belong together. The machines that are read: {', '.join(MACHINES)}"
        )
    if not raw.nominal_hz:
        draft.assumed.append(f"the file states no BASFRQ, which PSS/E takes as {_USUAL_HZ} Hz")
    fleet.note(draft, dyr)

    tables = network.tables(fleet.capacity_mw)
    snapshot = Snapshot(path, tables["bus"], tables["branch"], draft)
    snapshot.divide(regions, np.array([unit["bus"] for unit in fleet.units]), network.star_hosts)
    links, load_mw = _dc_links(network.dc_lines, snapshot.home, tables["bus"])
    if drawing := [g for g in network.generators if g.output_mw < 0]:
        for generator in drawing:
            load_mw[tables["bus"][:, BUS_I] == generator.bus] -= generator.output_mw
        draft.assumed.append(
            f"for scheduling, the {-sum(g.output_mw for g in drawing):,.6g} MW that generators "
            f"with a negative PG draw is load ({some_of([g.name for g in drawing])})"
        )

    def placed(resource: Entry) -> Entry:
        return resource | {"region": snapshot.home[resource["bus"]]}

    draft.document = fleet.definitions() | {
        "name": path.stem,
        "description": f"Imported from the PSS/E files {path.name} and {dyr.name}",
        "nominal_hz": nominal_hz,
        "ties": links,
        "units": [placed(unit) | _UNIT for unit in fleet.units],
        "renewables": list(map(placed, fleet.plants)),
    }
    output_mw = {g.name: np.floor(max(g.output_mw, 0) * 1000) / 1000 for g in network.generators}
    series = [(f"{p['name']}_mw", np.full(len(HOURS), output_mw[p["name"]])) for p in fleet.plants]
    snapshot.complete(day, load_mw, series)
    draft.texts["network.m"] = matpower_text(raw.base_mva, tables, path.name)
    draft.assumed.append(f"the files have no costs or run times. Every unit: {listed(_UNIT)}")
    draft.assume_limits({"damping_fraction_per_hz": 0.0})  # as PSS/E's own loads have none
    return draft


def _dc_links(lines: list[DcLine], home: dict[int, str], bus: Floats) -> tuple[list[Entry], Floats]:
    """The lines between regions, whose flow is scheduled; and each bus's load without them."""
    links, load_mw = [], bus[:, PD].copy()
    for number, line in enumerate(lines, 1):
        start, end = (home.get(each) for each in line.buses)
        if start and end and start != end and line.drawn_mva:
            links.append(dc_link(f"DC{number} {line.name}", start, end, round(line.limit_mw, 3)))
            for each, drawn_mva in zip(line.buses, line.drawn_mva, strict=True):
                load_mw[bus[:, BUS_I] == each] -= drawn_mva.real
    return links, load_mw
