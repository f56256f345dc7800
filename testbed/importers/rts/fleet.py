"""RTS-GMLC's generators and stores, as units, plants and batteries."""

import pandas as pd

from testbed.exceptions import InputError
from testbed.importers.common import draft as defaults
from testbed.importers.common.draft import Draft, Entry
from testbed.importers.common.fuels import response_for
from testbed.importers.rts.files import RtsFiles
from testbed.importers.rts.network import Buses
from testbed.importers.rts.pointers import Owner, Pointers
from testbed.importers.rts.units import thermal_units
from testbed.readers.tables.names import Names, folded

_THERMAL = ("CT", "STEAM", "CC", "NUCLEAR")
_PLANT_KINDS = {
    "WIND": "wind",
    "PV": "pv",
    "RTPV": "pv",
    "CSP": "other",
    "HYDRO": "other",
    "ROR": "other",
}
_KNOWN_TYPES = (*_THERMAL, *_PLANT_KINDS, "STORAGE", "SYNC_COND")


class RtsFleet:
    """Its series and its lines are those of gen.csv. What it assumes goes to the draft."""

    def __init__(self, files: RtsFiles, buses: Buses, draft: Draft) -> None:
        self._sheet, self._storage, self._draft = files.gen, files.storage, draft
        self.names = files.gen.texts("GEN UID")
        files.gen.require_unique(self.names, "GEN UID")
        known = Names(_KNOWN_TYPES)
        self._types = files.gen.texts("Unit Type").map(lambda kind: known.find(kind) or kind)
        self._buses = buses.named_in(files.gen, "Bus ID")
        self.regions = self._buses.map(buses.region)
        self._heads = self._head_stores()

    def lines(self, *types: str) -> pd.Index:
        return self._types.index[self._types.isin(types)]

    def owner(self, line: int) -> Owner:
        return Owner(self.names[line], self._sheet.place(line, "GEN UID"))

    def rating_mw(self, lines: pd.Index) -> pd.Series:
        return self._sheet.numbers("PMax MW", lines, least=0)

    def series_owners(self) -> list[str]:
        stores = self._storage.texts("Storage", self._head_lines(self.lines("CSP")))
        return [*self.names, *stores]

    def units(self) -> list[Entry]:
        lines = self.lines(*_THERMAL)
        if lines.empty:
            raise InputError(
                f"{self._sheet.path} has no unit whose 'Unit Type' is one of {', '.join(_THERMAL)}"
            )
        units = thermal_units(self._sheet, self.names[lines], self._draft)
        return [
            defaults.governor(response_for([self._types[line]])) | site | units[line]
            for line, site in self._sites(lines).items()
        ]

    def forecasts(self, pointers: Pointers) -> dict[int, pd.Series]:
        return {
            line: self._csp_forecast(pointers, line)
            if self._types[line] == "CSP"
            else pointers.day_ahead(self.owner(line), "PMax MW")
            for line in self.lines(*_PLANT_KINDS)
        }

    def plants(self, forecasts: dict[int, pd.Series]) -> list[Entry]:
        lines = self.lines(*_PLANT_KINDS)
        rating_mw = self.rating_mw(lines)
        highest_mw = pd.Series([round(forecasts[line].max(), 4) for line in lines], lines, float)
        capacity_mw = rating_mw.clip(lower=highest_mw)
        self._sheet.require(capacity_mw > 0, "PMax MW", "above 0")
        inertia_s = self._sheet.or_zero("Inertia MJ/MW", lines, least=0)
        return [
            (defaults.WIND_SUPPORT if kind == "WIND" else {})
            | site
            | {
                "kind": _PLANT_KINDS[kind],
                "capacity_mw": capacity_mw[line],
                "inertia_s": inertia_s[line] or None,
                "has_error": kind == "WIND",
                "must_take": kind in ("RTPV", "HYDRO", "ROR"),
            }
            for (line, site), kind in zip(
                self._sites(lines).items(), self._types[lines], strict=True
            )
        ]

    def batteries(self) -> list[Entry]:
        lines = self.lines("STORAGE")
        column = "Storage Roundtrip Efficiency"
        percent = self._sheet.numbers(column, lines)
        self._sheet.require((percent > 1) & (percent <= 100), column, "a percentage, such as 85")
        full, initial = (
            1000 * self._storage.numbers(name, self._head_lines(lines), least=0)
            for name in ("Max Volume GWh", "Initial Volume GWh")
        )
        self._storage.require(full > 0, "Max Volume GWh", "above 0")
        self._storage.require(initial <= full, "Initial Volume GWh", "at most 'Max Volume GWh'")
        power_mw, efficiency = self.rating_mw(lines), ((percent / 100) ** 0.5).round(6)
        self._sheet.require(power_mw > 0, "PMax MW", "above 0")
        return [
            defaults.BATTERY_SUPPORT
            | site
            | {
                "power_mw": power_mw[line],
                "energy_mwh": full[self._heads[line]],
                "initial_energy_mwh": initial[self._heads[line]],
                "charge_efficiency": efficiency[line],
                "discharge_efficiency": efficiency[line],
            }
            for line, site in self._sites(lines).items()
        ]

    def left_out(self) -> list[str]:
        sheet, notes = self._sheet, []
        if condensers := list(self.names[self.lines("SYNC_COND")]):
            notes.append(
                f"synchronous condensers, and any inertia of theirs: {', '.join(condensers)}"
            )
        unknown = self._types[~self._types.isin(_KNOWN_TYPES)]
        for line, rating_mw in sheet.optional("PMax MW", unknown.index).fillna(0).items():
            notes.append(
                f"{self.names[line]} ({rating_mw:g} MW), whose 'Unit Type' is '{unknown[line]}' "
                f"({sheet.path.name}, line {line}) and none of {', '.join(_KNOWN_TYPES)}"
                + Names(_KNOWN_TYPES).hint(unknown[line])
            )
        return notes + self._stores_left_out()

    def _sites(self, lines: pd.Index) -> dict[int, Entry]:
        """What each resource is called, where it is, and a machine's reactance on its PMax."""
        sheet = self._sheet
        sites = {
            line: {"name": self.names[line], "region": self.regions[line], "bus": int(bus)}
            for line, bus in self._buses[lines].items()
        }
        machines = lines[sheet.optional("Inertia MJ/MW", lines) > 0]
        reactance = sheet.optional("Unit X p.u.", machines, least=0)
        reactance += sheet.optional("Transformer X p.u.", machines, least=0)
        stated = machines[reactance > 0]
        base_mva = sheet.numbers("Base MVA", stated)
        sheet.require(base_mva > 0, "Base MVA", "above 0")
        for line, value in (reactance[stated] * self.rating_mw(stated) / base_mva).items():
            sites[line]["transient_reactance_pu"] = round(value, 6)
        if unstated := [f"{self.names[line]} (line {line})" for line in machines.drop(stated)]:
            self._draft.assumed.append(
                f"machines for which {sheet.path.name} lacks 'Unit X p.u.' or 'Transformer X p.u.' "
                f"take the default reactance: {', '.join(unstated)}"
            )
        return sites

    def _head_stores(self) -> dict[int, int]:
        """The line in storage.csv, for each generator that needs one."""
        storage, names = self._storage, Names(self.names)
        positions = storage.texts("position", may_be_blank=True).map(folded)
        owners = storage.texts("GEN UID").map(names.find)
        heads = {}
        for line, name in self.names[self.lines("CSP", "STORAGE")].items():
            own = positions[owners == name]
            storage.require(own.isin(["head", "tail"]), "position", "head or tail")
            head = owners[own.index[own == "head"]]
            if head.empty:
                spare = Names(storage.texts("GEN UID")[owners.isna()])
                raise InputError(
                    f"{self.owner(line).place}: {storage.path.name} has no row for {name} whose "
                    f"'position' is head{spare.hint(name)}"
                )
            storage.require_unique(head, "GEN UID")
            heads[line] = head.index[0]
        return heads

    def _head_lines(self, lines: pd.Index) -> pd.Index:
        return pd.Index([self._heads[line] for line in lines], dtype=int)

    def _csp_forecast(self, pointers: Pointers, line: int) -> pd.Series:
        storage, own = self._storage, pd.Index([line])
        head = self._head_lines(own)
        store = Owner(storage.texts("Storage", head).item(), storage.place(head[0], "Storage"))
        inflow = pointers.inflow(store, self.names[line])
        step_h = (inflow.index[1] - inflow.index[0]) / pd.Timedelta(hours=1)
        # Stored heat is counted as the power that would empty the store in one period.
        full_mw = 1000 * storage.numbers("Max Volume GWh", head, least=0).item() / step_h
        available, stored_mw, rating_mw = [], 0.0, self.rating_mw(own).item()
        for heat_mw in inflow.tolist():
            available.append(min(stored_mw + heat_mw, rating_mw))
            stored_mw = min(stored_mw + heat_mw - available[-1], full_mw)
        return pd.Series(available, inflow.index)

    def _stores_left_out(self) -> list[str]:
        storage, names = self._storage, Names(self.names)
        lines = storage.lines.drop(list(self._heads.values()))
        owners = storage.texts("GEN UID", lines)
        stores = (
            storage.texts("Storage", lines, may_be_blank=True) if storage.has("Storage") else owners
        )
        notes, unused = [], []
        for line, owner, store in zip(lines, owners, stores, strict=True):
            if names.find(owner):
                unused.append(store or owner)
            else:
                notes.append(
                    f"the store {store or owner} ({storage.path.name}, line {line}), whose "
                    f"'GEN UID' {owner} is not in {self._sheet.path.name}{names.hint(owner)}"
                )
        if unused:
            notes.append(
                f"the stores other than the head of a battery or of CSP: {', '.join(unused)}"
            )
        return notes
