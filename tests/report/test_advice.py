"""Each command and remedy that a page prints is followed, and gives what the page promised."""

import html
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import testbed
from testbed.analysis.logged import run_evidence
from testbed.record.reading import open_run
from tests.builders import gaussian_history, long_frame, make_case, unit
from tests.report.test_report import page_on, tiny_case

FAST = {"responses": {"fast": {"lag_s": 0.5}}, "contingency": {"region": "a", "size_mw": 10}}
_SIGNS = {"Raise": 1, "Lower": -1, "Start": 1, "Stop": -1, "Hold": 1, "Release": -1}


def advice_on(run, **options):
    """The heading, the words and the command under "What to do"."""
    page_on(Path(run).resolve(), **{"prices": True} | options)
    source = Path(run).with_suffix(".html").read_text("utf-8")
    found = re.search("What to do</h2><strong>(.*?)</strong><p>(.*?)</p>(?:<code>(.*?)<)?", source)
    return [html.unescape(part or "") for part in found.groups()]


def followed(command, line):
    status, out, err = command(*shlex.split(line.removeprefix("testbed ")), "--json")
    assert status == 0, err
    return json.loads(out)


def promised_cost(words):
    return float(re.search(r"for about ([\d,]+)", words)[1].replace(",", ""))


def hours(**columns):
    return pd.DataFrame({"slot": range(len(next(iter(columns.values()))))} | columns)


@pytest.mark.parametrize("other", ["scale", "history"])
def test_a_stressed_campaigns_repair_holds_under_that_stress(secure_run, command, other):
    stress = {"error_scale": 1.15}
    if other == "history":
        stress = {"errors": long_frame(gaussian_history(rows=4000, std_mw=(75, 75)))}
    testbed.run_campaign(secure_run, "stressed.nc", samples=4000, **stress)
    figure, words, line = advice_on("stressed.nc")
    assert (figure, "secures the whole day under these errors" in words) == (
        "Change the schedule",
        True,
    )
    repaired = followed(command, line)
    assert repaired["repair_cost"] == pytest.approx(promised_cost(words), abs=1)
    assert repaired["verdict"] == "secure"
    again = testbed.run_campaign("stressed-repaired.nc", "again.nc", samples=20_000, **stress)
    assert again.secure


def test_a_stress_that_the_fleet_cannot_meet_is_called_so(secure_run, command):
    testbed.run_campaign(secure_run, "stressed.nc", samples=2000, error_scale=1.6)
    figure, words, line = advice_on("stressed.nc")
    assert (figure, line) == ("No repair was found", "") and "this fleet can't secure" in words
    status, _, err = command("repair", "stressed.nc")
    assert status == 3 and re.search(r"slot \d+ \(.*?\)", words)[0] in err
    _, words, line = advice_on("stressed.nc", prices=False)
    assert "It was not tried" in words and line.startswith("testbed repair stressed.nc")


def test_a_secure_pages_command_plans_for_the_larger_units_and_plants(command):
    held = {"response": "fast", "reserve_cost_per_mwh": 2, "inertia_s": 8, "droop_fraction": 0.01}
    case = make_case(
        [80, 90],
        [unit(name, 150, cost, **held) for name, cost in (("A", 10), ("B", 20), ("C", 30))],
        renewables=[{"name": "wind=farm", "region": "a", "capacity_mw": 50}],
        forecast_mw=[[30], [30]],
        responses={"fast": {"lag_s": 0.1}},
        contingency={"region": "a", "size_mw": 10},
        uncertainty={"step": "none"},
        dispatch={"security": "regional"},
    )
    assert len(testbed.run_day(case, "my run.nc").larger_infeeds) == 2
    figure, _, line = advice_on("my run.nc")
    assert figure == "Decide on the larger losses"
    assert followed(command, line)["verdict"] == "not secure"
    _, words, line = advice_on("my run-n-1.nc")
    repaired = followed(command, line)
    assert (repaired["verdict"], repaired["larger_infeeds"]) == ("secure", [])
    assert repaired["repair_cost"] == pytest.approx(promised_cost(words), abs=1)


def test_a_secure_schedules_breach_is_cleared_by_its_command(command):
    held = {"response": "fast", "reserve_cost_per_mwh": 2, "inertia_s": 8}
    units = [unit("A", 200, 10, ramp_mw_per_h=30), unit("B", 200, 30, **held)]
    case = make_case([80, 150], units, **FAST)
    output, reserve = hours(A=[20, 90], B=[60, 60]), hours(B=[30, 30])
    given = testbed.verify_schedule(case, output, "given.nc", reserve=reserve)
    assert given.secure and given.breaches
    assert testbed.repair_run("given.nc", "same.nc").breaches == given.breaches
    repaired = followed(command, advice_on("given.nc")[2])
    assert (repaired["verdict"], repaired["breaches"]) == ("secure", [])


