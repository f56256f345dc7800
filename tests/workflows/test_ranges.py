"""A range is secure only if each day was run, on its inputs, from the day before."""

import gzip
import json
import logging
import shutil
from pathlib import Path

import pytest

import testbed
from tests.builders import gaussian_history, long_frame
from tests.report.test_report import Page

STORED = Path(__file__).parents[1] / "record" / "stored" / "145d0b3" / "range"
ONE, TWO, THREE = DATES = "2026-03-10", "2026-03-11", "2026-03-12"


@pytest.fixture
def folder(tmp_path):
    """Three secure days as release 145d0b3 wrote them, beside their case."""
    shutil.copytree(STORED, tmp_path / "case")
    (tmp_path / "days").mkdir()
    for day in DATES:
        unpack(day, tmp_path / "days" / f"{day}.nc")
    return tmp_path / "days"


def unpack(name, path):
    path.write_bytes(gzip.decompress((STORED / f"{name}.nc.gz").read_bytes()))


def run(folder, first, last, settings=None, **options):
    case = testbed.load_case(folder.parent / "case", settings)
    return testbed.run_days(case, first, last, folder, **options)


def edit_series(folder, old, new):
    path = folder.parent / "case" / "series.csv"
    path.write_text(path.read_text().replace(old, new))


def stop_the_oil_unit(folder):
    """It then has to rest when the second day needs it."""
    edit_series(folder, "10T12:00Z,250", "10T12:00Z,60")


def report(folder):
    found = testbed.write_range_report(folder, folder.parent / "page.html")
    page = Page(folder.parent / "page.html")
    assert found.secure == (page.tone == "secure") == found.model_dump()["secure"]
    assert testbed.RangeResult.model_validate_json(found.model_dump_json()) == found
    tones = {choice["step"]: choice["tone"] for choice in page.data["choices"]}
    for doubt in found.doubts:
        assert tones.get(doubt.date) != "secure" and f"{doubt.date} Secure" not in page.text
    return found, page.text


def kinds(found):
    return {doubt.date: doubt.kind for doubt in found.doubts}


def test_a_released_folder_opens_whole_and_its_continuity_is_checked(folder):
    found, _ = report(folder)
    assert (found.secure, tuple(found.days)) == (True, DATES)
    unpack("restarted", folder / f"{TWO}.nc")
    found, text = report(folder)
    assert tuple(found.days) == DATES
    assert kinds(found) == {TWO: "does not follow", THREE: "does not follow"}
    assert "from the day before: it starts from another state of coal, oil" in text


def test_a_file_under_another_date_is_not_that_days_run(folder):
    shutil.copy(folder / f"{THREE}.nc", folder / "2026-03-13.nc")
    found, text = report(folder)
    assert not found.secure and f"2026-03-13: Its file holds a run of {THREE}" in text


def test_a_stop_is_told_and_the_files_behind_it_stay_but_do_not_count(folder, command):
    before = (folder / f"{TWO}.nc").read_bytes()
    stop_the_oil_unit(folder)
    with pytest.raises(testbed.NoScheduleError) as stop:
        run(folder, ONE, THREE)
    found, text = report(folder)
    assert (list(found.days), kinds(found)) == ([ONE], {TWO: "left out", THREE: "left out"})
    assert f"stopped at {stop.value}"[:80] in text
    assert (folder / f"{TWO}.nc").read_bytes() == before
    status, out, _ = command("report", folder, "--strict")
    assert (status, "Secure on 1 of 3 days" in out, f"stopped at {TWO}" in out) == (4, True, True)

    with pytest.raises(testbed.NoScheduleError, match=TWO):  # the unit still has to rest
        run(folder, TWO, THREE)
    run(folder, ONE, ONE)  # a command that finishes does not bring the old days back
    found, text = report(folder)
    assert list(found.days) == [ONE] and "another state of coal, oil" in text


@pytest.mark.parametrize("day", [ONE, TWO])
def test_an_interrupt_or_a_kill_leaves_no_stale_verdict(folder, caplog, day):
    def interrupt(record):
        if record.getMessage() == day:
            shutil.copytree(folder, folder.parent / "killed")
            raise KeyboardInterrupt
        return True

    caplog.set_level(logging.INFO, "testbed")
    caplog.handler.addFilter(interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(folder, ONE, THREE, seed=5)
    caplog.handler.removeFilter(interrupt)
    for left, words in ((folder, "interrupted"), (folder.parent / "killed", "killed")):
        found, text = report(left)
        assert tuple(found.days) == DATES[: DATES.index(day)]
        assert f"stopped at {day}: it was {words}" in text


def test_a_day_run_again_joins_the_days_around_it(folder):
    edit_series(folder, f"{ONE}T00:00Z,260\n{ONE}T12:00Z,250\n", "")  # the series has moved on
    run(folder, TWO, TWO, {"day.start": f"{TWO}T00:00:00Z"}, seed=7)
    found, _ = report(folder)
    assert (found.secure, [day.seed for day in found.days.values()]) == (True, [0, 7, 2])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"security.nadir_limit_hz": 0.4}, "settings differ in security.nadir_limit_hz"),
        ({"units.oil.inertia_s": 7}, "settings differ in units.oil.inertia_s"),
        ({"units.oil.initially_on": True}, "another state of oil"),
        ({}, "series differ in load_mw"),
    ],
)
def test_days_from_other_inputs_are_left_out_and_the_difference_is_named(folder, settings, words):
    if not settings:
        edit_series(folder, ",260", ",261")
    run(folder, TWO, THREE, settings)
    found, text = report(folder)
    assert kinds(found) == {ONE: "left out"}
    assert words in text and f"{TWO} does not follow" in text
    (folder / "testbed-range.json").unlink()
    assert kinds(report(folder)[0])[TWO] == "does not follow"


def test_another_history_is_another_input(folder):
    wind = [{"name": "w", "region": "a", "capacity_mw": 1}]
    edit_series(folder, "\n", ",0.5\n")
    edit_series(folder, "a_load_mw,0.5", "a_load_mw,w_mw")
    for day, seed in ((ONE, 1), (TWO, 1), (THREE, 2)):
        history = long_frame(gaussian_history(3000, seed=seed)).query("region == 'x'")
        run(folder, day, day, {"renewables": wind}, errors=history)
        assert (ONE in report(folder)[0].days) == (seed == 1)
    assert "differ in the forecast errors" in report(folder)[1]


def test_a_file_that_was_replaced_is_left_out(folder):
    run(folder, THREE, THREE)
    unpack("restarted", folder / f"{TWO}.nc")
    assert kinds(report(folder)[0]) == {TWO: "left out"}


WHOLE = {"first": ONE, "last": ONE, "runs": {}}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"first": ', "is damaged"),
        ("[]", "writes it anew"),
        (json.dumps(WHOLE | {"format_version": 2}), "Upgrade"),
        (json.dumps(WHOLE | {"last": "9999-01-01"}), "1 to 3,660 days"),
    ],
)
def test_a_damaged_manifest_is_refused(folder, text, words):
    (folder / "testbed-range.json").write_text(text)
    with pytest.raises(testbed.InputError, match=rf"(?s)testbed-range\.json.*{words}"):
        report(folder)


def test_a_reason_stays_text(folder):
    (folder / "testbed-range.json").write_text(json.dumps(WHOLE | {"stopped": "<b>x</b>"}))
    assert "<b>x</b>" in report(folder)[1]
