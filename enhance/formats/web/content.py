"""Tell screenshots and drawings from photographs."""

import numpy as np

from enhance.formats import pixels as px
from enhance.formats.picture import Frame, Picture

_ROWS = 256  # of a frame, evenly spread, are enough to judge it
_EDGE = 1 / 8  # of full scale: a step that is no noise and no shading
_FLAT_SHARE = 0.5
_EDGES_PER_SHADE = 0.04


def is_drawing(picture: Picture) -> bool:
    """Whether most of it is flat colour that ends at hard edges, as it was before any resizing.

    Flatness alone would not do: a photograph may have a white backdrop or a burnt-out sky. But
    the rest of a photograph is shading, where neighbours differ slightly.
    """
    frames = picture.frames[:: max(len(picture.frames) // 4, 1)]
    steps, flat, edges, shades = np.sum([_counts(f.unresized or f) for f in frames], axis=0)
    return bool(flat >= _FLAT_SHARE * steps and edges >= _EDGES_PER_SHADE * shades)


def had_palette(picture: Picture) -> bool:
    frame = picture.frames[0]
    return (frame.unresized or frame).indexed


def _counts(frame: Frame) -> tuple[int, int, int, int]:
    """Steps between neighbours: all, those of zero, hard ones beside those, and slight ones."""
    rows = np.atleast_3d(frame.pixels[:: max(len(frame.pixels) // _ROWS, 1)])
    with np.errstate(all="ignore"):  # Floats may be infinite, or no number.
        levels = rows.astype(np.float32) / px.white(rows)
        if px.has_alpha(rows):  # The colour under a clear pixel is never seen.
            levels[..., :-1] *= levels[..., -1:]
        steps = np.abs(np.diff(levels, axis=1)).max(axis=2)
    flat, hard = steps == 0, steps >= _EDGE
    edges = (flat[:, :-1] & hard[:, 1:]).sum() + (hard[:, :-1] & flat[:, 1:]).sum()
    return steps.size, int(flat.sum()), int(edges), int((~flat & ~hard).sum())
