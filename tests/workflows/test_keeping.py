import shlex

import pytest
import xarray as xr

import testbed

RUN = "run", "two-region", "--set", "dispatch.scenarios=200", "--samples", 30, "--seed", 4


def cut_short(patch, error):
    def batches(*_):
        raise error
        yield

    patch.setattr("testbed.workflows.replaying.replay_in_turn", batches)


@pytest.mark.parametrize(("error", "status"), [(SystemExit(130), 130), (OSError("no room"), 2)])
def test_the_given_command_finishes_an_interrupted_run(
    error, status, command, monkeypatch, tmp_path
):
    (tmp_path / "my run.schedule.nc").write_text("mine")
    with monkeypatch.context() as patch:
        cut_short(patch, error)
        ended, _, err = command(*RUN, "--out", "my run.nc")
    assert ended == status
    assert (tmp_path / "my run.schedule.nc").read_text() == "mine"
    assert not (tmp_path / "my run.nc").exists()
    advice = err.partition("To go on: testbed ")[2].splitlines()[0]
    assert command(*shlex.split(advice))[0] == command(*RUN, "--out", "whole.nc")[0] == 0
    xr.testing.assert_identical(xr.load_dataset("my run.nc"), xr.load_dataset("whole.nc"))


def test_a_repair_is_kept_too(insecure_run, monkeypatch, tmp_path):
    cut_short(monkeypatch, KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        testbed.repair_run(insecure_run, tmp_path / "r.nc", settings={"dispatch.scenarios": 200})
    assert [path.name for path in tmp_path.iterdir()] == ["r.schedule.nc"]
