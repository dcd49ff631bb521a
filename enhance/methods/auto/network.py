"""The trained network, on NumPy. `enhance.training.model` is the same network on PyTorch."""

import functools
import os
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from enhance.methods.auto.features import Features
from enhance.methods.auto.parameters import KINDS
from enhance.methods.core.levels import Array

PATH = os.path.join(os.path.dirname(__file__), "weights.npy")
STRIDES = (2, 2, 1, 2, 1)  # the stride of each 3x3 convolution
STATISTICS_LAYER = 1  # the index of the convolution after which whole-picture statistics are added
MIDDLE = slice(1, -1)  # the centre of the last feature map, where the subject usually is
HAZE_OUTPUT_OFFSET = 4  # biases the haze output, so that an untrained network removes little haze
_STEP = 1 / 1024  # Outputs are rounded to multiples of this.


class Prediction(NamedTuple):
    fault: float  # the log odds that the picture has a fault
    kinds: Array  # the chance of each of `parameters.KINDS`, given a fault
    outputs: Array  # the raw outputs that `parameters.decode` turns into a correction
    anchors: Array
    fields: Array  # WINDOWS x WINDOWS x 2: the local haze offset and gain for each region

    def chance(self, kind: str) -> float:
        return float(self.kinds[KINDS.index(kind)])


@functools.cache
def load(path: str = PATH) -> dict[str, Array]:
    """Return each layer's weights by name, as a matrix whose last row is the bias."""
    stored = np.load(path, allow_pickle=False)
    return {name: stored[name].astype(np.float64) for name in stored.dtype.names}


def predict(features: Features, path: str = PATH) -> Prediction:
    """Run the network in float64 and round its outputs, so that all processors agree."""
    layers = load(path)

    def layer(name: str, x: Array) -> Array:
        return np.asarray(x @ layers[name][:-1] + layers[name][-1])

    numbers = _relu(layer("numbers", features.numbers))
    x = features.planes
    for index, stride in enumerate(STRIDES):
        side = len(x) // stride
        x = layer(f"convolution{index}", _patches(x, stride))
        if index == STATISTICS_LAYER:
            x += layer("told", numbers)
        x = _relu(x).reshape(side, side, -1)
    cells = x.reshape(side * side, -1)
    pooled = [cells.mean(0), cells.max(0), x[MIDDLE, MIDDLE].mean((0, 1)), numbers]
    hidden = _relu(layer("hidden", _relu(layer("joined", np.concatenate(pooled)))))
    fields = layer("fields", _relu(layer("cells", cells) + layer("context", hidden)))
    # Force the haze offset below zero: haze may be removed but never added, so black stays black.
    fields[:, 0] = -np.logaddexp(fields[:, 0] - HAZE_OUTPUT_OFFSET, 0)
    head, fields = (np.rint(v / _STEP) * _STEP for v in (layer("head", hidden), np.tanh(fields)))
    chances, outputs = (1 + np.tanh(head[1 : 1 + len(KINDS)] / 2)) / 2, head[1 + len(KINDS) :]
    fields = fields.reshape(side, side, 2)
    return Prediction(float(head[0]), chances, outputs, features.anchors, fields)


def _relu(x: Array) -> Array:
    return np.asarray(np.maximum(x, 0, out=x))


def _patches(x: Array, stride: int) -> Array:
    """Return each 3x3 neighbourhood of x as one row, with zero padding at the border."""
    padded = np.zeros((len(x) + 2, len(x) + 2, x.shape[2]))
    padded[1:-1, 1:-1] = x
    windows = sliding_window_view(padded, (3, 3, x.shape[2]))
    return windows[::stride, ::stride].reshape(-1, 9 * x.shape[2])
