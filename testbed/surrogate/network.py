"""The PLB-PINN of (20) to (25), in standardised units."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn

from testbed.surrogate.dataset import TrainingSet

_DECODER_LAYERS = (64, 64)
_ROCOF_WEIGHT = 0.4  # against 1 for the nadir, whose limit binds far more often
_HUBER_WIDTH = 0.01  # of a standard deviation: beyond it the loss is the absolute error


class Examples(NamedTuple):
    """A training set as tensors, one row an event."""

    inputs: Tensor  # standardised
    indicators: Tensor  # nadirs, then RoCoFs, over their scales
    powers: Tensor  # responses, then exports, over the power scale
    damping: Tensor  # turns a scaled nadir into a scaled power
    disturbance: Tensor
    stationary: Tensor


class LossTerms(NamedTuple):
    encoder: Tensor
    decoder: Tensor
    physics: Tensor


def _perceptron(widths: Sequence[int]) -> nn.Sequential:
    layers: list[nn.Module] = []
    for before, after in pairwise(widths):
        layers += [nn.Linear(before, after), nn.ReLU()]
    return nn.Sequential(*layers[:-1])


class PlbPinn(nn.Module):
    """An encoder to each region's nadir and RoCoF; a decoder from nadirs to the powers there."""

    def __init__(self, data: TrainingSet, layers: Sequence[int]) -> None:
        super().__init__()
        self.regions, inputs = data.nadir_hz.shape[1], data.inputs.shape[1]
        self.input_mean = data.inputs.mean(axis=0, dtype=float)
        self.input_scale = data.inputs.std(axis=0, dtype=float).clip(min=1.0)
        self.nadir_scale = max(float(data.nadir_hz.std()), 1e-6)
        self.rocof_scale = max(float(data.rocof_hz_per_s.std()), 1e-6) / _ROCOF_WEIGHT
        self.power_scale = max(float(data.disturbance_mw.std()), 1.0)
        self.encoder = _perceptron([inputs, *layers, 2 * self.regions])
        # As in (22) it also sees the inputs: a nadir alone does not fix the powers behind it.
        self.decoder = _perceptron([self.regions + inputs, *_DECODER_LAYERS, 2 * self.regions])

    def examples(self, data: TrainingSet) -> Examples:
        def join(*arrays: object) -> Tensor:
            return torch.hstack([torch.as_tensor(array, dtype=torch.float32) for array in arrays])

        return Examples(
            inputs=join((data.inputs - self.input_mean) / self.input_scale),
            indicators=join(
                data.nadir_hz / self.nadir_scale, data.rocof_hz_per_s / self.rocof_scale
            ),
            powers=join(data.response_mw, data.export_mw) / self.power_scale,
            damping=join(data.damping_mw_per_hz) * (self.nadir_scale / self.power_scale),
            disturbance=join(data.disturbance_mw) / self.power_scale,
            stationary=join(data.stationary),
        )

    def forward(self, batch: Examples) -> LossTerms:
        indicators = self.encoder(batch.inputs)
        nadir = indicators[:, : self.regions]
        powers = self.decoder(torch.hstack([nadir, batch.inputs]))
        response, export = powers.split(self.regions, dim=1)
        return LossTerms(
            encoder=nn.functional.smooth_l1_loss(indicators, batch.indicators, beta=_HUBER_WIDTH),
            decoder=nn.functional.mse_loss(powers, batch.powers),
            physics=swing_residual(batch, nadir, response, export).square().mean(),
        )


def swing_residual(batch: Examples, nadir: Tensor, response: Tensor, export: Tensor) -> Tensor:
    """(24) at the nadir, where the inertial term is zero."""
    return (batch.damping * nadir - response + export + batch.disturbance) * batch.stationary
