"""The network that a case names, for power flows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.errors import InputError
from testbed.readers.case import beside
from testbed.readers.importers.matpower import BUS_I, BUS_TYPE, ISOLATED, check_matpower
from testbed.readers.importers.matpower_file import read_matpower
from testbed.readers.importers.partition import regions_from_table

_PYPOWER_118 = "pypower:case118"
_COLUMNS = {"bus": 13, "gen": 21, "branch": 13}


@dataclass(frozen=True, eq=False)
class Network:
    """In MATPOWER's columns."""

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    region: list[str]  # [bus]


def read_network(case: Case) -> Network:
    named = case.spec.network
    if named is None:
        raise InputError("physics.ties is power-flow, which needs a [network] table in the case")
    if named.file == _PYPOWER_118:
        from pypower.case118 import case118

        matrices = case118()
        base_mva = matrices["baseMVA"]
    else:
        path = beside(case.source, named.file)
        file = read_matpower(path)
        check_matpower(file, path)
        matrices, base_mva = file.matrices, file.base_mva
    bus, gen, branch = (
        np.pad(matrices[name], ((0, 0), (0, width)))[:, :width] for name, width in _COLUMNS.items()
    )
    bus = bus[bus[:, BUS_TYPE] != ISOLATED]
    gen, branch = (
        gen[np.isin(gen[:, 0], bus[:, BUS_I])],
        branch[np.isin(branch[:, :2], bus[:, BUS_I]).all(axis=1)],
    )
    regions = regions_from_table(beside(case.source, named.regions), pd.Index(bus[:, BUS_I]))
    return Network(base_mva, bus, gen, branch, regions)
