from itertools import pairwise

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import InputError
from testbed.case.settings import FileOptions
from testbed.readers.time.timeseries import SeriesFile
from testbed.readers.time.zones import fixed, zone_in

pytestmark = pytest.mark.quick

D = "2025-07-14"
TWO = f"{D} 12:00|{D} 13:00"
SPRING, AUTUMN, US_SPRING, US_AUTUMN = "2025-03-30", "2025-10-26", "2025-03-09", "2025-11-02"
CHICAGO, MADRID = {"timezone": "America/Chicago"}, {"timezone": "Europe/Madrid"}

LAST = CHICAGO | {"hour_25": "last"}


def read(tmp_path, head, cells, **options):
    """Rows are parted by bars. Each gets a load of its own, unless it ends in a comma."""
    rows = [c if c.endswith(",") else f"{c},{mw}" for mw, c in enumerate(cells.split("|"), 100)]
    (tmp_path / "s.csv").write_text("\n".join([f"{head},load_mw", *rows]), encoding="utf-8")
    return SeriesFile(tmp_path / "s.csv", FileOptions(**options), "load_mw".__eq__).times()


def numbered(day, numbers):
    return "|".join(f"{day},{number}" for number in numbers)


def on(day, clocks):
    return "|".join(f"{day} {clock}" for clock in clocks.split("|"))


def assert_runs_from(times, start, minutes):
    expected = pd.date_range(start, periods=len(times.utc), freq=f"{minutes}min", tz="UTC")
    assert times.utc.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("head", "cells", "utc_hour"),
    [
        ("MTU (CET/CEST)", TWO, 10),
        ("Datetime (CET+1/CEST +2)", TWO, 10),
        ("Delivery Start (CET)", TWO, 10),
        ("Zeit [MESZ]", TWO, 10),
        ("time_eet", TWO, 9),
        ("Time (US/Eastern)", TWO, 16),
        ("Times give the end of each interval\ntime", TWO, 16),
        ("time,Zone", f"{D} 12:00,CEST|{D} 13:00,CEST", 10),
        ("Datum,von,Zeitzone von", "14-JUL-2025,1200,CEST|14-JUL-2025,1300,CEST", 10),
        ("time,price (CEST)", f"{D} 12:00,1|{D} 13:00,1", 10),
        ("Time series in MW for Central Europe (Eastern)\nEVENT_TIME", TWO, 17),
        ("HourDK", TWO, 10),
        ("HOURUTC", TWO, 12),
        ("Time (Europe/London)", TWO, 11),
        ("Time (Brussels time)", TWO, 10),
        ("Time (GMT/BST)", TWO, 11),
        ("Date et heure (UTC+05:00)", TWO, 7),
        ("Time (converted to UTC)", TWO, 12),
        ("Time (EST)", TWO, 17),
        ("Time (Eastern Prevailing Time)", TWO, 16),
        ("datetime_beginning_ept", TWO, 16),
        ("INTERVALSTARTTIME_GMT", TWO, 12),
        ("All times in CET/CEST\ntime", TWO, 10),
        ("# timezone: Europe/Helsinki\ntime", TWO, 9),
        ("Exported 2025-08-01 09:00 UTC for the WEST\ntime", TWO, 17),
        ("time", f"(UTC+1),|{TWO}", 11),
        ("time", on(D, "12:00 Europe/Paris|13:00 Europe/Paris"), 10),
        ("time", on(D, "12:00-05:00|13:00-05:00"), 17),
        ("time (UTC)", on(D, "12:00-13:00|13:00-14:00"), 12),
        ("time (UTC)", on(D, "12:00+02:00|13:00+02:00"), 10),
        ("MTU", f"{D} 12:00 - {D} 13:00 (CET/CEST)|{D} 13:00 - {D} 14:00 (CET/CEST)", 10),
        ("MTU", f"{D} 12:00 - {D} 13:00 (UTC)|{D} 13:00 - {D} 14:00 (UTC)", 12),
        ("interval", f"{D}T12:00Z/{D}T13:00Z|{D}T13:00Z/{D}T14:00Z", 12),
        ("Time Stamp,Time Zone", f"{D} 12:00,EDT|{D} 13:00,EDT", 16),
        ("time,utc_offset", f"{D} 12:00,2|{D} 13:00,2", 10),
        ("Date,Time (CEST)", f"{D},12:00|{D},13:00", 10),
        ("Date,From - To (UTC)", f"{D},12:00 - 13:00|{D},13:00 - 14:00", 12),
        ("Date,Hours (CET)", f"{D},12\u00a0-\u00a013|{D},13\u00a0-\u00a014", 10),
        ("Date,À,De", f"{D},13h00,12h00|{D},14h00,13h00", 17),
        ("endTime,startTime", f"{D}T13:00Z,{D}T12:00Z|{D}T14:00Z,{D}T13:00Z", 12),
        ("publishTime,time", f"{D}T01:00Z,{D}T12:00Z|{D}T01:00Z,{D}T13:00Z", 12),
        ("periodEnd", TWO, 16),
        ("time", "4.58525000000000000e+04|4.58525416666666642e+04", 17),  # as a workbook's serials
        ("INTERVALENDTIME_GMT", TWO, 11),
        ("Fecha de fin", TWO, 16),
        ("Eindtijd", TWO, 16),
        ("REGIONID,SETTLEMENTDATE", f"SA1,{D} 12:00|SA1,{D} 13:00", 1),
        ("Date,HE (EST)", f"{D},13|{D},14", 17),
        ("Year,Month,Day,Hour,Minute", "2025,7,14,0,0|2025,7,14,1,0", 5),
        ("Jahr,Monat,Tag,Uhrzeit", "2025,7,14,12:00|2025,7,14,13:00", 17),
    ],
)
def test_a_files_own_word_counts_over_the_option(tmp_path, head, cells, utc_hour):
    assert_runs_from(read(tmp_path, head, cells, **CHICAGO), f"{D} {utc_hour}:00", 60)


