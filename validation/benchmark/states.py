"""`assess` beside its simulator alone, and `requirement` beside `assess`."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import testbed
from testbed.dynamics.simulator import simulate
from testbed.readers.case.fleetless import load_fleetless
from testbed.readers.case.states import read_states, state_options
from testbed.security.states import state_events
from validation.benchmark.measure import Row, in_turns
from validation.states import nordic, reference

_ROWS, _ROUNDS = 100_000, 3  # the median leaves out the round that compiles


def rows(kinetic_energy: Path) -> Iterator[Row]:
    hours = nordic.hours(kinetic_energy)
    tables = [("gb", "random", reference.random_states("gb", _ROWS, 0))]
    tables += [("nordic", "hourly", hours.sample(_ROWS, replace=True, random_state=0))]
    tables += [("nordic", "hourly, FFR-holding", tables[-1][2].assign(ffr_b_mw=150))]
    for preset, kind, table in tables:
        case = load_fleetless(preset)
        batch = state_events(case, read_states(table, case, state_options({})[0]))
        assess = partial(testbed.assess_states, preset, table)
        assess_s, alone_s = in_turns(_ROUNDS, assess, partial(simulate, batch))
        what = f"`assess` on {_ROWS:,} {kind} states of `{preset}`, against its simulator alone"
        yield Row(what, assess_s / alone_s, f"{assess_s:.2f} s against {alone_s:.2f} s", most=3)
    # The published inertia is in whole GW s, and rows that are alike are searched once.
    unlike = hours.assign(load_mw=hours.load_mw + np.arange(len(hours)) / len(hours))
    for kind, table, assumed, most in (
        ("", hours, nordic.ASSUMPTIONS[0], 20),
        (" without damping", hours, nordic.ASSUMPTIONS[-1], 20),
        (" without damping, no two alike", unlike, nordic.ASSUMPTIONS[-1], np.inf),
    ):
        settings = nordic.settings_of(*assumed)
        search_s, assess_s = in_turns(
            _ROUNDS,
            partial(testbed.find_requirement, "nordic", nordic.PRODUCT, table, settings=settings),
            partial(testbed.assess_states, "nordic", table, settings=settings),
        )
        what = f"`requirement` on {len(hours):,} Nordic hours{kind}, against `assess`"
        detail = f"{search_s:.2f} s against {assess_s:.2f} s"
        yield Row(what, search_s / assess_s, detail, most=most)
