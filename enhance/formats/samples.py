"""Signed, wide and unbounded samples: to the types that can be enhanced, and back to their own."""

from typing import TypeAlias

import numpy as np

from enhance.formats import pixels as px
from enhance.formats.picture import Frame, Pixels

# The stored values that stand for black and white.
Span: TypeAlias = tuple[float, float]


class Working:
    """A frame's `pixels` as uint8, uint16 or float32 in [0, 1], with missing samples transparent.

    int8 and int16 span their type's range. Floats within [0, 1] span that. Other floats and wider
    integers have no customary scale, so they span their own values, unless `span` is given.
    """

    def __init__(self, frame: Frame, span: Span | None = None) -> None:
        self._stored = stored = frame.pixels
        self._missing: Pixels | None = None
        self._nodata = frame.nodata
        self.span: Span | None = None
        self.pixels = stored
        if stored.dtype in (np.uint8, np.uint16) and frame.nodata is None:
            return

        colors = px.without_alpha(stored)
        # A pixel is missing if all its channels say so, or if any is not a number.
        missing = np.asarray(~np.atleast_3d(np.isfinite(colors)).all(axis=2))
        if frame.nodata is not None:
            missing |= np.atleast_3d(colors == frame.nodata).all(axis=2)
        self._missing = missing
        if stored.dtype.kind != "f" and stored.itemsize <= 2:
            colors = _flip_sign(colors) if stored.dtype.kind == "i" else colors
        else:
            self.span = low, high = span or _own_span(colors[~missing])
            with np.errstate(over="ignore", invalid="ignore"):
                unit = (colors.astype(np.result_type(colors, np.float32)) - low) / (high - low)
            colors = np.nan_to_num(unit).clip(0, 1).astype(np.float32, copy=False)

        self.pixels = colors
        if px.has_alpha(stored) or missing.any():
            alpha = np.where(missing, 0, px.white(colors)).astype(colors.dtype)
            if px.has_alpha(stored):
                opacity = np.nan_to_num(stored[..., -1] / px.white(stored)).clip(0, 1) * alpha
                alpha = (opacity if self.span else np.rint(opacity)).astype(colors.dtype)
            self.pixels = np.dstack([colors, alpha])

    @property
    def is_spare(self) -> bool:
        """Whether `pixels` may be overwritten: `restore` does not look at them."""
        return self._missing is None

    def restore(self, result: Pixels) -> Pixels:
        """An enhanced copy of `pixels`, in the frame's own type and scale."""
        if self._missing is None:
            return result
        stored, colors = px.without_alpha(self._stored), px.without_alpha(result)
        if self.span is None:
            colors = _flip_sign(colors) if stored.dtype.kind == "i" else colors.copy()
        else:
            low, high = self.span
            values = (colors.astype(np.float64) * (high - low) + low).clip(low, high)
            if stored.dtype.kind != "f":
                values = np.rint(values).clip(max=np.nextafter(np.iinfo(stored.dtype).max + 1, 0))
            # float32 has fewer digits than some stored types; an unchanged sample keeps its own.
            same = colors == px.without_alpha(self.pixels)
            colors = np.where(same, stored, values.astype(stored.dtype))
        if self._nodata is not None and stored.dtype.kind != "f":  # Make no new holes.
            holes = np.atleast_3d(colors == self._nodata).all(axis=2)
            if holes.any():
                colors[holes] = self._nodata + (1 if self._nodata < px.white(stored) else -1)
        colors[self._missing] = stored[self._missing]
        return np.dstack([colors, self._stored[..., -1]]) if px.has_alpha(self._stored) else colors


def as_unsigned(frame: Frame) -> Pixels:
    """The frame as uint8 or uint16, for a format that holds nothing else."""
    pixels = Working(Frame(frame.pixels)).pixels
    return np.rint(pixels * 65535).astype(np.uint16) if pixels.dtype.kind == "f" else pixels


def _flip_sign(values: Pixels) -> Pixels:
    """Signed integers to unsigned ones in the same order, or the other way."""
    size = values.itemsize
    flipped: Pixels = values.view(f"u{size}") ^ (1 << 8 * size - 1)
    return flipped if values.dtype.kind == "i" else flipped.view(f"i{size}")


def _own_span(values: Pixels) -> Span:
    if not values.size:
        return 0, 1
    low, high = float(values.min()), float(values.max())
    if values.dtype.kind == "f" and low >= 0 and high <= 1:
        return 0, 1
    return (low, high) if high > low else (low, low + max(abs(low), 1))
