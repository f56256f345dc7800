"""The encoder as plain matrices, and bounds on its neurons over a box of inputs."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.surrogate.runtime import Surrogate


class Layer(NamedTuple):
    weight: Floats  # [neuron, input]
    bias: Floats  # [neuron]


def encoder_layers(surrogate: Surrogate) -> list[Layer]:
    """A ReLU follows each but the last, which gives the nadirs and then the RoCoFs."""
    import onnx

    graph = onnx.load_from_string(surrogate.onnx).graph
    arrays = {t.name: onnx.numpy_helper.to_array(t).astype(float) for t in graph.initializer}
    return [
        Layer(*(arrays[name] for name in node.input[1:]))
        for node in graph.node
        if node.op_type == "Gemm"
    ]


def sums(layers: list[Layer], inputs: Floats) -> list[Floats]:
    """Every layer's values before its ReLU."""
    found: list[Floats] = []
    for weight, bias in layers:
        found.append(weight @ inputs + bias)
        inputs = found[-1].clip(min=0)
    return found


def neuron_bounds(layers: list[Layer], low: Floats, high: Floats) -> list[tuple[Floats, Floats]]:
    """Each layer's least and greatest sums.

    Every bound is the tighter of interval arithmetic and of substituting each earlier ReLU's linear
    envelope back to the inputs, which keeps track of how neurons move together.
    """
    bounds: list[tuple[Floats, Floats]] = []
    for depth, (weight, bias) in enumerate(layers):
        slopes, offsets = np.vstack([weight, -weight]), np.concatenate([bias, -bias])
        box = np.clip(bounds[-1], 0, None) if bounds else (low, high)
        by_intervals = offsets + slopes.clip(min=0) @ box[1] + slopes.clip(max=0) @ box[0]
        for (earlier, earlier_bias), (least, most) in zip(
            reversed(layers[:depth]), reversed(bounds), strict=True
        ):
            chord = most.clip(min=0) / np.maximum(most.clip(min=0) - least.clip(max=0), 1e-300)
            offsets = offsets - slopes.clip(min=0) @ (chord * least.clip(max=0))
            slopes = slopes.clip(min=0) * chord + slopes.clip(max=0) * (most > -least)
            slopes, offsets = slopes @ earlier, offsets + slopes @ earlier_bias
        tops = np.minimum(
            by_intervals, offsets + slopes.clip(min=0) @ high + slopes.clip(max=0) @ low
        )
        bounds.append((-tops[len(bias) :], tops[: len(bias)]))
    return bounds
