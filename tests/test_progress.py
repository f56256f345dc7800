import logging
import queue
import threading
from logging.handlers import QueueHandler

from testbed import progress


def test_quiet_work_reports_its_innermost_task(monkeypatch, caplog):
    monkeypatch.setattr(progress, "QUIET_S", 0.01)
    caplog.set_level(logging.INFO, progress.log.name)
    records = queue.Queue()
    monkeypatch.setattr(progress.log, "handlers", [QueueHandler(records)])
    with progress.reporting(), progress.task("outer"), progress.task("replaying", 8):
        progress.advance(2)
        other_call = threading.Thread(target=progress.advance)
        other_call.start()
        other_call.join()
        while not records.empty():
            records.get()
        messages = [records.get(timeout=60).getMessage() for _ in range(2)]
    assert messages[-1] == "replaying, 25% done"
