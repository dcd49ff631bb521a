"""Remove a picture's own noise, by shrinking its DCT coefficients in overlapping blocks.

Of a coefficient c, at a frequency where the noise has the power N, the part c·N / (c² + N) is taken
for noise (a Wiener filter). Edges have large coefficients, so they stay. Colour is filtered at half
size, where a block spans a blotch. Colour that follows the luma's edges is kept, as in a guided
filter. `noise_profile.py` measures N.
"""

import functools
from dataclasses import dataclass, replace

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, Image, soft_steps
from enhance.methods.core.strips import Scene, Strip
from enhance.methods.core.transform import Kernel, Report, Transform
from enhance.methods.fixes import noise_profile
from enhance.methods.fixes.filters import clip_floats, luma_of
from enhance.methods.fixes.noise_profile import BLOCK, TO_YCC, TONES, halved, multiply_blocks

# The flat parts in which noise is measured have less of it than the rest, since cameras smooth
# them. These multiples of the measured power scored best on real noise; see docs/quality.md.
_LUMA_POWER = 8 * (np.maximum(noise_profile.FREQUENCY, 1) / 5) ** 0.4
_COLOR_POWER, _LUMA_IN_COLOR = 4, 0.09  # multiples of the colour's and of the luma's noise power
# A colour coefficient is judged together with its neighbours, by these weights in each direction.
_POOLING = cv2.filter2D(np.eye(BLOCK, dtype=np.float32), -1, np.array([[0.19], [0.62], [0.19]]))
_RIDGE = 0.1  # the share of the noise's power that steadies the regression of colour on luma

_FAINT_SHARE_AFTER_LIFT = 0.3  # Taking more faint detail for noise smears shaded grass and leaves.
_LIFT_GAIN = 1.5, 2.2  # Over this range of a lift's gain, denoising sets in.
_VISIBLE_NOISE = 1.2 / 255, 2.4 / 255  # noise's deviation after a lift: unseen to obvious
_MIN_NOISE = 0.002  # Fainter noise, as a share of the highlights' luma, is not removed.
_PROBES, _PROBE_STEP = 48, 1 / 255  # samples a side, and the step by which a gain is measured

_SHIFTS = 0, BLOCK // 2  # the offsets of two grids of blocks; a third gains under 0.15 dB
_WINDOW = np.sin(np.pi * (np.arange(BLOCK) + 0.5) / BLOCK).astype(np.float32)
_INVERSE = (noise_profile.DCT * _WINDOW).T.copy()  # The window hides the blocks' borders.
_MARGIN = 2 * BLOCK + 2  # pixels around a tile: one half-size block, plus one half-size sample
_TILE_COLUMNS = 768  # A tile's float planes fit the cache.
_MEAN = np.full(BLOCK, 1 / BLOCK, np.float32)
_FROM_YCC = np.linalg.inv(TO_YCC)


