"""JSON records, repeated rows, sums, and the pairing of a history's columns."""

import json

import numpy as np
import pytest

import testbed
from testbed import InputError
from testbed.case.settings import Uncertainty
from testbed.readers.history.loading import read_history
from testbed.readers.tables import table

T = [f"2025-05-05T0{hour}:00Z" for hour in range(3)]
RECORDS = [{"time": t, "forecast": 1.125, "measured": mw} for mw, t in enumerate(T, 1)]
PARTS = "time,region,grid,forecast_mw,actual_mw,capacity_mw\n" + "".join(
    f"{t},coast,{grid},5,{mw},10\n" for mw, t in enumerate(T, 1) for grid in ("high", "low")
)


def read(tmp_path, *texts, **options):
    paths = [tmp_path / name for name in ("actual.txt", "forecast.txt")[: len(texts)]]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return read_history(paths, Uncertainty(**options))


def csv(header, *rows):
    return "\n".join([header, *(f"{t},{row}" for t, row in zip(T, rows, strict=False))])


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=1),
        json.dumps({"total": 3, "links": [{"rel": "self"}], "results": RECORDS}),
        json.dumps({"records": [{"record_timestamp": T[0], "fields": r} for r in RECORDS]}),
        json.dumps({"response": {"data": RECORDS}}),
        json.dumps({key: [r[key] for r in RECORDS] for key in RECORDS[0]}),
        json.dumps({"columns": list(RECORDS[0]), "data": [list(r.values()) for r in RECORDS]}),
        json.dumps({"timeZone": "UTC", "data": RECORDS}).replace(':00Z"', ':00"'),
        json.dumps(RECORDS).replace("forecast", "dayaheadforecast").replace("measured", "actualMW"),
        "\n".join(map(json.dumps, RECORDS)),
        f"```json\n// saved by hand\n{json.dumps(RECORDS)}\n```\n",
    ],
    ids=range(10),
)
def test_json_records(tmp_path, text):
    found = read(tmp_path, text, timezone="Asia/Tokyo")
    assert found.start == np.datetime64("2025-05-05")
    assert found.error_mw[:, 0].tolist() == [0.125, -0.875, -1.875]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("[" * 100_000, {}, "nested deeper"),
        ('[{"a":' * 15 + "1" + "}]" * 15, {}, "nested deeper"),
        ('[{"time": 1,}]', {}, "line 1, column 1[23]: not valid JSON"),
        ('{"error": "busy"}', {}, "no list of records"),
        ('[{"time": 1, "time": 2}]', {}, "'time' twice"),
        (json.dumps({"a": RECORDS, "b": RECORDS}), {}, "could each be meant"),
        (json.dumps(RECORDS).replace(": 2}", ': "x"}'), {}, "record 2, column 'measured'"),
        (PARTS, {}, r"line 3.*'grid' \('high' and 'low'\).*sum_over = \[\"grid\"\]"),
        (PARTS, {"sum_over": "gird"}, "Did you mean 'grid'"),
        (PARTS.replace("low", "Total"), {"sum_over": "grid"}, "a sum already"),
        (PARTS.replace("low,5", "high,6"), {}, r"'forecast_mw' \('5' and '6'\). Keep one"),
    ],
    ids=range(11),
)
def test_a_refusal_names_its_cause(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **options)


@pytest.mark.parametrize("text", [PARTS, json.dumps(RECORDS)], ids=["csv", "json"])
def test_a_table_past_the_limit_is_refused(tmp_path, monkeypatch, text):
    monkeypatch.setattr(table, "MOST_ROWS", 2)
    with pytest.raises(InputError, match="rows, above the limit of 2"):
        read(tmp_path, text)


def test_a_copy_goes_and_parts_add_up(tmp_path, caplog):
    found = read(tmp_path, PARTS + PARTS.splitlines()[1], sum_over="grid")
    assert (found.actual_mw[:, 0].tolist(), found.capacity_mw[0, 0]) == ([2, 4, 6], 20)
    assert "dropped 1 row that repeats" in caplog.text


@pytest.mark.parametrize("instead", ["", *(f"{T[1]},coast,low,5,{mw},10\n" for mw in ("", -1.5))])
def test_a_sum_without_a_part_is_missing(tmp_path, instead):
    found = read(tmp_path, PARTS.replace(f"{T[1]},coast,low,5,2,10\n", instead), sum_over="grid")
    assert (found.usable.tolist(), found.blank_readings) == ([True, False, True], 1)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (csv("time,coast_mw", 9, 9), csv("time,coast_mw", 7, 7)),
        (csv("time,HR", 90, 90), csv("time,HR", 88, 88)),
        (csv("time,coast_actual", 7, 7), csv("time,coast", 9, 9)),
        (csv("time,datasetId,value", "1,9", "1,9"), csv("time,datasetId,value", "2,7", "2,7")),
    ],
    ids=["by order", "a country, not an hour", "by one column's name", "beside an identifier"],
)
def test_two_files_never_pair_by_their_names(tmp_path, first, second):
    assert read(tmp_path, first, second).error_mw.tolist() == [[2], [2]]


def test_a_wide_history_of_one_area(tmp_path):
    header = "time,area,sun forecast,sun actual,wind forecast,wind actual"
    found = read(tmp_path, csv(header, *["ZZ,5,4,9,7"] * 2))
    assert (found.regions, found.error_mw[0].tolist()) == (("sun", "wind"), [1, 2])


def test_a_series_of_one_area_in_parts(case_folder):
    rows = [f"ZZ,2025-06-02T0{hour}:00Z,{grid},150,200,0,25" for hour in "67" for grid in "ab"]
    header = "Area,time,grid,north_load_mw,south_load_mw,north_pv_mw,south_wind_mw"
    (case_folder / "series.csv").write_text("\n".join([header, *rows, rows[0]]))
    case = testbed.load_case(case_folder, {"day.sum_over": "grid"})
    assert case.load_mw.tolist() == [[300, 400]] * 2
