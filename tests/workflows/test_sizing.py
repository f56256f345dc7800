"""`size` against an enumeration, and against savings that are known in closed form."""

import io
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.analysis.sizing import Trial, rank
from tests.workflows.test_long_ranges import FIRST, run_here, week, write_case  # noqa: F401

pytestmark = pytest.mark.usefixtures("week")
LAST = "2026-03-02"
TABLE = """name,kind,region,size_mw,cost_per_year,energy_mwh,inertia_s,response,reserve_cost_per_mwh
store,battery,a,20,{},120,,,
store,battery,a,40,{},240,,,
spinner,condenser,a,300,{},,6,,
fridges,reserve,a,30,{},,,fast,0.1
"""
# The oil unit has to run for its inertia, unless the condenser is built.
SETTINGS = {"contingency.size_mw": 20, "security.rocof_limit_hz_per_s": 0.25}
ENTRIES = [
    ("storage", {"power_mw": 20, "energy_mwh": 120, "initial_energy_mwh": 60}),
    ("storage", {"power_mw": 40, "energy_mwh": 240, "initial_energy_mwh": 120}),
    ("units", {"max_output_mw": 0, "rating_mva": 300, "inertia_s": 6}),
    ("demand_response", {"max_reserve_mw": 30, "response": "fast", "reserve_cost_per_mwh": 0.1}),
]
LABELS = "store 20 MW", "store 40 MW", "spinner", "fridges"


def size(costs, table=TABLE, settings=SETTINGS, **options):
    frame = pd.read_csv(io.StringIO(table.format(*costs)))
    return testbed.size_candidates(".", frame, FIRST, LAST, "out", settings=settings, **options)


def test_it_picks_what_an_enumeration_picks_and_a_new_price_runs_nothing(run_here):  # noqa: F811
    write_case([120, 150, 290, 160, 110, 280, 300, 140])
    case, yearly = testbed.load_case(".", SETTINGS), {}
    for chosen in (it for count in range(4) for it in combinations(range(4), count)):
        if not {0, 1} <= set(chosen):
            add = {ENTRIES[i][0]: ENTRIES[i][1] | {"name": f"n{i}", "region": "a"} for i in chosen}
            changed = testbed.change_case(case, add=add)
            yearly[chosen] = (
                365 / 2 * testbed.run_days(changed, FIRST, LAST, f"{chosen}").total_cost
            )
    singles = np.array([yearly[()] - yearly[i,] for i in range(4)])
    assert (singles > 0).all()
    random, picks = np.random.default_rng(0), set()
    for costs in [singles * 0, *(singles * random.uniform(0, 2, (3, 4))).round()]:
        found = size(costs)
        best = min(yearly, key=lambda it: yearly[it] + costs[list(it)].sum())
        assert found.build == tuple(LABELS[i] for i in best)
        assert found.portfolios[0].saving_per_year.value == pytest.approx(yearly[()] - yearly[best])
        picks.add(best)
    assert len(picks) > 2
    run_here.clear()
    assert size(costs) == found and not run_here
    _, dots, *_ = testbed.figures.sizing(found).axes[0].lines
    built = next(it for it in found.portfolios if it.candidates)
    assert [built.cost_per_year, built.saving_per_year.value] in dots.get_xydata().tolist()
    assert pd.read_csv("out/portfolios.csv").label[0] == found.portfolios[0].label
    assert testbed.analyze_range(Path("out", found.portfolios[0].folder)).secure


def test_what_makes_every_day_possible_is_chosen_at_any_price(command):
    write_case([150] * 8)
    Path("c.csv").write_text(TABLE.format(0, 0, 1e8, 0).replace("size_mw", "MW"))
    words = f"size . --candidates c.csv --from {FIRST} --to {LAST} --out out --at-most 1".split()
    settings = ["contingency.size_mw=20", "security.rocof_limit_hz_per_s=0.15"]
    settings += ["candidates.columns.size_mw=MW", "demand_response=[]"]
    status, out, _ = command(*words, "--workers", 2, *(f"--set={each}" for each in settings))
    assert status == 0 and "Build spinner. Nothing else" in out
    assert "With nothing built, no schedule was found for 2 days" in out


@pytest.mark.quick
@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("a,300", "a,lots", "line 4, column 'size_mw'"),
        ("kind", "sort", "kind is missing"),
        ("fast", "fats", "fridges.*'fats'.*Did you mean 'fast'"),
        ("condenser,a", "condenser,b", "spinner.*'b'"),
        (",120,", ",,", "battery needs energy_mwh.*line 2"),
        (",,6,", ",9,6,", "condenser takes no energy_mwh.*line 4"),
        ("40,{},240", "20,{},120", "listed twice"),
        ("0.1\n", "0.1\n" + "x,reserve,a,1,1,,,fast,\n" * 100, "limit of 100"),
        ("0.1\n", "0.1\n" + "".join(f"x{i},reserve,a,1,1,,,fast,\n" for i in range(9)), "at-most"),
    ],
)
def test_a_bad_table_is_refused_before_any_work(old, new, words):
    with pytest.raises(testbed.InputError, match=f"(?s){words}"):
        size([1] * 4, TABLE.replace(old, new))
    assert not Path("out").exists()


def trial(names, yearly, costs, gap):
    costs = np.array(costs, float)
    return Trial(names, yearly, "", costs, gap * costs, 0, 0)


@given(st.floats(1, 50), st.floats(1e-4, 0.05))
def test_a_saving_inside_the_gap_is_called_that(saving, gap):
    found = rank([trial((), 0, [1000], gap), trial(("x",), 0, [1000 - saving], gap)], None, 0)
    best, inside = found.portfolios[0], saving <= 1000 * gap * (1 + 1e-9)
    assert best.saving_per_year.value == pytest.approx(365 * saving)
    if abs(saving / (1000 * gap) - 1) > 1e-6:
        assert best.is_within_gap == inside == ("could change the order" in found.advice)
        assert inside or best.chance_best == 1


def test_the_chance_of_coming_first_is_that_of_the_days_drawn():
    """It pays only if the one good day of four is drawn at least once."""
    found = rank([trial((), 0, [9] * 4, 0), trial(("x",), 100, [9, 9, 9, 1], 0)], None, 0)
    assert found.portfolios[0].chance_best == pytest.approx(1 - 0.75**4, abs=0.03)


def test_equals_share_first_place_and_a_short_sighted_dispatch_is_named():
    costs = {(): 9, ("x",): 5, ("y",): 5, ("x", "y"): 7}
    found = rank([trial(names, 0, [cost], 0) for names, cost in costs.items()], None, 0)
    assert [it.chance_best for it in found.portfolios] == [0.5, 0.5, 0, 0]
    assert "the same as" in found.advice and "look-ahead" in found.notes[1]
