"""A Dask cluster: the user's own, or processes that are started and ended here.

Dask unpickles a task in its event loop, and drops a worker whose loop stays silent. Tasks name this
module, so it imports nothing heavy at its top.
"""

import asyncio
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from testbed.cores import cores
from testbed.exceptions import InputError, require_within
from testbed.logs import logger

log = logger(__name__)

_LOOPBACK = "127.0.0.1"
_ANY_LOOPBACK_PORT = f"{_LOOPBACK}:0"
_MOST_WORKERS = 256
_CONNECT_TIMEOUT_S = 10
_REMINDER_S = 15  # between warnings that the user's scheduler has no workers
_POLL_S = 0.5
_PATIENCE_S = 120  # with local workers; on a crowded machine their imports alone can take a minute
_CLOSE_TIMEOUT_S = 15

_LOCAL_SETTINGS = {
    # Nobody sees a dashboard, so its sampling would only take time from the work.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    # On loopback, silence means a busy machine and not a broken link. Dask's own limits are 30 s.
    "distributed.comm.timeouts.connect": f"{_PATIENCE_S}s",
    "distributed.comm.timeouts.tcp": f"{_PATIENCE_S}s",
    "distributed.scheduler.worker-ttl": f"{_PATIENCE_S}s",
}
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
_REPLAYING_MODULE = "testbed.campaign.workers"
_WORKER_SCRIPT = f"import sys, {__name__} as cluster; cluster.serve(*sys.argv[1:])"

_one_local_cluster = threading.Lock()  # it changes Dask's settings and log for the whole process


class WorkersLostError(ConnectionError):
    """The local workers will give no further result."""


@dataclass(frozen=True)
class DaskCluster:
    client: Any
    threads: Callable[[], int]  # of the workers that are connected now
    watch: Callable[[], None]  # called while a result is awaited; it raises to end the wait
    watch_every_s: float

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Dask gives a lost worker's tasks to the others, or to the next that joins."""
        import cloudpickle

        task = self.client.submit(_call, cloudpickle.dumps((function, arguments)), pure=False)
        # A timeout on `result` itself would cut off a slow transfer each time it began.
        return _in_background(task.result)

    def finished(self, futures: Iterable[Future[Any]]) -> set[Future[Any]]:
        """Those that have ended, once one has or the watch is due."""
        if not (done := wait(futures, self.watch_every_s, FIRST_COMPLETED).done):
            self.watch()
        return done


def _call(packed: bytes) -> Any:
    """Every task. It is unpacked in a thread, where a slow import leaves the event loop free."""
    function, arguments = pickle.loads(packed)  # what `submit` made; never a file
    return function(*arguments)


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers and scheduler:
        raise InputError("give only one of workers and scheduler")
    require_within("workers", workers, 1, _MOST_WORKERS)


@contextmanager
def joined_cluster(scheduler: str) -> Iterator[DaskCluster]:
    """Its owner may add workers at any time, so the wait for one has no end."""
    from distributed import Client, KilledWorker

    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None

    def threads() -> int:
        return sum(client.nthreads().values())

    def remind() -> None:
        if not threads():
            log.warning("the scheduler has no workers; waiting for one")

    try:
        yield DaskCluster(client, threads, remind, _REMINDER_S)
    except (KilledWorker, CancelledError) as error:
        raise ConnectionError(f"the cluster lost a task for good: {error}") from None
    finally:
        _close(client)


