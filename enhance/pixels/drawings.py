"""Tell screenshots and drawings from photographs, and give them a palette.

Resizing blends a drawing's few colours into thousands, which a palette takes back.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from enhance.picture import Frame, Picture, Pixels, Target
from enhance.pixels import arrays as px

_ROWS = 256  # of a frame, evenly spread, are enough to judge it
_EDGE = 1 / 8  # of full scale: a step that is no noise and no shading
_FLAT_SHARE = 0.5
_EDGES_PER_SHADE = 0.04


_COUNTS = (255, 128, 64, 32, 16, 8, 4)  # GIF needs the 256th entry for what did not change.
# Root mean square errors, in levels. The first cannot be seen; the second is the most that is
# given up to stay within the source's size, once there are fewer colours than it had.
_UNSEEN, _BEARABLE = 2.0, 4.0
_SAMPLES, _CANDIDATES, _BATCH = 1 << 19, 1 << 14, 1 << 12
_FILL_SHARE = 0.002  # A colour that covers this much is a fill, and stays exactly as it is.
_ROUNDS = 3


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


def smallest(
    picture: Picture, target: Target, encode: Callable[[Picture], memoryview]
) -> memoryview:
    """Encode without loss, or with a palette that keeps a resized picture within its old size."""
    was_indexed = had_palette(picture)
    if not target.is_resized and not (was_indexed and target.mark):
        return encode(picture)
    best = None
    for count in _COUNTS:
        frames, error = reduced([frame.pixels for frame in picture.frames], count)
        if best is None and error > _UNSEEN and not was_indexed:
            best = encode(picture)
            if best.nbytes <= len(picture.data):
                break
        if error > _BEARABLE and best is not None and count < _own_count(picture):
            break
        pairs = zip(picture.frames, frames, strict=True)
        data = encode(replace(picture, frames=[replace(f, pixels=p) for f, p in pairs]))
        best = data if best is None else min(best, data, key=len)
        if best.nbytes <= len(picture.data) or not target.is_resized:
            break
    assert best is not None
    return best


def reduced(frames: list[Pixels], count: int) -> tuple[list[Pixels], float]:
    """The frames in at most `count` colours, and their root mean square error.

    All share one palette, so that what stands still does not flicker. Nothing is dithered, as
    that would double the bytes.
    """
    step = sum(frame.shape[0] * frame.shape[1] for frame in frames) // _SAMPLES | 1
    sample = np.concatenate([_packed(frame)[::step] for frame in frames])
    table = _choose(*np.unique(sample, return_counts=True), count)
    results, errors, points = [], [], _points(table)
    channels = ([0], [0, 3], [0, 1, 2], [0, 1, 2, 3])[px.channels(frames[0]) - 1]
    entries = table.view(np.uint8).reshape(-1, 4)[:, channels]
    for frame in frames:
        colors, places, counts = np.unique(_packed(frame), return_inverse=True, return_counts=True)
        own = _points(colors)
        nearest = _nearest(own, points)
        errors.append(np.average(np.square(own - points[nearest]).sum(axis=1), weights=counts))
        results.append(entries[nearest][places].reshape(frame.shape))
    return results, float(np.sqrt(np.mean(errors) / 3))


def _own_count(picture: Picture) -> int:
    """How many colours the source made do with, so that the result can too."""
    frame = picture.frames[0].unresized or picture.frames[0]
    return len(np.unique(_packed(frame.pixels))) - 1 if frame.indexed else 256


def _packed(pixels: Pixels) -> Pixels:
    """One number for each pixel's BGRA. All clear pixels are the same."""
    full = np.full((*pixels.shape[:2], 4), 255, np.uint8)
    colors = px.as_color(pixels)
    full[..., : px.channels(colors)] = colors
    full[full[..., 3] == 0] = 0
    return full.view(np.uint32).ravel()


def _points(packed: Pixels) -> Pixels:
    """Colours as coordinates. They are premultiplied, since a faint pixel's colour counts less."""
    points = packed.view(np.uint8).reshape(-1, 4).astype(np.float32)
    points[:, :3] *= points[:, 3:] / 255
    return points


def _nearest(points: Pixels, centres: Pixels) -> Pixels:
    halves = np.square(centres).sum(axis=1) / 2
    batches = (points[at : at + _BATCH] for at in range(0, len(points), _BATCH))
    return np.concatenate([(halves - batch @ centres.T).argmin(axis=1) for batch in batches])


def _choose(colors: Pixels, counts: Pixels, count: int) -> Pixels:
    """By k-means, which starts from the colours that would be missed the most."""
    if len(colors) <= count:
        return colors
    is_fill = (counts >= _FILL_SHARE * counts.sum()) | (colors == 0)
    kept = is_fill | (np.arange(len(colors)) % (len(colors) // _CANDIDATES + 1) == 0)
    points, counts, is_fill = _points(colors[kept]), counts[kept], is_fill[kept]
    chosen, distances = [int(counts.argmax())], np.full(len(points), np.inf, np.float32)
    while len(chosen) < count:
        offsets = points - points[chosen[-1]]
        distances = np.minimum(distances, np.einsum("ij,ij->i", offsets, offsets))
        # The root gives a small patch of another hue, such as one red word, its say.
        chosen.append(int((distances * np.sqrt(counts)).argmax()))
    centres = points[chosen]
    for _ in range(_ROUNDS):
        nearest = _nearest(points, centres)
        weights = np.bincount(nearest, counts, count)
        sums = np.stack([np.bincount(nearest, counts * axis, count) for axis in points.T], axis=1)
        moves = ~is_fill[chosen] & (weights > 0)
        centres[moves] = sums[moves] / weights[moves, None]
    # What was opaque must stay so, though its cluster holds a few pixels of an edge.
    centres[:, :3] *= 255 / np.maximum(centres[:, 3:], 1)
    centres[points[chosen, 3] == 255, 3] = 255
    return np.rint(centres).clip(0, 255).astype(np.uint8).view(np.uint32).ravel()
