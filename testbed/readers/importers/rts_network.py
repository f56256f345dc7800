"""RTS-GMLC's buses, branches and machines, in MATPOWER's columns."""

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case import network as at
from testbed.readers.importers.draft import Entry

BASE_MVA = 100

_BUS = {at.PD: "MW Load", at.QD: "MVAR Load", at.GS: "MW Shunt G", at.BS: "MVAR Shunt B"}
_GEN = {at.GEN_BUS: "Bus ID", at.PG: "MW Inj", at.VG: "V Setpoint p.u.", at.PMAX: "PMax MW"}
_BRANCH = {0: "From Bus", 1: "To Bus", at.BR_R: "R", at.BR_X: "X", at.BR_B: "B", at.TAP: "Tr Ratio"}


def network_tables(
    buses: pd.DataFrame, gens: pd.DataFrame, branches: pd.DataFrame
) -> dict[str, Floats]:
    """What the source leaves out or blank is zero, but a branch needs its reactance."""
    if branches["X"].isna().any():
        raise KeyError("X")

    def table(name: str, rows: pd.DataFrame, taken: dict[int, str], ones: list[int]) -> Floats:
        values = np.zeros((len(rows), at.COLUMNS[name]))
        values[:, list(taken)] = rows.reindex(columns=list(taken.values())).fillna(0)
        values[:, ones] = 1
        return values

    numbered = {at.BUS_I: "Bus ID", at.BUS_AREA: "Area"}
    return {
        "bus": table("bus", buses.reset_index(), numbered | _BUS, [at.BUS_TYPE, at.VM]),
        "gen": table("gen", gens, _GEN, [at.GEN_STATUS]),
        "branch": table("branch", branches, _BRANCH | {at.RATE_A: "Cont Rating"}, [at.BR_STATUS]),
    }


def site(gen: pd.Series) -> Entry:
    """Where a resource is, and a machine's reactance on its PMax."""
    place = {"region": gen["region"], "bus": int(gen["Bus ID"])}
    reactance = gen["Unit X p.u."] + gen["Transformer X p.u."]
    if not (gen["Inertia MJ/MW"] > 0 and reactance > 0):
        return place
    return place | {
        "transient_reactance_pu": round(reactance * gen["PMax MW"] / gen["Base MVA"], 6)
    }
