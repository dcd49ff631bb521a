"""The finish, `polish`'s last stage: a tone curve, then local brightness and saturation."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image, soft_steps
from enhance.methods.core.strips import Scene, Strip, enlarger
from enhance.methods.core.transform import Curve, Kernel, Report, Transform
from enhance.methods.fixes.filters import clip_floats, extremes, guided, luma_of, saturation_matrix
from enhance.methods.fixes.small import Small

# Radii of guided filters, as shares of the longer side, so the look is the same at any size.
_LIGHT_RADIUS, _DETAIL_RADIUS = 0.04, 0.025
_LIGHT_EDGE, _DETAIL_EDGE = 0.1, 0.08  # The guided filters do not blur edges of higher contrast.
_TEXTURE_RAMP = 0.004, 0.014  # Areas with less detail than this, such as sky, get less clarity.
# When luma is multiplied by g, chroma is multiplied by g to this power, so colours look the same.
# Skin gets a lower power, or it would look sunburnt.
_CHROMA_POWER, _SKIN_POWER = 0.75, 0.55
_MAX_LOCAL_GAIN = 0.95  # Stronger local brightening could make a dark tone overtake a lighter one.


class Look(NamedTuple):
    """The settings of the finish. 0 always means no change, so that a series can average them."""

    black: float = 0  # the black point
    white: float = 0  # how far the white point lies below 1
    light: float = 0  # how much to brighten, as the logarithm of the gain near black
    contrast: float = 0  # the slope that an S-curve adds to the midtones
    pivot: float = 0  # the level that the S-curve leaves unchanged, as an offset from 0.5
    shadows: float = 0  # the share by which the deepest shadows are brightened
    clarity: float = 0  # the share by which local contrast is raised
    color: float = 0  # the share by which the saturation of dull colours is raised

    def report(self) -> Report:
        numbers = self._asdict() | {"white": 1 - self.white, "pivot": 0.5 + self.pivot}
        return {name: round(value, 3) for name, value in numbers.items()}


@dataclass
class FinishCurve(Curve):
    """The tone curve for a `Look`. It keeps black and white, and clips no level between them."""

    look: Look
    brightens_shadows: bool = False  # whether the curve itself brightens shadows, by `look.shadows`

    def curve(self, x: Array, dtype: DType) -> Array:
        look = self.look
        y = _with_black_point(x, look.black)
        y = 1 - _with_black_point(1 - y, look.white / (1 - look.black))
        gain = np.exp(look.light)
        y = gain * y / (1 + (gain - 1) * y)
        y = s_curve(y, look.contrast, 0.5 + look.pivot)
        return np.asarray(y * (1 + look.shadows * self.brightens_shadows * (1 - y) ** 3))


def _with_black_point(x: Array, end: float) -> Array:
    """Move the black point to `end`. Darker values are compressed smoothly, and not clipped."""
    knee = 2.5 * end + 1e-9
    return np.asarray((x - end + end * np.square(np.maximum(1 - x / knee, 0))) / (1 - end))


def s_curve(x: Array, amount: float, pivot: float = 0.5) -> Array:
    """Steepen the tones around `pivot` by about `amount`, which may be negative."""
    return np.asarray(x + amount * 4 * x * (1 - x) * (x - pivot))


@dataclass
class Saturation(Transform):
    gain: float

    def kernel(self, scene: Scene) -> Kernel:
        matrix = saturation_matrix(self.gain)

        def run(strip: Strip, out: Image) -> None:
            if not scene.is_color or self.gain == 1:
                np.copyto(out, strip.pixels)
                return
            cv2.transform(strip.pixels, matrix, out)
            clip_floats(out)

        return run


@dataclass(eq=False)
class LocalFinish(Transform):
    """Changes brightness and saturation by amounts that vary across the picture.

    A pixel whose largest channel is `peak` is multiplied by 1 + (1 − peak)(a·peak + b), which clips
    no channel. `a` and `b` are small, smooth maps; using `peak` keeps edges sharp.
    """

    a: Array
    b: Array
    color: Array  # a small map of the share by which chroma is raised

    def tone(self) -> None:
        return None  # The result depends on the pixel's position, so there is no one curve.

    def kernel(self, scene: Scene) -> Kernel:
        white = levels.white(scene.dtype)
        maps = self.a / white**2, self.b / white, self.color
        a, b, color = (enlarger(each, scene.size) for each in maps)

        def run(strip: Strip, out: Image) -> None:
            planes = [each.astype(np.float32) for each in cv2.split(strip.pixels)]
            peak, gain = levels.largest(planes), a(strip.rows)
            gain *= peak
            gain += b(strip.rows)
            gain *= white - peak
            gain += 1
            if not scene.is_color:
                levels.store(peak * gain, out, 1 / white)
                return
            more = color(strip.rows)
            more *= gain
            gain += more
            more *= cv2.cvtColor(strip.pixels, cv2.COLOR_BGR2GRAY)
            depth = levels.depth(out.dtype)
            results = [cv2.subtract(np.multiply(p, gain, p), more, dtype=depth) for p in planes]
            cv2.merge(results, out)
            clip_floats(out)

        return run


def fit_local(look: Look, source: Small, corrected: Small, curved: Small) -> LocalFinish:
    """Fit the local adjustments. `corrected` is a preview before the tone curve, `curved` after."""
    was, luma = (luma_of(each.colors) for each in (corrected, curved))
    least, peak = extremes(curved.colors)
    is_skin = skin_likeness(corrected.colors)
    light = _guided_blur(peak, _LIGHT_RADIUS, _LIGHT_EDGE).clip(0, 1)
    aim = luma * (1 + look.shadows * (1 - light) ** 3)
    aim += is_skin * np.maximum(_guided_blur(was, 0.01, 0.1) - _guided_blur(aim, 0.01, 0.1), 0)
    field = ((aim - luma) / (luma * (1 - peak) + 0.01)).clip(-_MAX_LOCAL_GAIN, _MAX_LOCAL_GAIN)
    a, b = guided(peak, field, 1, 0.05)
    # Clarity amplifies detail, which is the picture minus an edge-preserving blur of it.
    slope, offset = _guided_coefficients(peak, _DETAIL_RADIUS, _DETAIL_EDGE)
    base = (slope * peak + offset).clip(0, 1)
    is_textured = soft_steps(cv2.blur(np.abs(peak - base), (7, 7)), *_TEXTURE_RAMP)
    weight = look.clarity * is_textured * (1 - 0.75 * is_skin) / (base * (1 - base) + 0.06)
    a, b = a + weight * (1 - slope), b - weight * offset

    gain = 1 + (1 - peak) * (a * peak + b)
    old_chroma = np.ptp(cv2.split(corrected.colors), axis=0)
    chroma = (peak - least) * gain
    rise = ((luma * gain + 0.02) / (was + 0.02)).clip(0.5, 3)
    dullness = soft_steps(old_chroma / (was + 0.1), 1.2, 0.4) * soft_steps(old_chroma, 0.02, 0.08)
    wanted = old_chroma * rise ** (_CHROMA_POWER + (_SKIN_POWER - _CHROMA_POWER) * is_skin)
    wanted *= 1 + look.color * dullness * (1 - 0.85 * is_skin)
    # More chroma must not take the strongest channel past white, nor the weakest below black.
    centre, top, bottom = luma * gain, peak * gain, least * gain
    room = np.minimum((1 - centre) / (top - centre + 1e-4), centre / (centre - bottom + 1e-4))
    wanted = np.minimum(wanted, chroma * np.maximum(0.97 * room, 1))
    color = (cv2.blur(wanted, (5, 5)) + 0.01) / (cv2.blur(chroma, (5, 5)) + 0.01) - 1
    return LocalFinish(*(source.seamless(each.astype(np.float32)) for each in (a, b, color)))


def local_detail(luma: Array) -> Array:
    """Return luma minus its edge-preserving blur: the detail that local contrast amplifies."""
    return np.asarray(luma - _guided_blur(luma, _DETAIL_RADIUS, _DETAIL_EDGE))


def skin_likeness(colors: Array) -> Array:
    """Return how skin-like each pixel's colour is, from 0 to 1. Wood and sand score high too."""
    hue, saturation, value = cv2.split(cv2.cvtColor(cv2.blur(colors, (3, 3)), cv2.COLOR_BGR2HSV))
    likeness = soft_steps(np.abs((hue + 162) % 360 - 180), 34, 22) * soft_steps(value, 0.04, 0.1)
    likeness *= soft_steps(saturation, 0.07, 0.16) * soft_steps(saturation, 0.9, 0.72)
    return cv2.blur(cv2.dilate(likeness, np.ones((3, 3), np.uint8)), (3, 3))


def _guided_coefficients(plane: Array, radius: float, softness: float) -> tuple[Array, Array]:
    return guided(plane, plane, max(round(radius * max(plane.shape)), 1), softness)


def _guided_blur(plane: Array, radius: float, softness: float) -> Array:
    a, b = _guided_coefficients(plane, radius, softness)
    return np.asarray(a * plane + b)
