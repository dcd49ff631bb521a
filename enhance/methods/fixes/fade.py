"""Revive a faded print: a black point, a white point and a gamma for each dye."""

from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.strips import Scene, Strip
from enhance.methods.core.transform import Curve, Kernel, Report, Transform
from enhance.methods.fixes.filters import clip_floats, saturation_matrix
from enhance.methods.fixes.small import Small

_RIM = 0.03  # This share of each side is never measured: prints are torn and worn there.
_DUST_SHARE = 0.0005  # of the pixels, at each end of the range; these are not measured
_BLACK, _WHITE = 0.02, 0.96  # the ends of the range in the small copy of an unfaded picture
_MIN_RANGE = 0.3  # A narrower channel is stretched as if this wide, or it would show only grain.
_FADING = 0.1, 0.15  # the distance of the range's ends from black and white: from unfaded to faded
_COLORFULNESS = 0.055, 0.075  # `_colorfulness`: from a monochrome print to a colour print
_MAX_GAMMA = 1.35
_GAMMA_SHARE = 0.3  # A scene's own colours tint its midtones too, so only part is put down to age.
_TINT_RADIUS = 0.05  # A tint this far from the commonest tint gets a quarter of the weight.
# Prints commonly lose this much range at one end. Of any further loss, a share is not restored,
# since the scene itself may have lacked a black or a white.
_COMMON_LOSS, _UNRESTORED_SHARE = 0.25, 0.45
_ONE_DYE_WEIGHT = 0.25  # A loss in one dye alone is more surely age, so less of it stays.
# The share of the directions from the centre in which a border must lie: around a picture of any
# shape, and around a rectangular one.
_ALL_AROUND, _HALF_AROUND = 0.92, 0.45


@dataclass
class DyeCurves(Curve):
    black: Array  # Each field holds a value for B, G and R.
    white: Array
    gamma: Array
    per_channel = True

    def curve(self, x: Array, dtype: DType) -> Array:
        return np.asarray(((x - self.black) / (self.white - self.black)).clip(0, 1) ** self.gamma)

    def report(self) -> Report:
        values = {"black": self.black, "white": self.white, "gamma": self.gamma}
        report: Report = {name: each[::-1].round(3).tolist() for name, each in values.items()}
        return report | {"color": 1.0}


@dataclass
class Monochrome(Transform):
    """For a print of one tone. Curves alone would turn its stains and grain into false colours."""

    dyes: DyeCurves
    color: float  # the share of the saturation that is kept

    def report(self) -> Report:
        return self.dyes.report() | {"color": round(self.color, 3)}

    def kernel(self, scene: Scene) -> Kernel:
        curves = self.dyes.kernel(scene)
        if not scene.is_color:
            return curves
        matrix = saturation_matrix(self.color)

        def run(strip: Strip, out: Image) -> None:
            curves(strip, out)
            if self.color:
                cv2.transform(out, matrix, out)
            else:  # With the matrix, rounding could leave the three channels unequal.
                cv2.cvtColor(cv2.cvtColor(out, cv2.COLOR_BGR2GRAY), cv2.COLOR_GRAY2BGR, out)
            clip_floats(out)

        return run


def fit(small: Small) -> Transform | None:
    inside = _picture_mask(small)
    pixels = small.colors[inside].astype(float)
    low, high = np.quantile(pixels, [_DUST_SHARE, 1 - _DUST_SHARE], axis=0)
    # Many unfaded pictures lack a white and few lack a black, so the white counts for less.
    fading = (low.mean() + low.max()) / 2 + 0.2 * (1 - high.mean())
    amount = float(np.interp(fading, _FADING, (0, 1)))
    if not amount or (high - low).max() < 0.04:  # An all but blank sheet has no picture to revive.
        return None
    span = np.maximum(high - low, _MIN_RANGE) / (_WHITE - _BLACK)
    # A channel that stays short of the full range keeps its position within that range.
    short = (_WHITE - _BLACK) - (high - low) / span
    black = low - span * (_BLACK + short * low / np.maximum(1 - high + low, 1e-6))
    black, white = amount * _to_restore(black), 1 - amount * _to_restore(1 - black - span)
    stretched = ((pixels - black) / (white - black)).clip(0, 1)
    dyes = DyeCurves(black, white, _gammas(stretched) ** amount)
    kept = np.interp(_colorfulness(small.colors, inside), _COLORFULNESS, (1 - amount, 1))
    return Monochrome(dyes, float(kept) ** 2) if small.is_color and kept < 1 else dyes


