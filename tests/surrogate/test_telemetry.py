"""ONNX Runtime's telemetry is off. Even when these tests fail, it is never loaded with it on."""

import os
import subprocess
import sys

import matplotlib
import pytest

SWITCH = "ORT_DISABLE_TELEMETRY"

# As sitecustomize, this reaches the workers too.
GUARD = f"""
import os, sys

def guard(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        if os.environ.get("{SWITCH}") != "1":
            raise SystemExit("telemetry would be on")
        with open(os.environ["LOADED_BY"], "a") as file:
            print(os.getpid(), file=file)

sys.addaudithook(guard)
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "home").mkdir()
    (tmp_path / "sitecustomize.py").write_text(GUARD)
    environment = {
        name: value
        for name, value in os.environ.items()
        if name != SWITCH and not name.startswith("XDG_")
    } | {
        "HOME": str(tmp_path / "home"),
        "LOADED_BY": str(tmp_path / "loaded-by"),
        "MPLCONFIGDIR": matplotlib.get_cachedir(),  # pyvinecopulib loads it, and it lists fonts
        "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path]),
    }

    def run(script, *arguments, **variables):
        command = [sys.executable, "-c", script, *arguments]
        return subprocess.check_output(
            command, cwd=tmp_path, env=environment | variables, text=True
        )

    return run


def test_a_campaign_and_its_worker_write_nothing_at_home(run, insecure_run, tmp_path):
    parent = run(
        "import os, sys, testbed; print(os.getpid())\n"
        "testbed.run_campaign(sys.argv[1], 'c.nc', samples=50, workers=1)",
        insecure_run,
    )
    assert set((tmp_path / "loaded-by").read_text().split()) - {parent.strip()}
    assert list((tmp_path / "home").iterdir()) == []


def test_training_writes_nothing_at_home(run, tmp_path):
    pytest.importorskip("torch")
    run(
        "import testbed; settings = {'surrogate.events': 500, 'surrogate.epochs': 1}\n"
        "testbed.train_surrogate(testbed.load_case('two-region', settings), 'model.onnx')"
    )
    assert (tmp_path / "loaded-by").read_text()
    assert list((tmp_path / "home").iterdir()) == []


def test_the_users_choice_stands(run):
    script = f"import os, testbed.surrogate.runtime; print(os.environ['{SWITCH}'])"
    assert run(script, **{SWITCH: "0"}).strip() == "0"
