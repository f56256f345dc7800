"""Falls a year, against closed forms, brute force, and the verdict's own events."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2, norm

import testbed
from tests.builders import chain, gaussian_history, long_frame, machine, make_case
from tests.operation.systems import FAST, case_of, tie, unit, verified
from tests.workflows.test_ranges import DATES, folder, unpack  # noqa: F401 (a fixture)
from validation.risk import truths
from validation.risk.truths import PER_YEAR, STD_HZ, rates

RATES = rates(PER_YEAR)
N_1 = {"losses": "n-1"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return truths.one_region(tmp_path_factory.mktemp("risk") / "run.nc")


@pytest.fixture(scope="module")
def windy(tmp_path_factory):
    return truths.two_regions(tmp_path_factory.mktemp("risk") / "run.nc", days=20_000)


def values(risk):
    return [it.per_year.value for it in risk.exceedances]


def counts(**rows):
    return pd.DataFrame([(k, *v) for k, v in rows.items()], columns=["loss", "events", "years"])


@settings(max_examples=10)
@given(st.floats(0.2, 0.7), st.floats(0.05, 0.12))
def test_one_region_meets_its_closed_form(run, below_hz, std_hz):
    risk = testbed.estimate_risk(run, RATES, below_hz, initial_std_hz=std_hz)
    exact = truths.closed_form(below_hz, std_hz)
    [found], total = risk.exceedances, exact.per_year.sum()
    assert found.per_year.value == pytest.approx(total, rel=0.005)
    assert found.return_period_years.value == pytest.approx(1 / total, rel=0.005)
    for key, rows in (("loss", risk.losses), ("slot", risk.slots)):
        parts = exact.groupby(key).per_year.sum()
        assert [it.per_year for it in rows] == pytest.approx(
            [parts[getattr(it, key)] for it in rows], rel=0.01, abs=1e-6
        )
    assert risk.table("periods").groupby("kind").per_year.sum().tolist() == pytest.approx(
        3 * values(risk)
    )
    for it in risk.curve[:12]:
        exact = truths.closed_form(it.below_hz, std_hz).per_year.sum()
        assert it.per_year.value == pytest.approx(exact, rel=0.02)


def test_two_regions_with_errors_meet_a_simulation_of_many_years(windy):
    years, given = 600, rates(truths.TWO_PER_YEAR)
    risk = testbed.estimate_risk(windy, given, [0.5, 0.65], initial_std_hz=STD_HZ, samples=1000)
    depth_hz = truths.brute_force(windy, years)
    for it in risk.exceedances:
        falls = (depth_hz[:, "ab".index(it.region)] > it.below_hz).sum()
        low, high = chi2.ppf([0.005, 0.995], [2 * falls, 2 * falls + 2]) / (2 * years)
        assert falls > 20
        assert low < it.per_year.value < high
        assert it.per_year.low < it.per_year.value < it.per_year.high


def test_the_interval_covers_the_sampling_error_and_a_fall_that_no_sample_shows(windy):
    given = rates(truths.TWO_PER_YEAR)
    truth = values(testbed.estimate_risk(windy, given, 0.6, samples=10_000))[0]
    tries = [testbed.estimate_risk(windy, given, 0.6, samples=100, seed=s) for s in range(1, 21)]
    found = [risk.exceedances[0].per_year for risk in tries]
    assert sum(it.low < truth < it.high for it in found) >= 18
    assert np.mean([it.high - it.low for it in found]) < 8 * np.std([it.value for it in found])
    unseen = testbed.estimate_risk(windy, given, 2.5, samples=100).exceedances[0]
    assert unseen.per_year.value == 0 < unseen.per_year.high
    assert unseen.return_period_years.value is None


def test_a_campaigns_own_errors_are_honoured(windy, tmp_path):
    """Larger errors fall more often, and measured days as often as their log says."""
    out, given = tmp_path / "c.nc", rates({"*": 0, "errors alone": 10})
    usual = values(testbed.estimate_risk(windy, given, 0.05, samples=1000))[0]
    testbed.run_campaign(windy, out, samples=10, error_scale=2)
    assert values(testbed.estimate_risk(out, given, 0.05, samples=1000))[0] > 1.5 * usual > 0
    assert values(
        testbed.estimate_risk(out, given, 0.05, settings={"uncertainty.step": "none"})
    ) == [0, 0]
    only = {"security.losses": "design", "contingency": {"region": "a", "size_mw": 50}}
    history = long_frame(gaussian_history(rows=96 * 40))
    testbed.run_campaign(windy, out, measured=history, settings=only)
    log = testbed.load_run(out).sel(region="a")
    depth_hz = -np.minimum(log.nadir_hz, log.settled_hz)
    below_hz = depth_hz.mean().item()
    risk = testbed.estimate_risk(out, rates({"contingency": 10}), below_hz)
    fell = (depth_hz > below_hz).mean("slot").values
    found = risk.exceedances[0].per_year
    assert (risk.samples, found.value) == (len(fell), pytest.approx(10 * fell.mean()))
    assert found.value - found.low > 15 * fell.std() / len(fell) ** 0.5 > 0


def test_counted_rates_have_poissons_interval(run):
    """Every trip passes 0.01 Hz, and B is online for two slots of three."""
    given = pd.concat([counts(B=(6, 2)), rates({"*": 0})])
    [found] = testbed.estimate_risk(run, given, 0.01).exceedances
    exact = np.array([6, *chi2.ppf([0.025, 0.975], [12, 14]) / 2]) / 2 * 2 / 3
    assert list(dict(found.per_year).values()) == pytest.approx(exact)
    [never] = testbed.estimate_risk(run, counts(**{"*": (0, 10)}), 0.01).exceedances
    assert (never.per_year.value, never.per_year.high) == pytest.approx((0, 0.36889 * 8 / 3), 1e-4)


def test_a_trace_gives_the_mean_over_its_readings(run, tmp_path):
    hz = np.random.default_rng(0).laplace(-0.02, 0.04, 3000).round(3)
    rows = truths.closed_form_depths()
    chances = [np.mean(it.depth_hz - it.slope * hz > 0.6) for it in rows.itertuples()]
    exact = (rows.loss.map(PER_YEAR) * chances).sum() / 3
    path = tmp_path / "f.csv.gz"
    for columns in ({"f": hz + 50}, {"x": hz}, {"n": range(3000), "Deviation (mHz)": 1000 * hz}):
        pd.DataFrame(columns).round(3).to_csv(path, index=False)
        risk = testbed.estimate_risk(run, RATES, 0.6, frequency=path)
        assert values(risk) == pytest.approx([exact], rel=0.005)


def made(kind, tmp_path, start_hz):
    """Of one slot, with one loss that matters."""
    security = N_1 | {"prefault_hz": start_hz}
    if kind == "network":
        fleet = [machine(1, "a", response="fast"), machine(3, "b", response="fast")]
        more = {"contingency": {"region": "b", "size_mw": 60}, "units": fleet, "responses": FAST}
        security = {"prefault_hz": start_hz, "model_margin_fraction": 0.1}
        loads = {"a_load_mw": [0], "b_load_mw": [400]}
        case = chain(tmp_path, load_mw=400, series=loads, security=security, **more)
        return verified(case, {"G1": 200, "G3": 200}, {"G1": 80, "G3": 80})[1]
    more = {
        "droop": {"physics": {"governors": "fixed-droop"}},
        "zenith": {"security": security | {"zenith_limit_hz": 0.5}},
        "demand": {
            "security": security | {"zenith_limit_hz": 0.5},
            "losses": [{"name": "L", "trips": ["A"], "region": "a", "size_mw": -20}],
        },
    }[kind]
    units = [unit(name, credible_loss=name == "A" and kind != "demand") for name in "ABC"]
    case = case_of(tmp_path, {"a_load_mw": 500}, units, **{"security": security} | more)
    return verified(case, {"A": 100, "B": 200, "C": 200}, dict.fromkeys("ABC", 90))[1]


@pytest.mark.parametrize("kind", ["network", "droop", "zenith", "demand"])
def test_a_start_gives_the_verdicts_own_depth(kind, tmp_path):
    log = made(kind, tmp_path, 0.1)
    depth_hz = -np.minimum(log.nadir_hz, log.settled_hz).values.ravel()[-1].item()
    name = {"network": "contingency", "demand": "L"}.get(kind, "A")
    arguments = tmp_path / "run.nc", rates({name: 3}), [depth_hz - 2e-4, depth_hz + 2e-4]
    assert values(testbed.estimate_risk(*arguments))[-2:] == [3, 0]
    spread = testbed.estimate_risk(*arguments, initial_std_hz=0.1)
    assert values(spread)[-2:] == pytest.approx([3 * norm.cdf(-1)] * 2, rel=0.01)
    assert any("in place of security.prefault_hz" in note for note in spread.left_out)


def test_a_lower_start_may_fall_less(tmp_path):
    """Solar trips at 0.2 Hz, which the loss reaches from 0.1 Hz below. Lower still, it is gone."""
    solar = {"name": "PV", "region": "a", "size_mw": 150, "below_hz": 0.2}
    more = {"embedded": [solar], "contingency": {"region": "a", "size_mw": 41}}
    case = case_of(tmp_path, {"a_load_mw": 500}, [unit("G", most_mw=900, inertia_s=10)], **more)
    verified(case, {"G": 500}, {"G": 200})
    risk = testbed.estimate_risk(
        tmp_path / "run.nc", rates({"contingency": 1}), 0.48, initial_std_hz=0.1
    )
    assert values(risk) == pytest.approx([norm.cdf(-1) - norm.cdf(-2) + norm.cdf(-3.8)], rel=0.005)
    assert any("PV is past its threshold" in note for note in risk.left_out)


def test_an_island_without_inertia_and_a_joint_loss_count(tmp_path):
    units = [unit("A"), unit("B"), unit("T", "b"), unit("Idle")]
    more = {"ties": [tie("a", "b", 0)], "losses": [{"name": "bus", "trips": ["A", "B"]}]}
    case = case_of(tmp_path, {"a_load_mw": 40, "b_load_mw": 1}, units, security=N_1, **more)
    verified(case, {"A": 20, "B": 20, "T": 1, "Idle": 0}, {"A": 99, "B": 99, "T": 99})
    given = {"*": 1, "T": 2, "Idle": 7}
    with pytest.raises(testbed.InputError, match="no rate for bus"):
        testbed.estimate_risk(tmp_path / "run.nc", rates(given))
    risk = testbed.estimate_risk(
        tmp_path / "run.nc", rates(given | {"bus": 0.1}), 2.5, initial_std_hz=0.05
    )
    assert values(risk) == pytest.approx([0.1, 2], rel=1e-3)
    assert [it.loss for it in risk.losses if it.share > 0.01] == ["bus", "T"]
    assert "Idle adds nothing" in (notes := " ".join(risk.left_out))
    assert "only bus is counted" in notes


def test_a_growing_swing_counts(tmp_path):
    more = {
        "contingency": {"region": "a", "size_mw": 1},
        "responses": {"fast": {"lag_s": 1, "delay_s": 3}},
    }
    case = case_of(tmp_path, {"a_load_mw": 100}, [unit("G")], **more)
    assert verified(case, {"G": 100}, {"G": 200})[1].swing_growing.all()
    assert values(testbed.estimate_risk(tmp_path / "run.nc", rates({"contingency": 4}), 2.5)) == [4]


def test_a_range_weighs_its_hours_and_names_its_gaps(tmp_path):
    """The clocks go back on the second day, which alone has the large loss."""
    times = pd.date_range("2025-10-25", periods=73, freq="h", tz="Europe/London")
    series = pd.DataFrame({"a_load_mw": 300, "lost_mw": np.where(times.day == 26, 200, 1)}, times)
    document = {
        "name": "days",
        "nominal_hz": 50,
        "day": {"start": times[0].isoformat(), "slot_minutes": 60, "timezone": "Europe/London"},
        "regions": [{"name": "a"}],
        "responses": FAST,
        "units": [unit("G")],
        "losses": [{"name": "L", "region": "a", "column": "lost_mw"}],
        "dispatch": {"security": "none"},
    }
    days = tmp_path / "days"
    testbed.run_days(testbed.build_case(document, series), "2025-10-25", "2025-10-27", days)
    risk = testbed.estimate_risk(days, rates({"L": 73}), 1)
    assert (values(risk), risk.hours, risk.doubts) == (pytest.approx([25]), 73, ())
    by_period = {it.period: it.per_year for it in risk.periods}
    assert (by_period["2025-10-26"], by_period["01:00"]) == pytest.approx((25, 2))
    (days / "2025-10-25.nc").unlink()
    risk = testbed.estimate_risk(days, rates({"L": 49}), 1)
    assert values(risk) == pytest.approx([25])
    assert ["2025-10-25" in doubt for doubt in risk.doubts] == [True]


def test_an_earlier_releases_range_that_does_not_follow_says_so(folder):  # noqa: F811
    assert testbed.estimate_risk(folder, rates({"contingency": 1})).doubts == ()
    unpack("restarted", folder / f"{DATES[1]}.nc")
    doubts = testbed.estimate_risk(folder, rates({"contingency": 1})).doubts
    assert "not following" in doubts[0]


def test_a_run_under_one_loss_can_be_given_more(run, tmp_path):
    one = {"security.losses": "design", "contingency": {"region": "a", "size_mw": 50}}
    with pytest.raises(testbed.InputError, match=r"rate for A, B, C, which .* security.losses=n-1"):
        testbed.estimate_risk(run, RATES, settings=one)
    risk = testbed.estimate_risk(run, rates({"contingency": 1}), settings=one)
    assert risk.left_out[0].startswith("The trip of A, B, C is not tested")
    (tmp_path / "s.toml").write_text('[[event]]\nkind = "trip_unit"\nunit = "A"\nslot = 1\n')
    testbed.replay_script(run, tmp_path / "s.toml", tmp_path / "w.nc")
    with pytest.raises(testbed.InputError, match="is a what-if"):
        testbed.estimate_risk(tmp_path / "w.nc", RATES)


@pytest.mark.quick
def test_the_command_gives_json_tables_and_text(run, command, tmp_path):
    (tmp_path / "r.csv").write_text("Unit;Trips;Years\na;4;2,0\nB;10;2\nC;1;2\n")
    line = "risk", run, "--rates", "r.csv", "--below", "0.5,0.8", "--initial-std-hz", STD_HZ
    line += "--set", "rates.columns.loss=Unit", "--set", "rates.columns.events=trips"
    status, out, _ = command(*line, "--json", "--csv", "tables")
    first = json.loads(out)["exceedances"][0]
    assert (status, first["region"], first["below_hz"]) == (0, "a", 0.5)
    assert first["per_year"]["value"] == pytest.approx(
        truths.closed_form(0.5).per_year.sum(), 0.005
    )
    assert pd.read_csv("tables/exceedances.csv").per_year_low[0] == pytest.approx(
        first["per_year"]["low"]
    )
    assert "49.2" in command(*line)[1]
    axes = testbed.figures.falls(testbed.Risk.model_validate_json(out)).axes[0]
    assert (axes.get_yscale(), axes.get_ylabel()) == ("log", "Falls a year")


GOOD = "loss,per_year\n*,1\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("loss,per_year\nA,1\n", (), "no rate for B, C"),
        (
            GOOD + "AA,1\n",
            (),
            "'loss': 'AA' is no loss, resource or tie of the case. Did you mean 'A'?",
        ),
        (GOOD + "A,1\na,2\n", (), "earlier row"),
        (GOOD + "A,\n", (), "line 3, column 'per_year': the cell is blank"),
        (GOOD + "A,-1\n", (), "at least 0"),
        ("loss,events,years\n*,1,0\n", (), "above 0"),
        ("loss,per_year,events,years\n*,,1,\n", (), "column 'years': the cell is blank"),
        ("loss,per_year,events,years\n*,3,1,2\n", (), "0.5 as the counts"),
        ("unit,rate\nA,1\n", (), "rates.columns"),
        (GOOD, ("--below", "49.2"), "For 49.2 Hz, give 0.8"),
        (GOOD, ("--below", "nan"), "should be a depth"),
        (GOOD, ("--initial-std-hz", "85"), "should be from 0 to 0.42"),
        (GOOD, ("--initial-std-hz", "0.1", "--frequency", "r.csv"), "only one of"),
        (GOOD, ("--frequency", "sixty.csv"), "line 2, column 'f': '60.01' is over 2.5 Hz"),
        (GOOD, ("--frequency", "two.csv"), "which of x, y is the frequency"),
        (GOOD, ("--frequency", "cut.gz"), "damaged gzip"),
        (GOOD, ("--rates", "large.gz"), "larger than the limit of 20 MB"),
    ],
)
def test_bad_input_is_named(run, command, tmp_path, text, options, message):
    for name, data in {"r.csv": text, "sixty.csv": "f\n60.01\n", "two.csv": "x,y\n1,2\n"}.items():
        (tmp_path / name).write_text(data)
    (tmp_path / "cut.gz").write_bytes(gzip.compress(b"f\n50\n")[:-9])
    if "large.gz" in options:
        (tmp_path / "large.gz").write_bytes(gzip.compress(bytes(21 << 20)))
    status, _, err = command("risk", run, "--rates", "r.csv", *options)
    assert (status, message in err) == (2, True), err


def test_a_schedule_that_could_not_run_is_in_doubt(tmp_path):
    units = [
        {
            "name": "A",
            "region": "a",
            "max_output_mw": 300,
            "inertia_s": 5,
            "incremental_cost_per_mwh": 1,
        }
    ]
    case = make_case([250], units, contingency={"region": "a", "size_mw": 5})
    testbed.verify_schedule(
        case, pd.DataFrame({"slot": [0], "A": [150]}), tmp_path / "short.nc", samples=1
    )
    doubts = testbed.estimate_risk(tmp_path / "short.nc", rates({"contingency": 1})).doubts
    assert "short of the load" in doubts[0]