@dataclass(eq=False)
class Denoised(Transform):
    """Removes noise, and then applies `lift`, with no rounding to 8 bits between the two.

    Noise is simplest to measure before a lift, whose gain may differ across the picture.
    """

    profile: noise_profile.NoiseProfile
    lift: Transform | None  # must read no neighbouring rows
    summary: Report
    luma_share: float = 1  # the share of the luma's noise that is removed
    fine_color: float = 1.5  # the most one-pixel colour detail removed, in deviations of the noise
    halo = _MARGIN + 2
    samples = 1 << 22  # Tall strips spend less on their margins, and are worked in tiles.

    def report(self) -> Report:
        return self.summary

    def tone(self) -> Array | None:
        return self.lift.tone() if self.lift else super().tone()

    def kernel(self, scene: Scene) -> Kernel:
        if not self.lift:
            return self._denoise
        dtype = np.dtype(np.uint16 if scene.dtype == np.uint8 else np.float32)
        lift_samples = self.lift.samples
        lift = self.lift.kernel(Scene([np.broadcast_to(dtype.type(0), scene.frames[0].shape)]))

        def run(strip: Strip, out: Image) -> None:
            clean, step = np.empty(out.shape, dtype), max(lift_samples // out[0].size, 1)
            self._denoise(strip, clean)
            for top in range(0, len(clean), step):
                part, start = clean[top : top + step], strip.rows.start + top
                lift(Strip(part, None, slice(None), slice(start, start + len(part))), part)
                levels.store(part, out[top : top + step], 1 / levels.white(dtype))

        return run

    def _denoise(self, strip: Strip, out: Image) -> None:
        """Tiles start on even rows of the picture, so that no result depends on the strips."""
        (height, width), odd = out.shape[:2], strip.rows.start % 2
        first = (strip.core.start or 0) - odd
        rows = first - _MARGIN, first + (height + odd + 1) // 2 * 2 + _MARGIN
        white = levels.white(out.dtype)
        scale = np.float32(white / levels.white(strip.pixels.dtype))
        pixels = strip.pixels  # Colours under transparency must not spread to visible pixels.
        if strip.visible is not None:
            pixels = pixels * levels.spread(strip.visible, pixels)
        for left in range(0, width, _TILE_COLUMNS):
            count = min(_TILE_COLUMNS, width - left)
            columns = left - _MARGIN, left + (count + 1) // 2 * 2 + _MARGIN
            tile = _reflected(pixels, rows, columns) * scale
            found = self._noise(tile, strip.rows.start - odd - _MARGIN, white)
            found = found[odd : odd + height, :count]
            own = tile[_MARGIN + odd :, _MARGIN:][:height, :count]
            cv2.subtract(own, found, out[:, left : left + count], dtype=levels.depth(out.dtype))
        clip_floats(out)
        if strip.visible is not None:
            hidden = strip.visible[strip.core] == 0
            out[hidden] = strip.pixels[strip.core][hidden] * scale

    def _noise(self, tile: Array, top: int, white: int) -> Array:
        """The noise within a tile's margin. `top` is its first row, `white` its full scale."""
        profile, inner = self.profile, np.s_[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
        luma, *colors = cv2.split(cv2.transform(tile, TO_YCC)) if tile.ndim == 3 else [tile]
        spare, power = _MARGIN - BLOCK, (profile.luma * _LUMA_POWER + 1e-12) * white**2
        by_tone = TONES * white, profile.by_tone + 1e-4
        near = luma[spare:-spare, spare:-spare]
        grids = _Grids(near, (top + spare, -BLOCK), power, by_tone)
        found = _luma_noise(near, grids)
        planes = [found[BLOCK:-BLOCK, BLOCK:-BLOCK] * np.float32(self.luma_share)]
        if not colors:
            return _zero_in_black(planes[0], luma)
        guide, halves = halved(luma), [halved(each) for each in colors]
        power = profile.color * _COLOR_POWER * white**2 + power * _LUMA_IN_COLOR
        grids = _Grids(guide, (top // 2, -_MARGIN // 2), power, by_tone)
        limit = self.fine_color * float(np.sqrt(power.mean() / _COLOR_POWER))
        coarse_noise = _color_noise(halves, guide, grids)
        for color, half, coarse in zip(colors, halves, coarse_noise, strict=True):
            fine = (color - _doubled(half))[inner].clip(-limit, limit)
            planes.append(fine + _doubled(coarse)[inner])
        return _zero_in_black(cv2.transform(cv2.merge(planes), _FROM_YCC), luma)


class _Grids:
    """The shifted grids of blocks on a plane, each with the noise's power in its coefficients."""

    def __init__(
        self, luma: Array, origin: tuple[int, int], power: Array, by_tone: tuple[Array, Array]
    ) -> None:
        """`origin` is the position of the plane's first sample in the whole picture's plane."""
        shifts = tuple(((by - origin[0]) % BLOCK, (by - origin[1]) % BLOCK) for by in _SHIFTS)
        self.weights, (height, width) = _weights(shifts, luma.shape), luma.shape
        self.areas: list[tuple[tuple[slice, slice], Array]] = []
        row = np.tile(power.astype(np.float32), width // BLOCK)
        for top, left in shifts:
            down, across = (height - top) // BLOCK, (width - left) // BLOCK
            area = np.s_[top : top + down * BLOCK, left : left + across * BLOCK]
            tones = _block_means(luma[area].reshape(down, BLOCK, -1))
            scales = np.interp(tones, *by_tone).astype(np.float32).repeat(BLOCK, 1)
            self.areas.append((area, scales[:, None] * row[:, : across * BLOCK]))


@functools.lru_cache(maxsize=8)
def _weights(shifts: tuple[tuple[int, int], ...], shape: tuple[int, int]) -> Array:
    """The factors that make the grids' windows add up to 1."""
    total = sum(np.roll(np.outer(_WINDOW, _WINDOW), shift, (0, 1)) for shift in shifts)
    return np.tile(1 / total, [length // BLOCK + 1 for length in shape])[: shape[0], : shape[1]]


def _luma_noise(luma: Array, grids: _Grids) -> Array:
    total = np.zeros(luma.shape, np.float32)
    for area, power in grids.areas:
        c = _dct(luma[area])
        signal = c * c
        signal += power
        c *= power
        c /= signal
        total[area] += _inverse_dct(c)
    return np.asarray(total * grids.weights)


def _color_noise(colors: list[Array], luma: Array, grids: _Grids) -> list[Array]:
    totals = [np.zeros(luma.shape, np.float32) for _ in colors]
    for area, power in grids.areas:
        guide = _dct(luma[area])
        guide_power = _block_means(guide * guide + _RIDGE * power)
        for color, total in zip(colors, totals, strict=True):
            c = _dct(color[area])
            c -= guide * (_block_means(c * guide) / guide_power).repeat(BLOCK, 1)[:, None]
            ratio = multiply_blocks(_POOLING, c * c) / power
            c /= 1 + ratio * ratio  # The square makes the filter steeper than the luma's.
            total[area] += _inverse_dct(c)
    return [total * grids.weights for total in totals]


def _zero_in_black(found: Array, luma: Array) -> Array:
    """An area of pure black has no noise, and a lift would show what leaks into it."""
    if cv2.countNonZero(luma) < luma.size:
        lightest = cv2.dilate(luma, np.ones((3, 3), np.uint8))[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
        found[lightest == 0] = 0
    return found


def _dct(plane: Array) -> Array:
    """Each block's DCT without its mean, as rows of blocks x BLOCK x the plane's width."""
    c = multiply_blocks(noise_profile.DCT, plane.reshape(-1, BLOCK, plane.shape[1]))
    c[:, 0, ::BLOCK] = 0
    return c


def _inverse_dct(c: Array) -> Array:
    return multiply_blocks(_INVERSE, c).reshape(-1, c.shape[2])


def _block_means(c: Array) -> Array:
    return np.asarray((_MEAN @ c).reshape(len(c), -1, BLOCK) @ _MEAN)


def _doubled(plane: Array) -> Array:
    return cv2.resize(plane, None, fx=2, fy=2)


def _reflected(pixels: Image, rows: tuple[int, int], columns: tuple[int, int]) -> Image:
    """Crop a rectangle, mirroring the pixels where it reaches past their edges."""
    (top, bottom), (left, right), (height, width) = rows, columns, pixels.shape[:2]
    up, down = max(-top, 0), max(bottom - height, 0)
    before, after = max(-left, 0), max(right - width, 0)
    inside = pixels[max(top, 0) : bottom, max(left, 0) : right]
    return cv2.copyMakeBorder(inside, up, down, before, after, cv2.BORDER_REFLECT)


def denoise_fully(fitted: Transform, scene: Scene) -> Transform:
    """`--fix noise`: all the noise goes, ahead of whatever else was fitted."""
    profile = noise_profile.measure(scene)
    if not profile or max(profile.deviations()) < _MIN_NOISE * profile.light:
        return fitted
    report = {"stops": 0.0} | fitted.report() | {"changed": True}
    others, (luma, color) = report.get("fixes", {}), profile.deviations()
    assert isinstance(others, dict)
    report["fixes"] = {"noise": {"luma": round(luma, 5), "color": round(color, 5)}} | others
    return Denoised(profile, None if fitted.needless else fitted, report)


def denoise_after_lift(lift: Transform, scene: Scene) -> Transform:
    """The lift, with denoising in those tones whose noise it would make visible."""
    if lift.needless:
        return lift
    tones, gains = _gains(lift, scene.frames[len(scene.frames) // 2])
    if gains.max() <= _LIFT_GAIN[0]:
        return lift
    gains = np.interp(TONES, tones, gains)
    # A bright sky is flatter than the shadows, and would hide their noise.
    max_luma = TONES[gains > _LIFT_GAIN[0]].max(initial=0)
    if not (profile := noise_profile.measure(scene, _FAINT_SHARE_AFTER_LIFT, max_luma)):
        return lift
    raised = max(profile.deviations()) * np.sqrt(profile.by_tone) * gains
    shares = soft_steps(gains, *_LIFT_GAIN) * soft_steps(raised, *_VISIBLE_NOISE)
    if (removed := float(np.interp(tones, TONES, raised * shares).mean())) < 0.8 / 255:
        return lift
    report = lift.report() | {"denoise": round(removed, 5)}
    if isinstance(found := report["found"], dict) and removed > _VISIBLE_NOISE[1]:
        report["found"] = found | {"noise": round(min(removed / 0.025, 1), 2)}
    profile = replace(profile, by_tone=profile.by_tone * shares**2)
    # Some grain is kept, so that faint texture stays and skin does not look like plastic.
    return Denoised(profile, lift, report, luma_share=0.7, fine_color=3)


def without(transform: Transform) -> Transform:
    """The transform without its denoising."""
    return transform.lift if isinstance(transform, Denoised) and transform.lift else transform


def _gains(lift: Transform, frame: Image) -> tuple[Array, Array]:
    """The mean luma of each eighth of the picture's tones, and the lift's gain on noise there."""
    stored = cv2.resize(frame, (_PROBES,) * 2, interpolation=cv2.INTER_NEAREST)
    probes = levels.as_bgr(stored)
    if levels.channels(stored) in (2, 4):
        probes = probes * (stored[..., -1:] > 0)
    pairs = probes.repeat(2, axis=1) / np.float32(levels.white(frame.dtype))
    pairs[:, 1::2] += _PROBE_STEP
    lifted = lift.apply(pairs.clip(0, 1))
    before, after = (luma_of(each).reshape(-1, 2) for each in (pairs, lifted))
    order = before[:, 0].argsort(kind="stable")
    before, after = (each[order].reshape(8, -1, 2).mean(axis=1) for each in (before, after))
    # A curve raises noise by its slope, and a local lift by its ratio.
    slopes, ratios = (after[:, 1] - after[:, 0]) / _PROBE_STEP, after[:, 1] / before[:, 1]
    return before[:, 0], np.maximum(slopes, ratios)
