"""Take out a colour cast: estimate the colour of the light, and divide by it in linear light.

The estimate averages two methods: grey edge (van de Weijer, Gevers and Gijsenij) and shades of grey
(Finlayson and Trezzi). Both can mistake a coloured scene for a coloured light, so the correction is
weakened if they disagree, if the cast is small, or if correcting it would leave fewer grey pixels.
If the estimate has the colour of skin, it is repeated without any face in the centre.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image, soft_steps
from enhance.methods.core.sampling import quantile
from enhance.methods.core.strips import Scene, Strip
from enhance.methods.core.transform import Kernel, Report, Transform
from enhance.methods.fixes.small import MIN_PIXELS, Small

# This matrix maps log(B, G, R) to warmth (blue to orange) and tint (green to magenta).
_HUE_AXES = np.array([[-1, 0, 1], [1, -2, 1]]) / np.sqrt([[2], [6]])
_USUAL_HUE = np.array([0.08, 0.0])  # the (warmth, tint) of a typical scene with no cast
# How far (warmth, tint) varies among scenes with no cast, towards warm and towards cool.
_WARM_SPREAD, _COOL_SPREAD = np.array([0.22, 0.12]), np.array([0.12, 0.12])
_EDGE_NORM, _SHADE_NORM = 4, 6  # the Minkowski norm's power for grey edge and for shades of grey
_GREY_RADIUS = 0.12  # A colour counts as grey if its warmth and tint are within about this of 0.
_CLIPPED_LEVEL = 0.98
_NEARLY_CLIPPED_LEVEL = 0.8  # Cameras start to compress a channel here.
_MAX_CAST = 1.3  # the strongest cast that is corrected; beyond it, one channel is mostly noise
_KNEE = 0.85  # Above this level, an amplified channel is compressed so that it does not clip.
# Candidate strengths of the camera's highlight compression (its tone curve's shoulder). The true
# one is unknown, so the fit uses the candidate that turns the most pixels grey.
_SHOULDERS = (0.0, 0.4, 0.75)
_SKIN_REDNESS = 0.2  # Skin exceeds a grey background by this much in log(red / other channels).
# The correction fades in as (grey pixels after it) / (grey pixels before) rises through this range.
_GREYS_RAMP = (0.4, 1.2)


@dataclass
class WhiteBalance(Transform):
    gains: Array  # the gains of B, G and R, in linear light
    shoulder: float  # the strength of the camera's highlight compression; 0 for plain sRGB

    def report(self) -> Report:
        return {"gains": self.gains[::-1].round(3).tolist(), "shoulder": self.shoulder}

    def kernel(self, scene: Scene) -> Kernel:
        """Apply the gains, then raise each clipped channel to the level of the pixel's highest one.

        A clipped channel's true value is unknown, so lowering it would tint white skies and lamps.
        """
        if not scene.is_color:
            return lambda strip, out: np.copyto(out, strip.pixels)
        dtype, x = scene.dtype, levels.ramp(scene.dtype)
        tables = [levels.quantize(_apply_gain(x, g, self.shoulder), dtype) for g in self.gains]
        weights = levels.quantize(_clipping_weight(x), dtype)

        def run(strip: Strip, out: Image) -> None:
            planes = cv2.split(strip.pixels)
            if dtype.kind == "f":
                pairs = zip(planes, self.gains.tolist(), strict=True)
                scaled = [_apply_gain(plane, gain, self.shoulder) for plane, gain in pairs]
                clipped = [_clipping_weight(plane) for plane in planes]
            else:
                scaled = [levels.look_up(*pair) for pair in zip(planes, tables, strict=True)]
                clipped = [levels.look_up(plane, weights) for plane in planes]
            highest = levels.largest(scaled)
            for plane, weight in zip(scaled, clipped, strict=True):
                plane += cv2.multiply(highest - plane, weight, scale=1 / levels.white(dtype))
            cv2.merge(scaled, out)

        return run


def fit(small: Small) -> Transform | None:
    # Leave out clipped pixels, and erode the mask so that edges next to them are left out too.
    usable = small.counted & (small.colors.max(axis=2) < _CLIPPED_LEVEL)
    usable = cv2.erode(usable.view(np.uint8), np.ones((3, 3), np.uint8)) > 0
    if not small.is_color or usable.sum() < MIN_PIXELS:
        return None
    hue, gap = _estimate_light(small.colors, usable, 0)
    warmth, tint = hue
    if 0.1 < warmth < 1.6 and -0.02 < tint < 0.7:  # The estimate has the hue of skin.
        usable &= ~_face_mask(small.colors, usable)
        if usable.sum() < MIN_PIXELS:
            return None
        hue, gap = _estimate_light(small.colors, usable, 0)
    cast = hue - _USUAL_HUE
    size = np.square(cast / (_WARM_SPREAD if cast[0] > 0 else _COOL_SPREAD)).sum()
    doubt = 1 + np.square(gap / _WARM_SPREAD).sum() / 2
    trust = size**2 / (size**2 + doubt**2)

    hues = {s: _estimate_light(small.colors, usable, s)[0] if s else hue for s in _SHOULDERS}
    pixels = small.colors[usable][None, ::3].copy()
    greys = {s: _grey_share(_balance_for(hues[s], s).apply(pixels)) for s in _SHOULDERS}
    shoulder = max(greys, key=greys.__getitem__)
    trust *= np.interp(greys[shoulder] / _grey_share(pixels), _GREYS_RAMP, (0, 1))
    # Typical scenes measure a little warm. Keep only half of that warmth, or greys turn yellow.
    return _balance_for(trust * (hues[shoulder] - _USUAL_HUE / 2), shoulder) if trust else None


def _estimate_light(colors: Array, usable: Array, shoulder: float) -> tuple[Array, Array]:
    """Return the light's (warmth, tint), averaged over two methods, and how far the two differ."""
    light = _to_linear(colors, shoulder)
    edges = np.hypot(cv2.Sobel(light, -1, 1, 0), cv2.Sobel(light, -1, 0, 1))
    by_edges = _warmth_and_tint(_minkowski_mean(edges[usable], _EDGE_NORM))
    by_shades = _warmth_and_tint(_minkowski_mean(light[usable], _SHADE_NORM))
    return (by_edges + by_shades) / 2, by_edges - by_shades


