"""Remove a picture's own noise, by shrinking its DCT coefficients in overlapping blocks.

The noise in a coefficient c is estimated as c·N / (c² + N), a Wiener filter, where N is the noise's
power at that frequency (see `noise_profile.py`). Edges have large coefficients, so they survive.
Colour is filtered at half size, so that a block covers a whole blotch of colour noise. Colour
detail that follows the edges in luma is kept, as in a guided filter.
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
from enhance.methods.fixes.noise_profile import BLOCK, TO_YCC, TONES, half_size, multiply_blocks

# The measured noise power is multiplied by these factors, tuned on real noise (docs/quality.md).
# The factors are large because noise is measured in flat areas, which cameras smooth the most.
_LUMA_POWER = 8 * (np.maximum(noise_profile.FREQUENCY, 1) / 5) ** 0.4
_COLOR_POWER, _LUMA_IN_COLOR = 4, 0.09  # weights of colour and luma noise in the colour filter
# This matrix blurs the powers of neighbouring DCT coefficients, for a steadier colour filter.
_POOLING = cv2.filter2D(np.eye(BLOCK, dtype=np.float32), -1, np.array([[0.19], [0.62], [0.19]]))
_RIDGE = 0.1  # the ridge penalty when colour is predicted from luma, relative to the noise's power

_FAINT_DETAIL_SHARE = 0.3  # the share of faint detail treated as noise; more would smear foliage
_GAIN_RAMP = 1.5, 2.2  # Denoising fades in as the correction's gain rises through this range.
_NOISE_RAMP = 1.2 / 255, 2.4 / 255  # the noise's standard deviation, from invisible to obvious
_MIN_NOISE = 0.002  # Noise below this share of the highlights' luma is not removed.
_PROBES = 48  # A correction's gain is measured on a sample of 48x48 pixels.
_PROBE_STEP = 1 / 255  # Each sampled pixel is raised by this, to see how much its result changes.

_SHIFTS = 0, BLOCK // 2  # the offsets of two overlapping block grids; a third would add little
_SINE_WINDOW = np.sin(np.pi * (np.arange(BLOCK) + 0.5) / BLOCK).astype(np.float32)
_INVERSE_DCT = (noise_profile.DCT * _SINE_WINDOW).T.copy()  # windowed, to hide the blocks' borders
_MARGIN = 2 * BLOCK + 2  # the overlap around a tile: 17 pixels at the half size used for colour
_TILE_COLUMNS = 768  # narrow enough for a tile's float arrays to fit the CPU cache
_MEAN_WEIGHTS = np.full(BLOCK, 1 / BLOCK, np.float32)
_FROM_YCC = np.linalg.inv(TO_YCC)


@dataclass(eq=False)
class Denoised(Transform):
    """Removes noise, then applies a correction, with no rounding to 8 bits in between.

    Denoising comes first, because the correction may amplify noise unevenly across the picture.
    """

    profile: noise_profile.NoiseProfile
    correction: Transform | None  # must map each row without reading the rows next to it
    summary: Report
    luma_share: float = 1  # the share of the luma's noise that is removed
    fine_color: float = 1.5  # Colour specks are removed up to this multiple of the noise level.
    halo = _MARGIN + 2
    samples = 1 << 22  # the strip size; large, so that less work is repeated where strips overlap

    def report(self) -> Report:
        return self.summary

    def tone(self) -> Array | None:
        return self.correction.tone() if self.correction else super().tone()

    def kernel(self, scene: Scene) -> Kernel:
        if not self.correction:
            return self._denoise
        dtype = np.dtype(np.uint16 if scene.dtype == np.uint8 else np.float32)
        strip_samples = self.correction.samples
        deep_scene = Scene([np.broadcast_to(dtype.type(0), scene.frames[0].shape)])
        correct = self.correction.kernel(deep_scene)

        def run(strip: Strip, out: Image) -> None:
            clean, step = np.empty(out.shape, dtype), max(strip_samples // out[0].size, 1)
            self._denoise(strip, clean)
            for top in range(0, len(clean), step):
                part, start = clean[top : top + step], strip.rows.start + top
                correct(Strip(part, None, slice(None), slice(start, start + len(part))), part)
                levels.store(part, out[top : top + step], 1 / levels.white(dtype))

        return run

    def _denoise(self, strip: Strip, out: Image) -> None:
        """Denoise a strip, tile by tile."""
        # Tiles start on even rows, so that the result does not depend on where a strip begins.
        (height, width), odd = out.shape[:2], strip.rows.start % 2
        first = (strip.core.start or 0) - odd
        rows = first - _MARGIN, first + (height + odd + 1) // 2 * 2 + _MARGIN
        white = levels.white(out.dtype)
        scale = np.float32(white / levels.white(strip.pixels.dtype))
        pixels = strip.pixels
        if strip.visible is not None:  # Zero transparent pixels, so their colours cannot spread.
            pixels = pixels * levels.spread(strip.visible, pixels)
        for left in range(0, width, _TILE_COLUMNS):
            count = min(_TILE_COLUMNS, width - left)
            columns = left - _MARGIN, left + (count + 1) // 2 * 2 + _MARGIN
            tile = _crop_with_mirroring(pixels, rows, columns) * scale
            found = self._estimate_tile_noise(tile, strip.rows.start - odd - _MARGIN, white)
            found = found[odd : odd + height, :count]
            own = tile[_MARGIN + odd :, _MARGIN:][:height, :count]
            cv2.subtract(own, found, out[:, left : left + count], dtype=levels.depth(out.dtype))
        clip_floats(out)
        if strip.visible is not None:
            hidden = strip.visible[strip.core] == 0
            out[hidden] = strip.pixels[strip.core][hidden] * scale

    def _estimate_tile_noise(self, tile: Array, top: int, white: int) -> Array:
        """Return the noise in a tile, without its margin. `top` is its first row in the picture."""
        profile, inner = self.profile, np.s_[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
        luma, *colors = cv2.split(cv2.transform(tile, TO_YCC)) if tile.ndim == 3 else [tile]
        spare, power = _MARGIN - BLOCK, (profile.luma * _LUMA_POWER + 1e-12) * white**2
        by_tone = TONES * white, profile.by_tone + 1e-4
        near = luma[spare:-spare, spare:-spare]
        grids = _BlockGrids(near, (top + spare, -BLOCK), power, by_tone)
        found = _estimate_luma_noise(near, grids)
        planes = [found[BLOCK:-BLOCK, BLOCK:-BLOCK] * np.float32(self.luma_share)]
        if not colors:
            return _zero_where_black(planes[0], luma)
        guide, halves = half_size(luma), [half_size(each) for each in colors]
        power = profile.color * _COLOR_POWER * white**2 + power * _LUMA_IN_COLOR
        grids = _BlockGrids(guide, (top // 2, -_MARGIN // 2), power, by_tone)
        limit = self.fine_color * float(np.sqrt(power.mean() / _COLOR_POWER))
        coarse_noise = _estimate_color_noise(halves, guide, grids)
        for color, half, coarse in zip(colors, halves, coarse_noise, strict=True):
            fine = (color - _double_size(half))[inner].clip(-limit, limit)
            planes.append(fine + _double_size(coarse)[inner])
        return _zero_where_black(cv2.transform(cv2.merge(planes), _FROM_YCC), luma)


class _BlockGrids:
    """Overlapping grids of DCT blocks on a plane, with the expected noise power in each block."""

    def __init__(
        self, luma: Array, origin: tuple[int, int], power: Array, by_tone: tuple[Array, Array]
    ) -> None:
        """`origin` is the (row, column) at which `luma` starts within the whole picture."""
        shifts = tuple(((by - origin[0]) % BLOCK, (by - origin[1]) % BLOCK) for by in _SHIFTS)
        self.weights, (height, width) = _overlap_weights(shifts, luma.shape), luma.shape
        self.areas: list[tuple[tuple[slice, slice], Array]] = []
        row = np.tile(power.astype(np.float32), width // BLOCK)
        for top, left in shifts:
            down, across = (height - top) // BLOCK, (width - left) // BLOCK
            area = np.s_[top : top + down * BLOCK, left : left + across * BLOCK]
            tones = _block_means(luma[area].reshape(down, BLOCK, -1))
            scales = np.interp(tones, *by_tone).astype(np.float32).repeat(BLOCK, 1)
            self.areas.append((area, scales[:, None] * row[:, : across * BLOCK]))


@functools.lru_cache(maxsize=8)
def _overlap_weights(shifts: tuple[tuple[int, int], ...], shape: tuple[int, int]) -> Array:
    """Return per-pixel factors that make the overlapping blocks' windows add up to 1."""
    total = sum(np.roll(np.outer(_SINE_WINDOW, _SINE_WINDOW), shift, (0, 1)) for shift in shifts)
    return np.tile(1 / total, [length // BLOCK + 1 for length in shape])[: shape[0], : shape[1]]


def _estimate_luma_noise(luma: Array, grids: _BlockGrids) -> Array:
    total = np.zeros(luma.shape, np.float32)
    for area, power in grids.areas:
        c = _dct(luma[area])
        signal = c * c
        signal += power
        c *= power
        c /= signal
        total[area] += _inverse_dct(c)
    return np.asarray(total * grids.weights)


def _estimate_color_noise(colors: list[Array], luma: Array, grids: _BlockGrids) -> list[Array]:
    totals = [np.zeros(luma.shape, np.float32) for _ in colors]
    for area, power in grids.areas:
        guide = _dct(luma[area])
        guide_power = _block_means(guide * guide + _RIDGE * power)
        for color, total in zip(colors, totals, strict=True):
            c = _dct(color[area])
            c -= guide * (_block_means(c * guide) / guide_power).repeat(BLOCK, 1)[:, None]
            ratio = multiply_blocks(_POOLING, c * c) / power
            c /= 1 + ratio * ratio  # Squaring gives a sharper cut-off than a Wiener filter has.
            total[area] += _inverse_dct(c)
    return [total * grids.weights for total in totals]


def _zero_where_black(found: Array, luma: Array) -> Array:
    """Zero the noise estimate in pure black areas, where brightening would reveal any error."""
    if cv2.countNonZero(luma) < luma.size:
        lightest = cv2.dilate(luma, np.ones((3, 3), np.uint8))[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
        found[lightest == 0] = 0
    return found


def _dct(plane: Array) -> Array:
    """Return each block's DCT with its DC term zeroed, shaped block rows x BLOCK x width."""
    c = multiply_blocks(noise_profile.DCT, plane.reshape(-1, BLOCK, plane.shape[1]))
    c[:, 0, ::BLOCK] = 0
    return c


def _inverse_dct(c: Array) -> Array:
    return multiply_blocks(_INVERSE_DCT, c).reshape(-1, c.shape[2])


def _block_means(c: Array) -> Array:
    return np.asarray((_MEAN_WEIGHTS @ c).reshape(len(c), -1, BLOCK) @ _MEAN_WEIGHTS)


def _double_size(plane: Array) -> Array:
    return cv2.resize(plane, None, fx=2, fy=2)


def _crop_with_mirroring(pixels: Image, rows: tuple[int, int], columns: tuple[int, int]) -> Image:
    """Crop a rectangle, mirroring the pixels where it reaches past their edges."""
    (top, bottom), (left, right), (height, width) = rows, columns, pixels.shape[:2]
    up, down = max(-top, 0), max(bottom - height, 0)
    before, after = max(-left, 0), max(right - width, 0)
    inside = pixels[max(top, 0) : bottom, max(left, 0) : right]
    return cv2.copyMakeBorder(inside, up, down, before, after, cv2.BORDER_REFLECT)


def denoise_fully(fitted: Transform, scene: Scene) -> Transform:
    """Return `fitted`, preceded by full-strength denoising if there is noise (`--fix noise`)."""
    profile = noise_profile.measure(scene)
    if not profile or max(profile.deviations()) < _MIN_NOISE * profile.light:
        return fitted
    report = {"stops": 0.0} | fitted.report() | {"changed": True}
    others, (luma, color) = report.get("fixes", {}), profile.deviations()
    assert isinstance(others, dict)
    report["fixes"] = {"noise": {"luma": round(luma, 5), "color": round(color, 5)}} | others
    return Denoised(profile, None if fitted.needless else fitted, report)


def denoise_if_amplified(correction: Transform, scene: Scene) -> Transform:
    """Return `correction`, preceded by denoising if it would make noise visible."""
    if correction.needless:
        return correction
    tones, gains = _noise_gains(correction, scene.frames[len(scene.frames) // 2])
    if gains.max() <= _GAIN_RAMP[0]:
        return correction
    gains = np.interp(TONES, tones, gains)
    # Measure only the tones that get brightened. A smooth, bright sky would understate the noise.
    max_luma = TONES[gains > _GAIN_RAMP[0]].max(initial=0)
    if not (profile := noise_profile.measure(scene, _FAINT_DETAIL_SHARE, max_luma)):
        return correction
    raised = max(profile.deviations()) * np.sqrt(profile.by_tone) * gains
    shares = soft_steps(gains, *_GAIN_RAMP) * soft_steps(raised, *_NOISE_RAMP)
    if (removed := float(np.interp(tones, TONES, raised * shares).mean())) < 0.8 / 255:
        return correction
    report = correction.report() | {"denoise": round(removed, 5)}
    if isinstance(found := report["found"], dict) and removed > _NOISE_RAMP[1]:
        report["found"] = found | {"noise": round(min(removed / 0.025, 1), 2)}
    profile = replace(profile, by_tone=profile.by_tone * shares**2)
    # Some grain is kept, so that faint texture stays and skin does not look like plastic.
    return Denoised(profile, correction, report, luma_share=0.7, fine_color=3)


def without(transform: Transform) -> Transform:
    """The transform without its denoising."""
    return (transform.correction or transform) if isinstance(transform, Denoised) else transform


def _noise_gains(correction: Transform, frame: Image) -> tuple[Array, Array]:
    """Return the mean luma of 8 groups of pixels, and how much each group's noise is amplified."""
    stored = cv2.resize(frame, (_PROBES,) * 2, interpolation=cv2.INTER_NEAREST)
    probes = levels.as_bgr(stored)
    if levels.channels(stored) in (2, 4):
        probes = probes * (stored[..., -1:] > 0)
    pairs = probes.repeat(2, axis=1) / np.float32(levels.white(frame.dtype))
    pairs[:, 1::2] += _PROBE_STEP
    corrected = correction.apply(pairs.clip(0, 1))
    before, after = (luma_of(each).reshape(-1, 2) for each in (pairs, corrected))
    order = before[:, 0].argsort(kind="stable")
    before, after = (each[order].reshape(8, -1, 2).mean(axis=1) for each in (before, after))
    # A curve multiplies noise by its slope, and a local gain by output / input. Take the larger.
    slopes, ratios = (after[:, 1] - after[:, 0]) / _PROBE_STEP, after[:, 1] / before[:, 1]
    return before[:, 0], np.maximum(slopes, ratios)
