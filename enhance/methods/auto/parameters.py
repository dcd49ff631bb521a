"""From the network's outputs to a correction's parameters, and the curve that they describe.

Training differentiates these very functions, so `xp` is NumPy or PyTorch, and any leading axes
are a batch.
"""

from typing import Any, NamedTuple

KINDS = ("dark", "bright", "haze", "flat", "cast", "tint", "backlit", "night")
OUTPUTS = 19
WINDOWS = 6  # fuzzy windows a side; they overlap so widely that they leave no halo
_MAX_LOG_STRETCH = 3.7  # a gain of 40, past which 8 bits have too few levels left
HEADROOM = 0.01  # keeps the logarithmic model's slope finite at black and white


class Parameters(NamedTuple):
    """The last axis of each parameter holds one value, or one for each of B, G and R."""

    borrow: Any  # the share of green added to a nearly empty red channel, as under water
    black: Any  # never below 0, so black stays black
    white: Any  # never above 1, so clipped white stays white
    contrast: Any  # the gain in the logarithmic model
    shift: Any  # the offset in the logarithmic model; above 0, it lightens
    saturation: Any


def decode(outputs: Any, anchors: Any, amount: float, xp: Any) -> Parameters:
    """The parameters of `amount` of a correction; at 0 they change nothing.

    The stretch is predicted in units of the picture's own range, which spares the network from
    learning a division. What differs between channels vanishes for a grey picture.
    """

    def output(start: int, count: int = 1) -> Any:
        return outputs[..., start : start + count]

    def color_difference(start: int) -> Any:
        values = output(start, 3)
        return (values - values.mean(-1)[..., None]) * anchors[..., 6:]

    low, high = anchors[..., :3], anchors[..., 3:6]
    span = high - low + 0.02
    lack = (0.7 - span[..., 2:] / span[..., 1:2]).clip(0, 1) * anchors[..., 6:]
    borrow = amount * lack * (1 + xp.tanh(output(0))) / 2
    low, high = (
        xp.concatenate([end[..., :2], end[..., 2:] + borrow * end[..., 1:2]], -1)
        for end in (low, high)
    )
    lowest, highest = xp.amin(low, -1)[..., None], xp.amax(high, -1)[..., None]
    black = (0.6 + output(1)) * lowest + (0.3 + output(2)) * (low - lowest)
    black = black + 0.1 * highest * (0.3 * output(3) + color_difference(4))
    black = xp.minimum(black.clip(0, 0.9), 0.97 * high)
    # In logarithms: the gain that brings each channel to white, and the lowest of those gains.
    own = xp.log((1 - black) / (high - black + 0.005)).clip(0, 9)
    shared = xp.amin(own, -1)[..., None]
    stretch = (0.5 + output(7)) * shared + (0.2 + output(8)) * (own - shared)
    stretch = (stretch + 0.3 * (output(9) + color_difference(10))).clip(0, _MAX_LOG_STRETCH)
    black = amount * black
    return Parameters(
        borrow=borrow,
        black=black,
        white=black + (1 - black) * xp.exp(-amount * stretch),
        contrast=xp.exp(amount * 0.6 * xp.tanh(output(13))),
        shift=amount * 3 * xp.tanh((output(14) + 0.5 * color_difference(15)) / 2),
        saturation=xp.exp(amount * 0.5 * xp.tanh(output(18))),
    )


def curve(x: Any, parameters: Parameters, xp: Any) -> Any:
    """Stretch x, then apply the logarithmic gain and shift with black and white fixed."""

    def logarithmic(x: Any) -> Any:
        v = HEADROOM + (1 - 2 * HEADROOM) * x
        return xp.tanh((parameters.contrast * xp.log(v / (1 - v)) + parameters.shift) / 2)

    zero = 0 * parameters.shift
    bottom, top = logarithmic(zero), logarithmic(zero + 1)
    stretched = ((x - parameters.black) / (parameters.white - parameters.black)).clip(0, 1)
    return (logarithmic(stretched) - bottom) / (top - bottom)
