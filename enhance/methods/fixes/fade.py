"""Restore a faded print, by fitting a black point, a white point and a gamma to each channel."""

from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.strips import Scene, Strip
from enhance.methods.core.transform import Curve, Kernel, Report, Transform
from enhance.methods.fixes.filters import clip_floats, saturation_matrix
from enhance.methods.fixes.small import Small

_IGNORED_EDGE = 0.03  # This share of each side is not measured, as prints are worn there.
_DUST_SHARE = 0.0005  # This share of the darkest and of the lightest pixels is ignored as dust.
_BLACK, _WHITE = 0.02, 0.96  # the darkest and the lightest level of a typical unfaded picture
_MIN_RANGE = 0.3  # A channel with less range is stretched as if it had this much, to limit grain.
_FADING_RAMP = 0.1, 0.15  # The fix fades in as the picture's blacks rise through these levels.
_COLOR_RAMP = 0.055, 0.075  # how colourful a print measures, from monochrome to full colour
_MAX_GAMMA = 1.35
_GAMMA_SHARE = 0.3  # the share of a midtone tint that is removed; the rest may be the scene's own
_TINT_RADIUS = 0.05  # Tints further than this from the commonest one count little in the average.
# Fading raises a channel's black and lowers its white. A loss of up to 0.25 is fully undone. Of any
# further loss 45 % is left, since the scene itself may have had no black or no white.
_COMMON_LOSS, _UNRESTORED_SHARE = 0.25, 0.45
# A loss in just one channel is surely fading, so only a quarter as much of it is left in place.
_ONE_DYE_WEIGHT = 0.25
# A border must surround this share of the picture's centre. About half is enough if the picture
# inside is a rectangle.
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
    """Restores a monochrome print, and desaturates it so that its stains do not turn vivid."""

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
            else:  # Convert to exact grey; the matrix's rounding could leave the channels unequal.
                cv2.cvtColor(cv2.cvtColor(out, cv2.COLOR_BGR2GRAY), cv2.COLOR_GRAY2BGR, out)
            clip_floats(out)

        return run


def fit(small: Small) -> Transform | None:
    inside = _picture_mask(small)
    pixels = small.colors[inside].astype(float)
    low, high = np.quantile(pixels, [_DUST_SHARE, 1 - _DUST_SHARE], axis=0)
    # Raised blacks are a surer sign of fading than dull whites, so the whites count for less.
    fading = (low.mean() + low.max()) / 2 + 0.2 * (1 - high.mean())
    amount = float(np.interp(fading, _FADING_RAMP, (0, 1)))
    if not amount or (high - low).max() < 0.04:  # The print is unfaded, or nearly blank.
        return None
    span = np.maximum(high - low, _MIN_RANGE) / (_WHITE - _BLACK)
    # A very narrow channel is not stretched fully, so share the shortfall between its two ends.
    short = (_WHITE - _BLACK) - (high - low) / span
    black = low - span * (_BLACK + short * low / np.maximum(1 - high + low, 1e-6))
    black, white = amount * _loss_to_undo(black), 1 - amount * _loss_to_undo(1 - black - span)
    stretched = ((pixels - black) / (white - black)).clip(0, 1)
    dyes = DyeCurves(black, white, _neutralizing_gammas(stretched) ** amount)
    kept = np.interp(_colorfulness(small.colors, inside), _COLOR_RAMP, (1 - amount, 1))
    return Monochrome(dyes, float(kept) ** 2) if small.is_color and kept < 1 else dyes


def _loss_to_undo(loss: Array) -> Array:
    """Return how far to move each channel's black or white point, given how far it has faded."""
    excess = (loss - _COMMON_LOSS).clip(0)
    excess = excess.min() + _ONE_DYE_WEIGHT * (excess - excess.min())
    return np.asarray(loss.clip(0) - _UNRESTORED_SHARE * excess)


def _neutralizing_gammas(pixels: Array) -> Array:
    """Return a gamma per channel that makes nearly grey midtones more neutral, at the same luma."""
    luma = pixels @ levels.BT601
    tints = pixels - luma[:, None]
    midtones, tint = (luma * (1 - luma)) ** 2 + 1e-9, np.zeros(3)
    for _ in range(3):  # Find the commonest nearly neutral tint, by three steps of mean shift.
        weights = midtones / (1 + np.square((tints - tint) / _TINT_RADIUS).sum(axis=1)) ** 2
        tint = weights @ tints / weights.sum()
    grey = np.clip(weights @ luma / weights.sum(), 0.2, 0.8)
    gammas = (np.log(grey) / np.log((grey + tint).clip(0.05, 0.95))) ** _GAMMA_SHARE
    return np.asarray(gammas.clip(1 / _MAX_GAMMA, _MAX_GAMMA))


def _colorfulness(colors: Array, inside: Array) -> float:
    """Return how much colour varies among pixels of equal luma. It is near 0 for a sepia print."""
    colors = cv2.medianBlur(colors, 5)  # Remove cracks and specks, which would count as colour.
    pixels = colors[inside].astype(float)
    luma = pixels @ levels.BT601
    low, high = np.quantile(luma, [_DUST_SHARE, 1 - _DUST_SHARE])
    share = (luma - low) / (high - low + 1e-6)
    hats = np.maximum(1 - abs(8 * share.clip(0, 1)[:, None] - np.arange(9)), 0)
    tints = pixels - luma[:, None]
    rest = tints - hats @ np.linalg.lstsq(hats, tints, rcond=None)[0]
    # A sepia print varies in the strength of its one hue, so variation in that hue counts half.
    tone = tints.mean(axis=0)
    rest -= np.outer(rest @ tone, tone) / (2 * tone @ tone + 0.005)
    # Use a high quantile, so that even a few flowers make the picture count as colour.
    return float(np.quantile(np.linalg.norm(rest, axis=1), 0.995) / (high - low + 1e-6))


def _picture_mask(small: Small) -> Array:
    """Return a mask of the pixels to measure, which leaves out the print's edges and any border."""
    rows, columns = (np.flatnonzero(small.counted.any(axis=axis)) for axis in (1, 0))
    box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    inside = np.zeros_like(small.counted)
    inside[box][_inner_slices(inside[box], _IGNORED_EDGE)] = True
    inside[box] &= ~_border_mask(small.colors[box])
    inside &= small.counted
    return inside if inside.sum() > small.counted.sum() / 8 else small.counted


def _inner_slices(plane: Array, margin: float) -> tuple[slice, ...]:
    return tuple(slice(int(margin * side), side - int(margin * side)) for side in plane.shape[:2])


def _border_mask(colors: Array) -> Array:
    """Return a mask of any border (a margin, a mount, an album's page) and all that is outside it.

    A border is recognised by having tones or colours that the picture's centre lacks, and by
    surrounding that centre, which a sky does not.
    """
    height, width = colors.shape[:2]
    planes = np.dstack([colors, colors - colors[..., [1, 2, 0]]])
    middle = _inner_slices(planes, 0.25)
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
    # Dilate the border to cover its blurred edge. The picture is the region that it encloses.
    border = cv2.dilate(border.view(np.uint8), np.ones((5, 5), np.uint8))
    border[middle] = 0
    _, areas = cv2.connectedComponents(1 - border)
    picture = areas == areas[height // 2, width // 2]
    # To rule out a studio backdrop, a border must go nearly all around or enclose a rectangle.
    _, sides, _ = cv2.minAreaRect(cv2.findNonZero(picture.view(np.uint8)))
    is_border = around.max() >= _ALL_AROUND or picture.sum() > 0.92 * sides[0] * sides[1]
    return np.asarray(~picture & is_border)