def _to_restore(loss: Array) -> Array:
    """How much to restore of the range that is lost at one end."""
    excess = (loss - _COMMON_LOSS).clip(0)
    excess = excess.min() + _ONE_DYE_WEIGHT * (excess - excess.min())
    return np.asarray(loss.clip(0) - _UNRESTORED_SHARE * excess)


def _gammas(pixels: Array) -> Array:
    """The powers that make the nearly grey midtones greyer, at the same luma."""
    luma = pixels @ levels.BT601
    tints = pixels - luma[:, None]
    midtones, tint = (luma * (1 - luma)) ** 2 + 1e-9, np.zeros(3)
    for _ in range(3):  # Mean shift, to the commonest tint near neutral.
        weights = midtones / (1 + np.square((tints - tint) / _TINT_RADIUS).sum(axis=1)) ** 2
        tint = weights @ tints / weights.sum()
    grey = np.clip(weights @ luma / weights.sum(), 0.2, 0.8)
    gammas = (np.log(grey) / np.log((grey + tint).clip(0.05, 0.95))) ** _GAMMA_SHARE
    return np.asarray(gammas.clip(1 / _MAX_GAMMA, _MAX_GAMMA))


def _colorfulness(colors: Array, inside: Array) -> float:
    """How far colours stray from one function of luma, as a share of luma's range."""
    colors = cv2.medianBlur(colors, 5)  # Cracks and specks show the paper's colour.
    pixels = colors[inside].astype(float)
    luma = pixels @ levels.BT601
    low, high = np.quantile(luma, [_DUST_SHARE, 1 - _DUST_SHARE])
    share = (luma - low) / (high - low + 1e-6)
    hats = np.maximum(1 - abs(8 * share.clip(0, 1)[:, None] - np.arange(9)), 0)
    tints = pixels - luma[:, None]
    rest = tints - hats @ np.linalg.lstsq(hats, tints, rcond=None)[0]
    # A toned print varies in the strength of its one hue, so variation along that hue is halved.
    tone = tints.mean(axis=0)
    rest -= np.outer(rest @ tone, tone) / (2 * tone @ tone + 0.005)
    # A high quantile, so that a few flowers are enough to keep a picture in colour.
    return float(np.quantile(np.linalg.norm(rest, axis=1), 0.995) / (high - low + 1e-6))


def _picture_mask(small: Small) -> Array:
    """The counted pixels, less the rim and any border."""
    rows, columns = (np.flatnonzero(small.counted.any(axis=axis)) for axis in (1, 0))
    box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    inside = np.zeros_like(small.counted)
    inside[box][_middle(inside[box], _RIM)] = True
    inside[box] &= ~_border_mask(small.colors[box])
    inside &= small.counted
    return inside if inside.sum() > small.counted.sum() / 8 else small.counted


def _middle(plane: Array, margin: float) -> tuple[slice, ...]:
    return tuple(slice(int(margin * side), side - int(margin * side)) for side in plane.shape[:2])


def _border_mask(colors: Array) -> Array:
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
    has_direction = np.zeros((parts.max() + 1, 64), bool)
    has_direction[parts[foreign], (angles / (2 * np.pi) % 1 * 64).astype(int) % 64] = True
    around = has_direction.mean(axis=1)
    border = (around >= _HALF_AROUND)[parts]
    # Widen the border over its blurred edge, then keep only what can be reached from the middle.
    border = cv2.dilate(border.view(np.uint8), np.ones((5, 5), np.uint8))
    border[middle] = 0
    _, areas = cv2.connectedComponents(1 - border)
    picture = areas == areas[height // 2, width // 2]
    # A backdrop also runs around its subject, but only part of the way, and along no straight edge.
    _, sides, _ = cv2.minAreaRect(cv2.findNonZero(picture.view(np.uint8)))
    is_border = around.max() >= _ALL_AROUND or picture.sum() > 0.92 * sides[0] * sides[1]
    return np.asarray(~picture & is_border)
