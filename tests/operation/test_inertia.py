"""Inertia comes from what is online and available, and a converter's from its rating."""

import pytest

import testbed
from tests.operation.systems import case_of, dispatched, tie, unit, verified

AT_ONCE = {"rocof_window_s": 0}  # so that the RoCoF is 25 times the loss over the kinetic energy
LOSS = {"region": "a", "size_mw": 40}
WIND = {"name": "W", "region": "a", "capacity_mw": 200, "has_error": False}
BATTERY = {
    "name": "S",
    "region": "a",
    "power_mw": 100,
    "energy_mwh": 400,
    "initial_energy_mwh": 200,
}
MOTHBALLED = unit("Old", most_mw=40_000, min_output_mw=9000)


def inertia_met_mws(verdict, loss_mw=40):
    return -25 * loss_mw / verdict.margins[0].rocof_hz_per_s


def test_a_unit_on_outage_gives_none_though_it_is_committed(tmp_path):
    series = {"a_load_mw": 300, "H_available_mw": 0}
    case = case_of(tmp_path, series, [unit("G"), unit("H")], contingency=LOSS, security=AT_ONCE)
    verdict, _ = verified(case, {"G": 300}, {"G": 99, "H": 99}, {"G": 1, "H": 1})
    assert inertia_met_mws(verdict) == pytest.approx(2500, rel=1e-4)


def test_a_unit_that_is_off_lends_none_to_the_floor(tmp_path):
    """The floor is 2,005 MW s, which would keep the limit."""
    units = [unit("G", most_mw=100, inertia_s=5, max_reserve_mw=60), MOTHBALLED]
    case = case_of(tmp_path, {"a_load_mw": 40}, units, contingency=LOSS, security=AT_ONCE)
    verdict, run = verified(case, {"G": 40}, {"G": 60})
    assert (verdict.verdict, run.kinetic_energy_mws.item()) == ("not secure", 500)
    assert inertia_met_mws(verdict) == pytest.approx(500, rel=1e-4)


def test_an_island_without_a_machine_is_never_secure(tmp_path):
    more = {"renewables": [WIND], "storage": [BATTERY | {"response": "fast"}]}
    units = [unit("G", most_mw=100, min_output_mw=30, no_load_cost_per_h=900), MOTHBALLED]
    case = case_of(
        tmp_path, {"a_load_mw": 150, "W_mw": 160}, units, contingency=LOSS | {"size_mw": 9}, **more
    )
    verdict, _ = verified(case, {"W": 150, "S": 0}, {"S": 20})
    assert "no inertia is left online" in verdict.insecure_periods[0].cause
    verdict, run = dispatched(case)
    assert (verdict.verdict, run.committed.values.tolist()) == ("secure", [[1, 0]])
    with pytest.raises(testbed.NoScheduleError, match="loss G: no secure schedule"):
        dispatched(testbed.change_case(case, {"security.losses": "n-1"}))


@pytest.mark.parametrize(("coefficient", "answer"), [(5000, "secure"), (0, "not secure")])
def test_a_region_without_a_machine_follows_its_ac_ties_alone(tmp_path, coefficient, answer):
    units, ties = [unit("G"), unit("Off", "b", 20_000)], [tie("a", "b", coefficient)]
    series = {"a_load_mw": 200, "b_load_mw": 50}
    case = case_of(tmp_path, series, units, ties=ties, contingency=LOSS, security=AT_ONCE)
    verdict, run = verified(case, {"G": 250, "a-b": 50}, {"G": 99})
    assert verdict.verdict == answer
    if coefficient:  # its floor of 1,000 MW s adds nothing to the island
        assert run.coi_rocof_hz_per_s.item() == pytest.approx(-25 * 40 / 2500, rel=1e-4)


