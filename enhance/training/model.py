"""The trainable PyTorch version of `auto.network` and `auto.correction`."""

import itertools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, dropout, relu, softplus

from enhance.methods import fuzzy
from enhance.methods.auto import features, parameters
from enhance.methods.auto.network import HAZE_OUTPUT_OFFSET, MIDDLE, STATISTICS_LAYER, STRIDES
from enhance.methods.core.levels import BT601
from enhance.training.teacher import EMBEDDING_SIZE, HAS_FAST_BFLOAT

_CHANNELS = (features.PLANE_COUNT, 32, 48, 64, 96, 96)
# The widths of the layer for whole-picture statistics, the hidden layers, and the per-region layer.
_STATS_WIDTH, _HIDDEN, _CELLS = 128, 256, 32


class Answers(NamedTuple):
    """The network's outputs for a batch: as in `network.Prediction`, but `kinds` are log odds."""

    fault: Tensor
    kinds: Tensor
    outputs: Tensor
    fields: Tensor
    topics: Tensor  # predicts the picture's DINOv2 features; used only as a training target


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        # Convolution weights are stored as 2-D matrices, as NumPy and the Muon optimiser need them.
        self.convolutions = nn.ModuleList(
            nn.Linear(9 * before, after, bias=False)
            for before, after in itertools.pairwise(_CHANNELS)
        )
        self.norms = nn.ModuleList(nn.BatchNorm2d(depth) for depth in _CHANNELS[1:])
        self.numbers = nn.Linear(features.STAT_COUNT, _STATS_WIDTH)
        self.told = nn.Linear(_STATS_WIDTH, _CHANNELS[STATISTICS_LAYER + 1])
        self.joined = nn.Linear(3 * _CHANNELS[-1] + _STATS_WIDTH, _HIDDEN)
        self.hidden = nn.Linear(_HIDDEN, _HIDDEN)
        self.head = nn.Linear(_HIDDEN, 1 + len(parameters.KINDS) + parameters.OUTPUT_COUNT)
        self.cells, self.context = nn.Linear(_CHANNELS[-1], _CELLS), nn.Linear(_HIDDEN, _CELLS)
        self.fields = nn.Linear(_CELLS, 2)
        self.topics = nn.Sequential(
            nn.Linear(3 * _CHANNELS[-1], _HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, EMBEDDING_SIZE)
        )
        for last in (self.head, self.fields):
            last.weight.data *= 0.05
            last.bias.data *= 0

    def hidden_weight_matrices(self) -> list[nn.Parameter]:
        layers = self.convolutions, self.numbers, self.joined, self.hidden
        return [each for layer in layers for each in layer.parameters() if each.ndim == 2]

    def forward(self, planes: Tensor, numbers: Tensor) -> Answers:
        numbers = relu(self.numbers(numbers))
        x = planes.permute(0, 3, 1, 2)
        with torch.autocast("cpu", enabled=self.training and HAS_FAST_BFLOAT):
            for index, matrix in enumerate(self.convolutions.parameters()):
                kernels = matrix.view(len(matrix), 3, 3, -1).permute(0, 3, 1, 2)
                x = self.norms[index](conv2d(x, kernels, None, STRIDES[index], 1))
                if index == STATISTICS_LAYER:
                    x = x + self.told(numbers)[..., None, None]
                x = relu(x)
        cells = x.permute(0, 2, 3, 1).float()
        pools = cells.mean((1, 2)), cells.amax((1, 2)), cells[:, MIDDLE, MIDDLE].mean((1, 2))
        pooled = torch.cat(pools, 1)
        joined = self.joined(torch.cat([dropout(pooled, 0.1, self.training), numbers], 1))
        hidden = relu(self.hidden(relu(joined)))
        fields = self.fields(relu(self.cells(cells) + self.context(hidden)[:, None, None]))
        fields = torch.stack([-softplus(fields[..., 0] - HAZE_OUTPUT_OFFSET), fields[..., 1]], -1)
        sizes = [1, len(parameters.KINDS), parameters.OUTPUT_COUNT]
        fault, kinds, outputs = self.head(hidden).split(sizes, 1)
        return Answers(fault[:, 0], kinds, outputs, fields.tanh(), self.topics(pooled))

    def save(self, path: Path) -> None:
        """Save the weights for `auto.network.load`, with each batch norm folded into its layer."""
        layers = {
            name: torch.vstack([layer.weight.T, layer.bias])
            for name, layer in self.named_children()
            if isinstance(layer, nn.Linear)
        }
        pairs: Any = zip(self.convolutions, self.norms, strict=True)
        for index, (layer, norm) in enumerate(pairs):
            gain = norm.weight / (norm.running_var + norm.eps).sqrt()
            bias = norm.bias - norm.running_mean * gain
            layers[f"convolution{index}"] = torch.vstack([layer.weight.T * gain, bias])
        arrays = np.zeros((), [(name, "<f4", tuple(v.shape)) for name, v in layers.items()])
        for name, values in layers.items():
            arrays[name] = values.detach().numpy()
        np.save(path, arrays, allow_pickle=False)


def corrected(x: Tensor, outputs: Tensor, fields: Tensor, anchors: Tensor) -> Tensor:
    """Apply the network's correction to square pictures of shape N x BGR x (rows·columns)."""
    found = parameters.Parameters(
        *(value[..., None] for value in parameters.decode(outputs, anchors, 1, torch))
    )
    red = (x[:, 2:] + found.borrow * x[:, 1:2]).clip(0, 1)
    y = parameters.curve(torch.cat([x[:, :2], red], 1), found, torch)
    shares = torch.from_numpy(fuzzy.weights(round(x.shape[2] ** 0.5), parameters.WINDOWS))
    haze, gain = torch.split((shares @ fields.permute(0, 3, 1, 2) @ shares.T).flatten(2), 1, 1)
    y = (y + (1 - y) * (haze + gain * y)).clip(0, 1)
    result: Tensor = (luma(y) + found.saturation * (y - luma(y))).clip(0, 1)
    return result


def luma(x: Tensor) -> Tensor:
    return torch.tensor([BT601]) @ x
