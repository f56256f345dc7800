"""Kernels are kept between runs, and a cache that is of no use is no error."""

import json
import os
import subprocess
import sys

import pytest

from testbed.dynamics.kernel import stored
from tests.dynamics.test_simulator import random_event

CODE = b"machine code"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TESTBED_CACHE", str(tmp_path / "kept"))
    return tmp_path / "kept"


def test_a_later_process_runs_the_kept_kernel_and_mends_a_damaged_one(folder, tmp_path):
    (event := tmp_path / "event.json").write_text(json.dumps(random_event(3, 2)))

    def simulate():
        line = [sys.executable, "-m", "testbed", "simulate", event, "--json"]
        return subprocess.run(line, capture_output=True, check=True).stdout

    first, [path] = simulate(), folder.iterdir()
    whole, written = path.read_bytes(), path.stat().st_ino
    assert (simulate(), path.stat().st_ino) == (first, written)
    path.write_bytes(whole[:-100] + bytes(100))
    assert (simulate(), path.read_bytes()) == (first, whole)


def test_a_kernel_that_others_may_write_or_that_was_renamed_is_not_run(folder):
    stored.write("one", CODE)
    [one] = folder.iterdir()
    stored.write("other", b"other code")
    [other] = set(folder.iterdir()) - {one}
    assert stored.read("one") == CODE
    other.write_bytes(one.read_bytes())
    assert stored.read("other") is None
    if hasattr(os, "getuid"):
        one.chmod(0o666)
        assert stored.read("one") is None


def test_a_folder_that_cannot_be_made_is_passed_over(folder):
    folder.write_text("a file is in the way")
    stored.write("one", CODE)
    assert stored.read("one") is None
