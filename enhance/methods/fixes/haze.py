"""Clear haze, by the dark channel prior (He, Sun and Tang).

Haze mixes the scene's colour with the haze's own colour, the airlight. "Haze" as a number is the
airlight's share of that mix. Most patches of a clear scene are nearly black in some channel, so a
patch's darkest value measures its haze. A curve removes the haze that is uniform. The rest is
removed locally, but only from land (all that is not sky), as a sky has no black to measure.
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

# Haze is measured from 0 (clear) to 1 (opaque). Dehazing fades in over each of these three ranges.
_UNIFORM_HAZE_RAMP = (0.06, 0.13)  # the haze over the picture's darkest pixels
_DISTANT_HAZE_RAMP = (0.23, 0.34)  # the mean haze over the upper half of the land
_PATCH_HAZE_RAMP = (0.03, 0.25)  # the haze in one patch; a patch without shadows shows a little
_HARD_EDGE = (0.4, 0.6)  # Haze softens edges, so dehazing fades out as edges get this contrast.
_LAND_DETAIL = (0.001, 0.003)  # the amount of fine detail, from smooth sky to textured land
_BASELINE_HAZE = 0.03  # the haze that is measured even in a clear picture
_MAX_UNIFORM_HAZE, _MAX_LOCAL_HAZE = 0.72, 0.58  # Removing more would mostly amplify noise.
_LOCAL_SHARE_REMOVED = 0.95  # A little haze is kept, so that distant things still look distant.
_MAX_DARK_LOSS = 0.7  # Local dehazing may take at most this share from a pixel's darkest channel.
_SHOULDER = 0.2  # Dehazing eases off for values within this share of the haze's own brightness.
_SKY_RAMP = 0.3  # Local dehazing fades out for pixels within this share of the sky's brightness.
_MAX_MEAN_LUMA = 0.42  # Brightening after dehazing stops when the mean luma reaches this.
_RESTORED_SHARE = 0.5  # Dehazing darkens the picture, and this share of the loss is given back.
_MIN_GAMMA = 0.55
_DAYLIGHT = 0.9  # the brightness that the haze is assumed to have if no sky is visible
_PER_CHANNEL = 0.5  # 0 removes equal haze from B, G and R; 1 removes each channel's own haze.
_CHROMA_SHARE = 0.55  # Local dehazing acts on colour at this strength, or hills would turn blue.


@dataclass
class UniformDehaze(Curve):
    """Removes the same amount of haze from every pixel, then restores brightness with a gamma."""

    airlight: Array  # the colour of the haze, as B, G and R
    haze: Array  # the share of haze in each of B, G and R
    gamma: float = 1
    per_channel = True

    def curve(self, x: Array, dtype: DType) -> Array:
        depth = (1 - x / self.airlight).clip(0)
        # Near the haze's colour, keep the slope at 1, so as not to amplify a sky's noise.
        eased = depth * (1 - (1 - depth / _SHOULDER).clip(0) ** 2)
        clear = x - self.airlight * eased * self.haze / (1 - self.haze)
        return _gamma_curve(clear.clip(0, 1), self.gamma)

    def report(self) -> Report:
        return {
            "airlight": [round(each, 3) for each in self.airlight[::-1].tolist()],
            "veil": round(float(self.haze.mean()), 3),
            "far_veil": 0.0,
            "gamma": round(self.gamma, 3),
        }


@dataclass
class LocalDehaze(Transform):
    """Removes uniform haze, then each pixel's own haze, estimated from its darkest channel."""

    uniform: UniformDehaze
    airlight: Array  # the colour of the haze after the uniform step
    sky: Array  # a map of the sky's brightness; pixels at least this bright skip the local step
    slope: Array  # A pixel's haze is slope·(its darkest channel) + offset.
    offset: Array
    far_veil: float  # the 95th percentile of the local haze, for the report

    def report(self) -> Report:
        return self.uniform.report() | {"far_veil": round(self.far_veil, 3)}

    def tone(self) -> None:
        return None

    def kernel(self, scene: Scene) -> Kernel:
        uniform, white = self.uniform.kernel(scene), levels.white(scene.dtype)
        slopes = enlarger(self.slope / white, scene.size)
        offsets = enlarger(self.offset, scene.size)
        fades = enlarger(1 / (_SKY_RAMP * white * self.sky), scene.size)
        air = self.airlight * white
        from_air, max_loss = np.array([[1, -air.mean()]]), _MAX_DARK_LOSS / float(air.min())
        if scene.is_color:
            muted = saturation_matrix(_CHROMA_SHARE)
            from_air = np.c_[muted, -muted @ air]

        def run(strip: Strip, out: Image) -> None:
            uniform(strip, out)
            darkest, brightest = (each.astype(np.float32) for each in extremes(out))
            haze = cv2.multiply(slopes(strip.rows), darkest) + offsets(strip.rows)
            haze = cv2.min(haze.clip(0, _MAX_LOCAL_HAZE), darkest * max_loss)
            # Fade the dehazing out for pixels nearly as bright as the sky, to avoid a halo.
            share = (1 / _SKY_RAMP - brightest * fades(strip.rows)).clip(0, 1)
            boost = share * (2 - share) * haze / (1 - haze)
            pixels = out.astype(np.float32)
            change = cv2.transform(pixels, from_air)
            change *= levels.spread(boost, pixels)
            pixels += change
            levels.store(pixels, out, 1 / white)

        return run


