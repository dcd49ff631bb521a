"""Apply `polish`'s finish: one curve, then a gain and a saturation that vary across the picture."""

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
_LIGHT_SOFTNESS, _DETAIL_SOFTNESS = 0.1, 0.08  # Steps well above these are edges, and get no halo.
_TEXTURE = 0.004, 0.014  # mean detail: from a sky, where clarity would raise only noise, to texture
# Chroma is multiplied by luma's gain to this power, which keeps colours looking the same. Skin gets
# a lower power, or it would look sunburnt.
_CHROMA_POWER, _SKIN_POWER = 0.75, 0.55
_MAX_FIELD = 0.95  # Up to this value of a·peak + b, `LocalFinish` keeps tones in their order.


class Look(NamedTuple):
    """The finish's numbers. Each is 0 for no change, so that a series can average them."""

    black: float = 0  # the black point
    white: float = 0  # how far the white point lies below 1
    light: float = 0  # a shift in the logarithmic model
    contrast: float = 0  # the S-curve's slope, minus 1
    pivot: float = 0  # the level that the S-curve keeps, minus 0.5
    shadows: float = 0  # the gain in the deepest shadows, minus 1
    clarity: float = 0  # the gain of local detail, minus 1
    color: float = 0  # the gain of dull colours' chroma, minus 1

    def report(self) -> Report:
        numbers = self._asdict() | {"white": 1 - self.white, "pivot": 0.5 + self.pivot}
        return {name: round(value, 3) for name, value in numbers.items()}


@dataclass
class FinishCurve(Curve):
    """Black and white stay, and the ends are eased, so that no other level is clipped."""

    look: Look
    lifts_shadows: bool = False  # True where no `LocalFinish` follows to lift them

    def curve(self, x: Array, dtype: DType) -> Array:
        look = self.look
        y = _stretch_from(x, look.black)
        y = 1 - _stretch_from(1 - y, look.white / (1 - look.black))
        gain = np.exp(look.light)
        y = gain * y / (1 + (gain - 1) * y)
        y = s_curve(y, look.contrast, 0.5 + look.pivot)
        return np.asarray(y * (1 + look.shadows * self.lifts_shadows * (1 - y) ** 3))


def _stretch_from(x: Array, end: float) -> Array:
    """Stretch the range from `end` to 1 over the full scale, with a soft toe that clips nothing."""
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
    """A pixel is multiplied by 1 + (1 − peak)(a·peak + b), where peak is its strongest channel.

    That form clips no channel. a and b are small, smooth maps; the sharp edges come from peak.
    """

    a: Array
    b: Array
    color: Array  # a small map of the gain in chroma, minus 1

    def tone(self) -> None:
        return None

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


def local(look: Look, source: Small, corrected: Small, curved: Small) -> LocalFinish:
    """The maps that take `curved` to the finished picture. `corrected` precedes the curve."""
    was, luma = (luma_of(each.colors) for each in (corrected, curved))
    least, peak = extremes(curved.colors)
    is_skin = skin(corrected.colors)
    light = _smoothed(peak, _LIGHT_RADIUS, _LIGHT_SOFTNESS).clip(0, 1)
    aim = luma * (1 + look.shadows * (1 - light) ** 3)
    aim += is_skin * np.maximum(_smoothed(was, 0.01, 0.1) - _smoothed(aim, 0.01, 0.1), 0)
    field = ((aim - luma) / (luma * (1 - peak) + 0.01)).clip(-_MAX_FIELD, _MAX_FIELD)
    a, b = guided(peak, field, 1, 0.05)
    # Clarity raises what a guided filter takes away, which is (1 − slope)·peak − offset.
    slope, offset = _filter(peak, _DETAIL_RADIUS, _DETAIL_SOFTNESS)
    base = (slope * peak + offset).clip(0, 1)
    is_textured = soft_steps(cv2.blur(np.abs(peak - base), (7, 7)), *_TEXTURE)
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


def detail(luma: Array) -> Array:
    """What local contrast raises: shapes of a few hundredths of the picture, without hard edges."""
    return np.asarray(luma - _smoothed(luma, _DETAIL_RADIUS, _DETAIL_SOFTNESS))


def skin(colors: Array) -> Array:
    """From 0 to 1, where the colour could be skin of any tone. Wood and sand count too."""
    hue, saturation, value = cv2.split(cv2.cvtColor(cv2.blur(colors, (3, 3)), cv2.COLOR_BGR2HSV))
    likeness = soft_steps(np.abs((hue + 162) % 360 - 180), 34, 22) * soft_steps(value, 0.04, 0.1)
    likeness *= soft_steps(saturation, 0.07, 0.16) * soft_steps(saturation, 0.9, 0.72)
    return cv2.blur(cv2.dilate(likeness, np.ones((3, 3), np.uint8)), (3, 3))


def _filter(plane: Array, radius: float, softness: float) -> tuple[Array, Array]:
    return guided(plane, plane, max(round(radius * max(plane.shape)), 1), softness)


def _smoothed(plane: Array, radius: float, softness: float) -> Array:
    a, b = _filter(plane, radius, softness)
    return np.asarray(a * plane + b)
