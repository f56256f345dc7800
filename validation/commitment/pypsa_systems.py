"""Networks built with PyPSA, each of which uses other parts of it."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from pypsa import Network

from testbed.arrays import Floats


def _network(snapshots: int, hours: float, buses: list[str], kilovolts: float = 380) -> Network:
    network = Network()
    step = pd.Timedelta(hours=hours)
    network.set_snapshots(pd.date_range("2030-01-07", periods=snapshots, freq=step))
    network.snapshot_weightings = pd.Series(float(hours), network.snapshots)
    network.add("Bus", buses, v_nom=kilovolts)
    return network


def _wave(network: Network, low: float, high: float, peak_h: float, period_h: float = 24) -> Floats:
    hours = (network.snapshots - network.snapshots[0]) / pd.Timedelta(hours=1)
    phase = 2 * np.pi * (hours.to_numpy() - peak_h) / period_h
    return low + (high - low) * (1 + np.cos(phase)) / 2


def _unit(network: Network, name: str, bus: str, mw: float, cost: float, **keys: object) -> None:
    """The name's first word is its carrier. It starts and stops at its minimum, if it has ramps."""
    keys = {"p_min_pu": 0.4, "start_up_cost": 30 * mw, "carrier": name.split()[0]} | keys
    if "ramp_limit_up" in keys:
        switching = dict.fromkeys(("ramp_limit_start_up", "ramp_limit_shut_down"), keys["p_min_pu"])
        keys = switching | {"ramp_limit_down": keys["ramp_limit_up"]} | keys
    network.add("Generator", name, bus=bus, p_nom=mw, marginal_cost=cost, committable=True, **keys)


def one_bus() -> Network:
    """Start, stop and stand-by costs, minimum times, initial states, ramps, an outage."""
    n = _network(24, 1, ["main"])
    n.add("Load", "town", bus="main", p_set=_wave(n, 620, 1750, 17))
    _unit(n, "nuclear", "main", 400, 9, p_min_pu=0.7, ramp_limit_up=0.05, p_init=300)
    _unit(n, "coal 1", "main", 350, 31, min_up_time=8, up_time_before=2, ramp_limit_up=0.2)
    _unit(n, "coal 2", "main", 300, 28, min_down_time=9, up_time_before=0, down_time_before=2)
    outage = np.where((np.arange(24) >= 14) & (np.arange(24) < 17), 0.0, 1.0)
    _unit(n, "CCGT 1", "main", 300, 47, p_max_pu=outage, up_time_before=0, stand_by_cost=900)
    _unit(n, "CCGT 2", "main", 250, 52, min_up_time=5, up_time_before=1, shut_down_cost=2500)
    _unit(n, "OCGT", "main", 150, 88, p_min_pu=0.2, start_up_cost=600, up_time_before=0)
    n.add("Generator", "oil", bus="main", carrier="oil", p_nom=200, marginal_cost=140)
    n.add(
        "Generator",
        "wind",
        bus="main",
        carrier="onwind",
        p_nom=300,
        p_max_pu=_wave(n, 0.05, 0.9, 3, 17),
    )
    n.add(
        "StorageUnit",
        "lake",
        bus="main",
        carrier="PHS",
        p_nom=100,
        max_hours=5,
        state_of_charge_initial=320,
        efficiency_store=0.87,
        efficiency_dispatch=0.9,
        marginal_cost=1.5,
    )
    return n


def lines_and_a_link() -> Network:
    """Half hours, congested lines with a changing rating, a transformer, and a DC link."""
    n = _network(48, 0.5, ["north", "centre", "south", "island"])
    n.add("Bus", "city", v_nom=110)
    n.add(
        "Line", "upper", bus0="north", bus1="centre", x=25, s_nom=400, s_max_pu=_wave(n, 0.6, 1, 2)
    )
    n.add("Line", "lower", bus0="south", bus1="centre", x=30, s_nom=180)
    n.add("Transformer", "feeder", bus0="south", bus1="city", x=0.12, s_nom=600)
    n.add("Link", "cable", bus0="north", bus1="island", p_nom=90, p_min_pu=-1)
    for bus, low, high in (
        ("north", 120, 200),
        ("centre", 300, 560),
        ("city", 210, 430),
        ("island", 90, 220),
    ):
        n.add("Load", bus, bus=bus, p_set=_wave(n, low, high, 18))
    _unit(n, "lignite", "north", 500, 19, ramp_limit_up=0.1, min_up_time=16, p_init=350)
    _unit(n, "coal", "centre", 320, 36, ramp_limit_up=0.15, min_down_time=8, min_up_time=8)
    _unit(n, "OCGT centre", "centre", 160, 81, start_up_cost=900, up_time_before=0)
    _unit(n, "CCGT", "south", 380, 54, min_up_time=6, up_time_before=0, stand_by_cost=700)
    _unit(n, "diesel", "island", 150, 115, p_min_pu=0.15, start_up_cost=400, min_up_time=4)
    n.add(
        "Generator",
        "wind",
        bus="north",
        carrier="offwind",
        p_nom=350,
        p_max_pu=_wave(n, 0.1, 0.95, 5, 15),
    )
    sun = _wave(n, -0.8, 0.8, 12).clip(min=0)
    n.add("Generator", "sun", bus="city", carrier="solar", p_nom=260, p_max_pu=sun)
    n.add(
        "StorageUnit",
        "battery",
        bus="island",
        carrier="battery",
        p_nom=30,
        max_hours=2,
        efficiency_store=0.92,
    )
    return n


