import errno
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.campaign.parts import Parts, open_parts
from testbed.campaign.running import plan_batches
from testbed.campaign.stopping import looks
from testbed.security.statistics import binomial_bounds
from tests.builders import gaussian_history, long_frame
from tests.campaign.watching import batches_replayed_here

DAYS = 1500


@pytest.fixture(scope="module")
def expected(secure_run, tmp_path_factory):
    path = tmp_path_factory.mktemp("campaign") / "c.nc"
    testbed.run_campaign(secure_run, path, samples=DAYS)
    return xr.load_dataset(path)


@pytest.fixture
def campaign(secure_run, tmp_path):
    def run(**options):
        run.verdict = testbed.run_campaign(
            secure_run, tmp_path / "c.nc", **{"samples": DAYS} | options
        )
        return xr.load_dataset(tmp_path / "c.nc")

    return run


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.quick
def test_days_are_fresh_and_the_replay_is_the_runs(expected, campaign, secure_run):
    run = xr.load_dataset(secure_run)
    days = np.concatenate([expected.forecast_error_mw, run.forecast_error_mw])
    assert len(np.unique(days, axis=0)) == DAYS + 10_000
    xr.testing.assert_identical(campaign(samples=10_000, seed=0), run)


def test_local_workers_change_nothing_and_stay_on_loopback(expected, campaign, monkeypatch):
    listening, save = set(), Parts.save

    def look_then_save(*arguments):
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            with suppress(psutil.NoSuchProcess):  # a starting worker has helpers that soon end
                listening.update(c.laddr for c in process.net_connections() if c.status == "LISTEN")
        save(*arguments)

    monkeypatch.setattr(Parts, "save", look_then_save)
    xr.testing.assert_identical(campaign(workers=2, batch_size=333), expected)
    assert len(listening) >= 3
    assert {address.ip for address in listening} == {"127.0.0.1"}


def test_a_real_scheduler_that_loses_a_worker(expected, campaign, tmp_path, tmp_path_factory):
    def start(*arguments):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *loopback]
        return subprocess.Popen(
            command, cwd=tmp_path_factory.mktemp("node"), stderr=subprocess.DEVNULL
        )

    def kill_one():
        wait_for(lambda: len(list(tmp_path.glob("c.nc.parts/*.npz"))) >= 2)
        nodes[1].kill()

    contact = str(tmp_path / "scheduler.json")
    nodes = [start("scheduler", "--port", "0", "--scheduler-file", contact)]
    try:
        nodes += [
            start("worker", "--scheduler-file", contact, "--no-nanny", "--nthreads", "1")
            for _ in range(2)
        ]
        with Client(scheduler_file=contact, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        killer = threading.Thread(target=kill_one)
        killer.start()
        found = campaign(scheduler=address, batch_size=100)
        killer.join()
        assert nodes[1].wait() == -signal.SIGKILL
    finally:
        for node in nodes:
            node.kill()
            node.wait()
    xr.testing.assert_identical(found, expected)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_kill_and_resume(expected, campaign, secure_run, tmp_path, number, monkeypatch):
    arguments = [
        "campaign",
        secure_run,
        "--samples",
        str(DAYS),
        "--batch-size",
        "10",
        "--out",
        "c.nc",
    ]
    # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
    script = "from signal import *; signal(SIGINT, default_int_handler)\n"
    script += "import testbed.cli; testbed.cli.main()"
    with subprocess.Popen(
        [sys.executable, "-c", script, *arguments], cwd=tmp_path, stderr=subprocess.PIPE
    ) as process:
        wait_for(lambda: len(list(tmp_path.glob("c.nc.parts/*.npz"))) >= 4)
        process.send_signal(number)
        said = process.stderr.read()
    assert process.returncode != 0 and b"Traceback" not in said
    assert (b"the same command resumes" in said) == (number == signal.SIGINT)
    assert not (tmp_path / "c.nc").exists()
    for options, changed in [
        ({"seed": 9}, "seed"),
        ({"error_scale": 2}, "errors"),
        ({"settings": {"security.beta": 0.9}}, "settings"),
    ]:
        with pytest.raises(testbed.InputError, match=f"other inputs .*{changed}"):
            campaign(**options)
    (tmp_path / "c.nc.parts" / "10-20.npz").write_bytes(b"torn")
    replayed = batches_replayed_here(monkeypatch)
    xr.testing.assert_identical(campaign(), expected)
    assert replayed[0] == range(10, 20)
    assert replayed[1].start >= 40
    assert [path.name for path in tmp_path.iterdir()] == ["c.nc"]


@pytest.mark.parametrize("failing_sync", [3, 5], ids=["in a batch", "in the run file"])
def test_a_full_disk_and_resume(expected, campaign, tmp_path, monkeypatch, failing_sync):
    calls = []

    def sync(_):
        calls.append(1)
        if len(calls) == failing_sync:
            raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "c.nc").write_text("old")
    monkeypatch.setattr("os.fsync", sync)
    with pytest.raises(OSError, match=r"No space left.*same command resumes"):
        campaign(batch_size=500)
    assert (tmp_path / "c.nc").read_text() == "old"
    xr.testing.assert_identical(campaign(batch_size=500), expected)


