"""Revive a faded print: a black point, a white point and a gamma for each dye."""

from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.strips import Scene, Strip
from enhance.methods.core.transform import Curve, Kernel, Report, Transform
from enhance.methods.fixes.small import Small

_RIM = 0.03  # This share of each side is never measured: prints are torn and worn there.
_TAIL = 0.0005  # the share of the pixels, at each end, that may be dust
_BLACK, _WHITE = 0.02, 0.96  # where those ends lie in the small copy of a sound picture
_LEAST_RANGE = 0.3  # No channel is stretched further than from this: it would show only grain.
_SOUND, _FADED = 0.1, 0.15  # the range of `_wear` over which the fix sets in
_MONOCHROME = (0.055, 0.075)  # the range of `_colorfulness` over which colour is kept
_MOST_GAMMA = 1.35
_GAMMA_SHARE = 0.3  # A scene's own colours tint its midtones too, so only part is put down to age.
_NEAR_GREY = 0.05  # A tint this far from the commonest counts for a quarter.
# Of a range lost at one end, what exceeds the common loss is in this share the scene's own.
_COMMON_LOSS, _SCENES_SHARE = 0.25, 0.45
_SCENES_TINT = (
    0.25  # One dye's further loss counts only this much, or a yellowed print would stay so.
)
# The shares of the directions from the centre in which a border lies: around a picture of any
# shape, and at least, around a rectangular one.
_ALL_AROUND, _HALF_AROUND = 0.92, 0.45


@dataclass
class Dyes(Curve):
    black: Array  # Each of these is of B, G and R.
    white: Array
    gamma: Array
    per_channel = True

    def curve(self, x: Array, dtype: DType) -> Array:
        return np.asarray(((x - self.black) / (self.white - self.black)).clip(0, 1) ** self.gamma)

    def report(self) -> Report:
        values = {"black": self.black, "white": self.white, "gamma": self.gamma}
        return {name: each[::-1].round(3).tolist() for name, each in values.items()} | {
            "color": 1.0
        }


@dataclass
class Monochrome(Transform):
    """For a print of one tone. Curves alone would turn its stains and grain into false colours."""

    dyes: Dyes
    color: float  # the share of the saturation that is kept

    def report(self) -> Report:
        return self.dyes.report() | {"color": round(self.color, 3)}

    def kernel(self, scene: Scene) -> Kernel:
        curves = self.dyes.kernel(scene)
        if not scene.is_color:
            return curves
        matrix = self.color * np.eye(3) + (1 - self.color) * np.array([levels.BT601] * 3)

        def run(strip: Strip, out: Image) -> None:
            curves(strip, out)
            if self.color:
                cv2.transform(out, matrix, out)
            else:  # The matrix would round the channels apart.
                cv2.cvtColor(cv2.cvtColor(out, cv2.COLOR_BGR2GRAY), cv2.COLOR_GRAY2BGR, out)
            if out.dtype.kind == "f":
                out.clip(0, 1, out)

        return run


def fit(small: Small) -> Transform | None:
    inside = _inside(small)
    pixels = small.colors[inside].astype(float)
    low, high = np.quantile(pixels, [_TAIL, 1 - _TAIL], axis=0)
    amount = float(np.interp(_wear(low, high), (_SOUND, _FADED), (0, 1)))
    if not amount or (high - low).max() < 0.04:  # An all but blank sheet has no picture to revive.
        return None
    span = np.maximum(high - low, _LEAST_RANGE) / (_WHITE - _BLACK)
    # A channel that stays short of the full range keeps its place within it.
    short = (_WHITE - _BLACK) - (high - low) / span
    black = low - span * (_BLACK + short * low / np.maximum(1 - high + low, 1e-6))
    black, white = amount * _likely(black), 1 - amount * _likely(1 - black - span)
    stretched = ((pixels - black) / (white - black)).clip(0, 1)
    dyes = Dyes(black, white, _gammas(stretched) ** amount)
    kept = float(np.interp(_colorfulness(small.colors, inside), _MONOCHROME, (1 - amount, 1))) ** 2
    return Monochrome(dyes, kept) if small.is_color and kept < 1 else dyes


def _likely(loss: Array) -> Array:
    """How much to restore of the range that is lost at one end."""
    excess = (loss - _COMMON_LOSS).clip(0)
    excess = excess.min() + _SCENES_TINT * (excess - excess.min())
    return np.asarray(loss.clip(0) - _SCENES_SHARE * excess)