def fit(small: Small, share: float = 1) -> Transform | None:
    colors, counted = small.colors, small.counted
    airlight = _estimate_airlight(colors, counted)
    land, sky = _land_and_sky(colors, counted, airlight)
    if airlight.min() < 0.15 or land.sum() < 0.02 * counted.sum():
        return None
    # Without a sky, the airlight estimate comes from some pale object and is too dark. Raise it.
    skyless = 1 - soft_step(sky.sum() / counted.sum(), 0.01, 0.08)
    airlight = airlight + skyless * (max(airlight.mean(), _DAYLIGHT) - airlight).clip(0)

    dark = extremes(colors / airlight)[0].astype(np.float32)
    amount = share * _haze_certainty(dark, counted, land)
    if not amount:
        return None
    black = quantile(dark[counted], 0.002)
    blacks = [quantile(plane[counted], 0.002) for plane in cv2.split(colors)] / airlight
    haze = black + _PER_CHANNEL * (blacks - black).clip(0, 0.15)
    haze = (haze - _BASELINE_HAZE) / (1 - _BASELINE_HAZE)
    uniform = UniformDehaze(airlight, amount * haze.clip(0, _MAX_UNIFORM_HAZE))
    if not small.is_local:
        return replace(uniform, gamma=_restoring_gamma(small, small.after(uniform), land))
    field = _local_haze_map(small, uniform, land, amount)
    gamma = _restoring_gamma(small, small.after(_fit_local(small, uniform, sky, field)), land)
    return _fit_local(small, replace(uniform, gamma=gamma), sky, field)


def _restoring_gamma(hazy: Small, clear: Small, land: Array) -> float:
    """Return the gamma that gives the land back part of the brightness that dehazing removed."""
    was, now = (luma_of(each.colors) for each in (hazy, clear))
    gammas = np.linspace(1, _MIN_GAMMA, 6).tolist()

    def gamma_for(wanted: float, luma: Array) -> float:
        means = [_gamma_curve(luma, each).mean() for each in gammas]
        return float(np.interp(wanted, means, gammas))

    on_land = now[land > 0]
    wanted = on_land.mean() ** (1 - _RESTORED_SHARE) * was[land > 0].mean() ** _RESTORED_SHARE
    return max(gamma_for(wanted, on_land), gamma_for(_MAX_MEAN_LUMA, now[hazy.counted]))


def _gamma_curve(x: Array, gamma: float) -> Array:
    """Apply a gamma with a finite slope at 0, as in sRGB. A pure power would turn black grey."""
    foot = 0.05
    return np.asarray(((x + foot) ** gamma - foot**gamma) / ((1 + foot) ** gamma - foot**gamma))


def _estimate_airlight(colors: Array, counted: Array) -> Array:
    """Return the haze's colour: the mean of the patches whose darkest value is the highest."""
    dark = _local_minimum(extremes(colors)[0], counted, 0.02)
    haziest = counted & (dark >= quantile(dark[counted], 0.98))
    return np.asarray(colors[haziest].mean(axis=0).clip(0.01))


