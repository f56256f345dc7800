"""Train the PLB-PINN, and export its encoder with a card."""

import math
import threading

import numpy as np
import torch

from testbed.case import settings
from testbed.dynamics.system import System
from testbed.logs import logger
from testbed.surrogate.card import Card, HeldOutError, digest, fingerprint
from testbed.surrogate.dataset import TrainingSet
from testbed.surrogate.export import encoder_to_onnx
from testbed.surrogate.network import Examples, LossTerms, PlbPinn
from testbed.surrogate.runtime import Surrogate, open_session, run_encoder

log = logger(__name__)

_TRAINING_SHARE = 0.8
_RAMP_SHARE = 0.3  # of the epochs
_REPORTS = 6

_seeding = threading.Lock()  # torch's random numbers are the whole process's


def train(system: System, data: TrainingSet, seed: int) -> Surrogate:
    """Fit on the first four fifths of the events, and measure the exported model on the rest."""
    recipe = system.case.spec.surrogate
    split = int(_TRAINING_SHARE * len(data.inputs))
    with _seeding, torch.random.fork_rng():
        torch.manual_seed(seed)
        network = PlbPinn(data, recipe.layers)
        _fit(network, Examples(*(tensor[:split] for tensor in network.examples(data))), recipe)
    onnx = encoder_to_onnx(network)
    nadir_hz, rocof = run_encoder(open_session(onnx, system.case.spec.name), data.inputs[split:])
    nadir_error = np.abs(nadir_hz - data.nadir_hz[split:])
    rocof_error = np.abs(rocof - data.rocof_hz_per_s[split:])
    ranges = zip(data.inputs[:split].min(axis=0), data.inputs[:split].max(axis=0), strict=True)
    card = Card(
        case=system.case.spec.name,
        physics=fingerprint(system),
        onnx_sha256=digest(onnx),
        seed=seed,
        layers=recipe.layers,
        events=len(data.inputs),
        epochs=recipe.epochs,
        input_ranges=dict(zip(system.input_names, ranges, strict=True)),
        deepest_nadir_hz=data.nadir_hz[:split].min(),
        held_out={
            region: HeldOutError(
                nadir_mae_hz=nadir_error[:, z].mean(),
                nadir_max_error_hz=nadir_error[:, z].max(),
                rocof_mae_hz_per_s=rocof_error[:, z].mean(),
            )
            for z, region in enumerate(system.case.region_names)
        },
    )
    return Surrogate(onnx, card)


def physics_weight(initial: LossTerms, gamma: float, epoch: int, epochs: int) -> float:
    """(26) to (28). The "initial values" of (26) are the untrained network's three losses."""
    target = gamma * float(initial.encoder * initial.decoder / (initial.physics + 1e-8))
    return target * min(1.0, epoch / (_RAMP_SHARE * epochs))


def _fit(network: PlbPinn, examples: Examples, recipe: settings.SurrogateOptions) -> None:
    events = len(examples.inputs)
    optimiser = torch.optim.AdamW(
        network.parameters(), recipe.learning_rate, weight_decay=1e-4, fused=True
    )
    steps = recipe.epochs * math.ceil(events / recipe.batch_size)
    rate = None
    if recipe.schedule == "one-cycle":
        rate = torch.optim.lr_scheduler.OneCycleLR(
            optimiser, recipe.learning_rate, total_steps=steps + 10, pct_start=0.15
        )
    with torch.no_grad():
        initial = network(Examples(*(tensor[:20_000] for tensor in examples)))
    for epoch in range(recipe.epochs):
        weight = physics_weight(initial, recipe.physics_weight, epoch, recipe.epochs)
        order = torch.randperm(events)
        batches = (tensor[order].split(recipe.batch_size) for tensor in examples)
        for batch in zip(*batches, strict=True):
            losses = network(Examples(*batch))
            optimiser.zero_grad()
            (
                losses.encoder + recipe.decoder_weight * losses.decoder + weight * losses.physics
            ).backward()
            optimiser.step()
            if rate:
                rate.step()
        if (epoch + 1) % math.ceil(recipe.epochs / _REPORTS) == 0:
            log.info(
                "epoch %d of %d: losses %.4f encoder, %.4f decoder, %.4f physics",
                epoch + 1,
                recipe.epochs,
                *(loss.item() for loss in losses),
            )
