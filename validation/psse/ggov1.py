"""Set GGOV1's reduction beside its whole block diagram: python -m validation.psse.ggov1

One machine with that governor, and one without any, take a step of load at one bus. SciPy
integrates the diagram, with its three controllers, limits and speed-dependent fuel flow. The same
files go through `import` and `disturb`.
"""

import argparse
import logging
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp

import testbed
from testbed.logs import logger

# In the record's order, with the model's usual values.
USUAL = {
    **{"Rselect": 1, "Flag": 1, "R": 0.04, "Tpelec": 1, "maxerr": 0.05, "minerr": -0.05},
    **{"Kpgov": 10, "Kigov": 2, "Kdgov": 0, "Tdgov": 1, "Vmax": 1, "Vmin": 0.15, "Tact": 0.5},
    **{"Kturb": 1.5, "Wfnl": 0.2, "Tb": 0.1, "Tc": 0, "Teng": 0, "Tfload": 3, "Kpload": 2},
    **{"Kiload": 0.67, "Ldref": 1, "Dm": 0, "Ropen": 0.1, "Rclose": -0.1, "Kimw": 0},
    **{"Aset": 0.01, "Ka": 10, "Ta": 0.1, "Trate": 0, "db": 0, "Tsa": 4, "Tsb": 5},
    **{"Rup": 99, "Rdown": -99},
}
NOMINAL_HZ, BASE_MVA, INERTIA_S, OTHER_MWS, DURATION_S = 60, 1000, 5, 4000, 30


def full_hz(changes: dict[str, float], output_mw: float, step_mw: float) -> float:
    """The nadir, or for a negative step the zenith. The limiters track the fuel demand."""
    g = SimpleNamespace(**USUAL | changes)
    rating_mw, own_mws = g.Trate or BASE_MVA, INERTIA_S * BASE_MVA
    power = output_mw / rating_mw
    fuel = power / g.Kturb + g.Wfnl
    reference = g.R * {1: power, 0: 0}.get(g.Rselect, fuel)

    def rates(_: float, state: np.ndarray) -> list[float]:
        speed, measured, integral, filtered, valve, turbine, late, shield, heat = state[:9]
        limiter, sensed, reset = state[9:]
        flow = valve * (1 + speed * g.Flag)
        delayed = 2 * late - flow if g.Teng else flow  # Padé's first approximant
        driving = g.Kturb * (delayed - g.Wfnl)
        mechanical = turbine + g.Tc / g.Tb * (driving - turbine) - max(g.Dm, 0) * speed
        slope = ((mechanical - power) * rating_mw - step_mw) / (2 * (own_mws + OTHER_MWS))
        electrical = mechanical - 2 * own_mws * slope / rating_mw
        hot = flow * (1 + speed) ** min(g.Dm, 0)
        room = g.Ldref / g.Kturb + g.Wfnl - heat
        ceiling = min(limiter + g.Kpload * room, g.Vmax)
        demand = valve
        for _ in range(60 if g.Rselect == -2 else 1):  # that droop closes an algebraic loop
            droop = g.R * {1: measured, 0: 0, -1: valve, -2: demand}[g.Rselect]
            error = reference + reset - speed - droop
            error = np.clip(error - np.clip(error, -g.db, g.db), g.minerr, g.maxerr)
            wanted = g.Kpgov * error + integral + g.Kdgov * (error - filtered) / g.Tdgov
            chosen = max(min(wanted, ceiling), g.Vmin)
            demand = (demand + chosen) / 2
        # It lets the demand rise by Ka (Aset - acceleration) a second, which the valve follows.
        fastest = min(g.Ropen, g.Ka * (g.Aset - (speed - sensed) / g.Ta))
        return [
            slope,
            (electrical - measured) / g.Tpelec,
            g.Kigov * (error + (chosen - wanted) / g.Kpgov),
            (error - filtered) / g.Tdgov,
            max(min((chosen - valve) / g.Tact, fastest), g.Rclose),
            (driving - turbine) / g.Tb,
            2 * (flow - late) / g.Teng if g.Teng else 0,
            (hot - shield) / g.Tsb,
            (shield + g.Tsa / g.Tsb * (hot - shield) - heat) / g.Tfload,
            g.Kiload / g.Kpload * (chosen - limiter),
            (speed - sensed) / g.Ta,
            g.Kimw * (power - measured),
        ]

    start = [0, power, fuel, 0, fuel, power, fuel, fuel, fuel, fuel, 0, 0]
    times_s = np.linspace(0, DURATION_S, 1501)
    found = solve_ivp(rates, (0, DURATION_S), start, "LSODA", times_s, rtol=1e-6, atol=1e-8)
    return NOMINAL_HZ * (found.y[0].min() if step_mw > 0 else found.y[0].max())


