import logging
import queue
from logging.handlers import QueueHandler

from testbed import progress
from testbed.dispatch.solver import _SolverLog


def test_quiet_work_reports_its_innermost_task(monkeypatch, caplog):
    monkeypatch.setattr(progress, "QUIET_S", 0.01)
    caplog.set_level(logging.INFO, progress.log.name)
    records = queue.Queue()
    monkeypatch.setattr(progress.log, "handlers", [QueueHandler(records)])
    with progress.task("outer"), progress.task("replaying", 8):
        progress.advance(2)
        with progress.reporting():
            assert records.get(timeout=60).getMessage() == "replaying, 25% done"


def test_the_gap_is_read_from_the_solvers_table():
    log = _SolverLog()
    log.write("         0       0         0   0.00%   1941440.1  inf     inf   0  0  0   0  0.1s\n")
    assert log.latest is None
    log.write(
        " L       0       0         0   0.00%   1958196.8  1977643.3  0.98%  9  7  0  5  7s\n"
    )
    assert log.latest == (1977643.3, 0.98 / 100)
