import shutil

import numpy as np
import pytest
import torch

import testbed
from testbed.dynamics.system import System
from testbed.files import bundled
from testbed.surrogate.dataset import build_training_set
from testbed.surrogate.export import encoder_to_onnx
from testbed.surrogate.network import LossTerms, PlbPinn, swing_residual
from testbed.surrogate.runtime import open_session, run_encoder
from testbed.surrogate.store import find_surrogate
from testbed.surrogate.training import physics_weight
from testbed.uncertainty.sampling import case_errors

QUICK = {
    "surrogate.events": 6000,
    "surrogate.epochs": 12,
    "surrogate.batch_size": 128,
    "surrogate.layers": [32, 32],
}


@pytest.fixture(scope="module")
def data():
    case = testbed.load_case("two-region", QUICK)
    return build_training_set(System(case), case_errors(case, None), 7)


def test_the_simulated_events_satisfy_the_physics_loss(data):
    network = PlbPinn(data, [8])
    true = network.examples(data)
    residual = swing_residual(true, true.indicators[:, :2], *true.powers.split(2, dim=1))
    assert data.stationary.mean() > 0.7
    assert residual.abs().mean() * network.power_scale < 0.2  # MW


def test_the_physics_loss_reaches_the_encoder(data):
    network = PlbPinn(data, [8])
    network(network.examples(data)).physics.backward()
    assert network.encoder[0].weight.grad.abs().sum() > 0


def test_the_weight_ramps_up_to_its_target():
    initial = LossTerms(*torch.tensor([2.0, 3.0, 4.0]))
    assert [physics_weight(initial, 0.1, epoch, 100) for epoch in (0, 15, 30, 99)] == pytest.approx(
        [0, 0.075, 0.15, 0.15]
    )


def test_onnx_equals_torch(data):
    network = PlbPinn(data, [16, 8])
    expected = network.encoder(network.examples(data).inputs).detach().numpy().clip(max=0)
    nadir_hz, rocof = run_encoder(open_session(encoder_to_onnx(network), "made"), data.inputs)
    assert nadir_hz == pytest.approx(expected[:, :2] * network.nadir_scale, abs=1e-5)
    assert rocof == pytest.approx(expected[:, 2:] * network.rocof_scale, abs=1e-5)


def test_training_learns_repeats_and_is_found(case_folder, data):
    case = testbed.load_case(case_folder, QUICK)
    card = testbed.train_surrogate(case)
    assert card.held_out["south"].nadir_mae_hz < 0.2 * data.nadir_hz.std()
    assert find_surrogate(case).card == card == testbed.train_surrogate(case)
    (case_folder / "case.onnx").write_bytes(b"other")
    with pytest.raises(testbed.InputError, match="not the model"):
        find_surrogate(case)


def test_a_card_never_replaces_another_file(case_folder):
    (case_folder / "case.json").write_text("{}")
    with pytest.raises(testbed.InputError, match="would replace"):
        testbed.train_surrogate(case_folder)


@pytest.mark.quick
@pytest.mark.parametrize("name", ["ieee118", "two-region"])
def test_the_shipped_models_are_current(name):
    assert find_surrogate(testbed.load_case(name)).card.case == name


@pytest.mark.parametrize("in_a_clone", [False, True])
def test_n_1_gets_its_own_shipped_model_wherever_it_is_run(in_a_clone, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if in_a_clone:
        shutil.copytree(bundled("models"), "models")
    found = find_surrogate(testbed.load_case("ieee118", {"security.losses": "n-1"}))
    assert found.onnx == (bundled("models") / "ieee118-n-1.onnx").read_bytes()


def test_the_shipped_model_on_events_it_has_not_seen(small, data):
    nadir_hz, _ = run_encoder(find_surrogate(small)._session, data.inputs)
    assert np.abs(nadir_hz - data.nadir_hz).mean() < 0.004


@pytest.mark.parametrize(
    "setting",
    [
        {"responses.wind.lag_s": 2},
        {"ties.0.synchronizing_mw_per_rad": 500},
        {"nominal_hz": 60},
        {"security.rocof_window_s": 0},
    ],
)
def test_a_stale_model_is_set_aside_with_a_warning(setting, caplog):
    assert find_surrogate(testbed.load_case("two-region", setting)) is None
    assert "stale" in caplog.text
