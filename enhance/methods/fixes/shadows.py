"""Lift blocked shadows with a gain that follows the picture's light and stops at its edges."""

from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image, soft_step, soft_steps
from enhance.methods.core.sampling import quantile
from enhance.methods.core.strips import CACHED, Scene, Strip, enlarger
from enhance.methods.core.transform import Kernel, Report, Transform
from enhance.methods.fixes.filters import guided, luma_of
from enhance.methods.fixes.small import Small

MAX_SHADOW_LUMA = 0.25
_TARGET_LUMA = 0.3  # the mean luma to which shadows are lifted
_QUANTILES = 0.4, 0.85  # of luma: shadows lie below the first, and highlights above the second
# The shadows' mean lumas, and the highest gain at each. Very dark shadows hold little but noise.
_MAX_GAIN = (0.02, 0.05), (7, 13)
_TRUE_BLACK = 1 / 255, 0.02  # the range of lumas that may count as true black
_FLARE_SHARE = 0.55  # This share of a lighter black is lens flare, which a gain would turn to fog.
# The guided filter's radius, as a share of the longer side, and its softness. Its error at an edge
# is about softness² / the edge's height, which is one grey level around a backlit subject.
_RADIUS, _SOFTNESS = 1 / 128, 0.05
_DETAIL_RADIUS = 1 / 50  # A smaller dark spot is a detail of its surroundings, and not a shadow.
_GLINT = 0.12  # A pixel this far above its surroundings is lit, and would clip at their gain.
# In deep shadows, flare and a camera's curve take a few levels of green from skin, and a gain shows
# that as red or purple. Up to this much is given back.
_LOST_GREEN = 7 / 255
_LIT_SKIN = 0.42, 0.6  # skin's luma as a share of the highlights': from shaded to well lit
_MIN_HIGHLIGHT_LUMA = 0.65  # For judging skin, dimmer highlights count as this light.
_LIT_FACE = 0.06, 0.16  # how much more of the picture's middle than of a side lit skin fills
_MAX_AUTO_GAIN = 2.4  # Without --fix, shadows are made at most this many times as light.


@dataclass
class Lift(Transform):
    """Adds light of each pixel's own colour, the more the darker its surroundings are."""

    gain: float  # the gain in the deepest shadows
    black: float  # Pixels up to this luma are not lifted.
    top: float  # Pixels whose surroundings are at least this light are not lifted.
    # The surroundings' light is a·peak + b, where peak is a pixel's strongest channel. Without
    # the planes a and b, the peak itself is used, and the lift is the same everywhere.
    planes: tuple[Array, Array] | None
    samples = CACHED // 2  # This kernel has twice the float arrays of most kernels.

    def report(self) -> Report:
        return {"gain": round(self.gain, 2), "black": round(self.black, 3)}

    def tone(self) -> Array | None:
        return super().tone() if self.planes is None else None

    def kernel(self, scene: Scene) -> Kernel:
        white = levels.white(scene.dtype)
        if self.planes:
            a = enlarger(self.planes[0], scene.size)
            b = enlarger(self.planes[1] * white, scene.size)
        # The gains' table has 16 bits, since 256 entries would make bands in a smooth shadow.
        lights = levels.ramp(np.dtype(np.uint16)).astype(np.float32)
        extras = _extra_gain(self.gain, lights / np.float32(self.top))

        def run(strip: Strip, out: Image) -> None:
            light = peak = _peak(strip.pixels).astype(np.float32)
            if self.planes:
                light = a(strip.rows) * peak
                light += b(strip.rows)
                peak -= _GLINT * white
                cv2.max(light, peak, light)
            index = np.empty(light.shape, np.uint16)
            levels.store(light, index, 1 / white)
            extra: Array = cv2.LUT(index, extras)
            if not cv2.hasNonZero(extra):
                levels.store(strip.pixels, out, 1 / white)
                return
            real = strip.pixels.astype(np.float32)
            luma = luma_of(real)
            extra *= np.maximum(luma - self.black * white, 0) / (luma + 1e-6)
            added = _with_green_restored(real, white) if scene.is_color else real
            added = added * levels.spread(extra, real)
            added += real
            levels.store(added, out, 1 / white)

        return run


def _peak(pixels: Image) -> Array:
    """The strongest channel. By luma, a deep blue would pass for a shadow and be clipped."""
    return pixels if pixels.ndim == 2 else levels.largest(cv2.split(pixels))


def _illumination(peak: Array) -> tuple[Array, Array]:
    """The guided filter's a and b, for the light that falls on the picture.

    Its windows are averaged over only half their radius. Otherwise those that barely reach across
    an edge would count on its dark side, and draw a dark rim there.
    """
    radius, detail = (max(round(share * max(peak.shape)), 1) for share in (_RADIUS, _DETAIL_RADIUS))
    # Lifting the dark details of a sunlit view would only wash it out.
    light = cv2.morphologyEx(peak, cv2.MORPH_CLOSE, np.ones((2 * detail + 1,) * 2, np.uint8))
    return guided(peak, light, 2 * radius, _SOFTNESS, spread=radius)


def _extra_gain(gain: float | Array, light: Array) -> Array:
    """The share of itself that is added to a pixel: gain − 1 at a light of 0, and none from 1.

    Up to the highest gain, the result still rises with the light, so tones keep their order.
    """
    return np.asarray((gain - 1) * np.maximum(1 - light, 0) ** 2 / (1 + (gain - 1) * light))


def _with_green_restored(colors: Array, white: int) -> Array:
    """Move reds and purples a little towards the hue of skin."""
    blue, green, red = cv2.split(colors)
    lack = cv2.min(cv2.addWeighted(red, 0.4, blue, 0.6, 0), red) - green
    lack.clip(0, _LOST_GREEN * white, out=lack)
    for plane, share in (blue, -1 / 3), (green, 2 / 3), (red, -1 / 3):  # The shares sum to 0.
        cv2.scaleAdd(lack, share, plane, plane)
    return cv2.merge([blue, green, red])