@pytest.mark.parametrize("kind", ["plain", "scaled", "what-if"])
def test_an_undecided_pages_command_decides_the_same_question(secure_run, command, kind):
    scale = 0.5 if kind == "scaled" else 1
    before = testbed.run_campaign(secure_run, "few.nc", samples=100, error_scale=scale)
    if kind == "what-if":
        Path("s.toml").write_text(
            'description = "calm"\n[[event]]\nkind = "scale_errors"\nfactor = 0.5\nslot = 0\n'
            "duration_slots = 12\n"
        )
        before = testbed.replay_script(secure_run, "s.toml", "few.nc", samples=100)
        Path("s.toml").unlink()
    assert before.label == "Undecided"
    after = followed(command, advice_on("few.nc", prices=False)[2])
    text = page_on(Path("few-more.nc").resolve())[1].text
    assert after["verdict"] == "secure"
    assert ("What if: calm" in text, "0.5 times as large" in text) == (
        kind == "what-if",
        kind == "scaled",
    )


def test_an_undecided_schedule_that_misses_its_load_is_repaired(command):
    output, reserve = hours(A=[80, 80], B=[0, 50]), hours(A=[20, 20], B=[0, 20])
    assert testbed.verify_schedule(tiny_case(), output, "g.nc", reserve=reserve).undecided_because
    assert followed(command, advice_on("g.nc")[2])["verdict"] == "secure"


def test_a_what_if_is_told_that_no_repair_plans_for_it(command):
    testbed.run_day(tiny_case(), "tiny.nc")
    Path("s.toml").write_text('[[event]]\nslot = 1\nkind = "remove_reserve"\nresource = "B"\n')
    testbed.replay_script("tiny.nc", "s.toml", "w.nc")
    _, words, line = advice_on("w.nc")
    assert "No command plans for a script's events" in words
    followed(command, line)
    assert pd.read_csv("w-analysis/remedies.csv").slot.unique().tolist() == [1]

    Path("s.toml").write_text('[[event]]\nslot = 1\nkind = "step_load"\nregion = "a"\nsize_mw = -1')
    assert testbed.replay_script("tiny.nc", "s.toml", "w.nc").secure
    tested = followed(command, advice_on("w.nc")[2])
    assert {"A", "B"} <= {loss["name"] for loss in tested["tested_losses"]}
    with pytest.raises(testbed.InputError, match="holds no script"):
        testbed.replay_script("tiny.nc", "tiny.nc", "x.nc")


def test_every_command_on_a_page_is_whole_and_runs(command):
    """Many periods, a repair's actions and the worst events each have one."""
    load_mw = [150, 80] * 14
    case = make_case(load_mw, tiny_case().spec.model_dump(exclude_unset=True)["units"], **FAST)
    output = hours(A=[100, 80] * 14, B=[50, 0] * 14)
    testbed.verify_schedule(case, output, "a b.nc", reserve=hours(A=[0, 20] * 14))
    testbed.repair_run("a b.nc", "fixed.nc")
    lines = set()
    for run in ("a b.nc", "fixed.nc"):
        page_on(Path(run).resolve())
        source = Path(run).with_suffix(".html").read_text("utf-8").partition('id="data"')[0]
        lines |= set(map(html.unescape, re.findall("<code>(testbed .*?)</code>", source)))
    assert {it.split()[1] for it in lines} == {"analyze", "event", "export", "repair", "replay"}
    for line in sorted(lines):
        followed(command, line)
    assert len(pd.read_csv("a b-analysis/insecure_periods.csv")) == 14
    worst = testbed.analyze_run("a b.nc", remedies=False).worst_events[0]
    event = testbed.simulate_event("a b-event.json")
    assert event.regions["a"].nadir_hz == pytest.approx(worst.nadir_hz, rel=1e-3)


def printed_remedies(run):
    page_on(Path(run).resolve(), remedies=True)
    source = Path(run).with_suffix(".html").read_text("utf-8")
    table = source.partition("Ways to secure")[2].partition("</table>")[0]
    head, *rows = (re.findall("<t[dh].*?>(.*?)<", row) for row in table.split("<tr>")[1:])
    return [dict(zip(head, map(html.unescape, row), strict=True)) for row in rows]


def carried_out(tables, slot, how):
    changed = {name: table.copy() for name, table in tables.items()}
    for sentence in re.split(r"(?<=\.) (?=[A-Z])", how):
        verb, mw = sentence.split()[0], float(re.search(r"([\d.]+) MW", sentence)[1])
        if held := re.search(r"of (downward )?(\S+) reserve on (.*)\.", sentence):
            table, offer = changed["reserve"], f"{held[3]}: {held[2]}"
            name = (offer if offer in table else held[3]) + (" down" if held[1] else "")
        else:
            table, name = changed["output"], re.search(r" (.*?)( by |, )", sentence)[1]
        table.loc[slot, name] += _SIGNS[verb] * mw
        if verb in ("Start", "Stop"):
            changed["commitment"].loc[slot, name] = int(verb == "Start")
    return changed


