"""Whatever becomes of its local workers, a campaign ends, with the same file."""

import pickle
import subprocess
import sys
import threading
from contextlib import suppress

import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import testbed
from testbed.campaign import cluster
from testbed.campaign.parts import Parts
from tests.campaign.watching import batches_replayed_here

DAYS, BATCH = 400, 40
GOES_ON = "The campaign goes on in this process"


@pytest.fixture(scope="module")
def schedule(tmp_path_factory):
    path = tmp_path_factory.mktemp("workers") / "schedule.nc"
    testbed.dispatch_day(testbed.load_case("two-region", {"dispatch.security": "none"}), path)
    return path


@pytest.fixture(scope="module")
def expected(schedule):
    testbed.run_campaign(schedule, schedule.with_name("expected.nc"), samples=DAYS)
    return xr.load_dataset(schedule.with_name("expected.nc"))


def local_workers():
    return [
        child
        for child in psutil.Process().children()
        if child.status() == psutil.STATUS_ZOMBIE or cluster._WORKER_SCRIPT in child.cmdline()
    ]


@pytest.fixture
def campaign(schedule, expected, tmp_path, monkeypatch):
    """Run one, check its file and that no worker is left; give the batches replayed here."""
    here = batches_replayed_here(monkeypatch)

    def run(**options):
        before = set(local_workers())
        testbed.run_campaign(schedule, tmp_path / "c.nc", samples=DAYS, batch_size=BATCH, **options)
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "c.nc"), expected)
        assert set(local_workers()) <= before
        return here

    return run


def after_the_first_batch(monkeypatch, action):
    save = Parts.save

    def save_then_act(parts, batch, values):
        save(parts, batch, values)
        if batch.start == 0:
            action()

    monkeypatch.setattr(Parts, "save", save_then_act)


def running_workers():
    return [child for child in local_workers() if child.status() != psutil.STATUS_ZOMBIE]


def test_unpickling_a_task_imports_nothing_heavy(campaign, monkeypatch, caplog):
    tasks, submit = [], Client.submit

    def record(client, *task, **options):
        tasks.append(task)
        return submit(client, *task, **options)

    monkeypatch.setattr(Client, "submit", record)
    assert campaign(workers=1) == []
    assert GOES_ON not in caplog.text
    script = "import pickle, sys; pickle.load(sys.stdin.buffer); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(tasks[0]))
    assert b"testbed" in loaded.split()
    assert not {b"llvmlite", b"scipy", b"pandas", b"xarray"} & set(loaded.split())


def test_one_lost_worker_leaves_its_batches_to_the_other(campaign, monkeypatch):
    after_the_first_batch(monkeypatch, lambda: running_workers()[0].kill())
    assert campaign(workers=2) == []


def test_every_worker_is_killed(campaign, monkeypatch, caplog):
    after_the_first_batch(monkeypatch, lambda: [child.kill() for child in running_workers()])
    here = campaign(workers=2)
    assert range(BATCH) not in here
    assert range(DAYS - BATCH, DAYS) in here
    assert caplog.text.count(GOES_ON) == 1


def test_a_worker_freezes(campaign, monkeypatch, caplog):
    def freeze():
        running_workers()[0].suspend()
        monkeypatch.setattr(cluster, "_PATIENCE_S", 0)
        schedulers[0].worker_ttl = 0.1
        schedulers[0].loop.add_callback(check_often)

    def check_often():
        schedulers[0].periodic_callbacks["worker-ttl"].stop()
        schedulers[0].periodic_callbacks["worker-ttl"].callback_time = 100
        schedulers[0].periodic_callbacks["worker-ttl"].start()

    schedulers, processes = [], cluster._Processes
    monkeypatch.setattr(
        cluster,
        "_Processes",
        lambda scheduler, folder: schedulers.append(scheduler) or processes(scheduler, folder),
    )
    after_the_first_batch(monkeypatch, freeze)
    assert campaign(workers=1)
    assert "no local worker has answered" in caplog.text


def test_workers_fail_as_they_start(campaign, monkeypatch, caplog):
    monkeypatch.setattr(cluster, "_WORKER_SCRIPT", "raise ImportError('a broken install')")
    assert len(campaign(workers=2)) == DAYS // BATCH
    assert "every local worker has ended (status 1: ImportError: a broken install)" in caplog.text


def test_workers_hang_as_they_start(campaign, monkeypatch, caplog):
    start = cluster._Processes.start

    def start_then_lose_patience(processes, count):
        start(processes, count)
        monkeypatch.setattr(cluster, "_PATIENCE_S", 0)

    monkeypatch.setattr(cluster, "_WORKER_SCRIPT", "input()")
    monkeypatch.setattr(cluster._Processes, "start", start_then_lose_patience)
    assert len(campaign(workers=2)) == DAYS // BATCH
    assert "no local worker has answered" in caplog.text


def test_no_process_can_be_started(campaign, monkeypatch, caplog, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no-python"))
    assert len(campaign(workers=2)) == DAYS // BATCH
    assert "could not be started" in caplog.text


def test_a_shutdown_hangs(campaign, monkeypatch, caplog):
    released, closed, close = threading.Event(), threading.Event(), LocalCluster.close

    def close_when_released(local):
        released.wait()
        close(local)
        closed.set()

    monkeypatch.setattr(cluster, "_WORKER_SCRIPT", "pass")
    monkeypatch.setattr(cluster, "_CLOSE_TIMEOUT_S", 2)
    monkeypatch.setattr(LocalCluster, "close", close_when_released)
    campaign(workers=1)
    released.set()
    closed.wait()
    assert "has not shut down" in caplog.text


def test_workers_end_with_a_killed_campaign(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    script = (
        "from testbed.campaign.cluster import local_cluster\n"
        "with local_cluster(1) as cluster: print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        parent.stdout.readline()
        [worker] = psutil.Process(parent.pid).children()
        parent.kill()
    # An orphan stays a zombie where nothing reaps it, as in a container.
    while psutil.wait_procs([worker], timeout=0.1)[1]:
        with suppress(psutil.NoSuchProcess):
            if worker.status() == psutil.STATUS_ZOMBIE:
                break


def test_the_users_scheduler_is_waited_for(campaign, monkeypatch, caplog):
    def add_a_worker(record):
        if "waiting for one" in record.getMessage():
            own.scale(1)
        return True

    monkeypatch.setattr(cluster, "_REMINDER_S", 0.1)
    monkeypatch.setattr(cluster, "_PATIENCE_S", 0)
    monkeypatch.setattr(cluster.log, "filters", [add_a_worker])
    loopback = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False},
        **loopback,
    ) as own:
        assert campaign(scheduler=own.scheduler_address) == []
    assert "waiting for one" in caplog.text