def _balance_for(cast: Array, shoulder: float) -> WhiteBalance:
    """Return the white balance that removes `cast`, a pair of warmth and tint."""
    gains = np.exp(-cast @ _HUE_AXES * _MAX_CAST / max(np.hypot(*cast), _MAX_CAST))
    # Scale the gains so that a grey surface keeps its luma, and the picture its brightness.
    return WhiteBalance(gains * np.dot(levels.BT601, gains ** (-1 / 2.2)) ** 2.2, shoulder)


def _face_mask(colors: Array, usable: Array) -> Array:
    """Return a mask of a likely face: pixels redder than the edges, if they fill the centre.

    A colour cast affects the edges as much as the centre, so it can be measured without the face.
    """
    blue, green, red = cv2.split(np.log(colors + 0.04))
    redness, (height, width) = red - (blue + green) / 2, usable.shape
    is_side = np.ones_like(usable)  # thin strips along the top, left and right edges
    is_side[height // 12 :, width // 12 : width - width // 12] = False
    sides = redness[is_side & usable] if (is_side & usable).any() else redness[usable]
    is_redder = redness > quantile(sides, 0.3) + _SKIN_REDNESS
    middle = is_redder[height * 3 // 10 : -height // 4, width * 3 // 10 : -width * 3 // 10]
    if not middle.size or middle.mean() < 0.5:
        return np.zeros_like(usable)
    return np.asarray(cv2.dilate(is_redder.view(np.uint8), np.ones((3, 3), np.uint8)) > 0)


def _minkowski_mean(values: Array, power: int) -> Array:
    return np.asarray((values.astype(float) ** power).mean(axis=0) ** (1 / power))


def _warmth_and_tint(colors: Array) -> Array:
    """Return the warmth (blue to orange) and tint (green to magenta) of colours in linear light."""
    return np.asarray(np.log(colors + 1e-4) @ _HUE_AXES.T)


def _grey_share(pixels: Array) -> float:
    """Return the share of nearly grey pixels, weighted by brightness. It is never quite 0."""
    light = _to_linear(pixels.reshape(-1, 3), 0)
    nearness = np.exp(-np.square(_warmth_and_tint(light) / _GREY_RADIUS).sum(axis=1) / 2)
    return float(np.average(nearness, weights=light.sum(axis=1) + 1e-6)) + 0.002


def _to_linear(x: Array, shoulder: float) -> Array:
    """Convert sRGB values to linear light, and undo the camera's highlight compression."""
    shown = np.where(x < 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4)
    return np.asarray(shown * (1 - shoulder) / (1 - shoulder * shown))


def _from_linear(light: Array, shoulder: float) -> Array:
    shown = light / (1 - shoulder + shoulder * light)
    return np.where(shown < 0.0031308, 12.92 * shown, 1.055 * shown ** (1 / 2.4) - 0.055)


def _apply_gain(x: Array, gain: float, shoulder: float) -> Array:
    """Multiply a channel by `gain` in linear light, and compress highlights that would clip."""
    y = _from_linear(_to_linear(x, shoulder) * gain, shoulder)
    if gain <= 1:
        return y
    room, most = 1 - _KNEE, float(_from_linear(np.array(gain), shoulder)) - _KNEE
    over = np.maximum(y - _KNEE, 0)
    return np.asarray(np.minimum(y - over + over / (1 + over * (1 / room - 1 / most)), 1))


def _clipping_weight(x: Array) -> Array:
    """Return a weight that rises smoothly from 0 to 1 as a channel's value nears clipping."""
    share = soft_steps(x, _NEARLY_CLIPPED_LEVEL, 1)
    return np.asarray(share * share * (3 - 2 * share))
