"""Find the range of values that a picture's samples use, and scale them for the methods."""

import math
from dataclasses import replace

import cv2
import numpy as np

from enhance.picture import Frame, Pixels, Span
from enhance.pixels import arrays as px
from enhance.pixels import transfer

_SAMPLE_COUNT = 1 << 18
_OUTLIER_SHARE = 0.001  # This share of the samples at each end of the range may be outliers.
_FAR_OUTLIER_SHARE = 0.02  # This larger share may be outliers if they lie far from the rest.


def find(frames: list[Frame], is_literal: bool = False) -> Span:
    """Return the sample values that stand for black and white in these frames.

    With `is_literal`, transfer curves are ignored and outliers are not left out.
    """
    first = frames[0]
    dtype = first.pixels.dtype
    curve = None if is_literal else curve_of(first)
    is_bounded = _has_fixed_scale(first.pixels)
    if is_bounded and not curve and (is_literal or not _may_need_stretching(frames)):
        return Span(is_literal=is_literal)
    if not (ends := _extremes(frames)):
        return Span(is_literal=is_literal)
    least, most = ends
    is_unit = dtype.kind == "f" and least >= 0 and most <= 1
    if is_literal or (least == most and not curve):
        bounds = (0, 1) if is_unit else (least, most if most > least else least + max(abs(most), 1))
        return Span(None if is_bounded else bounds, is_literal=is_literal)

    values = _sorted_sample(frames, _SAMPLE_COUNT)
    # Floats that are mostly above 1 are scientific data, so their colour profile is ignored.
    if curve and (is_bounded or not len(values) or values[len(values) // 2] <= 1):
        return Span(top=transfer.white_sample(most / px.white(first.pixels), curve))
    low, high = _without_outliers(values, least, most)
    # If all but the outliers is noise, the outliers are the subject, such as stars or beads.
    if (low, high) != ends and _is_noise(frames, low, high):
        faint, bright = _extremes([_despeckled(frame) for frame in frames]) or ends
        low, high = max(min(low, faint), least), min(max(high, bright), most)
    clips = (low, high) != ends
    if not (is_bounded or is_unit):
        return Span((low, high), clips=clips)
    full = 65536 if is_bounded else 1
    # A pale photograph has a narrow range too, so photographs are judged by their maximum alone.
    is_photo = not (first.is_data or px.is_grey(first.pixels) or dtype.kind == "i")
    used = high - low if is_bounded and not is_photo else most if is_unit else high
    was_8_bit = dtype == np.uint16 and not (values % 257).any()
    if used >= full * _stretch_threshold(first) or was_8_bit:
        return Span((0, 1) if is_unit else None)
    if is_bounded and _is_labels(frames[len(frames) // 2], high - low):
        return Span(is_labels=True)
    return Span((low, high), fills=True, clips=clips)


def _has_fixed_scale(pixels: Pixels) -> bool:
    """Whether the type's range is black to white, as it is in 8- and 16-bit integers."""
    return pixels.dtype.kind != "f" and pixels.itemsize <= 2


def curve_of(frame: Frame) -> transfer.TransferFunction | None:
    """Return the frame's transfer curve, or None if it is treated as sRGB or as plain data."""
    pixels = frame.pixels
    is_light = pixels.dtype.kind == "f" or pixels.dtype in (np.uint8, np.uint16)
    return transfer.of(frame.metadata) if is_light else None


def holes(frame: Frame, colors: Pixels, step: int = 1) -> Pixels | None:
    """A mask of the missing samples in every `step`th row and column; None if there are none."""
    found = None
    if colors.dtype.kind == "f":
        found = ~np.isfinite(colors)
    if frame.nodata is not None:
        with np.errstate(over="ignore"):
            found = colors == frame.nodata if found is None else found | (colors == frame.nodata)
    if frame.mask is not None:
        hidden = ~frame.mask[::step, ::step]
        hidden = hidden if colors.ndim == 2 else np.dstack([hidden] * 3)
        found = hidden if found is None else found | hidden
    return found if found is not None and found.any() else None


def _stretch_threshold(frame: Frame) -> float:
    """Return a share of the sample type's range. Data that uses less than that is stretched."""
    if frame.pixels.dtype.kind == "i":
        return 1 / 2
    if frame.is_data:
        return 1 / 4
    has_profile = frame.metadata.icc and not px.is_grey(frame.pixels)
    return 0 if has_profile or 8 < frame.bits < 16 else 1 / 16


def _may_need_stretching(frames: list[Frame]) -> bool:
    """Whether 16-bit frames may use little of their range, judged quickly from a few samples."""
    if frames[0].pixels.itemsize == 1:
        return False
    values = _sorted_sample(frames, 1 << 12)
    tail = len(values) // 20
    width = int(values[-1 - tail]) - int(values[tail]) if len(values) else 0
    return width < 65536 * _stretch_threshold(frames[0])


def _valid_samples(frame: Frame, step: int = 1) -> Pixels:
    pixels = frame.pixels[::step, ::step]
    colors = px.without_alpha(pixels)
    hidden = holes(frame, colors, step)
    if px.has_alpha(pixels):
        clear = pixels[..., -1] <= 0 if colors.ndim == 2 else pixels[..., [-1] * 3] <= 0
        hidden = clear if hidden is None else hidden | clear
    return colors if hidden is None else colors[~hidden]


def _sorted_sample(frames: list[Frame], count: int) -> Pixels:
    """Return about `count` of the frames' valid samples, sorted."""
    # The step is odd so that it meets every colour of a Bayer mosaic.
    step = math.isqrt(sum(frame.pixels.size for frame in frames) // count) | 1
    return np.sort(np.concatenate([_valid_samples(frame, step).ravel() for frame in frames]))


def _extremes(frames: list[Frame]) -> tuple[float, float] | None:
    ends = [(float(v.min()), float(v.max())) for v in map(_valid_samples, frames) if v.size]
    return (min(low for low, _ in ends), max(high for _, high in ends)) if ends else None


def _without_outliers(values: Pixels, least: float, most: float) -> tuple[float, float]:
    """Return the range of the sorted `values`, leaving out outliers that would widen it by half."""
    if len(values) < 50:
        return least, most
    values = values.astype(np.float64)
    tail, far = math.ceil(len(values) * _OUTLIER_SHARE), math.ceil(len(values) * _FAR_OUTLIER_SHARE)
    with np.errstate(over="ignore"):
        body = values[-1 - far] - values[far]

        def first_inlier(inwards: Pixels) -> float:
            gaps = np.flatnonzero(np.abs(np.diff(inwards[: far + 1])) > 2 * body)
            return float(inwards[max(tail, gaps[-1] + 1) if body and len(gaps) else tail])

        low, high = first_inlier(values), first_inlier(values[::-1])
    if high <= low or most - least <= 1.5 * (high - low):
        return least, most
    margin = (high - low) / 10
    return max(low - margin, least), min(high + margin, most)


def _is_noise(frames: list[Frame], low: float, high: float) -> bool:
    """Whether the samples within these bounds are hardly correlated with their neighbours."""
    step = math.isqrt(sum(frame.pixels.size for frame in frames) // _SAMPLE_COUNT) | 1
    planes = [np.atleast_3d(frame.pixels)[::step, :, 0] for frame in frames]
    pairs = np.hstack([[p[:, :-1:step].ravel(), p[:, 1::step].ravel()] for p in planes])
    with np.errstate(all="ignore"):
        left, right = pairs[:, ((pairs >= low) & (pairs <= high)).all(axis=0)].astype(np.float64)
        return not len(left) or bool(np.var(left - right) > 1.2 * np.var(left))


def _despeckled(frame: Frame) -> Frame:
    """A frame with lone samples removed by a median filter, which keeps no-data values exact."""
    with np.errstate(over="ignore"):
        pixels = cv2.medianBlur(np.ascontiguousarray(frame.pixels, np.float32), 3)
    return replace(frame, pixels=pixels)


def _is_labels(frame: Frame, width: float) -> bool:
    """Whether the values are class numbers, as in a segmentation mask, rather than brightness."""
    rows = np.atleast_3d(frame.pixels[:: len(frame.pixels) // 128 + 1])[..., 0]
    values, ranks, counts = np.unique(rows, return_inverse=True, return_counts=True)
    inner = rows[:, 1:]  # Skip the commonest value and no-data, which are flat in any picture.
    counted = (inner != values[counts.argmax()]) & (inner != frame.nodata)
    steps = np.abs(np.diff(ranks.reshape(rows.shape)))[counted]
    borders = np.count_nonzero(steps)
    is_flat = borders < 0.36 * len(steps)  # The value changes at most about every third pixel.
    return bool(is_flat and (width < 16 or np.count_nonzero(steps > 2) > borders / 2))


class Working:
    """Converts a frame's pixels to a type that the methods accept, and converts results back.

    `pixels` is uint8, uint16, or float32 in [0, 1]. Missing and masked pixels are transparent.
    """

    def __init__(self, frame: Frame, span: Span | None = None) -> None:
        self._frame, self._stored = frame, frame.pixels
        self.span = _adapt_span(span, frame) if span else find([frame])
        self._curve = curve_of(frame) if self.span.top else None
        self.pixels = stored = frame.pixels
        # A method may overwrite `pixels` if `restore` does not need the stored values.
        self.may_overwrite = (
            stored.dtype in (np.uint8, np.uint16)
            and not (self._curve or self.span.bounds)
            and frame.nodata is None
            and frame.mask is None
        )
        if self.may_overwrite:
            self.pixels = np.ascontiguousarray(stored)  # The pixels of a `Band` are not contiguous.
            return

        colors = np.ascontiguousarray(px.without_alpha(stored))
        self._holes = absent = holes(frame, colors)
        self.pixels = self._colors = seen = self._to_working(colors)
        if absent is None and not px.has_alpha(stored):
            return
        alpha = np.full(seen.shape[:2], px.white(seen), seen.dtype)
        if px.has_alpha(stored):
            opacity = np.nan_to_num(stored[..., -1] / px.white(stored)).clip(0, 1) * alpha
            alpha = (opacity if seen.dtype.kind == "f" else np.rint(opacity)).astype(seen.dtype)
        if absent is not None:
            # With no-data 0, pure red must stay visible. So all unsigned channels must be missing.
            missing = np.all if stored.dtype.kind == "u" else np.any
            alpha[missing(np.atleast_3d(absent), axis=2)] = 0
        self.pixels = np.dstack([seen, alpha])

    def restore(self, result: Pixels, strength: float = 1) -> Pixels:
        """Convert an enhanced `result` back to the frame's own sample type and transfer curve.

        Data that used little of its type's range is stretched towards all of it, by `strength`.
        """
        if self.may_overwrite:
            return result
        stored, seen = px.without_alpha(self._stored), px.without_alpha(result)
        same = seen == self._colors
        rescales = strength > 0 and (self.span.fills or self.span.clips)
        if not rescales and same.all():
            return self._stored
        colors = self._to_stored(seen, strength)
        if not self.span.fills:  # Copy unchanged samples, to avoid round-trip rounding errors.
            if bounds := self.span.bounds:
                with np.errstate(over="ignore"):
                    same &= (stored >= bounds[0]) & (stored <= bounds[1])
            np.copyto(colors, stored, where=same)
        avoid_nodata(colors, self._frame.nodata, stored)
        if self._holes is not None:
            np.copyto(colors, stored, where=self._holes)
        return np.dstack([colors, self._stored[..., -1]]) if px.has_alpha(self._stored) else colors

    def _to_working(self, colors: Pixels) -> Pixels:
        curve, top = self._curve, self.span.top
        if _has_fixed_scale(colors):
            if curve:
                return transfer.tables(curve, top, px.white(colors))[0][colors]
            levels = _flip_sign(colors) if colors.dtype.kind == "i" else colors
            if not self.span.bounds:
                return levels
            values = np.arange(65536) + np.iinfo(colors.dtype).min
            table = np.rint(np.interp(values, self.span.bounds, (0, 65535)))
            return cv2.LUT(levels, table.astype(np.uint16))
        low, high = self.span.bounds or (0, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            real = colors.astype(np.result_type(colors, np.float32))
            unit = np.nan_to_num((real - low) / (high - low))
        unit = transfer.to_display(unit, curve, top) if curve else unit
        return np.asarray(unit.clip(0, 1), np.float32)

    def _to_stored(self, seen: Pixels, strength: float) -> Pixels:
        dtype, curve, top = self._stored.dtype, self._curve, self.span.top
        if curve and dtype.kind == "f":
            return transfer.from_display(seen, curve, top).astype(dtype)
        if curve:
            return np.asarray(transfer.tables(curve, top, px.white(self._stored))[1][seen])
        if not self.span.bounds:
            return _flip_sign(seen) if dtype.kind == "i" else seen.copy()
        low, high = self.span.bounds
        least, most = (0, 1) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        if self.span.fills:
            low, high = low + strength * (least - low), high + strength * (most - high)
        if seen.dtype == np.uint16:
            table = np.rint(np.linspace(low, high, 65536)).clip(least, most)
            return cv2.LUT(seen, table.astype(dtype))
        values = (seen.astype(np.float64) * (high - low) + low).clip(low, high)
        if dtype.kind != "f":
            values = np.rint(values).clip(least, np.nextafter(most + 1, 0))
        return np.asarray(values, dtype)


def avoid_nodata(colors: Pixels, nodata: float | None, towards: Pixels | None = None) -> None:
    """Move each sample that has the no-data value one step off it."""
    if nodata is None:
        return
    with np.errstate(over="ignore"):
        hits = colors == nodata
    if not hits.any():
        return
    up = nodata < px.white(colors) if towards is None else towards[hits] >= nodata
    if colors.dtype.kind == "f":
        # GDAL counts a float as no-data even if its last few bits differ.
        step = max(16 * abs(float(np.spacing(colors.dtype.type(nodata)))), 1e-6)
        colors[hits] = nodata + np.where(up, step, -step)
    else:
        up = np.logical_and(up, nodata < px.white(colors))
        colors[hits] = int(nodata) + np.where(up, 1, -1)


def _adapt_span(span: Span, frame: Frame) -> Span:
    """Adapt black and white values, perhaps from another picture, to this frame's sample type."""
    pixels = frame.pixels
    curve = None if span.is_literal else curve_of(frame)
    if curve and span.top and pixels.dtype.kind == "f":
        return span
    if curve and _has_fixed_scale(pixels):
        top = transfer.white_sample(span.top, curve) if 0 < span.top <= 1 else find([frame]).top
        return Span(top=top)
    if not _has_fixed_scale(pixels):
        if not span.bounds:
            return find([frame], span.is_literal)._replace(fills=False)
        return span._replace(fills=span.fills and pixels.dtype.kind == "f" and span.bounds[1] <= 1)
    # Bounds less than one grey level apart came from a float picture, and do not suit integers.
    if pixels.itemsize == 2 and span.bounds and span.bounds[1] - span.bounds[0] >= 1:
        return span if span.bounds != (0, 1) and not span.is_literal else Span()
    return Span(is_literal=span.is_literal)


def _flip_sign(values: Pixels) -> Pixels:
    """Signed integers to unsigned ones in the same order, or the other way."""
    size = values.itemsize
    flipped: Pixels = values.view(f"u{size}") ^ (1 << 8 * size - 1)
    return flipped if values.dtype.kind == "i" else flipped.view(f"i{size}")
