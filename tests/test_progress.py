import logging
import queue
from logging.handlers import QueueHandler

from testbed import progress


def test_quiet_work_reports_its_innermost_task(monkeypatch, caplog):
    monkeypatch.setattr(progress, "QUIET_S", 0.01)
    caplog.set_level(logging.INFO, progress.log.name)
    records = queue.Queue()
    monkeypatch.setattr(progress.log, "handlers", [QueueHandler(records)])
    with progress.task("outer"), progress.task("replaying", 8):
        progress.advance(2)
        with progress.reporting():
            assert records.get(timeout=60).getMessage() == "replaying, 25% done"
