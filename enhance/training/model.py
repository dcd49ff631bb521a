"""The network and the correction in PyTorch: the twin of `auto.network` and `auto.correction`."""

import itertools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, dropout, relu, softplus

from enhance.methods import fuzzy
from enhance.methods.auto import features, parameters
from enhance.methods.auto.network import GLOBALS_ADDED_AT, MIDDLE, NO_VEIL, STRIDES
from enhance.methods.core.levels import BT601
from enhance.training.teacher import HAS_FAST_BFLOAT, TOPICS

_DEPTHS = (features.PLANES, 32, 48, 64, 96, 96)
_NUMBERS, _HIDDEN, _CELLS = 128, 256, 32


class Answers(NamedTuple):
    """Like a `Prediction` for each of a batch, but with the kinds as log odds."""

    fault: Tensor
    kinds: Tensor
    outputs: Tensor
    fields: Tensor
    topics: Tensor  # a guess at the teacher's features, used only to train the convolutions


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        # A convolution is kept as the matrix that NumPy uses, which is also what Muon needs.
        self.convolutions = nn.ModuleList(
            nn.Linear(9 * before, after, bias=False)
            for before, after in itertools.pairwise(_DEPTHS)
        )
        self.norms = nn.ModuleList(nn.BatchNorm2d(depth) for depth in _DEPTHS[1:])
        self.numbers = nn.Linear(features.NUMBERS, _NUMBERS)
        self.told = nn.Linear(_NUMBERS, _DEPTHS[GLOBALS_ADDED_AT + 1])
        self.joined = nn.Linear(3 * _DEPTHS[-1] + _NUMBERS, _HIDDEN)
        self.hidden = nn.Linear(_HIDDEN, _HIDDEN)
        self.head = nn.Linear(_HIDDEN, 1 + len(parameters.KINDS) + parameters.OUTPUTS)
        self.cells, self.context = nn.Linear(_DEPTHS[-1], _CELLS), nn.Linear(_HIDDEN, _CELLS)
        self.fields = nn.Linear(_CELLS, 2)
        self.topics = nn.Sequential(
            nn.Linear(3 * _DEPTHS[-1], _HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, TOPICS)
        )
        for last in (self.head, self.fields):
            last.weight.data *= 0.05
            last.bias.data *= 0

    def inner_matrices(self) -> list[nn.Parameter]:
        layers = self.convolutions, self.numbers, self.joined, self.hidden
        return [each for layer in layers for each in layer.parameters() if each.ndim == 2]

    def forward(self, planes: Tensor, numbers: Tensor) -> Answers:
        numbers = relu(self.numbers(numbers))
        x = planes.permute(0, 3, 1, 2)
        with torch.autocast("cpu", enabled=self.training and HAS_FAST_BFLOAT):
            for index, matrix in enumerate(self.convolutions.parameters()):
                kernels = matrix.view(len(matrix), 3, 3, -1).permute(0, 3, 1, 2)
                x = self.norms[index](conv2d(x, kernels, None, STRIDES[index], 1))
                if index == GLOBALS_ADDED_AT:
                    x = x + self.told(numbers)[..., None, None]
                x = relu(x)
        cells = x.permute(0, 2, 3, 1).float()
        pools = cells.mean((1, 2)), cells.amax((1, 2)), cells[:, MIDDLE, MIDDLE].mean((1, 2))
        pooled = torch.cat(pools, 1)
        joined = self.joined(torch.cat([dropout(pooled, 0.1, self.training), numbers], 1))
        hidden = relu(self.hidden(relu(joined)))
        fields = self.fields(relu(self.cells(cells) + self.context(hidden)[:, None, None]))
        fields = torch.stack([-softplus(fields[..., 0] - NO_VEIL), fields[..., 1]], -1)
        sizes = [1, len(parameters.KINDS), parameters.OUTPUTS]
        fault, kinds, outputs = self.head(hidden).split(sizes, 1)
        return Answers(fault[:, 0], kinds, outputs, fields.tanh(), self.topics(pooled))

    def save(self, path: Path) -> None:
        """Write what `auto.network.load` reads, with each batch norm folded into its layer."""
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
    veil, lift = torch.split((shares @ fields.permute(0, 3, 1, 2) @ shares.T).flatten(2), 1, 1)
    y = (y + (1 - y) * (veil + lift * y)).clip(0, 1)
    result: Tensor = (luma(y) + found.saturation * (y - luma(y))).clip(0, 1)
    return result


def luma(x: Tensor) -> Tensor:
    return torch.tensor([BT601]) @ x