def reduced_hz(changes: dict[str, float], output_mw: float, step_mw: float) -> float:
    generators = "".join(
        f"1,'{name}',{mw},0,999,-999,1,0,{BASE_MVA},0,0.25,0,0,1,1,100,{2 * BASE_MVA},0\n"
        for name, mw in (("G", output_mw), ("M", 0))
    )
    raw = (
        f"0,100,33,0,0,{NOMINAL_HZ}\n\n\n1,'A',400,3\n2,'B',400,1\n0\n2,'1',1,1,1,{output_mw}\n0\n"
        f"0\n{generators}0\n1,2,'1',0,0.001\n0\n0\nQ\n"
    )
    record = " ".join(map(str, (USUAL | changes).values()))
    dyr = f"1 GENCLS G {INERTIA_S} 0 /\n1 GENCLS M {OTHER_MWS / BASE_MVA} 0 /\n1 GGOV1 G {record} /"
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "s.raw").write_text(raw)
        Path(scratch, "s.dyr").write_text(dyr)
        testbed.import_case(
            Path(scratch, "s.raw"), scratch, dyr=Path(scratch, "s.dyr"), regions="1"
        )
        case = testbed.load_case(scratch, {"security.duration_s": DURATION_S})
    [region] = testbed.disturb_case(case, bus=2, step_mw=step_mw).regions.values()
    return region.nadir_hz if step_mw > 0 else region.zenith_hz


def _drawn(random: np.random.Generator) -> dict[str, float]:
    """Tunings as public files have them."""
    spans = {"R": (0.04, 0.05), "Kpgov": (3, 20), "Kigov": (0.5, 4), "Tact": (0.1, 0.5)}
    spans |= {"Kturb": (1.3, 2), "Wfnl": (0.1, 0.2), "Tb": (0.1, 0.5), "Trate": (900, 1100)}
    rate = random.choice([0.1, 1])
    drawn = {name: random.uniform(*span) for name, span in spans.items()}
    return drawn | {"Ropen": rate, "Rclose": -rate, "Kpload": random.choice([1, 2])}


# What each set changes beyond that, the machine's output, and the step.
SETS: dict[str, tuple[dict[str, float], float, float]] = {
    "Droop on electrical power": ({}, 600, 40),
    "The same, with a loss of load": ({}, 600, -40),
    "The same, with a step of 10% of the rating": ({}, 600, 100),
    "Droop on the valve's stroke": ({"Rselect": -1, "Flag": 0}, 600, 40),
    "Droop on the governor's output": ({"Rselect": -2}, 600, 40),
    "With `Kdgov`, `Tc` and `Dm`": ({"Kdgov": 2, "Tc": 0.1, "Dm": 0.5}, 600, 40),
    "With `Teng` and `db`": ({"Teng": 0.1, "db": 0.0003}, 600, 40),
    "`Vmax` at 1.5 times the step": ({"Kturb": 1, "Wfnl": 0.2, "Trate": 0}, 740, 40),
    "`Ldref` at 1.5 times the step": ({"Ldref": 0.66, "Trate": 0}, 600, 40),
    "A step of 30%, with an `Ropen` of 0.1": ({"Ropen": 0.1}, 400, 300),
    "A `Kimw` of 0.002": ({"Kimw": 0.002}, 600, 40),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logger("testbed").setLevel(logging.ERROR)
    random = np.random.default_rng(options.seed)
    print("| Set | Nadir or zenith, % |\n|---|---|")
    for name, (changes, *event) in SETS.items():
        records = [_drawn(random) | changes for _ in range(options.draws)]
        errors = [100 * (reduced_hz(each, *event) / full_hz(each, *event) - 1) for each in records]
        print(f"| {name} | {min(errors):+.1f} to {max(errors):+.1f} |", flush=True)


if __name__ == "__main__":
    main()
