"""Fit a network of one hidden layer to labelled signatures, and write it as ONNX."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper
from scipy.optimize import minimize
from scipy.special import log_softmax

from wayside.formats.records import SIGNATURE_POINTS
from wayside_agent.stages.classify.body import MODEL_VERSION

Floats = NDArray[np.float64]

HIDDEN = 48
ITERATIONS = 300
# The weights' prior precision. Against the summed loss, it matters less the more examples there are.
DECAY = 0.3
# Old enough for the onnxruntime of long-term Linux releases.
OPSET, IR_VERSION = 13, 8


class NeuralNetwork(NamedTuple):
    """scores = relu(signature @ inner + inner_bias) @ outer + outer_bias"""

    inner: Floats
    inner_bias: Floats
    outer: Floats
    outer_bias: Floats

    @classmethod
    def of(cls, flat: Floats) -> "NeuralNetwork":
        classes = (len(flat) - (SIGNATURE_POINTS + 1) * HIDDEN) // (HIDDEN + 1)
        inner, inner_bias, outer, outer_bias = np.split(flat, np.cumsum((SIGNATURE_POINTS, 1, classes)) * HIDDEN)
        return cls(inner.reshape(-1, HIDDEN), inner_bias, outer.reshape(HIDDEN, -1), outer_bias)

    def hidden(self, points: Floats) -> Floats:
        return np.asarray(np.maximum(points @ self.inner + self.inner_bias, 0))

    def scores(self, points: Floats) -> Floats:
        return self.hidden(points) @ self.outer + self.outer_bias


def loss(flat: Floats, points: Floats, wanted: Floats) -> tuple[float, Floats]:
    """Cross-entropy against the one-hot rows of `wanted`, with weight decay, and its gradient."""
    network = NeuralNetwork.of(flat)
    hidden = network.hidden(points)
    logarithms = log_softmax(hidden @ network.outer + network.outer_bias, axis=1)
    miss = np.exp(logarithms) - wanted
    back = (miss @ network.outer.T) * (hidden > 0)
    gradient = np.concatenate((points.T @ back, back.sum(axis=0), hidden.T @ miss, miss.sum(axis=0)), axis=None)
    return float(DECAY * flat @ flat / 2 - (logarithms * wanted).sum()), gradient + DECAY * flat


def fit(points: Floats, classes: NDArray[np.int64], seed: int) -> NeuralNetwork:
    wanted, mean, scale = np.eye(classes.max() + 1)[classes], points.mean(axis=0), points.std(axis=0) + 0.05
    start = np.random.default_rng(seed).normal(0, 0.1, (SIGNATURE_POINTS + 1) * HIDDEN + (HIDDEN + 1) * wanted.shape[1])
    best = minimize(loss, start, ((points - mean) / scale, wanted), "L-BFGS-B", True, options={"maxiter": ITERATIONS})
    network = NeuralNetwork.of(best.x)
    # The scaling is folded into the first layer.
    inner = network.inner / scale[:, None]
    return network._replace(inner=inner, inner_bias=network.inner_bias - mean @ inner)


def to_onnx(network: NeuralNetwork, labels: Sequence[str], trained_on: str) -> bytes:
    graph = helper.make_graph(
        [
            helper.make_node("Gemm", ["signature", "inner", "inner_bias"], ["sums"]),
            helper.make_node("Relu", ["sums"], ["hidden"]),
            helper.make_node("Gemm", ["hidden", "outer", "outer_bias"], ["scores"]),
        ],
        "body type",
        [helper.make_tensor_value_info("signature", TensorProto.FLOAT, ["vehicles", SIGNATURE_POINTS])],
        [helper.make_tensor_value_info("scores", TensorProto.FLOAT, ["vehicles", len(labels)])],
        [numpy_helper.from_array(values.astype(np.float32), name) for name, values in network._asdict().items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", OPSET)], ir_version=IR_VERSION)
    helper.set_model_props(
        model, {"version": str(MODEL_VERSION), "labels": json.dumps(labels), "trained_on": trained_on}
    )
    return bytes(model.SerializeToString())
