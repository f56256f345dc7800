"""Tables with several columns about time. Each row's step starts at a time of `STARTS`."""

import pandas as pd
import pytest

from testbed import InputError
from testbed.case.settings import FileOptions
from testbed.readers.time.timeseries import SeriesFile

pytestmark = pytest.mark.quick

ZONE = "Europe/London"
STARTS = pd.Series(pd.date_range("2025-07-14", periods=96, freq="30min", tz=ZONE))
ISO, CHICAGO = "%Y-%m-%d %H:%M", "America/Chicago"
LONDON = {"timezone": ZONE}


def at(minutes=0, zone=ZONE, form=ISO):
    return (STARTS + pd.Timedelta(minutes=minutes)).dt.tz_convert(zone).dt.strftime(form)


DATE, PERIOD = at(form="%Y-%m-%d"), STARTS.index % 48 + 1


def read(tmp_path, columns, **options):
    pd.DataFrame(columns).assign(load=STARTS.index).to_csv(tmp_path / "s.csv", index=False)
    return SeriesFile(tmp_path / "s.csv", FileOptions(**options), "load".__eq__).times().utc


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"Interval": at(30, CHICAGO), "GMTIntervalEnd": at(30, "UTC")}, {}),
        ({"Interval Start": at(0, CHICAGO), "Interval End (UTC)": at(30, "UTC")}, {}),
        ({"time": at(30, CHICAGO), "end": at(30, "UTC", f"{ISO}Z")}, {}),
        ({"Interval": at(30), "GMT end": at(30, "UTC")}, LONDON | {"time_column": "Interval"}),
        ({"From": at(0, "UTC"), "To (UTC)": at(30, "UTC")}, {"timezone": CHICAGO}),
        ({"Date": DATE, "From": at(form="%H:%M"), "To (UTC)": at(30, "UTC", "%H:%M")}, LONDON),
        ({"time_utc": at(0, "UTC"), "local time": at(), "timezone": ZONE}, {}),
        ({"time": at(), "Published (CET)": at(-600)}, LONDON),
        ({"time": at(), "received": at(7)}, LONDON),
        ({"Minutes30UTC": at(0, "UTC"), "TimestampUTC": at(9)}, {"time_column": "Minutes30UTC"}),
        ({"HourUTC": at(0, "UTC"), "HourDK": at(0, "Europe/Copenhagen")}, {}),
        ({"Date": DATE, "Datetime": at(30), "Settlement_Period": PERIOD}, LONDON),
        ({"Date": DATE, "Datetime": at(), "Settlement_Period": PERIOD}, LONDON),
        ({"Date": DATE, "Time": at(30, form="%H:%M"), "Period": PERIOD}, LONDON),
        ({"Timestamp": at(30), "Period": PERIOD}, LONDON),
        ({"Timestamp": at(), "Period": PERIOD - 1}, LONDON),
        ({"DATETIME_GMT": at(30, "UTC"), "SETTLEMENT_DATE": DATE, "SP": PERIOD}, {}),
        ({"Date": DATE, "Time": at(30), "Hour": at(form="%H"), "Interval": 2 - PERIOD % 2}, LONDON),
        ({"time": at(30), "IntervalEnd": at(30)}, LONDON),
        ({"time": at(), "IntervalEnd": at(29)}, LONDON),
        ({"time (UTC)": at(30, "UTC"), "local start": at()}, LONDON),
    ],
    ids=lambda each: " ".join(each),
)
def test_other_columns_settle_the_zone_and_the_side(tmp_path, columns, options):
    assert read(tmp_path, columns, **options).tolist() == STARTS.tolist()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Minutes30UTC": at(0, "UTC"), "TimestampUTC": at(-60, "UTC")}, "time_column"),
        ({"Minutes30DK": at(0, "Europe/Copenhagen"), "TimestampUTC": at(-20)}, "time_column"),
        ({"Minutes30": at(), "Timestamp": at(-9).where(PERIOD % 2 == 0, at(-8))}, "'Minutes30'"),
        ({"valid for": at(), "Timestamp": at(-1440)}, "'Timestamp' and 'valid for'"),
        ({"Date": DATE, "Period": PERIOD, "Timestamp": at(37)}, "'Timestamp' and 'Period'"),
        ({"Date": DATE, "Time": at(form="%H:%M"), "Timestamp": at(30)}, "'Timestamp' and 'Time'"),
        ({"Timestamp": at(50), "Interval end": at(30)}, "'Timestamp' and 'Interval end'"),
        (
            {"Date": DATE, "From": at(form="%H:%M"), "To (UTC)": at(30, "UTC", "%H:%M")},
            "'From' names no zone",
        ),
        (
            {"Date": DATE, "Local time": at(form="%H:%M"), "Time (UTC)": at(0, "UTC", "%H:%M")},
            "the date goes with 'Local time'",
        ),
    ],
)
def test_columns_that_disagree_are_refused(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, columns)


def test_periods_on_an_unknown_clock_get_a_warning(tmp_path, caplog):
    read(tmp_path, {"Date": DATE, "Period": PERIOD, "time (UTC)": at(30, "UTC")})
    assert "start of each step, which 'Period' does not confirm" in caplog.text


def test_numbered_hours_take_no_zone_from_those_of_another_clock(tmp_path):
    hours = STARTS.index % 24
    columns = {"Date": at(form="2025-07-") + (14 + STARTS.index // 24).astype(str), "Hour": hours}
    utc = read(tmp_path, columns | {"Hour ending (UTC)": (hours + 6) % 24}, timezone=CHICAGO)
    assert utc.iloc[0] == pd.Timestamp("2025-07-14 05:00Z")
