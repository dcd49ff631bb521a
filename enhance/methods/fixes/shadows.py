"""Brighten deep shadows, with a gain that depends on the local brightness and respects edges."""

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
_TARGET_LUMA = 0.3  # the mean luma to which shadows are brightened
_QUANTILES = 0.4, 0.85  # Shadows lie below the first luma quantile, highlights above the second.
# Dark shadows are noisy, so the gain is limited: to 7 at a mean luma of 0.02, and 13 from 0.05.
_MAX_GAIN = (0.02, 0.05), (7, 13)
_TRUE_BLACK = 1 / 255, 0.02  # The black level is the darkest luma, clamped to this range.
_FLARE_SHARE = 0.55  # This share of the darkest luma is taken for lens flare, and not amplified.
# The guided filter's radius, as a share of the longer side, and the contrast below which it blurs
# an edge. The latter is low enough to leave no visible halo around a backlit subject.
_RADIUS, _SOFTNESS = 1 / 128, 0.05
_DETAIL_RADIUS = 1 / 50  # Dark spots smaller than this share of the picture are not shadows.
# A glint in a shadow must not clip, so a pixel's surroundings count as at most this much darker.
_GLINT = 0.12
# Skin in deep shadow loses a little green in the camera, and so turns red or purple when
# brightened. Up to this much green is added back.
_LOST_GREEN = 7 / 255
_LIT_SKIN_RAMP = 0.42, 0.6  # skin's luma divided by the highlights', from shaded to well lit
_MIN_HIGHLIGHT_LUMA = 0.65  # In that ratio, darker highlights are taken to have this luma.
# A face is assumed, from barely to surely, if well-lit skin covers this much more of the centre
# than of the sides.
_LIT_FACE_RAMP = 0.06, 0.16
_MAX_AUTO_GAIN = 2.4  # Without --fix, the shadows' mean luma is multiplied by at most this.


@dataclass
class ShadowGain(Transform):
    """Brightens each pixel by a gain that is larger the darker its surroundings are."""

    gain: float  # the gain in the deepest shadows
    black: float  # Pixels up to this luma are not brightened.
    top: float  # Pixels whose surroundings are at least this bright are not brightened.
    # Two maps (a, b). A pixel's surroundings have the brightness a·(its highest channel) + b. None
    # means that the gain does not depend on position.
    planes: tuple[Array, Array] | None
    samples = CACHED // 2  # Strips are half the usual size, as this needs twice the float arrays.

    def report(self) -> Report:
        return {"gain": round(self.gain, 2), "black": round(self.black, 3)}

    def tone(self) -> Array | None:
        return super().tone() if self.planes is None else None

    def kernel(self, scene: Scene) -> Kernel:
        white = levels.white(scene.dtype)
        if self.planes:
            a = enlarger(self.planes[0], scene.size)
            b = enlarger(self.planes[1] * white, scene.size)
        # Look gains up by a 16-bit index, since 256 entries would cause banding in smooth shadows.
        lights = levels.ramp(np.dtype(np.uint16)).astype(np.float32)
        extras = _extra_gain(self.gain, lights / np.float32(self.top))

        def run(strip: Strip, out: Image) -> None:
            light = peak = _max_channel(strip.pixels).astype(np.float32)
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


def _max_channel(pixels: Image) -> Array:
    """Return each pixel's highest channel. Luma would rate a vivid blue as a shadow."""
    return pixels if pixels.ndim == 2 else levels.largest(cv2.split(pixels))


def _fit_illumination(peak: Array) -> tuple[Array, Array]:
    """Return maps a and b such that a·peak + b is the local brightness, by a guided filter.

    The maps are smoothed over only half the filter's radius. Otherwise a bright area would leak
    across an edge, and leave a dark rim on the shadow's side.
    """
    radius, detail = (max(round(share * max(peak.shape)), 1) for share in (_RADIUS, _DETAIL_RADIUS))
    # Fill in small dark details, since brightening those in a sunlit view would wash it out.
    light = cv2.morphologyEx(peak, cv2.MORPH_CLOSE, np.ones((2 * detail + 1,) * 2, np.uint8))
    return guided(peak, light, 2 * radius, _SOFTNESS, spread=radius)


def _extra_gain(gain: float | Array, light: Array) -> Array:
    """Return a pixel's gain minus 1. It falls from `gain` − 1 to 0 as `light` goes from 0 to 1.

    For every allowed gain, a brighter input still gives a brighter output.
    """
    return np.asarray((gain - 1) * np.maximum(1 - light, 0) ** 2 / (1 + (gain - 1) * light))