def _land_and_sky(colors: Array, counted: Array, airlight: Array) -> tuple[Array, Array]:
    """Return each pixel's weight, from 0 to 1, as land with measurable haze, and a mask of sky."""
    luma = luma_of(colors)
    # Land has more fine detail than sky. Haze weakens detail, so divide by the contrast left.
    contrast = max(1 - quantile(luma[counted], 0.002) / airlight.mean(), 0.3)
    detail = cv2.blur(abs(luma - cv2.blur(luma, (3, 3))), (7, 7)) / contrast
    level = extremes(colors)[1] / airlight.max()
    # A smooth area is sky if it is bright, or if it touches the top edge, as a dark blue sky does.
    soft = counted & (detail < _LAND_DETAIL[1]) & (level > 0.35)
    _, areas = cv2.connectedComponents(soft.astype(np.uint8))
    top = areas[counted.any(axis=1).argmax()]
    textured = soft_steps(detail, *_LAND_DETAIL)
    sky = soft & (((textured < 0.5) & (level > 0.8)) | np.isin(areas, top[top > 0]))
    return (counted & ~sky) * textured * (1 - soft_steps(level, 0.85, 0.95)), sky


def _haze_certainty(dark: Array, counted: Array, land: Array) -> float:
    """Return the confidence, from 0 to 1, that the picture is hazy and not just a pale subject."""
    # Measure the upper half of the land, which is distant. Pale sand, snow and floors lie lower.
    rows = land.sum(axis=1)
    upper = land * (rows.cumsum() - rows < rows.sum() / 2)[:, None]
    far = np.average(_local_minimum(dark, counted, 0.06, 0.4), weights=upper)
    steps = cv2.morphologyEx(dark, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    edge = quantile(steps[upper > 0], 0.9)
    black = quantile(dark[counted], 0.0003)  # One small black object rules out uniform haze.
    is_hazy = max(soft_steps(black, *_UNIFORM_HAZE_RAMP), soft_steps(far, *_DISTANT_HAZE_RAMP))
    return float(is_hazy * (1 - soft_steps(edge, *_HARD_EDGE)))


def _local_haze_map(small: Small, uniform: UniformDehaze, land: Array, amount: float) -> Array:
    """Return a map of the haze that is left to remove after the uniform step."""
    dark = extremes(uniform.apply(small.colors) / uniform.airlight)[0].astype(np.float32)
    # Dilate the local minimum, so that dark objects shrink back to their true outline.
    haze = cv2.dilate(_local_minimum(dark, small.counted, 0.08), _box(dark, 0.08, 0.08))
    around = _wide_mean(haze, land, 0)  # used in the sky, where haze cannot be measured
    haze = around + land * (haze - around)
    # Strong uniform dehazing makes pale objects look hazy, so remove less local haze after it.
    amount *= 1 - float(uniform.haze.mean())
    removed = _LOCAL_SHARE_REMOVED * haze * soft_steps(haze, *_PATCH_HAZE_RAMP)
    return np.asarray(amount * removed.clip(0, _MAX_LOCAL_HAZE))


def _fit_local(small: Small, uniform: UniformDehaze, sky: Array, haze: Array) -> LocalDehaze:
    """Return the transform that applies `uniform`, then removes the map of local `haze`."""
    darkest, brightest = extremes(uniform.apply(small.colors))
    airlight = _gamma_curve(uniform.airlight, uniform.gamma)
    slope, offset = guided(darkest, haze, max(max(haze.shape) // 16, 1), 0.15)
    level = _wide_mean(_local_minimum(brightest, sky, 0.08), sky, airlight.max())
    # Lower the sky's level a little, as noise at full size dips below the small copy's values.
    level = 0.96 * level.clip(0.1, airlight.max())
    level, slope, offset = map(small.seamless, (level, slope, offset))
    return LocalDehaze(uniform, airlight, level, slope, offset, quantile(haze[small.counted], 0.95))


def _wide_mean(plane: Array, weights: Array, otherwise: float) -> Array:
    """Return a wide, weighted blur of `plane`. Where all weights are 0, it tends to `otherwise`."""
    sums: Array = np.dstack([plane * weights, weights]).astype(np.float32)
    for _ in range(3):
        sums = cv2.blur(sums, _box(plane, 0.15, 0.15).shape)
    return np.asarray((sums[..., 0] + 0.005 * otherwise) / (sums[..., 1] + 0.005))


def _local_minimum(plane: Array, counted: Array, height: float, width: float = 0) -> Array:
    """Return the minimum in a window around each pixel, over only the pixels in `counted`."""
    return cv2.erode(np.where(counted, plane, plane.max()), _box(plane, height, width or height))


def _box(plane: Array, height: float, width: float) -> Array:
    """Return a rectangular kernel. `height` and `width` are shares of the plane's longer side."""
    return np.ones([int(side * max(plane.shape)) | 1 for side in (height, width)], np.uint8)
