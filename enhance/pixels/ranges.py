"""Find the range that stored samples use, and bring them to the one scale that methods work on."""

import math
from dataclasses import replace

import cv2
import numpy as np

from enhance.picture import Frame, Pixels, Span
from enhance.pixels import arrays as px
from enhance.pixels import transfer

_SAMPLES = 1 << 18
_TAIL = 0.001  # the share at either end that may be outliers
_FAR_TAIL = 0.02  # the same, for values that a wide gap parts from all others


def find(frames: list[Frame], is_literal: bool = False) -> Span:
    """One span for frames of one type. If `is_literal`, neither curves nor quantiles count."""
    first = frames[0]
    dtype = first.pixels.dtype
    curve = None if is_literal else curve_of(first)
    is_bounded = has_own_scale(first.pixels)
    if is_bounded and not curve and (is_literal or not _may_be_narrow(frames)):
        return Span(is_literal=is_literal)
    if not (ends := _extremes(frames)):
        return Span(is_literal=is_literal)
    least, most = ends
    is_unit = dtype.kind == "f" and least >= 0 and most <= 1
    if is_literal or (least == most and not curve):
        bounds = (0, 1) if is_unit else (least, most if most > least else least + max(abs(most), 1))
        return Span(None if is_bounded else bounds, is_literal=is_literal)

    values = _sample(frames, _SAMPLES)
    # Floats that are mostly past white are measurements, whatever their profile says.
    if curve and (is_bounded or not len(values) or values[len(values) // 2] <= 1):
        return Span(top=transfer.top_for(most / px.white(first.pixels), curve))
    low, high = _without_outliers(values, least, most)
    if (low, high) != ends and _is_noise(
        frames, low, high
    ):  # The few are the picture: beads, stars.
        faint, bright = _extremes([_despeckled(frame) for frame in frames]) or ends
        low, high = max(min(low, faint), least), min(max(high, bright), most)
    clips = (low, high) != ends
    if not (is_bounded or is_unit):
        return Span((low, high), clips=clips)
    full = 65536 if is_bounded else 1
    # A colour photograph may be pale or have a few lights, so only its top can tell.
    is_photo = not (first.is_data or px.is_grey(first.pixels) or dtype.kind == "i")
    used = high - low if is_bounded and not is_photo else most if is_unit else high
    was_8_bit = dtype == np.uint16 and not (values % 257).any()
    if used >= full * _narrow_share(first) or was_8_bit:
        return Span((0, 1) if is_unit else None)
    if is_bounded and _is_labels(frames[len(frames) // 2], high - low):
        return Span(is_labels=True)
    return Span((low, high), fills=True, clips=clips)


def has_own_scale(pixels: Pixels) -> bool:
    """Whether the type's range is black to white, as it is in 8- and 16-bit integers."""
    return pixels.dtype.kind != "f" and pixels.itemsize <= 2


def curve_of(frame: Frame) -> transfer.TransferFunction | None:
    pixels = frame.pixels
    is_light = pixels.dtype.kind == "f" or pixels.dtype in (np.uint8, np.uint16)
    return transfer.of(frame.metadata) if is_light else None


def holes(frame: Frame, colors: Pixels, step: int = 1) -> Pixels | None:
    """The samples that are not data, of every `step`th row and column; None if all are."""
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


def _narrow_share(frame: Frame) -> float:
    """Data that uses less of its type than this is on a scale of its own, and not just dark."""
    if frame.pixels.dtype.kind == "i":
        return 1 / 2
    if frame.is_data:
        return 1 / 4
    has_profile = frame.metadata.icc and not px.is_grey(frame.pixels)
    return 0 if has_profile or 8 < frame.bits < 16 else 1 / 16


def _may_be_narrow(frames: list[Frame]) -> bool:
    """A glance, which is all that an ordinary 16-bit picture costs."""
    if frames[0].pixels.itemsize == 1:
        return False
    values = _sample(frames, 1 << 12)
    tail = len(values) // 20
    width = int(values[-1 - tail]) - int(values[tail]) if len(values) else 0
    return width < 65536 * _narrow_share(frames[0])


def _valid(frame: Frame, step: int = 1) -> Pixels:
    pixels = frame.pixels[::step, ::step]
    colors = px.without_alpha(pixels)
    hidden = holes(frame, colors, step)
    if px.has_alpha(pixels):
        clear = pixels[..., -1] <= 0 if colors.ndim == 2 else pixels[..., [-1] * 3] <= 0
        hidden = clear if hidden is None else hidden | clear
    return colors if hidden is None else colors[~hidden]


def _sample(frames: list[Frame], count: int) -> Pixels:
    """About so many valid samples, in order. The step is odd, so it meets all of a mosaic."""
    step = math.isqrt(sum(frame.pixels.size for frame in frames) // count) | 1
    return np.sort(np.concatenate([_valid(frame, step).ravel() for frame in frames]))


def _extremes(frames: list[Frame]) -> tuple[float, float] | None:
    ends = [(float(v.min()), float(v.max())) for v in map(_valid, frames) if v.size]
    return (min(low for low, _ in ends), max(high for _, high in ends)) if ends else None


def _without_outliers(values: Pixels, least: float, most: float) -> tuple[float, float]:
    """The whole range, unless a few samples make up a third of it."""
    if len(values) < 50:
        return least, most
    values = values.astype(np.float64)
    tail, far = math.ceil(len(values) * _TAIL), math.ceil(len(values) * _FAR_TAIL)
    with np.errstate(over="ignore"):
        body = values[-1 - far] - values[far]

        def end(inwards: Pixels) -> float:
            gaps = np.flatnonzero(np.abs(np.diff(inwards[: far + 1])) > 2 * body)
            return float(inwards[max(tail, gaps[-1] + 1) if body and len(gaps) else tail])

        low, high = end(values), end(values[::-1])
    if high <= low or most - least <= 1.5 * (high - low):
        return least, most
    margin = (high - low) / 10
    return max(low - margin, least), min(high + margin, most)


def _is_noise(frames: list[Frame], low: float, high: float) -> bool:
    """Whether the samples within these bounds are hardly more like their neighbours than others."""
    step = math.isqrt(sum(frame.pixels.size for frame in frames) // _SAMPLES) | 1
    planes = [np.atleast_3d(frame.pixels)[::step, :, 0] for frame in frames]
    pairs = np.hstack([[p[:, :-1:step].ravel(), p[:, 1::step].ravel()] for p in planes])
    with np.errstate(all="ignore"):
        left, right = pairs[:, ((pairs >= low) & (pairs <= high)).all(axis=0)].astype(np.float64)
        return not len(left) or bool(np.var(left - right) > 1.2 * np.var(left))


def _despeckled(frame: Frame) -> Frame:
    """Without its lone samples, by a median. No-data keeps its value, and so stays known."""
    with np.errstate(over="ignore"):
        pixels = cv2.medianBlur(np.ascontiguousarray(frame.pixels, np.float32), 3)
    return replace(frame, pixels=pixels)


def _is_labels(frame: Frame, width: float) -> bool:
    """Class numbers lie in flat patches, and are few or meet in any order."""
    rows = np.atleast_3d(frame.pixels[:: len(frame.pixels) // 128 + 1])[..., 0]
    values, ranks, counts = np.unique(rows, return_inverse=True, return_counts=True)
    inner = rows[:, 1:]  # A background, a sea or a hole is flat in any picture.
    counted = (inner != values[counts.argmax()]) & (inner != frame.nodata)
    steps = np.abs(np.diff(ranks.reshape(rows.shape)))[counted]
    borders = np.count_nonzero(steps)
    is_flat = borders < 0.36 * len(steps)  # patches of three pixels or more
    return bool(is_flat and (width < 16 or np.count_nonzero(steps > 2) > borders / 2))


class Working:
    """A frame's `pixels` as they look: uint8, uint16 or float32 in [0, 1].

    Missing and masked pixels are transparent. `span` is found from the frame, unless it is given.
    """

    def __init__(self, frame: Frame, span: Span | None = None) -> None:
        self._frame, self._stored = frame, frame.pixels
        self.span = _suited(span, frame) if span else find([frame])
        self._curve = curve_of(frame) if self.span.top else None
        self.pixels = stored = frame.pixels
        self.is_spare = (  # whether `pixels` may be overwritten: `restore` does not look at them
            stored.dtype in (np.uint8, np.uint16)
            and not (self._curve or self.span.bounds)
            and frame.nodata is None
            and frame.mask is None
        )
        if self.is_spare:
            self.pixels = np.ascontiguousarray(stored)  # A band is a view.
            return

        colors = np.ascontiguousarray(px.without_alpha(stored))
        self._holes = absent = holes(frame, colors)
        self.pixels = self._colors = seen = self._seen(colors)
        if absent is None and not px.has_alpha(stored):
            return
        alpha = np.full(seen.shape[:2], px.white(seen), seen.dtype)
        if px.has_alpha(stored):
            opacity = np.nan_to_num(stored[..., -1] / px.white(stored)).clip(0, 1) * alpha
            alpha = (opacity if seen.dtype.kind == "f" else np.rint(opacity)).astype(seen.dtype)
        if absent is not None:
            # Where no-data is 0 in unsigned levels, a pure colour has it in some channels.
            missing = np.all if stored.dtype.kind == "u" else np.any
            alpha[missing(np.atleast_3d(absent), axis=2)] = 0
        self.pixels = np.dstack([seen, alpha])

    def restore(self, result: Pixels, strength: float = 1) -> Pixels:
        """An enhanced copy of `pixels`, in the frame's own type and curve.

        A narrow range is widened to the type's as far as `strength` says.
        """
        if self.is_spare:
            return result
        stored, seen = px.without_alpha(self._stored), px.without_alpha(result)
        same = seen == self._colors
        rescales = strength > 0 and (self.span.fills or self.span.clips)
        if not rescales and same.all():
            return self._stored
        colors = self._unseen(seen, strength)
        if not self.span.fills:  # The way there and back rounds; an unchanged sample keeps its own.
            if bounds := self.span.bounds:
                with np.errstate(over="ignore"):
                    same &= (stored >= bounds[0]) & (stored <= bounds[1])
            np.copyto(colors, stored, where=same)
        avoid(colors, self._frame.nodata, stored)
        if self._holes is not None:
            np.copyto(colors, stored, where=self._holes)
        return np.dstack([colors, self._stored[..., -1]]) if px.has_alpha(self._stored) else colors

    def _seen(self, colors: Pixels) -> Pixels:
        curve, top = self._curve, self.span.top
        if has_own_scale(colors):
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
        unit = transfer.look(unit, curve, top) if curve else unit
        return np.asarray(unit.clip(0, 1), np.float32)

    def _unseen(self, seen: Pixels, strength: float) -> Pixels:
        dtype, curve, top = self._stored.dtype, self._curve, self.span.top
        if curve and dtype.kind == "f":
            return transfer.unlook(seen, curve, top).astype(dtype)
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


def avoid(colors: Pixels, nodata: float | None, towards: Pixels | None = None) -> None:
    """Move each sample that has the no-data value one step off it."""
    if nodata is None:
        return
    with np.errstate(over="ignore"):
        hits = colors == nodata
    if not hits.any():
        return
    up = nodata < px.white(colors) if towards is None else towards[hits] >= nodata
    if colors.dtype.kind == "f":
        # GDAL takes floats within a few units of the last place for equal.
        step = max(16 * abs(float(np.spacing(colors.dtype.type(nodata)))), 1e-6)
        colors[hits] = nodata + np.where(up, step, -step)
    else:
        up = np.logical_and(up, nodata < px.white(colors))
        colors[hits] = int(nodata) + np.where(up, 1, -1)


def _suited(span: Span, frame: Frame) -> Span:
    """A span may come from another picture. What does not suit this one's type is its own."""
    pixels = frame.pixels
    curve = None if span.is_literal else curve_of(frame)
    if curve and span.top and pixels.dtype.kind == "f":
        return span
    if curve and has_own_scale(pixels):
        top = transfer.top_for(span.top, curve) if 0 < span.top <= 1 else find([frame]).top
        return Span(top=top)
    if not has_own_scale(pixels):
        if not span.bounds:
            return find([frame], span.is_literal)._replace(fills=False)
        return span._replace(fills=span.fills and pixels.dtype.kind == "f" and span.bounds[1] <= 1)
    # Bounds less than a level apart are those of floats.
    if pixels.itemsize == 2 and span.bounds and span.bounds[1] - span.bounds[0] >= 1:
        return span if span.bounds != (0, 1) and not span.is_literal else Span()
    return Span(is_literal=span.is_literal)


def _flip_sign(values: Pixels) -> Pixels:
    """Signed integers to unsigned ones in the same order, or the other way."""
    size = values.itemsize
    flipped: Pixels = values.view(f"u{size}") ^ (1 << 8 * size - 1)
    return flipped if values.dtype.kind == "i" else flipped.view(f"i{size}")
