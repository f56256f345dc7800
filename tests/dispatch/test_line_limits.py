"""Branch ratings, against a linear program in bus angles that holds every limit from the start."""

import json

import numpy as np
import pandas as pd
import pytest
import tomlkit
from scipy.optimize import linprog

import testbed
from testbed.readers.network.matpower_file import matpower_text

SLOTS = 3


class Mesh:
    """A ring with chords and one spur, in two regions. Every bus has a unit and a load."""

    def __init__(self, seed, buses=7, tight=1.0):
        draw = np.random.default_rng(seed)
        ring = [(k, (k + 1) % (buses - 1)) for k in range(buses - 1)]
        chords = [tuple(draw.choice(buses - 1, 2, replace=False)) for _ in range(3)]
        self.ends = np.array([*ring, *chords, (0, buses - 1)])
        count, self.buses = len(self.ends), buses
        self.x, self.rating = draw.uniform(0.05, 0.3, count), tight * draw.uniform(35, 90, count)
        self.shift = np.where(np.arange(count) == 1, 2.0, 0)
        self.price, self.most = draw.uniform(10, 90, buses), draw.uniform(150, 300, buses)
        self.load = draw.uniform(20, 90, buses) * np.array([[0.6], [1], [1.3]])
        self.home = np.where(np.arange(buses) % (buses - 1) < 3, "a", "b")

    def write(self, folder, limits, **more):
        bus, branch = np.zeros((self.buses, 13)), np.zeros((len(self.ends), 11))
        bus[:, 0], bus[:, 1], bus[:, 2], bus[:, 7] = np.arange(self.buses) + 1, 1, self.load[1], 1
        branch[:, :2], branch[:, 3], branch[:, 5] = self.ends + 1, self.x, self.rating
        branch[:, 7], branch[:, 9], branch[:, 10] = 1.25 * self.rating, self.shift, 1
        gen = np.array([[1, 0, 0, 0, 0, 1, 100, 1, 0, 0.0]])
        folder.mkdir()
        (folder / "n.m").write_text(
            matpower_text(100, {"bus": bus, "gen": gen, "branch": branch}, "")
        )
        homes = pd.DataFrame({"bus": bus[:, 0].astype(int), "region": self.home})
        homes.to_csv(folder / "regions.csv", index=False)
        series = {f"{z}_load_mw": self.load[:, self.home == z].sum(axis=1) for z in "ab"}
        pd.DataFrame(series).rename_axis("slot").to_csv(folder / "series.csv")
        units = [
            {"name": f"G{k + 1}", "region": str(self.home[k]), "bus": k + 1, "inertia_s": 6}
            | {"max_output_mw": self.most[k], "incremental_cost_per_mwh": self.price[k]}
            | {"response": "steam", "reserve_cost_per_mwh": 2}
            for k in range(self.buses)
        ]
        link = {"name": "link", "from_bus": 2, "to_bus": 5, "synchronizing_mw_per_rad": 0}
        document = {
            "name": "mesh",
            "nominal_hz": 50,
            "day": {"start": "2025-01-01T00:00:00Z", "slot_minutes": 60},
            "contingency": {"region": "a", "size_mw": 30},
            "network": {"file": "n.m", "line_limits": limits},
            "dispatch": {"security": "none", "gap": 0},
            "responses": {"steam": {"lag_s": 0.5}},
            "regions": [{"name": "a"}, {"name": "b"}],
            "ties": [
                {"from": "a", "to": "b", "limit_mw": 5000},
                {"from": "a", "to": "b", "limit_mw": 15} | link,
            ],
            "units": units,
        }
        (folder / "case.toml").write_text(tomlkit.dumps(document | more))
        return folder

    def states(self, outages):
        """The branches in service. The spur's outage would split the network."""
        every = np.arange(len(self.ends))
        return [every, *(np.delete(every, k) for k in every[: outages * (len(every) - 1)])]

    def matrices(self, live):
        incidence = np.eye(self.buses)[self.ends[live, 0]] - np.eye(self.buses)[self.ends[live, 1]]
        per_rad = 100 / self.x[live]
        return incidence, per_rad[:, None] * incidence, -per_rad * np.radians(self.shift[live])

    def flows_mw(self, injection_mw, live):
        incidence, by_angle, fixed = self.matrices(live)
        angles = np.linalg.pinv(incidence.T @ by_angle) @ (injection_mw - incidence.T @ fixed)
        return by_angle @ angles + fixed

    def solved(self, slot, outages, later=1.0):
        """The unknowns are the outputs, the link's flow, and each state's angles."""
        states, n = self.states(outages), self.buses
        equal, sides, limits, most = [], [], [], []
        for index, live in enumerate(states):
            incidence, by_angle, fixed = self.matrices(live)
            own = np.eye(n, n * len(states), n * index)
            link = np.eye(n)[4] - np.eye(n)[1]
            equal.append(np.column_stack([np.eye(n), link, -incidence.T @ by_angle @ own]))
            sides.append(self.load[slot] + incidence.T @ fixed)
            flows = np.hstack([np.zeros((len(live), n + 1)), by_angle @ own])
            rating = self.rating[live] * (later if index else 1)
            limits += [flows, -flows]
            most += [rating - fixed, rating + fixed]
        bounds = [(0, mw) for mw in self.most] + [(-15, 15)] + [(None, None)] * n * len(states)
        costs = np.pad(self.price, (0, len(bounds) - n))
        rows = np.vstack(limits), np.hstack(most), np.vstack(equal), np.hstack(sides)
        return linprog(costs, *rows, bounds)


