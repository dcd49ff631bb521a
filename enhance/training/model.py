"""The network and the correction in PyTorch: the twin of `auto.network` and `auto.correction`."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import dropout, relu, softplus

from enhance.methods import fuzzy
from enhance.methods.auto import features, network, parameters
from enhance.methods.auto.network import NO_VEIL, STRIDES, TOLD_AT
from enhance.methods.core.levels import BT601

_DEPTHS = (features.PLANES, 24, 40, 40, 64, 64)
_NUMBERS, _HIDDEN, _CELLS = 128, 192, 32


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.convolutions = nn.ModuleList(
            nn.Conv2d(before, after, 3, stride, 1, bias=False)
            for before, after, stride in zip(_DEPTHS, _DEPTHS[1:], STRIDES, strict=False)
        )
        self.norms = nn.ModuleList(nn.BatchNorm2d(depth) for depth in _DEPTHS[1:])
        self.numbers = nn.Linear(features.NUMBERS, _NUMBERS)
        self.told = nn.Linear(_NUMBERS, _DEPTHS[TOLD_AT + 1])
        self.joined = nn.Linear(2 * _DEPTHS[-1] + _NUMBERS, _HIDDEN)
        self.hidden = nn.Linear(_HIDDEN, _HIDDEN)
        self.head = nn.Linear(_HIDDEN, 1 + len(parameters.KINDS) + parameters.OUTPUTS)
        self.cells, self.context = nn.Linear(_DEPTHS[-1], _CELLS), nn.Linear(_HIDDEN, _CELLS)
        self.fields = nn.Linear(_CELLS, 2)
        for last in (self.head, self.fields):
            last.weight.data *= 0.05
            last.bias.data *= 0

    def forward(self, planes: Tensor, numbers: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """A `Prediction` for each of a batch."""
        numbers = relu(self.numbers(numbers))
        x = planes.permute(0, 3, 1, 2)
        for index, (convolution, norm) in enumerate(
            zip(self.convolutions, self.norms, strict=True)
        ):
            x = norm(convolution(x))
            if index == TOLD_AT:
                x = x + self.told(numbers)[..., None, None]
            x = relu(x)
        cells = x.permute(0, 2, 3, 1)
        pooled = dropout(
            torch.cat([cells.mean((1, 2)), cells.amax((1, 2))], 1), 0.25, self.training
        )
        hidden = relu(self.hidden(relu(self.joined(torch.cat([pooled, numbers], 1)))))
        fields = self.fields(relu(self.cells(cells) + self.context(hidden)[:, None, None]))
        fault, kinds, outputs = self.head(hidden).split(
            [1, len(parameters.KINDS), parameters.OUTPUTS], 1
        )
        fields = torch.stack([-softplus(fields[..., 0] - NO_VEIL), fields[..., 1]], -1)
        return fault[:, 0], kinds, outputs, fields.tanh()

    def load(self, path: Path) -> None:
        """The reverse of `save`. The normalisations are left to add only the folded biases."""
        layers = {name: torch.tensor(v).float() for name, v in network.load(str(path)).items()}
        state = self.state_dict()
        for name, layer in self.named_children():
            if isinstance(layer, nn.Linear):
                state[f"{name}.weight"], state[f"{name}.bias"] = (
                    layers[name][:-1].T,
                    layers[name][-1],
                )
        for index, depth in enumerate(_DEPTHS[:-1]):
            matrix = layers[f"convolution{index}"]
            kernels = matrix[:-1].reshape(3, 3, depth, -1).permute(3, 2, 0, 1)
            state[f"convolutions.{index}.weight"], state[f"norms.{index}.bias"] = (
                kernels,
                matrix[-1],
            )
        self.load_state_dict(state)

    def save(self, path: Path) -> None:
        """Write what `auto.network.load` reads, with each normalisation folded into its layer."""
        layers = {
            name: torch.vstack([layer.weight.T, layer.bias])
            for name, layer in self.named_children()
            if isinstance(layer, nn.Linear)
        }
        state = self.state_dict()
        for index in range(len(STRIDES)):
            weight, bias, mean, variance = (
                state[f"norms.{index}.{name}"]
                for name in ("weight", "bias", "running_mean", "running_var")
            )
            gain = weight / (variance + 1e-5).sqrt()
            matrix = state[f"convolutions.{index}.weight"].permute(2, 3, 1, 0).flatten(0, 2)
            layers[f"convolution{index}"] = torch.vstack([matrix * gain, bias - mean * gain])
        record = np.zeros((), [(name, "<f4", tuple(v.shape)) for name, v in layers.items()])
        for name, values in layers.items():
            record[name] = values.detach().numpy()
        np.save(path, record, allow_pickle=False)


def corrected(x: Tensor, outputs: Tensor, fields: Tensor, anchors: Tensor) -> Tensor:
    """The whole correction of square pictures, N x side x side x BGR."""
    count, side = x.shape[:2]
    found = parameters.Parameters(
        *(value[..., None] for value in parameters.decode(outputs, anchors, 1, torch))
    )
    x = x.reshape(count, -1, 3).transpose(1, 2).contiguous()
    red = (x[:, 2:] + found.borrow * x[:, 1:2]).clip(0, 1)
    y = parameters.curve(torch.cat([x[:, :2], red], 1), found, torch)
    shares = torch.from_numpy(fuzzy.weights(side, parameters.WINDOWS))
    veil, lift = torch.split((shares @ fields.permute(0, 3, 1, 2) @ shares.T).flatten(2), 1, 1)
    y = (y + (1 - y) * (veil + lift * y)).clip(0, 1)
    luma = (y * torch.tensor(BT601)[:, None]).sum(1, keepdim=True)
    y = (luma + found.saturation * (y - luma)).clip(0, 1)
    result: Tensor = y.transpose(1, 2).reshape(count, side, side, 3)
    return result
