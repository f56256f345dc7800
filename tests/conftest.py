import logging
import os
import shutil
import sys
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import testbed
from testbed.cli import main
from testbed.files import bundled
from testbed.uncertainty import sampling

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


_SLOWEST_FIRST = "campaign", "test_docs.py", "security", "analysis", "test_studies.py", "api", "cli"


def pytest_collection_modifyitems(items):
    """The quick files come last, so that the workers finish together."""

    def rank(item):
        places = (i for i, name in enumerate(_SLOWEST_FIRST) if name in item.path.parts[-2:])
        return next(places, len(_SLOWEST_FIRST))

    items.sort(key=rank)


@pytest.fixture(scope="session", autouse=True)
def kernels_are_kept_among_the_tests_files(tmp_path_factory, worker_id):
    own = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TESTBED_CACHE", str((own if worker_id == "master" else own.parent) / "kept"))
        yield


@pytest.fixture(scope="session", autouse=True)
def synthetic_histories_are_fitted_once():
    """Most runs here share one, and its fit takes as long as the rest of a small run."""
    fit_model, fitted = sampling.fit_model, {}

    def remembered(history, options, slot_minutes):
        if history.source != sampling.SYNTHETIC:
            return fit_model(history, options, slot_minutes)
        arrays = np.array([history.forecast_mw, history.actual_mw, history.capacity_mw])
        key = (
            sha256(arrays.tobytes()).digest(),
            history.regions,
            options.model_dump_json(),
            slot_minutes,
        )
        if key not in fitted:
            fitted[key] = fit_model(history, options, slot_minutes)
        return fitted[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampling, "fit_model", remembered)
        yield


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