def _with_green_restored(colors: Array, white: int) -> Array:
    """Move reds and purples a little towards the hue of skin."""
    blue, green, red = cv2.split(colors)
    lack = cv2.min(cv2.addWeighted(red, 0.4, blue, 0.6, 0), red) - green
    lack.clip(0, _LOST_GREEN * white, out=lack)
    for plane, share in (blue, -1 / 3), (green, 2 / 3), (red, -1 / 3):  # Keeps B + G + R the same.
        cv2.scaleAdd(lack, share, plane, plane)
    return cv2.merge([blue, green, red])


class Lighting:
    """Measures a picture's shadows and highlights, and fits a brightening of the shadows."""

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
        """Return a score from 0, if dark and light pixels mingle, to 2, if each forms a solid area.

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
        """Return the confidence, from 0 to 1, that a dark subject is before a bright background."""
        dark, (height, width) = self.small.counted & (self.luma < MAX_SHADOW_LUMA), self.luma.shape
        rim = np.ones_like(dark)  # the top and the sides, where the background should show
        rim[height // 4 :, width // 6 : width - width // 6] = False
        middle = dark[height // 4 : height - height // 6, width // 4 : width - width // 4]
        excess = float(middle.mean() - dark[rim].sum() / max(rim.sum(), 1))
        return soft_step(self.bright, 0.7, 0.85) * soft_step(excess, 0.08, 0.18)

    def lit_face(self) -> float:
        """Return the confidence, from 0 to 1, that the subject is a well-lit face.

        The dark areas around such a face are hair, clothes or a backdrop, and should stay dark.
        """
        height, width = self.luma.shape
        rows = slice(height // 6, height - height // 6)
        blue, green, red = cv2.split(self.small.colors[rows])
        is_skin = (red > 1.13 * green) & (green > 0.92 * blue) & (green < 2.2 * blue)
        is_skin |= np.array_equal(red, blue)  # In a grey picture, any pixel may be skin.
        lit = soft_steps(self.luma[rows] / max(self.bright, _MIN_HIGHLIGHT_LUMA), *_LIT_SKIN_RAMP)
        shares = (is_skin * lit).mean(axis=0)
        # A sunset has the colour of skin too, but runs across the whole picture.
        sides = shares[: width // 16 + 1].mean(), shares[-(width // 16 + 1) :].mean()
        middle = shares[width // 4 : width - width // 4].mean()
        return soft_step(middle - 2 * min(sides) - max(sides) / 4, *_LIT_FACE_RAMP)

    def shadow_detail(self) -> float:
        """Return a score from 0 for empty shadows, like a night sky, to 1 for detailed ones."""
        # A median filter removes stars and noise, without blurring a lit subject into the shadows.
        plain = cv2.medianBlur(self.luma, 5)
        slopes = cv2.morphologyEx(plain, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
        # Scale the gradients by the longer side, to make them independent of resolution.
        shaped = (slopes[self.shadows] * max(plain.shape) - 0.5).clip(0, 0.5).mean() / 0.5
        return soft_step(float(shaped), 0.12, 0.3)

    def fit_gain(self, goal: float, share: float) -> ShadowGain | None:
        """Fit a gain that takes the shadows' mean luma towards `goal`, at strength `share`."""
        if not share or goal <= self.dark:
            return None
        light = peak = _max_channel(self.small.colors)
        top, planes = float(np.clip(peak[self.highlights].mean() + 0.1, 0.7, 1)), None
        if self.small.is_local:
            a, b = map(self.small.seamless, _fit_illumination(peak))
            light, planes = np.maximum(a * peak + b, peak - _GLINT), (a, b)
        gains = np.geomspace(1, np.interp(self.dark, *_MAX_GAIN), 12, dtype=np.float32)
        above = np.maximum(self.luma[self.shadows][::3] - self.black, 0)
        added = (_extra_gain(gains[:, None], light[self.shadows][::3] / top) * above).mean(axis=1)
        gain = float(np.interp(goal - self.dark, added, gains)) if added[-1] > 0 else 1
        return ShadowGain(gain**share, self.black, top, planes)


def fit(small: Small) -> ShadowGain | None:
    lighting = Lighting(small)
    share = max(soft_step(lighting.solidity(), 0.55, 0.8), lighting.backlit_subject())
    share = share * (1 - lighting.lit_face()) * soft_step(lighting.dark, 0.23, 0.18)
    return lighting.fit_gain(_TARGET_LUMA, share * lighting.shadow_detail())


def fit_backlit(small: Small, share: float) -> ShadowGain | None:
    """Fit the shadows fix at strength `share`, for a picture that is known to be backlit."""
    lighting = Lighting(small)
    goal = min(max(_TARGET_LUMA, 1.15 * lighting.dark), _MAX_AUTO_GAIN * lighting.dark)
    return lighting.fit_gain(goal, share * lighting.shadow_detail() * (1 - lighting.lit_face()))