def _wear(low: Array, high: Array) -> float:
    """How far the ends are from black and white. Many sound pictures lack white; few lack black."""
    return float((low.mean() + low.max()) / 2 + 0.2 * (1 - high.mean()))


def _gammas(pixels: Array) -> Array:
    """The powers that make the nearly grey midtones greyer, at the same luma."""
    luma = pixels @ levels.BT601
    tints = pixels - luma[:, None]
    midtones, tint = (luma * (1 - luma)) ** 2 + 1e-9, np.zeros(3)
    for _ in range(3):  # Mean shift, to the commonest tint near neutral.
        weights = midtones / (1 + np.square((tints - tint) / _NEAR_GREY).sum(axis=1)) ** 2
        tint = weights @ tints / weights.sum()
    grey = np.clip(weights @ luma / weights.sum(), 0.2, 0.8)
    gammas = (np.log(grey) / np.log((grey + tint).clip(0.05, 0.95))) ** _GAMMA_SHARE
    return np.asarray(gammas.clip(1 / _MOST_GAMMA, _MOST_GAMMA))


def _colorfulness(colors: Array, inside: Array) -> float:
    """How far colours stray from one function of luma, as a share of luma's range."""
    colors = cv2.medianBlur(colors, 5)  # Cracks and specks show the paper's colour.
    pixels = colors[inside].astype(float)
    luma = pixels @ levels.BT601
    low, high = np.quantile(luma, [_TAIL, 1 - _TAIL])
    share = (luma - low) / (high - low + 1e-6)
    hats = np.maximum(1 - abs(8 * share.clip(0, 1)[:, None] - np.arange(9)), 0)
    tints = pixels - luma[:, None]
    rest = tints - hats @ np.linalg.lstsq(hats, tints, rcond=None)[0]
    # A toned print varies in the strength of its one hue, so that counts for half.
    tone = tints.mean(axis=0)
    rest -= np.outer(rest @ tone, tone) / (2 * tone @ tone + 0.005)
    # A high quantile, so that a few flowers are enough to keep a picture in colour.
    return float(np.quantile(np.linalg.norm(rest, axis=1), 0.995) / (high - low + 1e-6))


def _inside(small: Small) -> Array:
    """The counted pixels, less the rim and any border."""
    rows, columns = (np.flatnonzero(small.counted.any(axis=axis)) for axis in (1, 0))
    box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    inside = np.zeros_like(small.counted)
    inside[box][_middle(inside[box], _RIM)] = True
    inside[box] &= ~_border(small.colors[box])
    inside &= small.counted
    return inside if inside.sum() > small.counted.sum() / 8 else small.counted


def _middle(plane: Array, margin: float) -> tuple[slice, ...]:
    return tuple(slice(int(margin * side), side - int(margin * side)) for side in plane.shape[:2])


def _border(colors: Array) -> Array:
    """Where a margin, a mount or an album's page is, with all that lies beyond it.

    Whatever its shape and texture, a border that would mislead the fit has tones or colours that
    the picture's middle lacks, and unlike a sky it runs around that middle.
    """
    height, width = colors.shape[:2]
    planes = np.dstack([colors, colors - colors[..., [1, 2, 0]]])
    middle = _middle(planes, 0.25)
    low, high = np.quantile(planes[middle].reshape(-1, 6), [0.01, 0.99], axis=0)
    slack = 0.01 + 0.03 * (high - low)
    foreign = ((planes < low - slack) | (planes > high + slack)).any(axis=2)
    foreign[middle] = False
    _, parts = cv2.connectedComponents(foreign.view(np.uint8))
    down, across = np.nonzero(foreign)
    angles = np.arctan2((down + 0.5) / height - 0.5, (across + 0.5) / width - 0.5)
    seen = np.zeros((parts.max() + 1, 64), bool)
    seen[parts[foreign], (angles / (2 * np.pi) % 1 * 64).astype(int) % 64] = True
    around = seen.mean(axis=1)
    border = (around >= _HALF_AROUND)[parts]
    # Widen it over its blurred edge, then keep only what can be reached from the middle.
    border = cv2.dilate(border.view(np.uint8), np.ones((5, 5), np.uint8))
    border[middle] = 0
    _, areas = cv2.connectedComponents(1 - border)
    picture = areas == areas[height // 2, width // 2]
    # A backdrop also runs around its subject, but only part of the way, and along no straight edge.
    _, sides, _ = cv2.minAreaRect(cv2.findNonZero(picture.view(np.uint8)))
    is_border = around.max() >= _ALL_AROUND or picture.sum() > 0.92 * sides[0] * sides[1]
    return np.asarray(~picture & is_border)