def fleets() -> Network:
    """Two days of three-hour snapshots: fleets that are not committable, a market, and a store."""
    n = _network(16, 3, ["west", "east"])
    n.add(
        "Line",
        "border",
        bus0="west",
        bus1="east",
        type="Al/St 240/40 4-bundle 380.0",
        length=200,
        s_nom=900,
    )
    n.add("Load", "west", bus="west", p_set=_wave(n, 2400, 4300, 15))
    n.add("Load", "east", bus="east", p_set=_wave(n, 1500, 3100, 18))
    for name, bus, mw, cost, keys in (
        (
            "nuclear",
            "west",
            2600,
            11,
            {"p_min_pu": 0.6, "ramp_limit_up": 0.1, "ramp_limit_down": 0.1},
        ),
        ("CCGT", "west", 2200, 58, {"p_max_pu": _wave(n, 0.45, 1, 6, 31)}),
        ("OCGT", "east", 1300, 96, {}),
        ("onwind", "east", 1900, 0, {"p_max_pu": _wave(n, 0.05, 0.85, 9, 37)}),
        ("ror", "west", 300, 0, {"p_set": _wave(n, 120, 260, 0, 60)}),
        ("import", "east", 400, 49, {"p_min_pu": -0.5}),
    ):
        n.add("Generator", name, bus=bus, carrier=name, p_nom=mw, marginal_cost=cost, **keys)
    _unit(n, "coal", "east", 700, 37, min_up_time=3, min_down_time=2, up_time_before=0)
    n.add("Bus", "cells", carrier="battery")
    n.add("Store", "battery", bus="cells", e_nom=1500, e_initial=600, e_min_pu=0.1)
    n.add("Link", "charger", bus0="east", bus1="cells", p_nom=240, efficiency=0.94)
    n.add("Link", "discharger", bus0="cells", bus1="east", p_nom=250, efficiency=0.96)
    return n


def _cyclic_storage() -> Network:
    n = one_bus()
    n.storage_units.loc["lake", "cyclic_state_of_charge"] = True
    return n


def _inflow_and_standing_loss() -> Network:
    n = one_bus()
    n.storage_units.loc["lake", ["inflow", "standing_loss"]] = 25, 0.005
    return n


def _default_start_limits() -> Network:
    n = lines_and_a_link()
    n.generators.loc["CCGT", ["ramp_limit_up", "ramp_limit_down"]] = 0.15
    return n


def _one_way_lossy_link() -> Network:
    n = lines_and_a_link()
    n.links.loc["cable", ["p_min_pu", "efficiency"]] = 0, 0.95
    return n


def _congested_mesh() -> Network:
    n = lines_and_a_link()
    n.add("Line", "bypass", bus0="north", bus1="south", x=20, s_nom=100)
    return n


def _congested_bus_without_inertia() -> Network:
    n = lines_and_a_link()
    n.add("Bus", "coast", v_nom=380)
    n.add("Line", "spur", bus0="coast", bus1="north", x=10, s_nom=250)
    n.generators.loc["wind", "bus"] = "coast"
    return n


def _random_mesh(seed: int, buses: int) -> Network:
    """A ring with chords. Half of its buses have no machine, and each load has its own shape."""
    draw, names = np.random.default_rng(seed), [f"bus {number}" for number in range(buses)]
    n = _network(12, 2, names)
    ring = [(k, (k + 1) % buses) for k in range(buses)]
    chords = [tuple(draw.choice(buses, 2, replace=False)) for _ in range(buses // 2)]
    for number, (a, b) in enumerate(ring + chords):
        sizes = {"x": draw.uniform(8, 40), "s_nom": draw.uniform(120, 260)}
        n.add("Line", f"line {number}", bus0=names[a], bus1=names[b], **sizes)
    for number, bus in enumerate(names):
        n.add("Load", bus, bus=bus, p_set=_wave(n, 30, draw.uniform(60, 150), draw.uniform(0, 24)))
        if number % 2 == 0:
            _unit(n, f"coal {number}", bus, 450, draw.uniform(15, 90), p_min_pu=0.1)
        elif number % 3 == 0:
            wind = _wave(n, 0.1, 1, draw.uniform(0, 24))
            n.add(
                "Generator", f"wind {number}", bus=bus, carrier="onwind", p_nom=500, p_max_pu=wind
            )
    n.add("Link", "cable", bus0=names[1], bus1=names[buses // 2], p_nom=60, p_min_pu=-1)
    return n


def _mesh_of_12_buses() -> Network:
    return _random_mesh(0, 12)


def _mesh_of_24_buses() -> Network:
    return _random_mesh(1, 24)


def _changing_costs() -> Network:
    n = one_bus()
    n.generators_t.marginal_cost["CCGT 2"] = _wave(n, 45, 59, 17)
    return n


def _wind_with_a_cost() -> Network:
    n = one_bus()
    n.generators.loc["wind", "marginal_cost"] = 2
    return n


HELD: list[Callable[[], Network]] = [
    *(one_bus, lines_and_a_link, fleets, _wind_with_a_cost),
    *(_congested_mesh, _congested_bus_without_inertia, _mesh_of_12_buses, _mesh_of_24_buses),
]
# Each adds something that the import says it can't hold.
APPROXIMATED: list[Callable[[], Network]] = [
    *(_cyclic_storage, _inflow_and_standing_loss, _changing_costs),
    *(_default_start_limits, _one_way_lossy_link),
]
