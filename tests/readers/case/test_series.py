import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.case.settings import Uncertainty
from testbed.readers.history.loading import read_history
from tests.builders import gaussian_history, long_frame

NAMES = ["north_load_mw", "south_load_mw", "north_pv_mw", "south_wind_mw"]


def timed(small, minutes):
    values = np.hstack([small.load_mw, small.forecast_mw]).repeat(60 // minutes, axis=0)
    times = pd.date_range(
        "2025-06-02 06:00", periods=len(values), freq=f"{minutes}min", tz="UTC", name="time"
    )
    return pd.DataFrame(values, times, NAMES)


@given(
    minutes=st.sampled_from([5, 10, 15, 30, 60]),
    slot_minutes=st.sampled_from([15, 20, 60]),
    energy=st.booleans(),
    layout=st.sampled_from(["wide", "long", "two files", "xlsx"]),
    local=st.booleans(),
)
def test_any_layout_gives_the_same_case(
    case_folder, small, minutes, slot_minutes, energy, layout, local
):
    frame, settings = timed(small, minutes), {"day.slot_minutes": slot_minutes}
    if local or layout == "xlsx":
        frame.index = frame.index.tz_convert("America/Chicago").tz_localize(None)
        settings["day.timezone"] = "America/Chicago"
    if energy:
        frame = (frame * minutes / 60).rename(
            columns=lambda name: name[:-3].replace("_", " ").title() + " (MWh)"
        )
    frame, path = frame.sample(frac=1, random_state=1), case_folder / "series.csv"
    if layout == "xlsx":
        frame.to_excel(case_folder / "s.xlsx")
        settings["day.series"] = "s.xlsx"
    elif layout == "two files":
        frame.iloc[:, :2].to_csv(path)
        frame.iloc[:, 2:].to_csv(case_folder / "plants.tsv", sep="\t")
        settings["day.series"] = ["series.csv", "plants.tsv"]
    else:
        table = frame.melt(var_name="series", ignore_index=False) if layout == "long" else frame
        table.to_csv(path, sep=";", decimal=",", float_format="%.9f")
    case = testbed.load_case(case_folder, settings)
    assert case.load_mw == pytest.approx(small.load_mw.repeat(60 // slot_minutes, axis=0))
    assert case.forecast_mw == pytest.approx(small.forecast_mw.repeat(60 // slot_minutes, axis=0))


def test_a_slot_is_the_mean_of_its_rows_within_the_day(case_folder, small):
    timed(small, 60).rename(columns={"south_wind_mw": "Farm 7"}).to_csv(case_folder / "series.csv")
    day = {"day.slot_minutes": 90, "day.start": "2025-06-02T07:00Z", "day.end": "2025-06-02T10:00Z"}
    case = testbed.load_case(case_folder, day | {"renewables.south_wind.column": "farm 7"})
    assert case.load_mw[:, 0] == pytest.approx([(340 + 390 / 2) / 1.5, (390 / 2 + 420) / 1.5])
    with pytest.raises(testbed.InputError, match=r"no row for slot 0 .*day\.start"):
        testbed.load_case(case_folder, {"day.start": "2025-06-02T05:00Z"})


@pytest.mark.parametrize(
    ("day", "slots", "tenth"), [("2025-03-30", 92, "03:30"), ("2025-10-26", 100, "02:30")]
)
def test_days_on_which_the_clocks_change(case_folder, tmp_path, day, slots, tenth):
    start = pd.Timestamp(day, tz="Europe/Berlin")
    times = pd.date_range(start, periods=slots, freq="15min").tz_localize(None).rename("time")
    pd.DataFrame(np.add.outer(np.arange(slots), [300, 400, 0, 50]), times, NAMES).to_csv(
        case_folder / "series.csv"
    )
    settings = {
        "day.start": start.isoformat(),
        "day.timezone": "Europe/Berlin",
        "day.slot_minutes": 15,
        "dispatch.scenarios": 200,
    }
    case = testbed.load_case(case_folder, settings)
    assert (case.load_mw[:, 0].tolist(), case.slot_label(10)) == (
        list(range(300, 300 + slots)),
        f"slot 10 ({tenth})",
    )
    testbed.run_day(case, tmp_path / "r.nc", samples=5)
    run = xr.load_dataset(tmp_path / "r.nc")
    assert run.nadir_hz.shape == (5, slots, 2)
    assert set(np.diff(run.time)) == {np.timedelta64(15, "m")}


def test_two_files_of_other_steps_periods_and_spellings(tmp_path):
    """As a German portal exports them, over the night on which the clocks go back."""
    hours = pd.date_range("2024-10-25", periods=96, freq="h", tz="Europe/Berlin")
    quarters = pd.date_range("2024-10-24", periods=5 * 96, freq="15min", tz="Europe/Berlin")

    def export(name, times, columns):
        lines = [";".join(["Datum von", "Datum bis", *(f"{c} [MWh] Auflösung" for c in columns)])]
        for time, *values in zip(times, *columns.values(), strict=True):
            cells = [f"{v:,.2f}".translate(str.maketrans(",.", ".,")) for v in values]
            lines.append(
                ";".join([*(f"{t:%d.%m.%Y %H:%M}" for t in (time, time + times.freq)), *cells])
            )
        (tmp_path / name).write_text("\n".join(lines), encoding="utf-8-sig")
        return tmp_path / name

    forecast = export("a.csv", hours, {"Gesamt": np.ones(96), "Wind See": 1000.5 + np.arange(96)})
    actual = export(
        "Realisierte.csv", quarters, {"Wind See": 200.0 + np.arange(480), "Kohle": np.ones(480)}
    )
    found = read_history([forecast, actual], Uncertainty())
    assert (found.regions, found.start) == (("Wind See",), np.datetime64("2024-10-24T22:00"))
    assert found.forecast_mw[:, 0].tolist() == (1000.5 + np.arange(96)).tolist()
    assert (
        found.actual_mw[:, 0].tolist()
        == (200.0 + np.arange(96, 480)).reshape(96, 4).sum(axis=1).tolist()
    )
    with pytest.raises(testbed.InputError, match="give both"):
        read_history(forecast, Uncertainty())


def test_an_interleaved_repeated_hour(tmp_path):
    rows = [
        ("00:45", 1),
        ("01:00", 2),
        ("01:00", 6),
        ("01:15", 3),
        ("01:15", 7),
        ("01:30", 4),
        ("01:30", 8),
        ("01:45", 5),
        ("01:45", 9),
        ("02:00", 10),
    ]
    lines = [
        "DATE & TIME, FORECAST WIND(MW),  ACTUAL WIND(MW), REGION",
        *(f"31 October 2021 {t},{mw},1,Isle" for t, mw in rows),
    ]
    (tmp_path / "h.csv").write_bytes("\r\r\n".join(lines).encode())
    found = read_history(tmp_path / "h.csv", Uncertainty())
    assert (found.start, found.forecast_mw[:, 0].tolist()) == (
        np.datetime64("2021-10-30T23:45"),
        list(range(1, 11)),
    )


def test_which_column_is_meant(tmp_path):
    frame = long_frame(gaussian_history(rows=10))
    frame.assign(intraday_forecast_mw=7).to_csv(tmp_path / "h.csv", index=False)
    with pytest.raises(testbed.InputError, match=r"uncertainty\.forecast_column"):
        read_history(tmp_path / "h.csv", Uncertainty())
    found = read_history(
        tmp_path / "h.csv", Uncertainty(forecast_column="Intraday forecast MW", regions="Y")
    )
    assert (found.regions, set(found.forecast_mw[:, 0])) == (("y",), {7})


def test_operators_exports(public_data):
    folder = public_data / "operator-exports"
    irish = testbed.fit_errors(folder / "windActual_2020_10.csv")
    german = testbed.fit_errors(sorted(folder.glob("*Stunde.csv")))
    assert (irish.regions, irish.rows_used) == (("All Island",), 31 * 96 + 4)
    assert (german.regions, german.rows_used) == (
        ("Photovoltaik", "Wind Offshore", "Wind Onshore"),
        731 * 24,
    )
    with pytest.raises(testbed.InputError, match="has no data"):
        testbed.fit_errors(folder / "windActual_2024_10.csv")


@pytest.mark.parametrize(("title", "more"), [("Output in kWh\n", {}), ("", {"Unit": "kWh"})])
def test_a_unit_outside_the_header(tmp_path, title, more):
    frame = long_frame(gaussian_history(rows=10)).rename(
        columns=lambda name: name.removesuffix("_mw")
    )
    (tmp_path / "h.csv").write_text(title + frame.assign(**more).to_csv(index=False))
    assert read_history(tmp_path / "h.csv", Uncertainty()).forecast_mw == pytest.approx(
        np.full((10, 2), 2)
    )


def _rows(cells):
    return "".join(f"{cell},{mw},{mw - 1}\n" for mw, cell in enumerate(cells, 10))


@pytest.mark.parametrize(
    ("header", "cells", "start"),
    [
        ("ts", ["2025-01-13T01:00Z", "2025-01-13T02:00Z"], "01:00"),
        ("startTime", ["20250113T010000Z", "20250113T020000Z"], "01:00"),
        ("time", ["20250113T0200+0100", "20250113T0300+0100"], "01:00"),
        ("time", ["2025-01-13T01Z", "2025-01-13T02Z"], "01:00"),
        ("time", ["2025-01-13 02:00+1:00", "2025-01-13 03:00 UTC+01:00"], "01:00"),
        ("time", ["13.01.2025 02:00 CET", "13.01.2025 03:00 GMT+1"], "01:00"),
        ("Time (UTC+2)", ["2025-01-13 03:00", "2025-01-13 04:00"], "01:00"),
        ("time", ["1736730000", "1736733600"], "01:00"),
        ("time,time zone", ["2025-01-13 01:00,EST", "2025-01-13 02:00,EST"], "06:00"),
        ("Time (hour ending)", ["2025-01-13 01:00", "2025-01-13 02:00"], "06:00"),
        ("date,hour", [f"2025-01-13,{hour}" for hour in range(1, 25)], "06:00"),
        ("date,start,end", ["2025-01-13,00:00,01:00", "2025-01-13,01:00,02:00"], "06:00"),
    ],
)
def test_ways_to_tell_the_time(tmp_path, header, cells, start):
    (tmp_path / "h.csv").write_text(f"{header},forecast,actual\n{_rows(cells)}")
    found = read_history(tmp_path / "h.csv", Uncertainty(timezone="America/Chicago"))
    assert (found.start, found.step_minutes) == (np.datetime64(f"2025-01-13T{start}"), 60)


_HOURS = [f"2025-01-13 {hour:02}:00" for hour in range(9)]


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("time,other time,forecast,actual", [f"{t},{t}:30" for t in _HOURS], "time_column"),
        ("time,wind forecast,solar actual", _HOURS, "no forecast and actual of the same name"),
        ("time,forecast error,actual", _HOURS, "no forecast column"),
        ("time,forecast,actual", ["25-01-13 00:00", "25-01-13 01:00"], "year-first"),
        ("time,forecast,actual", ["", *_HOURS], "line 2"),
        ("time,forecast,actual", [*_HOURS, "9999-12-31 23:45"], "line 11"),
        (
            "time,forecast,actual",
            _HOURS + list(pd.date_range("2025-01-13 09:00", periods=20, freq="15min")),
            "changes its step",
        ),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, header, cells, message):
    (tmp_path / "h.csv").write_text(f"{header}\n{_rows(cells)}")
    with pytest.raises(testbed.InputError, match=message):
        read_history(tmp_path / "h.csv", Uncertainty(timezone="America/Chicago"))


@pytest.mark.parametrize(
    ("head", "first_mw"),
    [("time,forecast,actual\n,GW,GW", 10_000), ("time,forecast (MWh/h),actual (MWh/h)", 10)],
)
def test_more_units(tmp_path, head, first_mw):
    (tmp_path / "h.csv").write_text(f"{head}\n" + _rows(["2025-01-13 00:00", "2025-01-13 00:15"]))
    assert read_history(tmp_path / "h.csv", Uncertainty()).forecast_mw[0].tolist() == [first_mw]


def test_a_fault_code_is_not_taken_for_the_capacity(tmp_path):
    frame = long_frame(gaussian_history(rows=500)).drop(columns="capacity_mw")
    frame.loc[:39, "actual_mw"] = 99_999
    frame.to_csv(tmp_path / "h.csv", index=False)
    found = read_history(tmp_path / "h.csv", Uncertainty())
    assert (found.readings_above_capacity, found.capacity_mw.max()) == (
        40,
        frame.actual_mw[40:].max(),
    )


@pytest.mark.parametrize(("name", "form"), [("time", "{:02}:00"), ("hour", "{}")])
def test_a_series_with_times_of_day_alone(case_folder, name, form):
    frame = pd.DataFrame(np.add.outer(np.arange(24), [300, 400, 0, 50]), columns=NAMES)
    frame.assign(**{name: [form.format(hour) for hour in range(24)]})[::-1].to_csv(
        case_folder / "series.csv", index=False
    )
    assert testbed.load_case(case_folder).load_mw[:, 0].tolist() == list(range(306, 324))


def test_aemos_raw_table_gives_each_regions_load(case_folder):
    rows = [
        f'D,TRADING,SUM,4,"2025/06/02 {end}:00",{region},{period},{mw + period},"2025/06/02 {made}"'
        for end, period, made in (("16:30", 33, "16:25:04"), ("17:00", 34, "16:55:02"))
        for region, mw in (("NORTH", 300), ("SOUTH", 400))
    ]
    header = "I,TRADING,SUM,4,SETTLEMENTDATE,REGIONID,PERIODID,TOTALDEMAND,LASTCHANGED"
    (case_folder / "a.csv").write_text("\n".join(["C,X", header, *rows, 'C,"END OF REPORT",7']))
    (case_folder / "b.csv").write_text("north_pv_mw,south_wind_mw\n0,0\n0,0\n")
    case = testbed.load_case(
        case_folder, {"day.series": ["a.csv", "b.csv"], "day.slot_minutes": 30}
    )
    assert case.load_mw.tolist() == [[333, 433], [334, 434]]