class Lighting:
    """A picture's shadows and highlights, and what a lift would do to them."""

    def __init__(self, small: Small) -> None:
        self.small, self.luma = small, luma_of(small.colors)
        tones = np.sort(self.luma[small.counted])
        darkest = float(tones[len(tones) // 200])
        self.black = max(float(np.clip(darkest, *_TRUE_BLACK)), _FLARE_SHARE * darkest)
        low, high = (tones[int(share * len(tones))] for share in _QUANTILES)
        self.shadows = small.counted & (self.luma <= low)
        self.highlights = small.counted & (self.luma >= high)
        # The mean lumas of the shadows and of the highlights.
        self.dark = cv2.mean(self.luma, self.shadows.view(np.uint8))[0]
        self.bright = cv2.mean(self.luma, self.highlights.view(np.uint8))[0]

    def solidity(self) -> float:
        """From 0 for dark and light parts that mingle, to 2 for a dark mass before a light one.

        This tells backlight from a well-lit picture with just as many dark pixels.
        """
        counted, side = self.small.counted, 2 * round(max(self.luma.shape) / 32) + 1
        light = quantile(self.luma[counted][::5], 0.7)
        solid = 0.0
        for part in (counted & (self.luma < MAX_SHADOW_LUMA), counted & (self.luma >= light)):
            inner = cv2.erode(part.view(np.uint8), np.ones((side, side), np.uint8))
            solid += cv2.countNonZero(inner) / max(int(part.sum()), 1)
        return float(solid)

    def backlit_subject(self) -> float:
        """From 0 to 1, how surely the middle of the picture is darker than a bright background."""
        dark, (height, width) = self.small.counted & (self.luma < MAX_SHADOW_LUMA), self.luma.shape
        rim = np.ones_like(dark)
        rim[height // 4 :, width // 6 : width - width // 6] = False  # A subject reaches the bottom.
        middle = dark[height // 4 : height - height // 6, width // 4 : width - width // 4]
        excess = float(middle.mean() - dark[rim].sum() / max(rim.sum(), 1))
        return soft_step(self.bright, 0.7, 0.85) * soft_step(excess, 0.08, 0.18)

    def lit_face(self) -> float:
        """From 0 to 1, how surely the subject is a face in good light.

        What is dark around such a face is hair, clothes or a backdrop, and no shadow.
        """
        height, width = self.luma.shape
        rows = slice(height // 6, height - height // 6)
        blue, green, red = cv2.split(self.small.colors[rows])
        is_skin = (red > 1.13 * green) & (green > 0.92 * blue) & (green < 2.2 * blue)
        is_skin |= np.array_equal(red, blue)  # In monochrome, anything lit may be skin.
        lit = soft_steps(self.luma[rows] / max(self.bright, _MIN_HIGHLIGHT_LUMA), *_LIT_SKIN)
        shares = (is_skin * lit).mean(axis=0)
        # A sunset has the colour of skin too, but runs across the whole picture.
        sides = shares[: width // 16 + 1].mean(), shares[-(width // 16 + 1) :].mean()
        middle = shares[width // 4 : width - width // 4].mean()
        return soft_step(middle - 2 * min(sides) - max(sides) / 4, *_LIT_FACE)

    def shadow_detail(self) -> float:
        """From 0 for shadows as empty as a night sky or a backdrop, to 1 for those with shapes."""
        # Medians drop stars and noise, and keep the edge of a lit subject from spreading.
        plain = cv2.medianBlur(self.luma, 5)
        slopes = cv2.morphologyEx(plain, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
        # Slopes are scaled by the copy's length, so that its size does not matter.
        shaped = (slopes[self.shadows] * max(plain.shape) - 0.5).clip(0, 0.5).mean() / 0.5
        return soft_step(float(shaped), 0.12, 0.3)

    def lift(self, goal: float, share: float) -> Lift | None:
        """`share` of the lift that brings the shadows' mean luma to `goal`, or nearest to it."""
        if not share or goal <= self.dark:
            return None
        light = peak = _peak(self.small.colors)
        top, planes = float(np.clip(peak[self.highlights].mean() + 0.1, 0.7, 1)), None
        if self.small.is_local:
            a, b = map(self.small.seamless, _illumination(peak))
            light, planes = np.maximum(a * peak + b, peak - _GLINT), (a, b)
        gains = np.geomspace(1, np.interp(self.dark, *_MAX_GAIN), 12, dtype=np.float32)
        above = np.maximum(self.luma[self.shadows][::3] - self.black, 0)
        added = (_extra_gain(gains[:, None], light[self.shadows][::3] / top) * above).mean(axis=1)
        gain = float(np.interp(goal - self.dark, added, gains)) if added[-1] > 0 else 1
        return Lift(gain**share, self.black, top, planes)


def fit(small: Small) -> Lift | None:
    lighting = Lighting(small)
    share = max(soft_step(lighting.solidity(), 0.55, 0.8), lighting.backlit_subject())
    share = share * (1 - lighting.lit_face()) * soft_step(lighting.dark, 0.23, 0.18)
    return lighting.lift(_TARGET_LUMA, share * lighting.shadow_detail())


def fit_backlit(small: Small, share: float) -> Lift | None:
    """A share of the fix, for a picture that is already known to be backlit."""
    lighting = Lighting(small)
    goal = min(max(_TARGET_LUMA, 1.15 * lighting.dark), _MAX_AUTO_GAIN * lighting.dark)
    return lighting.lift(goal, share * lighting.shadow_detail() * (1 - lighting.lit_face()))