@contextmanager
def local_cluster(workers: int) -> Iterator[DaskCluster]:
    """A scheduler in this process, and workers beside it. Any failure is a `WorkersLostError`.

    The workers are plain child processes: Dask's own supervisor waits without limit for one that
    is stuck in its start, both to use it and to end it.
    """
    import dask
    from distributed import Client, KilledWorker, LocalCluster

    with ExitStack() as stack:
        try:
            stack.enter_context(_one_local_cluster)
            stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
            folder = Path(stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)))
            local = LocalCluster(
                n_workers=0,
                host=_LOOPBACK,
                # Even without a dashboard it serves HTTP, by default on every interface.
                dashboard_address=_ANY_LOOPBACK_PORT,
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.callback(_close, local)
            client = Client(local, timeout=_PATIENCE_S, set_as_default=False)
            stack.callback(_close, client)
            processes = _Processes(local.scheduler, folder)
            stack.callback(processes.end)
            processes.start(workers)
        except (OSError, RuntimeError) as error:
            raise WorkersLostError(f"the local workers could not be started ({error})") from None
        try:
            yield DaskCluster(client, lambda: workers, processes.watch, _POLL_S)
        except WorkersLostError:
            raise
        except (KilledWorker, CancelledError, OSError) as error:
            raise WorkersLostError(f"the local workers lost a task ({error})") from None


class _Processes:
    """The local workers."""

    def __init__(self, scheduler: Any, folder: Path) -> None:
        self._scheduler, self._folder = scheduler, folder
        self._messages = folder / "stderr.txt"
        self._children: list[subprocess.Popen[bytes]] = []
        self._none_since: float | None = None

    def start(self, workers: int) -> None:
        # With -P and this path, a worker imports the very modules that this process does.
        command = [sys.executable, "-P", "-c", _WORKER_SCRIPT]
        environment = {
            **_ONE_THREAD,
            **os.environ,
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "TESTBED_THREADS": str(max(1, cores() // workers)),
        }
        with self._messages.open("ab") as messages:
            for _ in range(workers):
                child = subprocess.Popen(
                    [*command, self._scheduler.address, self._folder],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=messages,
                    env=environment,
                    start_new_session=True,  # Ctrl-C is for this process, which then ends them
                )
                self._children.append(child)

    def watch(self) -> None:
        if all(child.poll() is not None for child in self._children):
            said = self._messages.read_text(errors="replace").strip().splitlines()
            details = ": ".join([f"status {self._children[-1].returncode}", *said[-1:]])
            raise WorkersLostError(f"every local worker has ended ({details})")
        if self._scheduler.workers:
            self._none_since = None
        elif self._none_since is None:
            self._none_since = time.monotonic()
        elif time.monotonic() - self._none_since > _PATIENCE_S:
            raise WorkersLostError(f"no local worker has answered for {_PATIENCE_S} s")

    def end(self) -> None:
        """They hold nothing worth saving, and a kill is the one request that none can ignore."""
        for child in self._children:
            child.kill()
        for child in self._children:
            assert child.stdin
            child.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                child.wait(_CLOSE_TIMEOUT_S)


def serve(scheduler: str, folder: str) -> None:
    """The life of a local worker. Its imports are done before the scheduler hears of it."""
    import dask
    from distributed import Worker

    import_module(_REPLAYING_MODULE)
    dask.config.set(_LOCAL_SETTINGS)
    # Its last line should tell why it ended. Our own warnings are collected, and sent back.
    logging.getLogger("distributed").setLevel(logging.ERROR)
    logging.getLogger("testbed").addHandler(logging.NullHandler())

    def end_with_the_campaign() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when the parent is gone, however it went
        os._exit(0)

    async def work() -> None:
        async with Worker(
            scheduler,
            nthreads=1,
            host=_LOOPBACK,
            dashboard=False,
            dashboard_address=_ANY_LOOPBACK_PORT,
            local_directory=folder,
            memory_limit=0,  # near a limit, a worker pauses and may never go on
        ) as worker:
            await worker.finished()

    _in_background(end_with_the_campaign)
    asyncio.run(work())


def _close(resource: Any) -> None:
    """No result depends on it, so neither an error nor a hang here may hold up the campaign."""
    if not wait([_in_background(resource.close)], _CLOSE_TIMEOUT_S).done:
        log.warning("Dask has not shut down within %g s; going on", _CLOSE_TIMEOUT_S)


def _in_background(call: Callable[[], Any]) -> Future[Any]:
    """In a daemon thread: Python would wait at its exit for the threads of an executor."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome
