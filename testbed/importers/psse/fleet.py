"""A PSS/E system's generators, with their dynamic models, as units and plants."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from testbed.importers.common.draft import SUPPORT, Draft, Entry, listed
from testbed.importers.psse import governors as psse_governors
from testbed.importers.psse import machines as psse_machines
from testbed.importers.psse.dyr import Model
from testbed.importers.psse.governors import GOVERNORS, Governor, governors
from testbed.importers.psse.machines import MACHINES, machine
from testbed.importers.psse.network import UNSTATED_MW, RawGenerator, RawNetwork
from testbed.readers.tables.names import line_ranges, some_of
from testbed.words import counted

_DIGITS = 7
_SHORTEST_LAG_S = 0.01  # anything quicker would only shorten the simulator's step
_CONDENSER_MW = 0.001  # a unit needs some capacity
_NEEDS_A_LAG = {"lead_s": "reheat_s", "second_lead_s": "second_lag_s"}
_APPROXIMATED = psse_machines.APPROXIMATED | psse_governors.APPROXIMATED
# What a model that is not read is, by its name, and so what its absence means.
_FAMILIES = (
    (r"REG[CF]|WT\dG|PVG|PVD|DER", "a converter, which holds its output and has no inertia"),
    (r"RE[EP]C|WT|PVE", "a converter's controls: it gives no response"),
    (r"GEN|CGEN|CIM|FRECHG", "a machine: its inertia and response are missing"),
    (
        r".*GOV|GAST|IEEEG|HYG|WSIEG|WSHY|WPIDHY|WESG|DEGOV|URGS|TWDM|H6E|IEESG|BBGO|CRCM",
        "a governor: these machines give no response",
    ),
    (r"PSS|STAB|IEEEST|IEE2ST|ST2CUT|OSTB|PTIST", "a stabiliser"),
    (r"ES[ADS]|EX|IEE[ETX]|SEXS|SCRX|[AD]C\d|ST\d|URST|REXS|BBSEX", "an exciter"),
    (r"LD[FS]|DLSH|LVSH|IEEL|CLOD|CMLD", "a load's model or relay: loads hold their power"),
)

_NO_MACHINE = "generators with no machine model that is read hold their output, without inertia"
_NO_GOVERNOR = "machines with no governor that is read, or one without gain, give no response"
_NO_CAPACITY = "generators with no machine model, PT or output hold only their voltage"


def synchronous(models: list[Model]) -> set[str]:
    """The machines that have inertia. In PSS/E, an H of 0 makes an infinite bus."""
    inertia_s = {m.machine: m.fields.size("H") for m in models if m.name in MACHINES}
    return {name for name, value in inertia_s.items() if value}


class RawFleet:
    def __init__(self, network: RawNetwork, models: list[Model], nominal_hz: int) -> None:
        self._nominal_hz, self._known = nominal_hz, network.generator_names
        self._generators = {g.name: g for g in network.generators}
        self._models, self._remarks = models, defaultdict[str, list[str]](list)
        self.units: list[Entry] = []
        self.plants: list[Entry] = []
        self.capacity_mw: dict[str, float] = {}
        self._tables: dict[str, dict[tuple[Any, ...], str]] = {"responses": {}, "windings": {}}
        self._counts = Counter[str]()
        self._replaced: list[int] = []
        machines, self._spinning = self._latest(MACHINES), synchronous(models)
        driven = {}
        for own, model in self._latest(GOVERNORS).items():
            base_mva = self._generators[own].base_mva
            for name, governor in governors(model, self._generators[own].output_mw / base_mva):
                driven[name] = model.name, base_mva, governor
        for name, generator in self._generators.items():
            if name in self._spinning:
                self._add_unit(generator, machines[name], driven.get(name))
            else:
                self._add_plant(generator, is_infinite=name in machines)

    def definitions(self) -> Entry:
        """The case's `responses` and `windings`. Machines that are alike share theirs."""
        return {
            key: {name: dict(items) for items, name in table.items()}
            for key, table in self._tables.items()
        }

    def _latest(self, kinds: dict[str, str]) -> dict[str, Model]:
        """As in PSS/E, a machine's later record replaces an earlier one."""
        found: dict[str, Model] = {}
        for model in self._models:
            if model.name in kinds and model.machine in self._generators:
                if model.machine in found:
                    self._replaced.append(found[model.machine].fields.line)
                found[model.machine] = model
        return found

    def _defined(self, table: str, model: str, keys: Entry) -> str:
        items = tuple(_rounded(keys).items())
        if items not in self._tables[table]:
            self._counts[model] += 1
            self._tables[table][items] = f"{model}_{self._counts[model]}"
        return self._tables[table][items]

    def _stated_mw(self, generator: RawGenerator) -> float:
        """PT, or the machine's base where PT is left open. It is never below the output."""
        most_mw = generator.row.number("PT", UNSTATED_MW)
        if most_mw == UNSTATED_MW or most_mw > 10 * max(generator.base_mva, generator.output_mw):
            self._remarks["a PT that is left open is MBASE, or the output if that is more"].append(
                generator.name
            )
            most_mw = generator.base_mva
        return max(most_mw, generator.output_mw)

    def _add_plant(self, generator: RawGenerator, is_infinite: bool) -> None:
        name, capacity_mw = generator.name, self._stated_mw(generator)
        if is_infinite:
            self._remarks["an infinite bus, with an H of 0, holds its output instead"].append(name)
        if capacity_mw <= 0:
            self._remarks[_NO_CAPACITY].append(name)
            return
        self._remarks[_NO_MACHINE].append(name)
        self.capacity_mw[name] = capacity_mw
        site = {"name": name, "bus": generator.bus}
        self.plants.append(site | {"kind": "other", "capacity_mw": capacity_mw, "has_error": False})

    def _add_unit(
        self, generator: RawGenerator, model: Model, driven: tuple[str, float, Governor] | None
    ) -> None:
        name, own = generator.name, machine(model, generator)
        unit: Entry = {"name": name, "bus": generator.bus} | own.keys
        unit["min_output_mw"] = max(generator.row.number("PB", 0), 0)
        unit["max_output_mw"] = max(self._stated_mw(generator), _CONDENSER_MW)
        unit["filed_output_mw"], damping_mw = generator.output_mw, own.damping_mw
        if own.windings:
            unit["windings"] = self._defined("windings", model.name, own.windings)
        elif own.has_odd_windings:
            remark = "machines whose reactances do not fall from Xd or Xq to X''d have no windings"
            self._remarks[remark].append(name)
        if driven:
            damping_mw += driven[2].damping * driven[1]
        if driven and driven[2].gain:
            self._govern(unit, *driven)
        else:
            self._remarks[_NO_GOVERNOR].append(name)
        unit["min_output_mw"] = min(unit["min_output_mw"], unit["max_output_mw"])
        unit["damping_mw_per_hz"] = damping_mw / self._nominal_hz or None
        self.units.append(_rounded(unit))
        self.capacity_mw[name] = self.units[-1]["max_output_mw"]

    def _govern(self, unit: Entry, model: str, base_mva: float, governor: Governor) -> None:
        name, output_mw = unit["name"], unit["filed_output_mw"]
        least_mw, most_mw = governor.least * base_mva, governor.most * base_mva
        held_mw = min(max(output_mw, least_mw), most_mw)  # by a valve that can't move one way
        least_mw = held_mw if governor.rate_down_per_s == 0 else least_mw
        most_mw = held_mw if governor.rate_up_per_s == 0 else most_mw
        unit |= {"valve_min_mw": least_mw, "valve_max_mw": most_mw}
        if governor.load_limit is not None:
            unit["load_limit_mw"] = governor.load_limit * base_mva
            most_mw = min(most_mw, unit["load_limit_mw"])
        if not least_mw - _CONDENSER_MW <= output_mw <= most_mw + _CONDENSER_MW:
            self._remarks["governors that start beyond a limit go no further that way"].append(name)
        size_mw = max(min(unit["max_output_mw"], most_mw), _CONDENSER_MW)
        unit |= {"max_output_mw": size_mw, "min_output_mw": max(unit["min_output_mw"], least_mw)}
        droop = size_mw / (governor.gain * base_mva)
        if droop > 1:
            self._remarks["a droop of over 100% of the capacity counts as none"].append(name)
            for key in ("valve_min_mw", "valve_max_mw", "load_limit_mw"):
                unit.pop(key, None)
            return
        shape = {key: value for key, value in governor.shape.items() if value}
        lags = ["lag_s", *(lag for lead, lag in _NEEDS_A_LAG.items() if lead in shape)]
        for key in (*lags, *(key for key in shape if key.endswith(("lag_s", "reheat_s")))):
            if float(shape.get(key, 0)) < _SHORTEST_LAG_S:
                shape[key] = _SHORTEST_LAG_S
                self._remarks[f"a governor's lag is at least {_SHORTEST_LAG_S} s"].append(name)
        for way, rate in (("up", governor.rate_up_per_s), ("down", governor.rate_down_per_s)):
            if rate:
                shape[f"rate_{way}_fraction_per_s"] = rate * base_mva / size_mw
        shape["full_activation_hz"] = SUPPORT["full_activation_hz"]
        unit |= {"response": self._defined("responses", model, shape), "droop_fraction": droop}
        unit["reserve_cost_per_mwh"] = SUPPORT["reserve_cost_per_mwh"]

    def _share(self, names: list[str]) -> str:
        names = list(dict.fromkeys(names))
        share = sum(self.capacity_mw.get(name, 0) for name in names) / sum(
            self.capacity_mw.values()
        )
        return f"{counted(len(names), 'generator')}, {share:.1%} of capacity"

    def note(self, draft: Draft, dyr: Path) -> None:
        """Every model, with its share of the capacity in service."""
        users, unowned = defaultdict[str, list[str]](list), defaultdict[str, list[int]](list)
        replaced = set(self._replaced)
        for model in self._models:
            if model.machine not in self._known:
                unowned[model.name].append(model.fields.line)
            elif model.machine in self._generators and model.fields.line not in replaced:
                users[model.name].append(model.machine)
        for name, names in users.items():
            title = f"{name} ({self._share(names)})"
            if name in _APPROXIMATED:
                draft.assumed.append(f"{title} is approximated: {_APPROXIMATED[name]}")
            elif name in GOVERNORS:
                draft.assumed.append(f"{title} is taken as it stands")
            else:
                draft.left_out.append(title + _family(name))
        draft.left_out += [
            f"{name} in {len(lines)} of the records, for no generator of the raw file "
            f"({dyr.name}, from line {lines[0]}){_family(name)}"
            for name, lines in unowned.items()
        ]
        if self._replaced:
            draft.left_out.append(
                f"records that a later one replaces ({dyr.name}, {line_ranges(self._replaced)})"
            )
        draft.assumed += [
            f"{remark} ({self._share(names)}: {some_of(list(dict.fromkeys(names)))})"
            for remark, names in self._remarks.items()
        ]
        if self._tables["responses"]:
            draft.assumed.append(f"for scheduling, every governor has {listed(SUPPORT)}")


def _family(model: str) -> str:
    if (name := model.split()[-1]) in MACHINES | GOVERNORS:
        return ""
    return next((f", {what}" for start, what in _FAMILIES if re.match(start, name)), "")


def _rounded(keys: Entry) -> Entry:
    return {
        key: float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
        for key, value in keys.items()
    }