@pytest.mark.parametrize(
    ("head", "cells", "options", "start", "minutes"),
    [
        ("Year,Month,Day,Period", numbered("2025,7,14", range(1, 289)), {}, D, 5),
        ("date,period", numbered(D, [1, 2]), {"period_minutes": 20}, D, 20),
        ("date,hour", numbered(D, [1, 2]), {"time_marks": "end"}, D, 60),
        ("date,hour ending,interval", f"{D},1,1|{D},1,2|{D},2,1", {}, D, 30),
        ("date,quarter,hour", numbered(f"{D},3", [0, 1]), {}, D, 60),
        ("date,time", numbered(D, ["12:00", "24:00"]), {}, D, 720),
        ("date,end", numbered(D, ["08:00", "16:00", "00:00"]), {}, D, 480),
        ("SettlementDate,SettlementPeriod", numbered(SPRING, range(1, 47)), {}, SPRING, 30),
        ("SETTLEMENT_DATE,SP", numbered(AUTUMN, range(1, 51)), {}, "2025-10-25 23:00", 30),
        ("Fecha,Hora", numbered(SPRING, range(1, 24)), MADRID, "2025-03-29 23:00", 60),
        ("Fecha,Periodo", numbered(AUTUMN, range(1, 101)), MADRID, "2025-10-25 22:00", 15),
        ("date,HE", numbered(US_SPRING, [1, 2, 4]), CHICAGO, f"{US_SPRING} 06:00", 60),
        ("date,HE", numbered(US_AUTUMN, [1, 2, "02X", 3]), CHICAGO, f"{US_AUTUMN} 05:00", 60),
        ("date,HE", numbered(US_AUTUMN, [1, 2, 25, 3]), CHICAGO, f"{US_AUTUMN} 05:00", 60),
        ("Hour Ending", on(US_SPRING, "01:00|02:00|04:00"), CHICAGO, f"{US_SPRING} 06:00", 60),
        ("end", on(US_SPRING, "01:00|03:00|04:00"), CHICAGO, f"{US_SPRING} 06:00", 60),
        ("HE", on(US_AUTUMN, "01:00|02:00|02:00*|03:00"), CHICAGO, f"{US_AUTUMN} 05:00", 60),
        ("date,HE", numbered(US_AUTUMN, range(1, 26)), LAST, f"{US_AUTUMN} 05:00", 60),
        ("Fecha,Hora", numbered(AUTUMN, range(1, 26)), MADRID, "2025-10-25 22:00", 60),
        ("time (CET)", on(SPRING, "01:00|02:00|03:00"), {}, SPRING, 60),
        ("time (CET)", on(SPRING, "01:00|02:00,|03:00"), {}, SPRING, 60),
        ("time (EST)", on(US_AUTUMN, "00:00|01:00|01:00|02:00"), {}, f"{US_AUTUMN} 04:00", 60),
        ("time (IST)", TWO, {"timezone": "Asia/Kolkata"}, f"{D} 06:30", 60),
        ("time (XYZT)", TWO, MADRID, f"{D} 10:00", 60),
        ("time", on(SPRING, "00:00 GMT|02:00 IST"), {}, SPRING, 60),
        (
            "MTU (CET/CEST)",
            on(AUTUMN, "01:00 - 02:00 (CEST)|02:00 - 02:00 (CET)|02:00 (CET) - 03:00"),
            {},
            "2025-10-25 23:00",
            60,
        ),
    ],
)
def test_numbered_steps_and_changing_clocks(tmp_path, head, cells, options, start, minutes):
    assert_runs_from(read(tmp_path, head, cells, **options), start, minutes)


def test_a_flag_counts_over_the_order_of_rows(tmp_path):
    cells = numbered(US_AUTUMN, ["01:00,N", "02:00,Y", "02:00,N", "03:00,N"])
    times = read(tmp_path, "DeliveryDate,HourEnding,DSTFlag", cells, **CHICAGO)
    assert times.utc.dt.hour.tolist() == [5, 7, 6, 8]


