"""A PSS/E system's generators, with their dynamic models, as units and plants."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from testbed.case.base import LARGEST
from testbed.importers.common.draft import SUPPORT, Draft, Entry, listed
from testbed.importers.psse import governors as psse_governors
from testbed.importers.psse import machines as psse_machines
from testbed.importers.psse.dyr import Model
from testbed.importers.psse.governors import (
    GOVERNORS,
    Governor,
    Shaft,
    UnmodelledError,
    read_governor,
)
from testbed.importers.psse.machines import MACHINES, machine, stator_loss_mw
from testbed.importers.psse.network import UNSTATED_MW, RawGenerator, RawNetwork
from testbed.importers.psse.roles import Role, assign, role
from testbed.readers.tables.names import line_ranges, some_of
from testbed.words import counted

_DIGITS = 7
_SHORTEST_LAG_S = 0.01  # anything quicker would only shorten the simulator's step
_CONDENSER_MW = 0.001  # a unit needs some capacity
_NEEDS_A_LAG = {"lead_s": "reheat_s", "second_lead_s": "second_lag_s"}
_APPROXIMATED = psse_machines.APPROXIMATED | psse_governors.APPROXIMATED

_NO_MACHINE = "generators with no machine model that is read hold their output, without inertia"
_NO_GOVERNOR = "machines with no modelled governor give no response"
_NO_GAIN = "governors without gain, or with a droop of over 100% of the capacity, give no response"
_BOTH_BASES = "a cross-compound turbine is per unit of the sum of its two machines' MBASE"
_NO_CAPACITY = "generators with no machine model or capacity hold only their voltage and any draw"


def synchronous(models: list[Model]) -> set[str]:
    """The machines that have inertia. In PSS/E, an H of 0 makes an infinite bus."""
    latest = assign(models).machines
    return {name for name, m in latest.items() if m.name in MACHINES and m.fields.size("H")}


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
        self._assigned, self._spinning = assign(models), synchronous(models)
        self._unused: dict[tuple[int, str], str] = {}  # why not, by a record's line and generator
        for name, generator in self._generators.items():
            if name in self._spinning:
                self._add_unit(generator)
            else:
                self._add_plant(generator)

    def definitions(self) -> Entry:
        """The case's `responses` and `windings`. Machines that are alike share theirs."""
        return {
            key: {name: dict(items) for items, name in table.items()}
            for key, table in self._tables.items()
        }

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

    def _add_plant(self, generator: RawGenerator) -> None:
        name, capacity_mw = generator.name, self._stated_mw(generator)
        model, drive = self._assigned.machines.get(name), self._assigned.governors.get(name)
        if model and model.name in MACHINES:
            self._unused[model.fields.line, name] = (
                "an infinite bus, with an H of 0, holds its output instead"
            )
        if drive:
            self._unused[drive.fields.line, name] = "it drives no machine that is simulated"
        if capacity_mw <= 0:
            self._remarks[_NO_CAPACITY].append(name)
            return
        self._remarks[_NO_MACHINE].append(name)
        self.capacity_mw[name] = capacity_mw
        plant = {"name": name, "bus": generator.bus, "kind": "other", "capacity_mw": capacity_mw}
        self.plants.append(plant | {"has_error": False})
        if role(model) is Role.MACHINE if model else drive:
            self._mark_ungoverned(self.plants[-1], "no machine model")

    def _mark_ungoverned(self, resource: Entry, why: str) -> None:
        resource["unmodelled_governor"] = why
        self._remarks[_NO_GOVERNOR].append(resource["name"])

    def _add_unit(self, generator: RawGenerator) -> None:
        name, model = generator.name, self._assigned.machines[generator.name]
        own = machine(model, generator)
        unit: Entry = {"name": name, "bus": generator.bus} | own.keys
        unit["min_output_mw"] = max(generator.row.number("PB", 0), 0)
        unit["max_output_mw"] = max(self._stated_mw(generator), _CONDENSER_MW)
        unit["filed_output_mw"], damping_mw = generator.output_mw, own.damping_mw
        if own.windings:
            unit["windings"] = self._defined("windings", model.name, own.windings)
        elif own.has_odd_windings:
            remark = "machines whose reactances do not fall from Xd or Xq to X''d have no windings"
            self._remarks[remark].append(name)
        drive = self._assigned.governors.get(name)
        if drive and (found := self._governor(drive, generator, own.keys["inertia_s"])):
            damping_mw += found[1].damping * found[0]
            self._govern(unit, drive.name, stator_loss_mw(generator), *found)
        elif unit["max_output_mw"] > _CONDENSER_MW:
            self._mark_ungoverned(unit, drive.name if drive else "no record")
        unit["min_output_mw"] = min(unit["min_output_mw"], unit["max_output_mw"])
        unit["damping_mw_per_hz"] = damping_mw / self._nominal_hz or None
        self.units.append(_rounded(unit))
        self.capacity_mw[name] = self.units[-1]["max_output_mw"]

    def _governor(
        self, model: Model, generator: RawGenerator, inertia_s: float
    ) -> tuple[float, Governor] | None:
        """With its base, in MVA. None if it is not modelled."""
        if model.name not in GOVERNORS:
            return None
        driven = {model.machine, model.second_machine} & self._generators.keys()
        shaft = Shaft(
            sum(self._generators[name].base_mva for name in driven),
            generator.output_mw + stator_loss_mw(generator),
            inertia_s * generator.base_mva,
            self._nominal_hz,
            is_second=generator.name != model.machine,
        )
        try:
            if model.machine not in self._spinning:
                raise UnmodelledError("its first machine is not simulated")
            found = read_governor(model, shaft)
        except UnmodelledError as error:
            self._unused[model.fields.line, generator.name] = str(error)
            return None
        for remark in (*found.remarks, *([_BOTH_BASES] if len(driven) > 1 else [])):
            self._remarks[remark].append(generator.name)
        return shaft.base_mva, found

    def _govern(
        self, unit: Entry, model: str, loss_mw: float, base_mva: float, governor: Governor
    ) -> None:
        """The governor's limits are on the turbine's power, which also covers the stator's loss."""
        name, output_mw = unit["name"], unit["filed_output_mw"]
        if not governor.gain:
            self._remarks[_NO_GAIN].append(name)
            return
        least_mw, most_mw = (end * base_mva - loss_mw for end in (governor.least, governor.most))
        held_mw = min(max(output_mw, least_mw), most_mw)  # by a valve that can't move one way
        least_mw = held_mw if governor.rate_down_per_s == 0 else least_mw
        most_mw = held_mw if governor.rate_up_per_s == 0 else most_mw
        unit |= {"valve_min_mw": least_mw, "valve_max_mw": most_mw}
        if governor.load_limit is not None:
            unit["load_limit_mw"] = max(governor.load_limit * base_mva - loss_mw, 0)
            most_mw = min(most_mw, unit["load_limit_mw"])
        if not least_mw - _CONDENSER_MW <= output_mw <= most_mw + _CONDENSER_MW:
            self._remarks["governors that start beyond a limit go no further that way"].append(name)
        size_mw = max(min(unit["max_output_mw"], most_mw), _CONDENSER_MW)
        unit |= {"max_output_mw": size_mw, "min_output_mw": max(unit["min_output_mw"], least_mw)}
        droop = size_mw / (governor.gain * base_mva)
        if droop > 1:
            self._remarks[_NO_GAIN].append(name)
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
            if rate and rate * base_mva < LARGEST:  # beyond that it stands for no limit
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

    def _served(self, model: Model) -> list[str]:
        """The generators in service that a record holds for."""
        has_second = self._assigned.governors.get(model.second_machine) is model
        names = [model.machine, model.second_machine] if has_second else [model.machine]
        return [name for name in names if name in self._generators]

    def note(self, draft: Draft, dyr: Path) -> None:
        """Every model, with its share of the capacity in service."""
        users = defaultdict[tuple[str, str], list[str]](list)
        unowned = defaultdict[tuple[str, str], list[int]](list)
        replaced = {m.fields.line for m in self._assigned.replaced if m.machine in self._known}
        for model in self._models:
            line, is_read = model.fields.line, model.name in MACHINES | GOVERNORS
            what = "" if is_read else f", {role(model).value}"
            if model.machine not in self._known or role(model) is Role.LOAD:
                unowned[model.name, what].append(line)
            elif line not in replaced:
                for name in self._served(model):
                    why = self._unused.get((line, name))
                    users[model.name, f": {why}" if why else what].append(name)
        for (name, why), names in users.items():
            title = f"{name} ({self._share(names)})"
            if why:
                draft.left_out.append(title + why)
            elif name in _APPROXIMATED:
                draft.assumed.append(f"{title} is approximated: {_APPROXIMATED[name]}")
            else:
                draft.assumed.append(f"{title} is taken as it stands")
        draft.left_out += [
            f"{name} in {len(lines)} of the records, for no generator of the raw file "
            f"({dyr.name}, from line {lines[0]}){what}"
            for (name, what), lines in unowned.items()
        ]
        if replaced:
            draft.left_out.append(
                f"records that a later one replaces ({dyr.name}, {line_ranges(sorted(replaced))})"
            )
        draft.assumed += [
            f"{remark} ({self._share(names)}: {some_of(list(dict.fromkeys(names)))})"
            for remark, names in self._remarks.items()
        ]
        if self._tables["responses"]:
            draft.assumed.append(f"for scheduling, every governor has {listed(SUPPORT)}")


def _rounded(keys: Entry) -> Entry:
    return {
        key: float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
        for key, value in keys.items()
    }