@pytest.mark.parametrize("limits", ["intact", "n-1"])
@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.quick), *range(1, 6)])
def test_the_cost_is_that_with_every_row_from_the_start(tmp_path, seed, limits):
    mesh, later = Mesh(seed), {"network.rating_after_outage": "AC"[seed % 2]}
    case = testbed.load_case(mesh.write(tmp_path / "c", limits), later)
    least = sum(mesh.solved(t, limits == "n-1", 1 + seed % 2 / 4).fun for t in range(SLOTS))
    assert testbed.dispatch_day(case, tmp_path / "r.nc").total_cost == pytest.approx(least, 1e-6)
    assert not testbed.list_overloads(tmp_path / "r.nc", outages=limits == "n-1").overloads
    free = testbed.change_case(case, {"network.line_limits": "none"})
    assert testbed.dispatch_day(free, tmp_path / "f.nc").total_cost < 0.99 * least


def test_a_regions_price_is_the_mean_of_its_buses_by_load(tmp_path):
    mesh = Mesh(2)
    testbed.dispatch_day(mesh.write(tmp_path / "c", "intact"), tmp_path / "r.nc")
    prices = testbed.price_run(tmp_path / "r.nc").table("prices").query("product == 'energy'")
    for row in prices.itertuples():
        nodal, own = mesh.solved(row.slot, False).eqlin.marginals, mesh.home == row.region
        assert row.price == pytest.approx(np.average(nodal[own], weights=mesh.load[1, own]), 1e-4)
    assert np.ptp(prices.groupby("slot").price.agg(np.ptp)) > 1


@pytest.fixture(scope="module")
def overloaded(tmp_path_factory):
    """A secure schedule that was made without line limits."""
    folder, mesh = tmp_path_factory.mktemp("lines"), Mesh(0)
    case = mesh.write(folder / "c", "none", dispatch={"security": "regional"})
    return mesh, folder, testbed.run_day(case, folder / "r.nc")


@pytest.mark.parametrize("outages", [False, True])
def test_flows_lists_each_overload(overloaded, outages, command):
    mesh, folder, _ = overloaded
    run, expected = testbed.load_run(folder / "r.nc"), {}
    for slot in range(SLOTS):
        injection_mw = run.output_mw.values[slot] - mesh.load[slot]
        injection_mw[[1, 4]] += run.flow_mw.sel(tie="link").values[slot] * np.array([-1, 1])
        for index, live in enumerate(mesh.states(outages)):
            for k, mw in zip(live, mesh.flows_mw(injection_mw, live), strict=True):
                if abs(mw) > 1.001 * mesh.rating[k]:
                    key = slot, mesh.rating[k], index > 0
                    expected[key] = max(expected.get(key, 0), mw, key=abs)
    words = "flows", folder / "r.nc", *["--outages"] * outages
    found = json.loads(command(*words, "--json")[1])["overloads"]
    listed = {(it["slot"], it["rating_mw"], bool(it["outage"])): it["flow_mw"] for it in found}
    assert expected and listed == pytest.approx(expected, abs=0.01)
    assert found[0]["branch"] in command(*words)[1]


def test_without_limits_the_verdict_says_what_it_saw(overloaded):
    verdict = overloaded[2]
    assert verdict.secure and "Line limits are off, and the" in " ".join(verdict.not_judged)


def test_a_given_schedule_that_overloads_is_not_secure_until_repaired(overloaded, tmp_path):
    _, folder, before = overloaded
    tables, held = (
        testbed.export_schedule(folder / "r.nc", tmp_path),
        {"network.line_limits": "n-1"},
    )
    case, out = testbed.load_case(folder / "c", held), tmp_path / "v.nc"
    given = {name: tables[name] for name in ("commitment", "reserve")}
    found = testbed.verify_schedule(case, tables["output"], out, **given)
    assert found.verdict == "not secure" and "its rating" in found.reason
    assert "A branch is overloaded." in {period.cause for period in found.insecure_periods}
    testbed.write_report(out, tmp_path / "r.html")
    assert found.breaches[0].text in (tmp_path / "r.html").read_text()
    assert not testbed.run_campaign(folder / "r.nc", tmp_path / "c.nc", settings=held).secure
    for source, settings in ((out, None), (folder / "r.nc", held)):
        repaired = testbed.repair_run(source, tmp_path / "new.nc", settings=settings)
        assert repaired.secure and repaired.total_cost > before.total_cost
        assert not testbed.list_overloads(tmp_path / "new.nc", outages=True).overloads


