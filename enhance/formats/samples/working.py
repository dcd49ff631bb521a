"""Stored samples to the one scale that methods work on, and back to their own."""

import cv2
import numpy as np

from enhance.formats import pixels as px
from enhance.formats.picture import Frame, Pixels, Span
from enhance.formats.samples import light, ranges


class Working:
    """A frame's `pixels` as they look: uint8, uint16 or float32 in [0, 1].

    Missing and masked pixels are transparent. `span` is found from the frame, unless it is given.
    """

    def __init__(self, frame: Frame, span: Span | None = None) -> None:
        self._frame, self._stored = frame, frame.pixels
        self.span = _suited(span, frame) if span else ranges.find([frame])
        self._curve = ranges.curve_of(frame) if self.span.top else None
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
        self._holes = holes = ranges.holes(frame, colors)
        self.pixels = self._colors = seen = self._seen(colors)
        if holes is None and not px.has_alpha(stored):
            return
        alpha = np.full(seen.shape[:2], px.white(seen), seen.dtype)
        if px.has_alpha(stored):
            opacity = np.nan_to_num(stored[..., -1] / px.white(stored)).clip(0, 1) * alpha
            alpha = (opacity if seen.dtype.kind == "f" else np.rint(opacity)).astype(seen.dtype)
        if holes is not None:
            # Where no-data is 0 in unsigned levels, a pure colour has it in some channels.
            missing = np.all if stored.dtype.kind == "u" else np.any
            alpha[missing(np.atleast_3d(holes), axis=2)] = 0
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
        if ranges.has_own_scale(colors):
            if curve:
                return light.tables(curve, top, px.white(colors))[0][colors]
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
        unit = light.look(unit, curve, top) if curve else unit
        return np.asarray(unit.clip(0, 1), np.float32)

    def _unseen(self, seen: Pixels, strength: float) -> Pixels:
        dtype, curve, top = self._stored.dtype, self._curve, self.span.top
        if curve and dtype.kind == "f":
            return light.unlook(seen, curve, top).astype(dtype)
        if curve:
            return np.asarray(light.tables(curve, top, px.white(self._stored))[1][seen])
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
    curve = None if span.is_literal else ranges.curve_of(frame)
    if curve and span.top and pixels.dtype.kind == "f":
        return span
    if curve and ranges.has_own_scale(pixels):
        top = light.top_for(span.top, curve) if 0 < span.top <= 1 else ranges.find([frame]).top
        return Span(top=top)
    if not ranges.has_own_scale(pixels):
        if not span.bounds:
            return ranges.find([frame], span.is_literal)._replace(fills=False)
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
