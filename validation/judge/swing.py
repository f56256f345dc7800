"""The swing equations of docs/method.md, for a batch of events. Nothing here is from `testbed`."""

from typing import NamedTuple

import numpy as np

LONGEST_STEP_S = 0.05  # it divides every RoCoF window that is used
RADIANS_A_STEP = 0.35  # of the fastest mode; Runge-Kutta then loses 0.001% of it in a step
EVENTS_A_BATCH = 600
# Events are followed for 30 s, and for up to 120 s while any still reaches new extremes.
SPAN_S, LEAST_SPANS, MOST_SPANS = 5.0, 6, 24
STILL_HZ = 5e-4  # in a span; the equilibrium stands for what is left of a slow approach
LOST_HZ = 3.0  # beyond any limit


class Responders(NamedTuple):
    """Each resource's response by itself, without pools. Arrays are [responder]."""

    location: np.ndarray  # [responder, region], 1 where it is
    lag_s: np.ndarray
    lead_s: np.ndarray
    reheat_s: np.ndarray
    deadband_hz: np.ndarray


class Events(NamedTuple):
    """The system just after a loss. Every array starts with [event]."""

    initial_hz: np.ndarray  # [event, 1]
    deficit_mw: np.ndarray  # [event, region], with the standing imbalance that held initial_hz
    mobility: np.ndarray  # [event, region, region]: Hz/s for each MW
    damping_mw_per_hz: np.ndarray  # [event, region]
    coupling_mw_per_rad: np.ndarray  # [event, region, region], a Laplacian
    tie_damping_mw_per_hz: np.ndarray  # the same
    island: np.ndarray  # [event, region, region], 1 where two regions are synchronous
    response: np.ndarray  # [event, 3, responder]: gain in MW/Hz, MW up and MW down


class Extremes(NamedTuple):
    """Magnitudes, [event, region]."""

    fall_hz: np.ndarray
    rise_hz: np.ndarray
    fall_hz_per_s: np.ndarray
    rise_hz_per_s: np.ndarray