@pytest.mark.parametrize("hours", [range(1, 26), [25, *range(24, 0, -1)]])
def test_an_hour_25_out_of_its_place_needs_the_option(tmp_path, hours):
    cells = numbered(US_AUTUMN, hours)
    with pytest.raises(InputError, match=r"hour 25 could be .* option hour_25"):
        read(tmp_path, "OPR_DT,OPR_HR", cells, **CHICAGO)
    times = read(tmp_path, "OPR_DT,OPR_HR", cells, **CHICAGO, hour_25="repeated")
    utc_hour = dict(zip(hours, times.utc.dt.hour, strict=True))
    assert [utc_hour[hour] for hour in (1, 2, 25, 3, 24)] == [5, 6, 7, 8, 5]


@pytest.mark.parametrize(
    ("head", "cells", "message"),
    [
        ("time (XYZT)", TWO, r"column 'time \(XYZT\)': 'XYZT' is no single time zone"),
        ("time (Mars/Olympus)", TWO, "no single time zone"),
        ("time (IST)", TWO, "several time zones are called 'IST'"),
        ("time (CET or UTC)", TWO, "no single time zone"),
        ("Time zone: Mars\ntime", TWO, "title: 'Mars'"),
        ("time", on(D, "12:00 QQT|13:00 QQT"), "line 2, column 'time': 'QQT'"),
        ("time", on(D, "12:00Z|13:00"), "line 3.*lacks the others' offset"),
        ("time (CET/CEST)", on(SPRING, "01:00|02:00"), "line 3.*does not exist"),
        ("date,hour", numbered(D, [1, 2]), "time_marks"),
        ("date,period", numbered(D, [1, 2]), "period_minutes"),
        ("date,hour", numbered(AUTUMN, range(1, 26)), "25 hours.*timezone"),
        ("date,settlement period", numbered(D, [48, 49]), "line 3.*past the end"),
    ],
)
def test_what_stays_ambiguous_names_its_cause(tmp_path, head, cells, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, head, cells)


def test_it_says_how_it_read_and_what_it_overruled(tmp_path, caplog):
    assert read(tmp_path, "MTU (CET/CEST)", on(D, "12:00|12:15"), **CHICAGO).described == (
        "column 'MTU (CET/CEST)', the start of each 15-minute step, in Central European time as "
        "its header says"
    )
    assert "counts over the option timezone (America/Chicago)" in caplog.text


def _counted(start, end):
    return f"{start:%Y,%m,%d},{(start - start.normalize()) // (end - start) + 1}"


_SPELLINGS = {
    "time ({})": lambda start, end: f"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}",
    "intervalEnd ({})": lambda start, end: f"{end:%Y-%m-%d %H:%M}",
    "END_TIME ({})": lambda start, end: f"{start.tz_localize(None) + (end - start)}",
    "Times are in {}\nDate,From-To": lambda start, end: f"{start:%Y%m%d,%H:%M}-{end:%H:%M}",
    "time,tz": lambda start, end: f"{start:%d %b %Y %I:%M %p,%Z}",
    "MTU": lambda start, end: f"{start:%Y-%m-%d %H:%M%z} - {end:%Y-%m-%d %H:%M%z}",
    "Year,Month,Day,Period ({})": _counted,
}


@settings(max_examples=14)
@given(
    head=st.sampled_from(sorted(_SPELLINGS)),
    zone=st.sampled_from(["Europe/Berlin", "Europe/London", "America/Chicago"]),
    change=st.sampled_from([0, 1]),
    minutes=st.sampled_from([30, 60]),
)
def test_any_spelling_survives_a_change_of_the_clocks(tmp_path, head, zone, change, minutes):
    day = pd.Timestamp(((US_SPRING, US_AUTUMN) if "America" in zone else (SPRING, AUTUMN))[change])
    ends = (day + pd.Timedelta(days=days) for days in (-1, 2))
    edges = pd.date_range(*ends, freq=f"{minutes}min", tz=zone)
    cells = "|".join(_SPELLINGS[head](*pair) for pair in pairwise(edges))
    assert read(tmp_path, head.format(zone), cells).utc.tolist() == edges[:-1].tolist()


@pytest.mark.parametrize("shown", ["as the clock shows it", "as its start and its step"])
@pytest.mark.parametrize("day", [SPRING, AUTUMN])
def test_ends_survive_a_change_of_both_the_clocks_and_the_step(tmp_path, shown, day):
    hours = pd.date_range(day, periods=14, freq="h", tz="Europe/Madrid")
    edges = [*hours, *pd.date_range(hours[-1], periods=20, freq="15min")[1:]]
    ends = [b if "clock" in shown else a.tz_localize(None) + (b - a) for a, b in pairwise(edges)]
    cells = "|".join(f"{end:%Y-%m-%d %H:%M}" for end in ends)
    assert read(tmp_path, "end", cells, **MADRID).utc.tolist() == edges[:-1]


def test_zones_in_words_are_read_or_refused():
    assert zone_in("time_utc_plus_1", "header").clocks == (fixed(1),)
    for header in ("Hora (hora peninsular)", "Sluttid (svensk tid)"):
        assert zone_in(header, "header").clocks == ()