@pytest.mark.parametrize("security", ["none", "regional"])
def test_an_impossible_day_names_its_line(tmp_path, security):
    mesh = Mesh(0)
    mesh.most[-1], mesh.rating[-1] = 5, mesh.load[1, -1]
    case = mesh.write(tmp_path / "c", "intact", dispatch={"security": security})
    with pytest.raises(testbed.NoScheduleError) as refusal:
        testbed.dispatch_day(case, tmp_path / "r.nc")
    assert "slot 2 (02:00): no schedule keeps" in str(refusal.value)
    assert f"branch 1-7 carries {mesh.load[2, -1] - 5:.1f} MW" in str(refusal.value)


def test_a_redispatch_keeps_the_ratings_and_flows_follows_the_script(tmp_path):
    case = Mesh(0).write(tmp_path / "c", "intact", dispatch={"security": "regional"})
    assert testbed.run_day(case, tmp_path / "r.nc").secure
    script, found = '[[event]]\nslot = 0\nkind = "trip_unit"\nunit = "{}"\n', {}
    largest = testbed.load_run(tmp_path / "r.nc").output_mw[2].idxmax().item()
    for more in ("", "[redispatch]\ndelay_minutes = 0\n"):
        (tmp_path / "s.toml").write_text(script.format(largest) + more)
        testbed.replay_script(tmp_path / "r.nc", tmp_path / "s.toml", tmp_path / "w.nc")
        found[bool(more)] = {it.slot for it in testbed.list_overloads(tmp_path / "w.nc").overloads}
    assert 2 in found[False] and 2 not in found[True]


def test_limits_need_a_network_with_ratings(tmp_path):
    with pytest.raises(testbed.InputError, match="no branch of the network has a rating"):
        testbed.load_case(Mesh(0, tight=0).write(tmp_path / "c", "intact"))
    case = testbed.load_case("two-region", {"dispatch.security": "none"})
    testbed.dispatch_day(case, tmp_path / "r.nc")
    with pytest.raises(testbed.InputError, match="has no network"):
        testbed.list_overloads(tmp_path / "r.nc")
    with pytest.raises(testbed.InputError, match="needs a network"):
        testbed.repair_run(
            tmp_path / "r.nc", tmp_path / "n.nc", settings={"network.line_limits": "n-1"}
        )


def test_a_stated_tie_needs_a_line_under_it(tmp_path):
    mesh = Mesh(0)
    mesh.ends = np.array([(0, 1), (1, 2), (0, 6), (3, 4), (4, 5)] * 2)
    ties = [{"from": "a", "to": "b", "limit_mw": 500, "synchronizing_mw_per_rad": 900}]
    case = mesh.write(tmp_path / "c", "intact", physics={"ties": "stated"}, ties=ties)
    with pytest.raises(testbed.InputError, match="no line of the network joins a and b"):
        testbed.load_case(case)


def test_a_unit_that_is_fixed_at_its_maximum_does_not_stop_a_repair(tmp_path):
    mesh = Mesh(0)
    mesh.most[cheapest := mesh.price.argmin()] = 20.0000007
    testbed.dispatch_day(mesh.write(tmp_path / "c", "none"), tmp_path / "r.nc")
    assert testbed.repair_run(tmp_path / "r.nc", tmp_path / "n.nc", fixed=f"G{cheapest + 1}").secure


def test_a_network_that_nothing_needs_does_not_stop_a_verdict(tmp_path):
    """No line reaches bus 7, which does not matter while the ties are stated."""
    mesh = Mesh(0)
    mesh.ends[-1] = 0, 1
    ties = [{"from": "a", "to": "b", "limit_mw": 500, "synchronizing_mw_per_rad": 900}]
    case = mesh.write(tmp_path / "c", "none", physics={"ties": "stated"}, ties=ties)
    found = testbed.run_day(case, tmp_path / "r.nc")
    assert "no line in service joins buses 1 and 7" in " ".join(found.not_judged)


def test_a_replan_holds_the_ratings_from_its_time_on_and_leaves_past_overloads(
    overloaded, tmp_path
):
    run, held = overloaded[1] / "r.nc", {"network.line_limits": "n-1"}
    before = {it.slot for it in testbed.list_overloads(run, outages=True).overloads}
    first = max(before)
    found = testbed.replan_run(run, overloaded[2].times[first], tmp_path / "n.nc", settings=held)
    after = {it.slot for it in testbed.list_overloads(tmp_path / "n.nc", outages=True).overloads}
    assert after and after == before - {first}
    assert (found.verdict, found.rest_verdict) == ("not secure", "secure")
