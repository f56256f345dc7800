import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import InputError
from testbed.case.settings import Uncertainty
from testbed.readers.history.loading import read_history
from tests.builders import gaussian_history, long_frame

# Long enough to pass the 12th of a month, after which the order of day and month shows.
HISTORY = gaussian_history(rows=13 * 96)
FRAME = long_frame(HISTORY)


def read(path, **options):
    return read_history(path, Uncertainty(**options))


def assert_is_the_history(found):
    assert (found.regions, found.start, found.step_minutes) == (("x", "y"), HISTORY.start, 15)
    assert found.actual_mw == pytest.approx(HISTORY.actual_mw, abs=0.006)
    assert found.capacity_mw == pytest.approx(HISTORY.capacity_mw)


@given(
    style=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "utf-32"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    dates=st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y/%m/%d %H:%M",
            "%d.%m.%Y %H:%M",
            "%d/%m/%y %H:%M",
            "%m/%d/%Y %I:%M %p",
            "%d-%b-%Y %H:%M:%S",
            "%d %B %Y %H:%M",
            "%Y%m%d %H:%M",
        ]
    ),
    title=st.sampled_from(["", "Wind data, März 2025\n\n", "Exported;2025-02-01\n;;\n"]),
    shuffled=st.booleans(),
    upper=st.booleans(),
)
def test_an_ordinary_file_reads_as_a_clean_one(
    tmp_path, style, encoding, line_end, dates, title, shuffled, upper
):
    frame = FRAME.sample(frac=1, random_state=0) if shuffled else FRAME
    frame = frame.rename(columns=str.upper) if upper else frame
    text = frame.to_csv(index=False, sep=style[0], decimal=style[1], date_format=dates)
    (tmp_path / "h.csv").write_bytes((title + text + "\n").replace("\n", line_end).encode(encoding))
    assert_is_the_history(read(tmp_path / "h.csv"))


def test_a_wide_workbook_in_mwh(tmp_path):
    wide = FRAME.assign(time=FRAME.time.dt.tz_localize(None)).pivot(index="time", columns="region")
    wide.columns = [f"{region} {name.removesuffix('_mw')} [MWh]" for name, region in wide.columns]
    (wide / 4).to_excel(tmp_path / "h.xlsx", startrow=2)
    assert_is_the_history(read(tmp_path / "h.xlsx"))


def test_unsound_readings_are_dropped_and_counted(tmp_path, caplog):
    frame = FRAME.astype({"actual_mw": object})
    frame.loc[[0, 1, 4, 6, 8], "actual_mw"] = ["", "n/a", "-", 1000.5, -9999]
    frame.to_csv(tmp_path / "h.csv", index=False)
    found = read(tmp_path / "h.csv")
    assert np.flatnonzero(~found.usable).tolist() == [0, 2, 3, 4]
    assert "dropped 3 blank readings, 1 far below zero and 1 above capacity" in caplog.text


def test_the_repeated_hour(tmp_path):
    times = FRAME.time + (pd.Timestamp("2025-10-27", tz="UTC") - FRAME.time[0])
    local = times.dt.tz_convert("America/New_York").dt.tz_localize(None)
    FRAME.assign(time=local).to_csv(tmp_path / "h.csv", index=False)
    with pytest.raises(InputError, match=r"comes twice.*timezone"):
        read(tmp_path / "h.csv")
    found = read(tmp_path / "h.csv", timezone="America/New_York")
    assert found.start == np.datetime64("2025-10-27")
    assert found.actual_mw == pytest.approx(HISTORY.actual_mw, abs=0.006)


@pytest.mark.parametrize(
    ("rows", "message", "options", "actual_mw"),
    [
        (
            ["01/02/2025 00:00;5;4", "01/02/2025 00:15;5;3"],
            "date_order",
            {"date_order": "day-first"},
            4,
        ),
        (
            ["2025-02-01 00:00;1.500;1.250", "2025-02-01 00:15;900;3"],
            "decimal",
            {"decimal": "comma"},
            1250,
        ),
    ],
)
def test_an_ambiguous_file_names_the_option(tmp_path, rows, message, options, actual_mw):
    (tmp_path / "h.csv").write_text("\n".join(["time;forecast;actual", *rows]))
    with pytest.raises(InputError, match=message):
        read(tmp_path / "h.csv")
    found = read(tmp_path / "h.csv", **options)
    assert (found.start, found.actual_mw[0, 0]) == (np.datetime64("2025-02-01"), actual_mw)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\1", "not a text file"),
        ("tíme,föö".encode() + b"\xff", "not utf-8 at byte 11"),
        (b"time,forecast,actual\n2025-01-01,1,2\n#VALUE!,1,2\n", "line 3"),
        (b"PK\x03\x04 cut off", "xlsx"),
        (b"time,forecast,actual\n", "no rows"),
        (b"time,forecast\n2025-01-01,1\n", "no actual column"),
        (
            b"time,forecast,actual\n2025-01-01,1,2\n2025-01-02,1,two\n",
            "line 3, column 'actual': 'two'",
        ),
        (b"time,forecast,actual\n2025-01-01,1,2\n2025-01-02,1,inf\n", "'inf' is not a number"),
        (b"time,forecast,actual\n2025-01-01,1,2\nsoon,1,2\n", "line 3, column 'time': 'soon'"),
        (b"time,forecast,actual\n2025-01-01,1,2\n2025-01-02,1,2,5\n", "line 3: 4 cells"),
        (b"time,forecast,actual\n2025-01-01,1,\n2025-01-02,1,\n", "has no data"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, content, message):
    (tmp_path / "h.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "h.csv")


def test_units_totals_comments_and_stray_spellings(tmp_path):
    frame = FRAME.copy()
    frame.loc[0, "region"] = "X."
    header, *rows = frame.to_csv(index=False).splitlines()
    lines = [header, "UTC,,MW,MW,MW", "# checked, twice", *rows, "Total,,1,2,3"]
    (tmp_path / "h.csv").write_text("\n".join(lines))
    assert_is_the_history(read(tmp_path / "h.csv"))
