"""The encoder as an ONNX graph from and to physical units."""

import numpy as np
from onnx import TensorProto, checker, helper, numpy_helper
from torch import nn

from testbed.surrogate.network import PlbPinn
from testbed.surrogate.runtime import INPUT, OUTPUTS

# Old enough for every ONNX Runtime that the package accepts.
_OPSET, _IR_VERSION = 17, 8


def encoder_to_onnx(network: PlbPinn) -> bytes:
    """The scaling is folded into the first and last layers, which leaves a plain ReLU network."""
    linear = [layer for layer in network.encoder if isinstance(layer, nn.Linear)]
    weights = [layer.weight.detach().double().numpy() for layer in linear]
    biases = [layer.bias.detach().double().numpy() for layer in linear]
    weights[0] = weights[0] / network.input_scale
    biases[0] = biases[0] - weights[0] @ network.input_mean
    scale = np.repeat([network.nadir_scale, network.rocof_scale], network.regions)
    weights[-1], biases[-1] = weights[-1] * scale[:, None], biases[-1] * scale

    constants = {"zero": np.zeros(())}
    nodes, signal = [], INPUT
    for index, (weight, bias) in enumerate(zip(weights, biases, strict=True)):
        constants |= {f"weight{index}": weight, f"bias{index}": bias}
        inputs = [signal, f"weight{index}", f"bias{index}"]
        nodes.append(helper.make_node("Gemm", inputs, [f"sum{index}"], transB=1))
        signal = f"layer{index}"
        if index < len(weights) - 1:
            nodes.append(helper.make_node("Relu", [f"sum{index}"], [signal]))
        else:  # neither indicator is ever positive
            nodes.append(helper.make_node("Min", [f"sum{index}", "zero"], [signal]))
    nodes.append(helper.make_node("Split", [signal], list(OUTPUTS), axis=1))
    graph = helper.make_graph(
        nodes,
        "encoder",
        [helper.make_tensor_value_info(INPUT, TensorProto.FLOAT, ["event", weights[0].shape[1]])],
        [
            helper.make_tensor_value_info(o, TensorProto.FLOAT, ["event", network.regions])
            for o in OUTPUTS
        ],
        [
            numpy_helper.from_array(array.astype(np.float32), name)
            for name, array in constants.items()
        ],
    )
    model = helper.make_model(
        graph, opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=_IR_VERSION
    )
    checker.check_model(model)
    return model.SerializeToString()
