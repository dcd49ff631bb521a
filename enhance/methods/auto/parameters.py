"""Turn the network's outputs into a correction's parameters, and evaluate their tone curve.

Training computes gradients through these same functions. So `xp` is the array module, NumPy or
PyTorch, and arrays may have leading batch axes.
"""

from typing import Any, NamedTuple

KINDS = ("dark", "bright", "haze", "flat", "cast", "tint", "backlit", "night")
OUTPUT_COUNT = 19
WINDOWS = 6  # Local adjustments use a 6x6 grid of regions, which overlap widely to avoid halos.
_MAX_LOG_STRETCH = 3.7  # A gain above e^3.7, or 40, would leave too few distinct 8-bit levels.
HEADROOM = 0.01  # Values are kept this far from 0 and 1, where the S-curve's logit is infinite.


class Parameters(NamedTuple):
    """The last axis of each parameter holds one value, or one for each of B, G and R."""

    borrow: Any  # the share of green added to a nearly empty red channel, as under water
    black: Any  # the black point; never below 0, so black stays black
    white: Any  # the white point; never above 1, so clipped white stays white
    contrast: Any  # the S-curve's factor on logit(x); above 1, it adds contrast
    shift: Any  # the S-curve's offset to logit(x); above 0, it brightens
    saturation: Any


def decode(outputs: Any, anchors: Any, amount: float, xp: Any) -> Parameters:
    """Return the parameters of the correction, scaled by `amount`. At 0 they change nothing.

    The black and white points are predicted relative to the picture's own range (`anchors`), which
    is easier to learn. A grey picture gets the same parameters in all three channels.
    """

    def output(start: int, count: int = 1) -> Any:
        return outputs[..., start : start + count]

    def channel_offsets(start: int) -> Any:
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
    black = black + 0.1 * highest * (0.3 * output(3) + channel_offsets(4))
    black = xp.minimum(black.clip(0, 0.9), 0.97 * high)
    # `own` holds the log gain that would stretch each channel up to white; `shared` is the lowest.
    own = xp.log((1 - black) / (high - black + 0.005)).clip(0, 9)
    shared = xp.amin(own, -1)[..., None]
    stretch = (0.5 + output(7)) * shared + (0.2 + output(8)) * (own - shared)
    stretch = (stretch + 0.3 * (output(9) + channel_offsets(10))).clip(0, _MAX_LOG_STRETCH)
    black = amount * black
    return Parameters(
        borrow=borrow,
        black=black,
        white=black + (1 - black) * xp.exp(-amount * stretch),
        contrast=xp.exp(amount * 0.6 * xp.tanh(output(13))),
        shift=amount * 3 * xp.tanh((output(14) + 0.5 * channel_offsets(15)) / 2),
        saturation=xp.exp(amount * 0.5 * xp.tanh(output(18))),
    )


def curve(x: Any, parameters: Parameters, xp: Any) -> Any:
    """Stretch x between the black and white points, then apply an S-curve that keeps 0 and 1."""

    def s_curve(x: Any) -> Any:
        v = HEADROOM + (1 - 2 * HEADROOM) * x
        return xp.tanh((parameters.contrast * xp.log(v / (1 - v)) + parameters.shift) / 2)

    zero = 0 * parameters.shift
    bottom, top = s_curve(zero), s_curve(zero + 1)
    stretched = ((x - parameters.black) / (parameters.white - parameters.black)).clip(0, 1)
    return (s_curve(stretched) - bottom) / (top - bottom)
