import subprocess
import sys
from pathlib import Path

import pytest

# Locking a held mutex never returns, and no signal interrupts it.
STUCK = """
import ctypes

def test_stuck():
    libc, mutex = ctypes.CDLL(None), ctypes.create_string_buffer(128)
    libc.pthread_mutex_init(mutex, None)
    libc.pthread_mutex_lock(mutex)
    libc.pthread_mutex_lock(mutex)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX threads")
@pytest.mark.parametrize(
    ("options", "sign"), [([], "Timeout"), (["-n", "1"], "crashed while running")]
)
def test_a_test_that_is_stuck_in_c_is_ended(tmp_path, pytestconfig, options, sign):
    assert float(pytestconfig.getini("timeout")) > 0
    (tmp_path / "test_stuck.py").write_text(STUCK)
    settings = Path(__file__).parents[1] / "pyproject.toml"
    command = [sys.executable, "-m", "pytest", "-c", settings, "--rootdir", tmp_path]
    ran = subprocess.run(
        [*command, "--timeout", "1", *options, tmp_path], capture_output=True, text=True
    )
    assert ran.returncode == 1
    assert sign in ran.stdout
