"""Made-up trips on the `gb` preset, from known constants, by way of event files' records."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import testbed

EVENTS, YEARS = 30, 2
CONTAINMENT = {"curve": [[0.015, 0], [0.2, 0.05], [0.5, 1]], "delay_s": 0.5, "lag_s": 0.1}


class Noise(NamedTuple):
    meter_hz: float = 0.0  # on each nadir, and on each sample of a trace
    loss_fraction: float = 0.0
    wrong_factor: float = 1.0  # on one event's stated loss
    drift_per_year: float = 0.0  # of the unlisted response's logarithm


class Trips(NamedTuple):
    truth: dict[str, float]  # at the last event
    states: pd.DataFrame
    trace: pd.DataFrame | None


def trips(seed: int, noise: Noise, events: int = EVENTS, traced: bool = False) -> Trips:
    random = np.random.default_rng(seed)
    damping, unlisted_mw, lag_s = np.exp(
        random.uniform(np.log([0.008, 500, 1.5]), np.log([0.04, 2500, 10]))
    )
    age_years = np.append(np.sort(random.uniform(0, YEARS, events - 1))[::-1], 0)
    states = pd.DataFrame(
        {
            "time": pd.Timestamp("2025-01-01", tz="UTC")
            - pd.to_timedelta(np.round(age_years * 8766), "h"),
            "inertia_mws": random.uniform(120e3, 300e3, events),
            "load_mw": random.uniform(20e3, 45e3, events),
            "loss_mw": random.uniform(500, 1400, events),
            "initial_hz": random.normal(0, 0.06, events),
            "dynamic_containment_mw": random.uniform(700, 1400, events),
        }
    )
    then_mw = unlisted_mw * np.exp(-noise.drift_per_year * age_years)
    real = [
        event(row, damping, mw, lag_s)
        for row, mw in zip(states.to_dict("records"), then_mw, strict=True)
    ]
    states["loss_mw"] *= np.exp(random.normal(0, noise.loss_fraction, events))
    states.loc[events // 2, "loss_mw"] *= noise.wrong_factor
    truth = {
        "damping_fraction_per_hz": damping,
        "unlisted_mw": unlisted_mw,
        "unlisted_lag_s": lag_s,
    }
    if not traced:
        nadirs_hz = [testbed.simulate_event(it).regions["gb"].nadir_hz for it in real]
        states["measured_nadir_hz"] = random.normal(nadirs_hz, noise.meter_hz)
        return Trips(truth, states, None)
    seconds = pd.concat(testbed.trace_event(it).assign(event=e) for e, it in enumerate(real))
    seconds = seconds[seconds.time_s % 1 == 0].reset_index(drop=True)
    hz = random.normal(seconds.gb_frequency_hz, noise.meter_hz)
    return Trips(truth, states, seconds[["event", "time_s"]].assign(frequency_hz=hz))


def event(row: dict, damping: float, unlisted_mw: float, lag_s: float) -> testbed.Event:
    held_mw = row["dynamic_containment_mw"]
    rates = {"rate_up_mw_per_s": held_mw / 0.5, "rate_down_mw_per_s": held_mw / 0.5}
    droop = {"gain_mw_per_hz": unlisted_mw / 0.485, "lag_s": lag_s, "deadband_hz": 0.015}
    region = {
        "name": "gb",
        "kinetic_energy_mws": row["inertia_mws"],
        "damping_mw_per_hz": damping * row["load_mw"],
        "disturbance_mw": row["loss_mw"],
    }
    responders = [
        {"region": "gb", "up_mw": mw, "down_mw": mw} | shape
        for mw, shape in ((held_mw, CONTAINMENT | rates), (unlisted_mw, droop))
    ]
    start = {"nominal_hz": 50, "initial_hz": row["initial_hz"]}
    return testbed.Event.model_validate(start | {"regions": [region], "responders": responders})
