"""A PSS/E power flow as MATPOWER's tables, which is how a case holds its network."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import networkx as nx
import numpy as np

from testbed.arrays import Floats
from testbed.case import network as at
from testbed.case.base import MOST_RESOURCES
from testbed.exceptions import require_at_most
from testbed.importers.common.draft import Draft
from testbed.importers.psse.dc_lines import MVAR_PER_MW, DcLine, dc_lines
from testbed.importers.psse.layouts import SWITCH
from testbed.importers.psse.raw import RawFile
from testbed.importers.psse.records import Fields, machine_name
from testbed.importers.psse.transformers import transformer
from testbed.readers.tables.names import line_ranges, some_of

UNSTATED_MW = 9999  # PSS/E's default for a limit
_LOAD_BUS = 1
_AT_A_LIMIT_MVAR = 0.01
_SWITCH_PU = 1e-4  # PSS/E's default reactance


class RawGenerator(NamedTuple):
    """One that is in service."""

    name: str
    bus: int
    output_mw: float
    base_mva: float
    voltage_pu: float
    row: Fields


class RawNetwork:
    """What is in service, and joined to one of the `machines`. Its notes go to the draft."""

    def __init__(self, raw: RawFile, machines: Collection[str], draft: Draft) -> None:
        self._raw, self._draft = raw, draft
        self._out = defaultdict[str, list[str]](list)
        self._buses: dict[int, Floats] = {}
        self._branches: list[list[float]] = []
        self._fixed: list[list[float]] = []  # rows of `gen` that are no resource of the case
        self.star_hosts: dict[int, int] = {}  # a bus of each three-winding transformer
        self.generator_names: set[str] = set()  # also of those out of service
        self._read_buses()
        self._read_loads()
        self._read_shunts()
        self._read_lines()
        self._read_switches()
        self._read_transformers()
        self.generators = self._read_generators()
        self._drop_islands_without([g.bus for g in self.generators if g.name in machines])
        self.dc_lines = self._read_dc_lines()
        self._note_the_rest()

    def tables(self, capacity_mw: dict[str, float]) -> dict[str, Floats]:
        gen = [
            _gen_row(g.bus, g.output_mw, g.voltage_pu, capacity_mw.get(g.name, 0))
            for g in self.generators
        ]
        return {
            "bus": np.array(list(self._buses.values())),
            "gen": np.array(gen + self._fixed, dtype=float),
            "branch": np.array(self._branches, dtype=float).reshape(-1, at.COLUMNS["branch"]),
        }

    def _is_live(self, number: int) -> bool:
        return number in self._buses and self._buses[number][at.BUS_TYPE] != at.ISOLATED

    def _draw(self, number: int, power_mva: complex) -> None:
        self._buses[number][[at.PD, at.QD]] += power_mva.real, power_mva.imag

    def _shunt(self, number: int, power_mva: complex) -> None:
        self._buses[number][[at.GS, at.BS]] += power_mva.real, power_mva.imag

    def _in_service(self, section: str, status: str) -> Iterable[tuple[int, Fields]]:
        for row in self._raw.rows(section):
            number = row.bus("I", self._base_kv)
            if row.is_on(status) and self._is_live(number):
                yield number, row
            else:
                self._out[f"{section}s"].append(f"at {number}")

    def _read_buses(self) -> None:
        self._base_kv: dict[int, float] = {}
        for row in self._raw.rows("bus"):
            if (number := row.integer("I")) < 1 or number in self._buses:
                raise row.fault("I", "a number above 0 that no earlier bus has")
            bus = self._buses[number] = np.zeros(at.COLUMNS["bus"])
            self._base_kv[number] = bus[at.BASE_KV] = row.size("BASKV", 0)
            bus[[at.BUS_I, at.BUS_TYPE]] = number, row.code("IDE", range(1, 5), _LOAD_BUS)
            bus[[at.BUS_AREA, at.ZONE]] = row.integer("AREA", 1), row.integer("ZONE", 1)
            bus[[at.VM, at.VA]] = row.size("VM", 1) or 1, row.number("VA", 0)

    def _read_loads(self) -> None:
        converted_mw = distributed_mw = 0.0
        for number, row in self._in_service("load", "STATUS"):
            volts = self._buses[number][at.VM]
            varying = complex(row.number("IP", 0), row.number("IQ", 0)) * volts
            varying += row.number("YP", 0) * volts**2
            self._draw(number, complex(row.number("PL", 0), row.number("QL", 0)) + varying)
            self._shunt(number, 1j * row.number("YQ", 0))
            converted_mw += varying.real
            if "DGENF" in row.names and row.code("DGENF", range(2), 0):
                self._draw(number, -complex(row.number("DGENP", 0), row.number("DGENQ", 0)))
                distributed_mw += row.number("DGENP", 0)
        if distributed_mw:
            self._draft.assumed.append(
                f"the load is net of {distributed_mw:,.6g} MW of distributed generation, which "
                "holds its output"
            )
        if converted_mw:
            self._draft.assumed.append(
                f"{converted_mw:,.0f} MW of load of constant current or admittance is taken as "
                "constant power, at the file's voltages"
            )

    def _read_shunts(self) -> None:
        for number, row in self._in_service("fixed shunt", "STATUS"):
            self._shunt(number, complex(row.number("GL", 0), row.number("BL", 0)))
        for number, row in self._in_service("switched shunt", "STAT"):
            self._shunt(number, 1j * row.number("BINIT", 0))

    def _read_lines(self) -> None:
        for row in self._raw.rows("branch"):
            ends = row.bus("I", self._base_kv), row.bus("J", self._base_kv)
            if not (row.is_on("ST") and all(map(self._is_live, ends))):
                self._out["branches"].append(f"{ends[0]}-{ends[1]}")
                continue
            series = row.number("R", 0), row.number("X"), row.number("B", 0)
            self._branches.append([*ends, *series, row.size("RATEA", 0), 0, 0, 0, 0, 1])
            for number, end in zip(ends, "IJ", strict=True):
                own_pu = complex(row.number(f"G{end}", 0), row.number(f"B{end}", 0))
                self._shunt(number, own_pu * self._raw.base_mva)

    def _read_switches(self) -> None:
        for row in self._raw.rows(SWITCH):
            ends = row.bus("I", self._base_kv), row.bus("J", self._base_kv)
            if row.code("STAT", range(3), 1) and all(map(self._is_live, ends)):  # 2 is stuck closed
                series = 0, row.number("X", _SWITCH_PU), 0
                self._branches.append([*ends, *series, row.size("RATEA", 0), 0, 0, 0, 0, 1])
            else:
                self._out["switching devices"].append(f"{ends[0]}-{ends[1]}")

    def _read_transformers(self) -> None:
        first_star = 10 ** len(str(max(self._buses, default=0))) + 1
        for record in self._raw.sections["transformer"]:
            windings, far_bus, magnetising_pu = transformer(record, self._raw, self._base_kv)
            label = "-".join(str(bus) for bus in [*(w.bus for w in windings), far_bus] if bus)
            live = [w for w in windings if w.in_service and self._is_live(w.bus)]
            if not live or not (far_bus is None or self._is_live(far_bus)):
                self._out["transformers"].append(label)
                continue
            if far_bus is None:
                far_bus = first_star + len(self.star_hosts)
                self._add_star(far_bus, live[0].bus, record[1])
                self._out["windings"] += [f"{w.bus} of {label}" for w in windings if w not in live]
            if windings[0] in live:
                self._shunt(windings[0].bus, magnetising_pu * self._raw.base_mva)
            for bus, series, ratio, shift, rating_mva, _ in live:
                self._branches.append(
                    [bus, far_bus, series.real, series.imag, 0, rating_mva, 0, 0, ratio, shift, 1]
                )

    def _add_star(self, number: int, host: int, given: Fields) -> None:
        self.star_hosts[number] = host
        star = self._buses[number] = self._buses[host].copy()
        star[[at.BUS_I, at.BUS_TYPE, at.PD, at.QD, at.GS, at.BS]] = number, _LOAD_BUS, 0, 0, 0, 0
        star[[at.VM, at.VA]] = given.size("VMSTAR", 1) or 1, given.number("ANSTAR", 0)

    def _read_generators(self) -> list[RawGenerator]:
        rows = self._raw.rows("generator")
        require_at_most(self._raw.path, len(rows), MOST_RESOURCES, "generators")
        generators = []
        for row in rows:
            number = row.bus("I", self._base_kv)
            if (name := machine_name(number, row.text("ID"))) in self.generator_names:
                raise row.fault("ID", f"one that no earlier generator of bus {number} has")
            self.generator_names.add(name)
            if not (row.is_on("STAT") and self._is_live(number)):
                self._out["generators"].append(name)
            elif self._buses[number][at.BUS_TYPE] == _LOAD_BUS:
                self._out["generators at a bus of type 1, which count as"].append(name)
            else:
                own = row.number("PG", 0), row.positive("MBASE", self._raw.base_mva)
                generators.append(RawGenerator(name, number, *own, self._held_pu(number, row), row))
        return generators

    def _held_pu(self, number: int, row: Fields) -> float:
        """One that controls another bus, or is at a reactive limit, keeps the solved voltage."""
        limits = row.number("QT", UNSTATED_MW), row.number("QB", -UNSTATED_MW)
        limited = any(abs(row.number("QG", 0) - mvar) < _AT_A_LIMIT_MVAR for mvar in limits)
        solved = row.number("QG", 0) or self._buses[number][at.VM] != 1
        if row.integer("IREG", 0) not in (0, number) or (limited and solved):
            return float(self._buses[number][at.VM])
        return row.positive("VS", 1)

    def _drop_islands_without(self, machine_buses: list[int]) -> None:
        graph = nx.Graph([(int(row[0]), int(row[1])) for row in self._branches])
        graph.add_nodes_from(machine_buses)
        islands = nx.connected_components(graph)
        kept = {bus for island in islands if not island.isdisjoint(machine_buses) for bus in island}
        if dropped := [bus for bus in self._buses if bus not in kept]:
            load_mw = sum(self._buses[bus][at.PD] for bus in dropped)
            cut_off = [g.name for g in self.generators if g.bus not in kept]
            self._draft.left_out.append(
                "buses that are isolated, or joined to no synchronous machine "
                f"({some_of(list(map(str, dropped)))})"
                + (f", with {load_mw:,.6g} MW of load" if load_mw else "")
                + (f", and their generators ({some_of(cut_off)})" if cut_off else "")
            )
        self._buses = {number: bus for number, bus in self._buses.items() if number in kept}
        self._branches = [row for row in self._branches if row[0] in kept]
        self.generators = [g for g in self.generators if g.bus in kept]
        self.star_hosts = {star: host for star, host in self.star_hosts.items() if star in kept}

    def _read_dc_lines(self) -> list[DcLine]:
        lines, held = [], {g.bus for g in self.generators}
        for line in dc_lines(self._raw, self._base_kv):
            if line.drawn_mva is None:
                self._out["DC lines"].append(line.name)
                continue
            lines.append(line)
            for number, drawn, volts in zip(line.buses, line.drawn_mva, line.holds_pu, strict=True):
                if self._is_live(number):
                    self._draw(number, drawn)
                    if volts and number not in held:
                        self._fixed.append(_gen_row(number, 0, volts, 0))
        if lines:
            self._draft.assumed.append(
                f"DC lines ({some_of([line.name for line in lines])}) hold their set power through "
                f"an event, and a line-commutated converter draws {MVAR_PER_MW} Mvar for each MW"
            )
        return lines

    def _note_the_rest(self) -> None:
        raw, left_out = self._raw, self._draft.left_out
        left_out += [
            f"{what} out of service ({some_of(names)})"
            for what, names in self._out.items()
            if names
        ]
        for kind, mode, usual in (
            ("multi-terminal DC line", "MDC", 0),
            ("FACTS device", "MODE", 1),
        ):
            if names := [row.text("NAME") for row in raw.rows(kind) if row.integer(mode, usual)]:
                left_out.append(f"{kind}s, and the power that they carry ({some_of(names)})")
        if raw.unread_lines:
            left_out.append(
                f"GNE devices, induction machines and substations' nodes ({raw.path.name}, "
                f"{line_ranges(raw.unread_lines)})"
            )
        self._draft.assumed.append(
            "taps and switched shunts stay as the file has them; a generator holds its own bus's "
            "voltage, without reactive limits"
        )
        if self.star_hosts:
            self._draft.assumed.append(
                f"the star points of three-winding transformers are the buses from "
                f"{min(self.star_hosts)} on, each in its first winding's region"
            )


def _gen_row(bus: int, output_mw: float, voltage_pu: float, capacity_mw: float) -> list[float]:
    return [bus, output_mw, 0, 0, 0, voltage_pu, 0, 1, capacity_mw, 0]
