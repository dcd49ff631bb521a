"""Clear haze, by the dark channel prior (He, Sun and Tang).

Haze mixes the scene J with the airlight A: I = t·J + (1 − t)·A. Almost any patch of a clear scene
is nearly black in some channel, so a patch's darkest value tells its veil, 1 − t. The veil that
covers everything is taken off by a curve. What is left in the distance is taken off locally, but
never from the sky, which has no black to measure and would show every flaw of the estimate.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image, soft_steps
from enhance.methods.core.sampling import quantile
from enhance.methods.core.strips import CACHED, Scene, Strip, enlarger
from enhance.methods.core.transform import Curve, Kernel, Report, Transform
from enhance.methods.fixes import guided
from enhance.methods.fixes.small import Small

# Veils are shares of the airlight. Between the two values of a pair, a correction fades in.
_EVEN_HAZE = (0.06, 0.13)  # the veil over the picture's darkest pixels
_FAR_HAZE = (0.23, 0.34)  # the mean veil over the upper half of the ground
_HARD_EDGE = (0.4, 0.6)  # steps that haze would have softened, as shares of the airlight
_DETAIL = (0.001, 0.003)  # mean deviation from the neighbours; under it lie skies and walls
_CLEAR_BLACK = 0.03  # the veil that a small copy of a clear picture seems to have
_CLEAR_PATCH = (0.03, 0.25)  # the veil over one patch, which may just lack a shadow
_MOST_EVEN, _MOST_FAR = 0.72, 0.58  # Beyond these, there is more noise to raise than scene.
_FAR_SHARE = 0.95  # A little haze is kept, as the sign of distance.
_TOE = 0.7  # The most of its darkest channel that a pixel may lose to the distant veil.
_SHOULDER = 0.2  # How far below the airlight the curve's slope starts to ease back to 1.
_SKY_RAMP = 0.3  # How far below the sky's level the local correction starts to fade out.
_MIDDLE = 0.42  # Exposure is restored no further than this mean luma of the whole picture.
_RESTORED = 0.5  # the share of the lost exposure, in stops; the rest was the haze's own light
_LEAST_GAMMA = 0.55
_DAYLIGHT = 0.9  # the airlight's level where the picture shows none
_OWN_BLACK = 0.5  # How far each channel's veil follows its own black: haze is often bluer than sky.
_CHROMA = 0.55  # The share of the model's colour gain in the distance; all of it turns hills blue.


@dataclass
class Even(Curve):
    """Takes one veil off the whole picture, and restores the exposure."""

    airlight: Array  # B, G, R
    veil: Array  # the same
    gamma: float = 1
    per_channel = True

    def curve(self, x: Array, dtype: DType) -> Array:
        depth = (1 - x / self.airlight).clip(0)
        # Near the airlight the slope stays 1, so that a sky's noise and steps do not grow.
        eased = depth * (1 - (1 - depth / _SHOULDER).clip(0) ** 2)
        clear = x - self.airlight * eased * self.veil / (1 - self.veil)
        return _lifted(clear.clip(0, 1), self.gamma)

    def report(self) -> Report:
        return {
            "airlight": [round(float(each), 3) for each in self.airlight[::-1]],
            "veil": round(float(self.veil.mean()), 3),
            "far_veil": 0.0,
            "gamma": round(self.gamma, 3),
        }


@dataclass
class Layered(Transform):
    """`even`, and then a veil that varies: slope·(a pixel's darkest channel) + offset."""

    even: Even
    airlight: Array  # as `even` leaves it
    sky: Array  # Pixels with a channel at this level or above are left to `even`.
    slope: Array
    offset: Array
    most: float
    samples = CACHED

    def report(self) -> Report:
        return self.even.report() | {"far_veil": round(self.most, 3)}

    def tone(self) -> None:
        return None

    def kernel(self, scene: Scene) -> Kernel:
        even, white = self.even.kernel(scene), levels.white(scene.dtype)
        slopes = enlarger(self.slope / white, scene.size)
        offsets = enlarger(self.offset, scene.size)
        fades = enlarger(1 / (_SKY_RAMP * white * self.sky), scene.size)
        air = self.airlight * white
        from_air, toe = np.array([[1, -air.mean()]]), _TOE / float(air.min())
        if scene.is_color:
            muted = _CHROMA * np.eye(3) + (1 - _CHROMA) * np.array(levels.BT601)
            from_air = np.c_[muted, -muted @ air]

        def run(strip: Strip, out: Image) -> None:
            even(strip, out)
            darkest, brightest = _extremes(out)
            veil = cv2.multiply(slopes(strip.rows), darkest) + offsets(strip.rows)
            veil = cv2.min(veil.clip(0, _MOST_FAR), darkest * toe)
            # The boost is 1/t − 1, faded out by each pixel's own level, so a skyline has no halo.
            share = (1 / _SKY_RAMP - brightest * fades(strip.rows)).clip(0, 1)
            boost = share * (2 - share) * veil / (1 - veil)
            pixels = out.astype(np.float32)
            change = cv2.transform(pixels, from_air)
            change *= levels.spread(boost, pixels)
            pixels += change
            levels.store(pixels, out, 1 / white)

        return run


class _Parts(NamedTuple):
    ground: Array  # from 0 to 1: how surely a pixel shows something whose veil can be measured
    sky: Array  # bool


def fit(small: Small, share: float = 1) -> Transform | None:
    colors, counted = small.colors, small.counted
    airlight = _haziest(colors, counted)
    parts = _parts(colors, counted, airlight)
    if airlight.min() < 0.15 or parts.ground.sum() < 0.02 * counted.sum():
        return None
    # Without a sky the haziest patch is only a pale object, so the airlight is raised to daylight.
    unseen = 1 - float(soft_steps(parts.sky.sum() / counted.sum(), 0.01, 0.08))
    airlight = airlight + unseen * (max(airlight.mean(), _DAYLIGHT) - airlight).clip(0)

    dark = _extremes(colors / airlight)[0]
    amount = share * _amount(dark, counted, parts.ground)
    if not amount:
        return None
    black = quantile(dark[counted], 0.002)
    blacks = [quantile(plane[counted], 0.002) for plane in cv2.split(colors)] / airlight
    veil = black + _OWN_BLACK * (blacks - black).clip(0, 0.15)
    veil = (veil - _CLEAR_BLACK) / (1 - _CLEAR_BLACK)
    even = Even(airlight, amount * veil.clip(0, _MOST_EVEN))
    if not small.is_local:
        return replace(even, gamma=_gamma(small, small.after(even), parts.ground))
    field = _far_veil(small, even, parts, amount)
    gamma = _gamma(small, small.after(_layered(small, even, parts.sky, field)), parts.ground)
    return _layered(small, replace(even, gamma=gamma), parts.sky, field)


def _gamma(hazy: Small, clear: Small, ground: Array) -> float:
    """The power that gives the ground back some of the brightness that went with the veil."""
    was, now = (levels.mix(each.colors, levels.BT601) for each in (hazy, clear))
    gammas = np.linspace(1, _LEAST_GAMMA, 6).tolist()

    def reaching(wanted: float, luma: Array) -> float:
        return float(np.interp(wanted, [_lifted(luma, each).mean() for each in gammas], gammas))

    seen = ground > 0
    wanted = now[seen].mean() ** (1 - _RESTORED) * was[seen].mean() ** _RESTORED
    return max(reaching(wanted, now[seen]), reaching(_MIDDLE, now[hazy.counted]))


def _lifted(x: Array, gamma: float) -> Array:
    """A power with a straight foot, as in sRGB: a pure one would turn black grey."""
    foot = 0.05
    return np.asarray(((x + foot) ** gamma - foot**gamma) / ((1 + foot) ** gamma - foot**gamma))


def _haziest(colors: Array, counted: Array) -> Array:
    """The colour of the patches whose darkest value is highest, which small lights are not."""
    dark = _least(_extremes(colors)[0], counted, 0.02)
    haziest = counted & (dark >= quantile(dark[counted], 0.98))
    return np.asarray(colors[haziest].mean(axis=0).clip(0.01))


def _parts(colors: Array, counted: Array, airlight: Array) -> _Parts:
    """Tell the ground from the sky by its detail, allowing for the contrast that haze took."""
    luma = levels.mix(colors, levels.BT601)
    contrast = max(1 - quantile(luma[counted], 0.002) / airlight.mean(), 0.3)
    detail = cv2.blur(abs(luma - cv2.blur(luma, (3, 3))), (7, 7)) / contrast
    level = _extremes(colors)[1] / airlight.max()
    # A blue or cloudy sky may be far darker than the airlight, but it reaches the top edge.
    soft = counted & (detail < _DETAIL[1]) & (level > 0.35)
    _, areas = cv2.connectedComponents(soft.astype(np.uint8))
    top = areas[counted.any(axis=1).argmax()]
    textured = soft_steps(detail, *_DETAIL)
    sky = soft & (((textured < 0.5) & (level > 0.8)) | np.isin(areas, top[top > 0]))
    return _Parts((counted & ~sky) * textured * (1 - soft_steps(level, 0.85, 0.95)), sky)


def _amount(dark: Array, counted: Array, ground: Array) -> float:
    """From 0 to 1, how surely the lack of black is haze, and not just a pale subject."""
    # Distance is mostly in the upper part, whereas sand, snow and floors are in the lower.
    rows = ground.sum(axis=1)
    upper = ground * (rows.cumsum() - rows < rows.sum() / 2)[:, None]
    far = np.average(_least(dark, counted, 0.06, 0.4), weights=upper)
    steps = cv2.morphologyEx(dark, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    edge = quantile(steps[upper > 0], 0.9)
    black = quantile(dark[counted], 0.0003)  # Even a small black thing rules out an even veil.
    seen = max(soft_steps(black, *_EVEN_HAZE), soft_steps(far, *_FAR_HAZE))
    return float(seen * (1 - soft_steps(edge, *_HARD_EDGE)))


def _far_veil(small: Small, even: Even, parts: _Parts, amount: float) -> Array:
    """The veil to take off each pixel after `even`."""
    dark = _extremes(even.apply(small.colors) / even.airlight)[0]
    # Dilating after eroding gives dark things their own outline back.
    veil = cv2.dilate(_least(dark, small.counted, 0.08), _window(dark, 0.08, 0.08))
    around = _spread(veil, parts.ground, 0)  # for where there is nothing to measure
    veil = around + parts.ground * (veil - around)
    # `even` also magnified the scene's own pale patches, so what it leaves is trusted less.
    amount *= 1 - float(even.veil.mean())
    return np.asarray(
        amount * (_FAR_SHARE * veil * soft_steps(veil, *_CLEAR_PATCH)).clip(0, _MOST_FAR)
    )


def _layered(small: Small, even: Even, sky: Array, veil: Array) -> Layered:
    darkest, brightest = _extremes(even.apply(small.colors))
    airlight = _lifted(even.airlight, even.gamma)
    slope, offset = guided.coefficients(darkest, veil, max(max(veil.shape) // 16, 1), 0.15)
    level = _spread(_least(brightest, sky, 0.08), sky, airlight.max()).clip(0.1, airlight.max())
    level *= 0.96  # At full size, a sky's noise reaches below its level in the small copy.
    most = quantile(veil[small.counted], 0.95)
    level, slope, offset = map(small.seamless, (level, slope, offset))
    return Layered(even, airlight, level, slope, offset, most)


def _spread(plane: Array, weights: Array, otherwise: float) -> Array:
    """The weighted mean of a wide neighbourhood, or `otherwise` where that has no weight."""
    sums: Array = np.dstack([plane * weights, weights]).astype(np.float32)
    for _ in range(3):
        sums = cv2.blur(sums, _window(plane, 0.15, 0.15).shape)
    return np.asarray((sums[..., 0] + 0.005 * otherwise) / (sums[..., 1] + 0.005))


def _extremes(pixels: Image) -> tuple[Array, Array]:
    """Each pixel's darkest and brightest channel, in float32."""
    low = high = pixels
    if pixels.ndim == 3:
        blue, green, red = cv2.split(pixels)
        low, high = cv2.min(cv2.min(blue, green), red), cv2.max(cv2.max(blue, green), red)
    return low.astype(np.float32), high.astype(np.float32)


def _least(plane: Array, counted: Array, height: float, width: float = 0) -> Array:
    """The least counted value around each pixel."""
    return cv2.erode(np.where(counted, plane, plane.max()), _window(plane, height, width or height))


def _window(plane: Array, height: float, width: float) -> Array:
    """A rectangle, whose sides are given as shares of the plane's longer one."""
    return np.ones([int(side * max(plane.shape)) | 1 for side in (height, width)], np.uint8)
