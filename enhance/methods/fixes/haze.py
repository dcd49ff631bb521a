"""Clear haze, by the dark channel prior (He, Sun and Tang).

Haze mixes the scene J with the airlight A: I = t·J + (1 − t)·A. Almost any patch of a clear scene
is nearly black in some channel, so a patch's darkest value gives its veil, 1 − t. The veil that
covers everything is taken off by a curve. What is left in the distance is taken off locally, but
never from the sky, which has no black to measure and would show every flaw of the estimate.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image, soft_step, soft_steps
from enhance.methods.core.sampling import quantile
from enhance.methods.core.strips import Scene, Strip, enlarger
from enhance.methods.core.transform import Curve, Kernel, Report, Transform
from enhance.methods.fixes.filters import extremes, guided, luma_of, saturation_matrix
from enhance.methods.fixes.small import Small

# Veils are shares of the airlight. Between the two values of a pair, a correction fades in.
_EVEN_HAZE = (0.06, 0.13)  # the veil over the picture's darkest pixels
_FAR_HAZE = (0.23, 0.34)  # the mean veil over the upper half of the ground
_PATCH_HAZE = (0.03, 0.25)  # the veil over one patch; a thin one may be just a lack of shadows
_HARD_EDGE = (0.4, 0.6)  # Edges this high, as shares of the airlight, show that there is no haze.
_GROUND_DETAIL = (0.001, 0.003)  # mean deviation from neighbouring pixels; skies have less
_CLEAR_VEIL = 0.03  # the veil that a small copy of a clear picture seems to have
_MAX_EVEN_VEIL, _MAX_FAR_VEIL = 0.72, 0.58  # Removing more would raise mostly noise.
_FAR_VEIL_REMOVED = 0.95  # A little haze is kept, as the sign of distance.
_MAX_DARK_LOSS = 0.7  # the share of its darkest channel that a pixel may lose with the far veil
_SHOULDER = 0.2  # how far below the airlight the curve's slope starts to ease back to 1
_SKY_RAMP = 0.3  # how far below the sky's level the local correction starts to fade out
_MAX_MEAN_LUMA = 0.42  # Exposure is restored no further than this.
_RESTORED_SHARE = 0.5  # of the exposure lost with the veil; the rest was the haze's own light
_MIN_GAMMA = 0.55
_DAYLIGHT = 0.9  # the airlight's level in a picture with no sky
_PER_CHANNEL = 0.5  # how far a channel's veil follows that channel's black, as haze is often blue
_FAR_CHROMA = 0.55  # the share of the model's colour gain that is used; all of it turns hills blue


@dataclass
class EvenDehaze(Curve):
    """Takes one veil off the whole picture, and restores the exposure."""

    airlight: Array  # B, G, R
    veil: Array  # B, G, R
    gamma: float = 1
    per_channel = True

    def curve(self, x: Array, dtype: DType) -> Array:
        depth = (1 - x / self.airlight).clip(0)
        # Near the airlight the slope stays 1, so that a sky's noise and steps do not grow.
        eased = depth * (1 - (1 - depth / _SHOULDER).clip(0) ** 2)
        clear = x - self.airlight * eased * self.veil / (1 - self.veil)
        return _gamma_curve(clear.clip(0, 1), self.gamma)

    def report(self) -> Report:
        return {
            "airlight": [round(each, 3) for each in self.airlight[::-1].tolist()],
            "veil": round(float(self.veil.mean()), 3),
            "far_veil": 0.0,
            "gamma": round(self.gamma, 3),
        }


@dataclass
class LocalDehaze(Transform):
    """Applies `even`, then takes off a local veil: slope·(a pixel's darkest channel) + offset."""

    even: EvenDehaze
    airlight: Array  # the airlight's colour after `even`
    sky: Array  # Pixels with a channel at this level or above get only `even`.
    slope: Array
    offset: Array
    far_veil: float  # the 95th percentile of the local veil, for the report

    def report(self) -> Report:
        return self.even.report() | {"far_veil": round(self.far_veil, 3)}

    def tone(self) -> None:
        return None

    def kernel(self, scene: Scene) -> Kernel:
        even, white = self.even.kernel(scene), levels.white(scene.dtype)
        slopes = enlarger(self.slope / white, scene.size)
        offsets = enlarger(self.offset, scene.size)
        fades = enlarger(1 / (_SKY_RAMP * white * self.sky), scene.size)
        air = self.airlight * white
        from_air, max_loss = np.array([[1, -air.mean()]]), _MAX_DARK_LOSS / float(air.min())
        if scene.is_color:
            muted = saturation_matrix(_FAR_CHROMA)
            from_air = np.c_[muted, -muted @ air]

        def run(strip: Strip, out: Image) -> None:
            even(strip, out)
            darkest, brightest = (each.astype(np.float32) for each in extremes(out))
            veil = cv2.multiply(slopes(strip.rows), darkest) + offsets(strip.rows)
            veil = cv2.min(veil.clip(0, _MAX_FAR_VEIL), darkest * max_loss)
            # The boost is 1/t − 1, faded out by each pixel's own level, so a skyline has no halo.
            share = (1 / _SKY_RAMP - brightest * fades(strip.rows)).clip(0, 1)
            boost = share * (2 - share) * veil / (1 - veil)
            pixels = out.astype(np.float32)
            change = cv2.transform(pixels, from_air)
            change *= levels.spread(boost, pixels)
            pixels += change
            levels.store(pixels, out, 1 / white)

        return run


def fit(small: Small, share: float = 1) -> Transform | None:
    colors, counted = small.colors, small.counted
    airlight = _airlight(colors, counted)
    ground, sky = _ground_and_sky(colors, counted, airlight)
    if airlight.min() < 0.15 or ground.sum() < 0.02 * counted.sum():
        return None
    # Without a sky the haziest patch is only a pale object, so the airlight is raised to daylight.
    skyless = 1 - soft_step(sky.sum() / counted.sum(), 0.01, 0.08)
    airlight = airlight + skyless * (max(airlight.mean(), _DAYLIGHT) - airlight).clip(0)

    dark = extremes(colors / airlight)[0].astype(np.float32)
    amount = share * _haze_certainty(dark, counted, ground)
    if not amount:
        return None
    black = quantile(dark[counted], 0.002)
    blacks = [quantile(plane[counted], 0.002) for plane in cv2.split(colors)] / airlight
    veil = black + _PER_CHANNEL * (blacks - black).clip(0, 0.15)
    veil = (veil - _CLEAR_VEIL) / (1 - _CLEAR_VEIL)
    even = EvenDehaze(airlight, amount * veil.clip(0, _MAX_EVEN_VEIL))
    if not small.is_local:
        return replace(even, gamma=_restoring_gamma(small, small.after(even), ground))
    field = _far_veil(small, even, ground, amount)
    gamma = _restoring_gamma(small, small.after(_local_dehaze(small, even, sky, field)), ground)
    return _local_dehaze(small, replace(even, gamma=gamma), sky, field)


def _restoring_gamma(hazy: Small, clear: Small, ground: Array) -> float:
    """The power that gives the ground back some of the brightness that went with the veil."""
    was, now = (luma_of(each.colors) for each in (hazy, clear))
    gammas = np.linspace(1, _MIN_GAMMA, 6).tolist()

    def gamma_for(wanted: float, luma: Array) -> float:
        means = [_gamma_curve(luma, each).mean() for each in gammas]
        return float(np.interp(wanted, means, gammas))

    on_ground = now[ground > 0]
    wanted = on_ground.mean() ** (1 - _RESTORED_SHARE) * was[ground > 0].mean() ** _RESTORED_SHARE
    return max(gamma_for(wanted, on_ground), gamma_for(_MAX_MEAN_LUMA, now[hazy.counted]))


def _gamma_curve(x: Array, gamma: float) -> Array:
    """A power curve with a finite slope at 0, as in sRGB. A pure power would turn black grey."""
    foot = 0.05
    return np.asarray(((x + foot) ** gamma - foot**gamma) / ((1 + foot) ** gamma - foot**gamma))


def _airlight(colors: Array, counted: Array) -> Array:
    """The colour of the haziest patches. Taking the minimum over a patch rules out small lamps."""
    dark = _local_minimum(extremes(colors)[0], counted, 0.02)
    haziest = counted & (dark >= quantile(dark[counted], 0.98))
    return np.asarray(colors[haziest].mean(axis=0).clip(0.01))


def _ground_and_sky(colors: Array, counted: Array, airlight: Array) -> tuple[Array, Array]:
    """How surely each pixel is ground with a measurable veil, from 0 to 1, and a mask of sky."""
    luma = luma_of(colors)
    # Ground is told from sky by its detail, allowing for the contrast that the haze took.
    contrast = max(1 - quantile(luma[counted], 0.002) / airlight.mean(), 0.3)
    detail = cv2.blur(abs(luma - cv2.blur(luma, (3, 3))), (7, 7)) / contrast
    level = extremes(colors)[1] / airlight.max()
    # A blue or cloudy sky may be far darker than the airlight, but it reaches the top edge.
    soft = counted & (detail < _GROUND_DETAIL[1]) & (level > 0.35)
    _, areas = cv2.connectedComponents(soft.astype(np.uint8))
    top = areas[counted.any(axis=1).argmax()]
    textured = soft_steps(detail, *_GROUND_DETAIL)
    sky = soft & (((textured < 0.5) & (level > 0.8)) | np.isin(areas, top[top > 0]))
    return (counted & ~sky) * textured * (1 - soft_steps(level, 0.85, 0.95)), sky


def _haze_certainty(dark: Array, counted: Array, ground: Array) -> float:
    """From 0 to 1, how surely the lack of black is haze, and not just a pale subject."""
    # Distance is mostly in the upper part, whereas sand, snow and floors are in the lower.
    rows = ground.sum(axis=1)
    upper = ground * (rows.cumsum() - rows < rows.sum() / 2)[:, None]
    far = np.average(_local_minimum(dark, counted, 0.06, 0.4), weights=upper)
    steps = cv2.morphologyEx(dark, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    edge = quantile(steps[upper > 0], 0.9)
    black = quantile(dark[counted], 0.0003)  # Even a small black thing rules out an even veil.
    is_veiled = max(soft_steps(black, *_EVEN_HAZE), soft_steps(far, *_FAR_HAZE))
    return float(is_veiled * (1 - soft_steps(edge, *_HARD_EDGE)))


def _far_veil(small: Small, even: EvenDehaze, ground: Array, amount: float) -> Array:
    """The veil to take off each pixel after `even`."""
    dark = extremes(even.apply(small.colors) / even.airlight)[0].astype(np.float32)
    # Dilating after eroding gives dark things their own outline back.
    veil = cv2.dilate(_local_minimum(dark, small.counted, 0.08), _window(dark, 0.08, 0.08))
    around = _wide_mean(veil, ground, 0)  # stands in where there is no ground to measure
    veil = around + ground * (veil - around)
    # `even` also magnified the scene's own pale patches, so the remaining veil is trusted less.
    amount *= 1 - float(even.veil.mean())
    removed = _FAR_VEIL_REMOVED * veil * soft_steps(veil, *_PATCH_HAZE)
    return np.asarray(amount * removed.clip(0, _MAX_FAR_VEIL))


def _local_dehaze(small: Small, even: EvenDehaze, sky: Array, veil: Array) -> LocalDehaze:
    darkest, brightest = extremes(even.apply(small.colors))
    airlight = _gamma_curve(even.airlight, even.gamma)
    slope, offset = guided(darkest, veil, max(max(veil.shape) // 16, 1), 0.15)
    level = _wide_mean(_local_minimum(brightest, sky, 0.08), sky, airlight.max())
    # At full size, a sky's noise reaches a little below its level in the small copy.
    level = 0.96 * level.clip(0.1, airlight.max())
    level, slope, offset = map(small.seamless, (level, slope, offset))
    return LocalDehaze(even, airlight, level, slope, offset, quantile(veil[small.counted], 0.95))


def _wide_mean(plane: Array, weights: Array, otherwise: float) -> Array:
    """The weighted mean of a wide neighbourhood, or `otherwise` where that has no weight."""
    sums: Array = np.dstack([plane * weights, weights]).astype(np.float32)
    for _ in range(3):
        sums = cv2.blur(sums, _window(plane, 0.15, 0.15).shape)
    return np.asarray((sums[..., 0] + 0.005 * otherwise) / (sums[..., 1] + 0.005))


def _local_minimum(plane: Array, counted: Array, height: float, width: float = 0) -> Array:
    """The least counted value around each pixel."""
    return cv2.erode(np.where(counted, plane, plane.max()), _window(plane, height, width or height))


def _window(plane: Array, height: float, width: float) -> Array:
    """A rectangle, whose sides are given as shares of the plane's longer one."""
    return np.ones([int(side * max(plane.shape)) | 1 for side in (height, width)], np.uint8)
