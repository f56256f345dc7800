import logging
import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import testbed
from testbed.cli import main
from testbed.files import bundled

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The public data sets, found through TESTBED_DATA."""
    folder = Path(os.environ.get("TESTBED_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set TESTBED_DATA to the folder of public data sets")
    return folder


@pytest.fixture(scope="session")
def small():
    return testbed.load_case("two-region")


@pytest.fixture(scope="session")
def secure_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "secure.nc"
    testbed.run_day("two-region", path)
    return path


@pytest.fixture(scope="session")
def insecure_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "insecure.nc"
    testbed.run_day(
        testbed.load_case("two-region", {"dispatch.security": "none"}), path, samples=400
    )
    return path


@pytest.fixture
def case_folder(tmp_path):
    """A copy of the small case to edit."""
    return Path(shutil.copytree(bundled("scenarios") / "two-region", tmp_path / "case"))


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Run the command line in this process; give its status, standard output and standard error."""
    logger = logging.getLogger("testbed")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["testbed", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code or 0, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    yield run
    logger.handlers, logger.propagate = [], True
