import threading

import pytest

from testbed.cores import cores, in_threads


def test_helpers_share_the_cores_and_keep_the_order(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "6")
    together = threading.Barrier(2, timeout=30)

    def work(item):
        together.wait()
        return item, cores()

    assert list(in_threads(work, range(8), most=2)) == [(item, 3) for item in range(8)]
    assert cores() == 6


def test_a_helpers_error_reaches_the_caller(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda item: 1 / item, [2, 1, 0, 3]))