def test_one_campaign_at_a_time_and_no_folder_is_taken_over(campaign, tmp_path):
    with (
        open_parts(tmp_path / "c.nc", {}),
        pytest.raises(testbed.InputError, match="another campaign"),
    ):
        campaign()
    (tmp_path / "c.nc.parts").mkdir()
    (tmp_path / "c.nc.parts" / "notes.txt").write_text("mine")
    with pytest.raises(testbed.InputError, match="in the way"):
        campaign()


@given(st.integers(1, 3000), st.integers(1, 700), st.integers(1, 700), st.randoms())
def test_batches_cover_every_day_once(samples, size, earlier_size, random):
    stops = looks(samples, 0.1)
    finished = [batch for batch in plan_batches([], stops, earlier_size) if random.random() < 0.5]
    batches = plan_batches(finished, stops, size)
    assert [day for batch in batches for day in batch] == list(range(samples))
    assert set(finished) <= set(batches)
    assert set(stops) <= {batch.stop for batch in batches}


def test_it_stops_at_the_width_whatever_the_batches(campaign):
    found = campaign(samples=100_000, width=0.02, batch_size=700)
    worst = campaign.verdict.worst_slot.violation_probability
    assert found.sizes["sample"] in (1024, 2048)
    assert worst.high - worst.low <= 0.02
    hits = np.array(round(worst.value * found.sizes["sample"]))
    assert worst.high == pytest.approx(binomial_bounds(hits, found.sizes["sample"], 0.05 / 9)[1])
    xr.testing.assert_identical(campaign(samples=100_000, width=0.02), found)


def test_the_bounds_hold_at_every_look_at_once():
    sizes, chance = np.array(looks(100_000, 0.01)), 0.03
    hits = (
        np.random.default_rng(0)
        .binomial(np.diff(sizes, prepend=0), chance, (4000, len(sizes)))
        .cumsum(axis=1)
    )

    def ever_wrong(risk):
        return (binomial_bounds(hits, sizes, risk)[1] < chance).any(axis=1).mean()

    assert ever_wrong(0.05 / len(sizes)) <= 0.05 < ever_wrong(0.05)


def test_scaled_errors(expected, campaign):
    found = campaign(error_scale=1.5)
    assert found.forecast_error_mw.values == pytest.approx(
        1.5 * expected.forecast_error_mw.values, abs=1e-3
    )
    assert campaign.verdict.verdict == "not secure"


def test_another_model_and_measured_days(campaign, tmp_path):
    history = gaussian_history(rows=30 * 96, std_mw=(20, 30))
    history.actual_mw[96 + 40] = np.nan
    long_frame(history).to_csv(tmp_path / "h.csv", index=False)
    mapping = {"uncertainty.mapping": {"north": "x", "south": "y"}}
    found = campaign(errors=tmp_path / "h.csv", settings=mapping)
    assert found.forecast_error_mw[:, :, 1].std() == pytest.approx(30 * 0.3, rel=0.1)
    found = campaign(measured=tmp_path / "h.csv", settings=mapping)
    happened_mw = np.delete(history.error_mw[:, 1].reshape(30, 96), 1, axis=0)[:, 24:72:4]
    assert found.forecast_error_mw[:, :, 1].values == pytest.approx(0.3 * happened_mw, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 0}, "samples is 0"),
        ({"workers": -1}, "workers is -1"),
        ({"width": float("nan")}, "width is nan"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "only one of"),
        ({"settings": {"units.N1.inertia_s": 1}}, "already made"),
    ],
)
def test_bad_arguments(campaign, tmp_path, options, message):
    with pytest.raises(testbed.InputError, match=message):
        campaign(**options)
    assert list(tmp_path.iterdir()) == []