def mobility(inertia_mws_per_hz: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """The inverse of the inertia, with regions that have none eliminated by Kron reduction."""
    has = inertia_mws_per_hz > 0
    follows = np.diag(has.astype(float))
    eliminated = np.linalg.pinv(coupling[np.ix_(~has, ~has)], rcond=1e-9)
    follows[np.ix_(~has, has)] = -eliminated @ coupling[np.ix_(~has, has)]
    return follows[:, has] / inertia_mws_per_hz[has] @ follows[:, has].T


def beyond(deadband_hz: np.ndarray, hz: np.ndarray) -> np.ndarray:
    return hz - np.minimum(np.maximum(hz, -deadband_hz), deadband_hz)


def steady_mw(responders: Responders, response: np.ndarray, hz: np.ndarray) -> np.ndarray:
    """What each responder gives once `hz`, [event, region], has lasted."""
    gain, up_mw, down_mw = response.swapaxes(0, 1)
    return np.clip(
        -gain * beyond(responders.deadband_hz, hz @ responders.location.T), -down_mw, up_mw
    )


def equilibrium(responders: Responders, events: Events) -> tuple[np.ndarray, np.ndarray]:
    """Each region's settled deviation, and its surplus there in MW, by bisection."""
    hz = np.zeros_like(events.deficit_mw)
    for step_hz in 32 * 0.5 ** np.arange(40):
        surplus_mw = steady_mw(responders, events.response, hz) @ responders.location
        surplus_mw -= events.deficit_mw + events.damping_mw_per_hz * hz
        hz = hz + step_hz * np.sign(apply(events.island, surplus_mw))
    return hz, surplus_mw


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("eij,ej->ei", matrices, vectors)


def simulate(responders: Responders, events: Events, window_s: float) -> Extremes:
    """Integrate each distinct event once, in batches."""
    rows = np.hstack([values.reshape(len(values), -1) for values in events])
    _, distinct, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    batches = [
        _integrate(responders, Events(*(values[batch] for values in events)), window_s)
        for batch in np.array_split(np.sort(distinct), 1 + len(distinct) // EVENTS_A_BATCH)
    ]
    places = np.argsort(np.argsort(distinct))[which.ravel()]
    return Extremes(*np.concatenate(batches, axis=1)[:, places])


def _integrate(responders: Responders, events: Events, window_s: float) -> Extremes:
    """By the classical Runge-Kutta method. Events are the last axis here, which is faster."""
    holds = events.response[:, 1:].any(axis=(0, 1))
    responders = Responders(*(values[holds] for values in responders))
    events = events._replace(response=events.response[..., holds])
    location = responders.location
    lag_s, lead_s, reheat_s, deadband_hz = np.array(responders[1:], float)[..., None]
    prompt = np.divide(lead_s, reheat_s, out=np.ones_like(lead_s), where=reheat_s > 0)
    reheat_s = np.where(reheat_s > 0, reheat_s, 1)
    at_once, later = (prompt * location).T, ((1 - prompt) * location).T
    diagonal = np.eye(location.shape[1])
    damping = events.tie_damping_mw_per_hz + events.damping_mw_per_hz[..., None] * diagonal

    # Angles and converters both act as springs on the inertia.
    gains = events.response[:, 0] @ (prompt / lag_s * location)
    springs = 2 * np.pi * events.coupling_mw_per_rad + gains[..., None] * diagonal
    fastest = max(
        np.abs(np.linalg.eigvals(events.mobility @ springs)).max() ** 0.5,
        np.abs(np.linalg.eigvals(events.mobility @ damping)).max() / 3,
        1 / lag_s.min(initial=1),
    )
    step_s = LONGEST_STEP_S / np.ceil(LONGEST_STEP_S * fastest / RADIANS_A_STEP)

    hz = events.initial_hz + np.zeros_like(events.deficit_mw)
    given_mw = steady_mw(responders, events.response, hz)
    state = [values.T.copy() for values in (hz, 0 * hz, given_mw, given_mw)]
    response, deficit_mw, mobile, coupling, damping = (
        np.moveaxis(values, 0, -1).copy()
        for values in (
            events.response,
            events.deficit_mw,
            events.mobility,
            events.coupling_mw_per_rad,
            damping,
        )
    )
    gain, most_mw, least_mw = response[0], response[1], -response[2]

    def slopes(state: list[np.ndarray]) -> list[np.ndarray]:
        hz, angle, valve_mw, turbine_mw = state
        valve_mw = np.minimum(np.maximum(valve_mw, least_mw), most_mw)
        surplus_mw = at_once @ valve_mw + later @ turbine_mw - deficit_mw
        surplus_mw -= (damping * hz + coupling * angle).sum(axis=1)
        return [
            (mobile * surplus_mw).sum(axis=1),
            2 * np.pi * hz,
            (gain * beyond(deadband_hz, -location @ hz) - valve_mw) / lag_s,
            (valve_mw - turbine_mw) / reheat_s,
        ]

    def moved(state: list[np.ndarray], by: list[np.ndarray], time_s: float) -> list[np.ndarray]:
        return [value + time_s * slope for value, slope in zip(state, by, strict=True)]

    def advanced(state: list[np.ndarray], first: list[np.ndarray]) -> list[np.ndarray]:
        second = slopes(moved(state, first, step_s / 2))
        third = slopes(moved(state, second, step_s / 2))
        fourth = slopes(moved(state, third, step_s))
        stages = zip(first, second, third, fourth, strict=True)
        state = moved(state, [a + 2 * (b + c) + d for a, b, c, d in stages], step_s / 6)
        state[2] = np.minimum(np.maximum(state[2], least_mw), most_mw)
        return state

    trace, highest_hz, lowest_hz = [], state[0], state[0]
    for span in range(1, MOST_SPANS + 1):
        before_hz = highest_hz - lowest_hz
        for _ in range(round(SPAN_S / step_s)):
            first = slopes(state)
            trace.append((state[0], first[0]))
            state = advanced(state, first)
            highest_hz, lowest_hz = (
                np.maximum(highest_hz, state[0]),
                np.minimum(lowest_hz, state[0]),
            )
        range_hz = highest_hz - lowest_hz
        if span >= LEAST_SPANS and ((range_hz - before_hz < STILL_HZ) | (range_hz > LOST_HZ)).all():
            break
    hz, slope = np.array(trace).swapaxes(0, 1)
    if steps := round(window_s / step_s):
        slope = (hz[steps:] - hz[:-steps]) / window_s
    return Extremes(*(_peak(values).T for values in (-hz, hz, -slope, slope)))


def _peak(trace: np.ndarray) -> np.ndarray:
    """The highest value along the first axis, by a parabola through each crest's three points."""
    crest = np.nonzero((trace[1:-1] > trace[:-2]) & (trace[1:-1] >= trace[2:]))
    before, top, after = trace[:-2][crest], trace[1:-1][crest], trace[2:][crest]
    peak = trace.max(axis=0)
    bend = (top - before) + (top - after)
    np.maximum.at(peak, crest[1:], top + (after - before) ** 2 / (8 * bend))
    return peak