def with_new_plant(case, tables, slot, row):
    """An idle machine, or an idle store in each pool that the row names."""
    changed = {name: table.copy() for name, table in tables.items()}
    if row["Add"] == "inertia":
        inertia_s = float(row["MW s"].replace(",", "")) / 2000
        changed["output"]["new"], changed["commitment"]["new"] = 0.0, 1
        machine = unit("new", 2000, 0, region=row["Where"], inertia_s=inertia_s)
        return testbed.change_case(case, add={"units": machine}), changed
    pools = [it.split(" ", 1) for it in row["Where"].split(", ") if it != "equally"]
    mw, stores = float(row["MW"]) / len(pools), []
    for region, response in pools:
        name = f"new in {region}"
        stores.append(
            {"name": name, "region": region, "response": response, "max_reserve_mw": mw}
            | {"power_mw": 2 * mw, "energy_mwh": 40 * mw, "initial_energy_mwh": 20 * mw}
        )
        changed["output"][name] = 0.0
        for column in [name, f"{name} down"][: 1 + case.judges_rises]:
            changed["reserve"][column] = mw * (tables["reserve"].index == slot)
    return testbed.change_case(case, add={"storage": stores}), changed


@pytest.mark.parametrize(
    ("settings", "share"),
    [
        ({"replay.samples": 3000}, 0.5),
        ({"uncertainty.step": "none"}, 0.2),
        ({"uncertainty.step": "none", "security.losses": "n-1"} | {"case": "island"}, 0.8),
    ],
)
def test_each_confirmed_remedy_works_as_it_is_written(settings, share, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = dict(settings)
    case = testbed.load_case(settings.pop("case", "two-region"), settings)
    testbed.dispatch_day(case, "day.nc")
    paths = testbed.export_schedule("day.nc", "tables")
    tables = {name: pd.read_csv(path) for name, path in paths.items()}
    tables = {name: it.astype(dict.fromkeys(it.columns[1:], float)) for name, it in tables.items()}
    tables["reserve"].iloc[:, 1:] *= share

    def verified(case, tables):
        output, others = tables["output"], {k: tables[k] for k in ("commitment", "reserve")}
        return testbed.verify_schedule(case, output, "given.nc", **others)

    before, rows = verified(case, tables), printed_remedies("given.nc")
    assert any(row["Confirmed"] == "yes" for row in rows)
    for row in (row for row in rows if row["Confirmed"] != "no"):
        slot = before.times.index(row["Slot"])
        if row["Confirmed"] == "yes":
            after = verified(case, carried_out(tables, slot, row["How"]))
        else:
            after = verified(*with_new_plant(case, tables, slot, row))
        assert slot in before.insecure_slots and not after.breaches, row
        with open_run("given.nc") as file:
            assert all(part.secure[slot].all() for part in run_evidence(file).parts), row


def two_units(**more):
    held = {"response": "fast", "inertia_s": 8}
    units = [
        unit(name, 200, 10, reserve_cost_per_mwh=price, **held)
        for name, price in (("A", 2), ("B", 3))
    ]
    return make_case([80, 120], units, **FAST | more)


@pytest.mark.parametrize("held_mw", np.linspace(0.5, 6, 12).round(3))
def test_a_remedy_holds_to_its_last_printed_digit(held_mw, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = two_units(contingency={"region": "a", "size_mw": held_mw + 1.234})
    tables = {"output": hours(A=[70, 110], B=[10, 10]), "reserve": hours(A=[held_mw / 2] * 2)}
    testbed.verify_schedule(case, tables["output"], "given.nc", reserve=tables["reserve"])
    remedy = testbed.analyze_run("given.nc").remedies[0]
    reserve = carried_out(tables, 0, remedy.how)["reserve"]
    after = testbed.verify_schedule(case, tables["output"], "after.nc", reserve=reserve)
    assert remedy.is_at_hand and after.insecure_slots == (1,)


@pytest.mark.parametrize(
    ("script", "holds"),
    [
        ('kind = "set_contingency"\nsize_mw = 14', True),
        ('kind = "remove_reserve"\nresource = "A"', False),
        ('kind = "set_contingency"\nsize_mw = 14\n[redispatch]\ndelay_minutes = 30', False),
    ],
)
def test_a_what_ifs_remedy_is_confirmed_only_if_the_script_leaves_it(script, holds, command):
    Path("s.toml").write_text(f"[[event]]\nslot = 1\n{script}")
    tables = {"output": hours(A=[70, 110], B=[10, 10]), "reserve": hours(A=[12.0] * 2)}

    def played(tables):
        testbed.verify_schedule(two_units(), tables["output"], "r.nc", reserve=tables["reserve"])
        return testbed.replay_script("r.nc", "s.toml", "-w.nc4")

    assert not played(tables).secure
    assert followed(command, advice_on("./-w.nc4")[2])["conditions"] == ", in a what-if"
    assert "not secure, in a what-if" in command("replay", "r.nc", "--script", "./-w.nc4")[1]
    remedy = testbed.analyze_run("-w.nc4").remedies[0]
    assert remedy.confirmed == holds
    assert not holds or played(carried_out(tables, 1, remedy.how)).secure
