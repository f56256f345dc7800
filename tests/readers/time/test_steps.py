"""Hours on 1 October, then quarter-hours. A load is 2000 plus its minutes from that change."""

import pandas as pd
import pytest

import testbed

pytestmark = pytest.mark.quick

CHANGE = pd.Timestamp("2025-10-02")
ROWS = [(minute, 60) for minute in range(-1440, 0, 60)] + [(m, 15) for m in range(0, 1440, 15)]
FORMS = {
    "time (UTC)": lambda start, end, number: start,
    "end (UTC)": lambda start, end, number: end,
    "MTU (UTC)": lambda start, end, number: f"{start} - {end}",
    "date,period": lambda start, end, number: f"{start.date()},{number}",
}


def load_mw(folder, header, start, end, rows=ROWS, unit="mw"):
    lines = [f"{header},north_load_{unit},south_load_mw,north_pv_mw,south_wind_mw"]
    for minute, step in rows:
        edges = (CHANGE + pd.Timedelta(minutes=m) for m in (minute, minute + step))
        value = (2000 + minute) * (step / 60 if unit == "mwh" else 1)
        lines.append(f"{FORMS[header](*edges, minute % 1440 // step + 1)},{value},400,0,0")
    (folder / "series.csv").write_text("\n".join(lines))
    day = {"day.start": f"2025-10-{start}:00:00Z", "day.end": f"2025-10-{end}:00:00Z"}
    return (testbed.load_case(folder, day | {"day.slot_minutes": 60}).load_mw[:, 0] - 2000).tolist()


@pytest.mark.parametrize("header", FORMS)
def test_a_change_outside_the_day_does_no_harm(case_folder, header):
    assert load_mw(case_folder, header, "01T22", "02T00") == [-120, -60]
    assert load_mw(case_folder, header, "02T00", "02T02") == [22.5, 82.5]


def test_intervals_may_change_their_length_within_the_day(case_folder):
    assert load_mw(case_folder, "MTU (UTC)", "01T23", "02T01", ROWS[22:], "mwh") == [-60, 22.5]


def test_bare_times_may_not(case_folder):
    with pytest.raises(testbed.InputError, match=r"line 26.*60 to 15 minutes at 2025-10-02 00:00"):
        load_mw(case_folder, "time (UTC)", "01T23", "02T01")


def test_missing_intervals_are_no_longer_step(case_folder):
    rows = [(minute, 15) for minute, _ in ROWS]
    with pytest.raises(testbed.InputError, match="no row for slot 0"):
        load_mw(case_folder, "MTU (UTC)", "01T22", "02T00", rows)
