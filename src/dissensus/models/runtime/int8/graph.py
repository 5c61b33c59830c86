"""An ONNX graph, written node by node, and weights rounded to integers."""

from itertools import count
from typing import Any

import numpy as np
import torch
from torch import Tensor

RUNTIME = "com.microsoft"  # the domain of ONNX Runtime's own operators
_LARGEST_WEIGHT = 63  # a CPU without VNNI sums two products in 16 bits, which larger weights would overflow
_SMALLEST_SCALE = 1e-6  # a bias is divided by it, and must fit in 32 bits even where the weights are all 0
_OPSET = 17  # the first that has LayerNormalization
_LOG_ERRORS_ONLY = 3


def integer_weights(weights: Tensor) -> tuple[Tensor, Tensor]:
    """The weights as whole numbers, and each output's scale, which has the same number of axes.

    The largest weight of each output is kept, so rounding rounded weights changes nothing.
    """
    input_axes = tuple(range(1, weights.ndim))
    largest = weights.abs().amax(dim=input_axes, keepdim=True)
    scale = (largest / _LARGEST_WEIGHT).clamp(min=_SMALLEST_SCALE)
    return (weights / scale).round(), scale


def rounding_factor(weights: Tensor) -> Tensor:
    """What each weight is multiplied by when it is rounded."""
    integers, scale = integer_weights(weights)
    factor = integers * scale / weights
    return factor.nan_to_num(nan=1, posinf=1, neginf=1)  # where a weight is 0


class Graph:
    """An ONNX graph under construction. Its input is one normalised image, shaped (1, 3, H, W)."""

    image = "image"

    def __init__(self) -> None:
        self._nodes: list[Any] = []
        self._constants: list[Any] = []
        self._names = map(str, count())

    def add(self, operator: str, *inputs: str | Tensor | np.ndarray | np.generic, **attributes: Any) -> str:
        """Add a node, and return the name of its output. An input is such a name, or a constant."""
        from onnx import helper

        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        output = next(self._names)
        self._nodes.append(helper.make_node(operator, names, [output], **attributes))
        return output

    def _constant(self, values: Tensor | np.ndarray | np.generic) -> str:
        from onnx import numpy_helper

        if isinstance(values, torch.Tensor):
            values = values.detach().cpu().contiguous().numpy()
        name = next(self._names)
        self._constants.append(numpy_helper.from_array(np.asarray(values), name))
        return name

    def session(self, outputs: list[str]) -> Any:
        """A session of ONNX Runtime that computes these outputs, on the thread that calls it."""
        import onnxruntime
        from onnx import TensorProto, helper

        image = helper.make_tensor_value_info(self.image, TensorProto.FLOAT, [1, 3, "height", "width"])
        results = [helper.make_empty_tensor_value_info(name) for name in outputs]
        graph = helper.make_graph(self._nodes, "backbone", [image], results, self._constants)
        operators = [helper.make_opsetid("", _OPSET), helper.make_opsetid(RUNTIME, 1)]
        model = helper.make_model(graph, opset_imports=operators, ir_version=9)

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        options.log_severity_level = _LOG_ERRORS_ONLY
        return onnxruntime.InferenceSession(model.SerializeToString(), options, providers=["CPUExecutionProvider"])