def test_a_store_gives_what_its_rating_allows_at_each_losss_own_limit(tmp_path):
    """Its 5,000 MW s take 100 MW at 0.5 Hz/s, and would take 400 MW at 2."""
    losses = [
        {
            "name": "rare",
            "region": "a",
            "size_mw": 400,
            "rocof_limit_hz_per_s": 2,
            "nadir_limit_hz": 2.4,
        }
    ]
    units = [unit(name, no_load_cost_per_h=100, max_reserve_mw=240) for name in "GH"]
    more = {"storage": [BATTERY | {"inertia_s": 50}], "losses": losses, "contingency": LOSS}
    security = AT_ONCE | {"rocof_limit_hz_per_s": 0.5}
    case = case_of(tmp_path, {"a_load_mw": 200}, units, security=security, **more)
    verdict, run = verified(case, {"G": 200, "S": 0}, {"G": 240})
    assert inertia_met_mws(verdict, 400) == pytest.approx(2500 + 1250, rel=1e-4)
    assert run.kinetic_energy_mws.item() == 2500 + 5000
    assert dispatched(case)[0].secure


@pytest.mark.parametrize(
    ("plant", "output_mw", "adds_mws"),
    [
        ({"kind": "wind"}, 190, 250),  # 10 MW of room at 1 Hz/s
        ({"kind": "wind"}, 100, 950),
        ({"kind": "other"}, 190, 950),
        ({"kind": "other"}, 0, 0),
    ],
)
def test_a_plant_gives_what_its_converter_or_its_running_allows(
    tmp_path, plant, output_mw, adds_mws
):
    more = {
        "renewables": [WIND | plant | {"inertia_s": 5}],
        "contingency": LOSS,
        "security": AT_ONCE,
    }
    case = case_of(tmp_path, {"a_load_mw": 300, "W_mw": 190}, [unit("G")], **more)
    verdict, _ = verified(case, {"G": 300 - output_mw, "W": output_mw}, {"G": 99})
    assert inertia_met_mws(verdict) == pytest.approx(2500 + adds_mws, rel=1e-4)


def test_no_unit_that_is_off_makes_an_empty_region_secure(tmp_path):
    def nadir_hz(off_mw):
        units, ties = (
            [unit("G", most_mw=2000), unit("Off", "b", off_mw)],
            [tie("a", "b", 3000, damping_mw_per_hz=0)],
        )
        series, loss = {"a_load_mw": 300, "b_load_mw": 100}, {"region": "b", "size_mw": 60}
        verdict, run = verified(
            case_of(tmp_path, series, units, ties=ties, contingency=loss), {"G": 400}, {"G": 200}
        )
        assert verdict.verdict == "not secure"
        return run.nadir_hz.values.tolist()

    assert nadir_hz(200) == nadir_hz(40_000)


@pytest.mark.parametrize("damping", [0, 0.02])
def test_where_wind_could_serve_all_the_load_two_machines_run(tmp_path, damping):
    units = [unit(name, min_output_mw=50, no_load_cost_per_h=500) for name in "GHK"]
    more = {"renewables": [WIND | {"capacity_mw": 400}], "security": {"losses": "n-1"}}
    regions = [{"name": "a", "damping_fraction_per_hz": damping}]
    verdict, run = dispatched(
        case_of(tmp_path, {"a_load_mw": 200, "W_mw": 300}, units, regions=regions, **more)
    )
    assert (verdict.verdict, verdict.status, run.committed.sum()) == ("secure", "optimal", 2)


def test_a_plant_at_no_output_has_none_against_a_rise(tmp_path):
    more = {
        "renewables": [WIND | {"inertia_s": 5}],
        "losses": [{"name": "smelter", "region": "a", "size_mw": -40}],
    }
    security = AT_ONCE | {"zenith_limit_hz": 0.8}
    case = case_of(
        tmp_path, {"a_load_mw": 300, "W_mw": 100}, [unit("G")], security=security, **more
    )
    _, run = verified(case, {"G": 300, "W": 0}, {"G down": 99})
    assert run.rising_rocof_hz_per_s.item() == pytest.approx(25 * 40 / 2500, rel=1e-4)
