"""Run ANDES: constant-power loads, trapezoidal steps of 20 ms, and its own controls as bundled."""

import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eig

from validation.full_order.systems import System

STEP_S, DURATION_S = 0.02, 30.0
TIME_S = np.linspace(0, DURATION_S, round(DURATION_S / STEP_S) + 1)

_QUIET_S = 0.1  # before the step
_STEP_SHARE_OF_LOAD = 0.01
_SWING_HZ = 0.15, 3.0


class Mode(NamedTuple):
    frequency_hz: float
    damping_ratio: float


class Run(NamedTuple):
    frequency_hz: np.ndarray  # [time, region]
    seconds: float  # of the integration alone


def prepared(system: System) -> Any:
    """With its power flow solved and its dynamics initialised."""
    try:
        import andes
    except ImportError:
        raise SystemExit('this needs ANDES: pip install ".[andes]"') from None

    andes.config_logger(50)
    path = system.case if Path(system.case).is_file() else andes.get_case(system.case)
    model = andes.load(path, setup=False, no_output=True, default_config=True)
    loads = model.PQ.config
    loads.p2p = loads.q2q = 1
    loads.p2z = loads.q2z = loads.pq2z = 0
    if system.valve_limit_pu is not None:
        model.TGOV1.VMAX.v[:] = [system.valve_limit_pu] * model.TGOV1.n
    for events in model.TimedEvent.models.values():
        events.u.v[:] = [0] * events.n
    model.setup()
    if not model.PFlow.run():
        raise SystemExit(f"ANDES finds no power flow for {system.case}")
    steps = model.TDS.config
    steps.tstep, steps.tol, steps.no_tqdm, steps.criteria = STEP_S, 1e-6, 1, 0
    model.TDS.init()
    return model


def of_machines(model: Any, name: str, part: str = "v") -> np.ndarray:
    """A parameter's value or a variable's address, for every synchronous machine."""
    kinds = [kind for kind in model.SynGen.models.values() if kind.n]
    return np.concatenate([getattr(getattr(kind, name), part) for kind in kinds])


def regions(model: Any, system: System) -> dict[int, int]:
    """Each bus's region, counted from 0."""
    areas = dict(zip(model.Bus.idx.v, (area or 0 for area in model.Bus.area.v), strict=True))
    areas |= system.own_region
    order = sorted(set(areas.values()))
    return {bus: order.index(area) for bus, area in areas.items()}


def _inertia(model: Any, system: System) -> np.ndarray:
    """[machine, region]"""
    home = regions(model, system)
    homes = np.eye(max(home.values()) + 1)[[home[bus] for bus in of_machines(model, "bus")]]
    return homes * (of_machines(model, "M") * of_machines(model, "u"))[:, None]


def default_steps(model: Any, system: System) -> tuple[tuple[int, float], ...]:
    home, loads = regions(model, system), sorted(zip(model.PQ.p0.v, model.PQ.bus.v, strict=True))
    size_mw = float(f"{_STEP_SHARE_OF_LOAD * model.config.mva * model.PQ.p0.v.sum():.2g}")
    largest = {home[bus]: bus for _, bus in loads}
    return tuple((largest[region], size_mw) for region in sorted(largest))


def load_step(system: System, bus: int, size_mw: float) -> Run | None:
    """Each region's inertia-weighted speed; None if ANDES does not reach the end."""
    model = prepared(system)
    if bus not in model.PQ.bus.v:
        raise SystemExit(f"{system.case} has no load at bus {bus}")
    model.TDS.config.tf = _QUIET_S
    model.TDS.run()
    model.PQ.Ppf.v[model.PQ.bus.v.index(bus)] += size_mw / model.config.mva
    model.TDS.config.tf, start = _QUIET_S + DURATION_S, time.perf_counter()
    if not model.TDS.run():
        return None
    seconds, inertia = time.perf_counter() - start, _inertia(model, system)
    speed = model.dae.ts.x[:, of_machines(model, "omega", "a")]
    regional = model.config.freq * (speed - 1) @ (inertia / inertia.sum(axis=0))
    columns = [np.interp(TIME_S, model.dae.ts.t - _QUIET_S, column) for column in regional.T]
    return Run(np.transpose(columns), seconds)


def slowest_mode(model: Any, system: System) -> Mode:
    """The slowest swing of the rotors that has a third of its energy between the regions."""
    with warnings.catch_warnings(action="ignore"):  # of ill-conditioning, in the controls
        model.EIG.run()
    values, left, shapes = eig(np.array(model.EIG.As), left=True)
    names = list(model.EIG.x_name)
    speeds = [names.index(model.dae.x_name[at]) for at in of_machines(model, "omega", "a")]
    part = np.abs(shapes * left)
    inertia = _inertia(model, system)
    apart = shapes[speeds] - inertia.sum(axis=1) @ shapes[speeds] / inertia.sum()
    between = (np.abs(inertia.T @ apart) ** 2 / inertia.sum(axis=0)[:, None]).sum(axis=0)
    energy = inertia.sum(axis=1) @ np.abs(shapes[speeds]) ** 2
    hz = values.imag / (2 * np.pi)
    swings = (_SWING_HZ[0] < hz) & (hz < _SWING_HZ[1]) & (between > energy / 3)
    swings &= part[speeds].sum(axis=0) > 0.15 * part.sum(axis=0)
    return slowest(values[swings])


def slowest(eigenvalues: np.ndarray) -> Mode:
    if not len(eigenvalues):
        return Mode(np.nan, np.nan)
    value = eigenvalues[eigenvalues.imag.argmin()]
    return Mode(value.imag / (2 * np.pi), -value.real / abs(value))
