"""What a PyPSA carrier is taken to be: PyPSA itself holds no inertia and no governors."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from testbed.importers.common.draft import BATTERY_SUPPORT, RESPONSES, Draft, Entry, governor
from testbed.readers.tables.names import Names, folded, some_of
from testbed.readers.tables.sheet import Layout, read_sheet
from testbed.readers.tables.table import words

KINDS = (
    *("machine", "wind", "pv", "other", "interconnector", "shedding"),
    *("storage", "pumped_hydro", "unknown"),
)


class Carrier(NamedTuple):
    kind: str
    inertia_s: float = 0.0
    response: str = ""
    machine_mw: float = 800.0  # the most that one machine of a fleet gives
    min_output_fraction: float = 0.4  # of such a machine, or of pumped hydro

    @property
    def dynamics(self) -> Entry:
        support = BATTERY_SUPPORT if self.response == "battery" else governor(self.response)
        return {"inertia_s": self.inertia_s} | support


# The first row with one of a carrier's words decides. Inertia is at the low end of the usual
# range, and machines at the large end. Gas of no stated cycle gets steam's slow response.
_USUAL = (
    ("shedding unmet unserved voll ens", Carrier("shedding")),
    ("wind onwind offwind", Carrier("wind")),
    ("solar pv photovoltaic photovoltaics", Carrier("pv")),
    ("interconnector import imports export exports hvdc", Carrier("interconnector")),
    ("wave tidal marine cell battery bess landfill sewage digestion biogas", Carrier("other")),
    ("nuclear uranium", Carrier("machine", 4.0, "", 1600.0, 0.5)),
    ("ror river", Carrier("machine", 2.0, "", 200.0)),
    ("geothermal waste efw incineration", Carrier("machine", 2.5, "", 200.0)),
    ("hydro hydroelectric hydropower reservoir", Carrier("machine", 2.5, "hydro", 400.0)),
    ("ccgt combined", Carrier("machine", 4.0, "combined_cycle")),
    ("ocgt", Carrier("machine", 3.0, "gas_turbine", 300.0)),
    ("oil diesel engine reciprocating", Carrier("machine", 1.5, "governor", 300.0)),
    ("biomass wood", Carrier("machine", 2.5, "governor")),
    ("coal lignite gas steam", Carrier("machine", 3.5, "governor")),
    ("load curtailment", Carrier("shedding")),
)
_OF_PUMPED_HYDRO = {"phs", "pumped", "hydro", "hydroelectric", "reservoir"}
_LAYOUT = Layout(("carrier", *Carrier._fields), has_numbers=False)


class Carriers:
    """The user's rows stand before the usual ones. It remembers which were looked up."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._stated = path, _read_table(path) if path else {}
        self._names = Names(self._stated)
        self._used: dict[str, Carrier] = {}
        self._matched: set[str] = set()

    def of_generator(
        self, name: str, carrier: str, kind: str, may_be_weather: bool
    ) -> tuple[str, Carrier]:
        """A label and its row. The `type` refines a carrier, and the name stands in for none."""
        refined = carrier and kind and folded(kind) != folded(carrier)
        label = f"{carrier} ({kind})" if refined else carrier or kind or name
        usual = _usual(label)
        if usual.kind == "unknown" and _usual(name).kind == "shedding":
            label, usual = name, _usual(name)
        if usual.kind == "machine" and may_be_weather and not (carrier or kind):
            usual = Carrier("unknown")  # a wind farm may be named after a river or a coal pit
        return label, self._row(label, carrier, usual)

    def of_store(self, name: str, carrier: str) -> Carrier:
        """Its label differs from a generator's, since a carrier such as hydro may have both."""
        label = f"{carrier or name} (storage)"
        stated = self._stated.get(self._names.find(carrier) or "", {})
        is_meant = stated.get("kind") != "machine"
        is_hydro = _OF_PUMPED_HYDRO & set(words(label).split())
        usual = Carrier("pumped_hydro" if is_hydro else "storage")
        return self._row(label, carrier if is_meant else "", usual)

    def state(self, draft: Draft) -> None:
        rows = pd.DataFrame(self._used.values(), pd.Index(self._used, name="carrier"))
        rows.loc[rows["kind"] != "machine", "machine_mw"] = None
        rows.loc[~rows["kind"].isin(["machine", "pumped_hydro"]), "min_output_fraction"] = None
        draft.tables["carriers.csv"] = rows.replace({"response": {"": "none"}})
        source = f"{self._path.name}, or else from " if self._path else ""
        draft.assumed.append(
            f"inertia and governors come from {source}usual values by carrier, which carriers.csv "
            "lists. A generator without a carrier goes by its name. To change them, edit that "
            "table and import again with --carriers"
        )
        for (kind, inertia_s, response), alike in rows.groupby(["kind", "inertia_s", "response"]):
            what = "of no known kind" if kind == "unknown" else f"of the kind {kind}"
            draft.assumed.append(
                f"carriers {what}, with inertia_s {inertia_s:g} and {response or 'no'} response: "
                + some_of(list(alike.index))
            )
        if self._path and (spare := [name for name in self._stated if name not in self._matched]):
            draft.left_out.append(
                f"the rows of {self._path.name} that nothing in the network takes: "
                f"{some_of(spare)}{Names(self._used).hint(spare[0])}"
            )

    def _row(self, label: str, carrier: str, usual: Carrier) -> Carrier:
        if label not in self._used:
            name = self._names.find(label) or self._names.find(carrier) or ""
            self._matched.add(name)
            stated = self._stated.get(name, {})
            kind = stated.get("kind", usual.kind)
            if kind == "unknown" and stated.get("inertia_s"):
                kind = "machine"
            base = usual if kind == usual.kind else Carrier(kind)
            self._used[label] = base._replace(**stated | {"kind": kind})
        return self._used[label]


def _usual(label: str) -> Carrier:
    given = {word.strip("0123456789") for word in words(label).split()}
    if "load" in given and given & {"base", "peak", "mid"}:
        given.remove("load")
    return next((row for known, row in _USUAL if given & set(known.split())), Carrier("unknown"))


def _read_table(path: Path) -> dict[str, Entry]:
    """The cells that are filled, by carrier."""
    sheet = read_sheet(path, _LAYOUT)
    names = sheet.texts("carrier")
    sheet.require_unique(names, "carrier")
    columns = {
        key: sheet.optional(key, least=0) for key in Carrier._fields[1:] if key != "response"
    }
    for key, wrong, right in (
        ("inertia_s", columns["inertia_s"] > 30, "at most 30 seconds"),
        ("machine_mw", columns["machine_mw"] == 0, "above 0"),
        ("min_output_fraction", columns["min_output_fraction"] == 0, "above 0"),
        ("min_output_fraction", columns["min_output_fraction"] > 1, "at most 1"),
    ):
        sheet.require(~wrong, key, right)
    for key, choices in (("kind", KINDS), ("response", ("none", *RESPONSES))):
        if sheet.has(key):
            cells = sheet.texts(key, may_be_blank=True)
            found = cells.map(Names(choices).find)
            sheet.require(found.notna() | (cells == ""), key, f"one of {', '.join(choices)}")
            columns[key] = found.replace("none", "")
    sheet.unread_columns()
    return {
        name: {key: cells[line] for key, cells in columns.items() if pd.notna(cells[line])}
        for line, name in names.items()
    }
