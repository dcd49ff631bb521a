"""Tell screenshots and drawings from photographs, and give them a palette.

Resizing blends a drawing's few colours into thousands; a palette makes the file small again.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from enhance.picture import Frame, Picture, Pixels, Target
from enhance.pixels import arrays as px

_SAMPLED_ROWS = 256  # This many evenly spaced rows are read to judge whether a frame is a drawing.
_MIN_EDGE_STEP = 1 / 8  # of full scale; a smaller step between neighbours is noise or shading
_MIN_FLAT_SHARE = 0.5  # In a drawing, at least this share of neighbouring pixels are equal.
_MIN_EDGES_PER_SHADE = 0.04  # A drawing has at least 4 hard edges for every 100 soft gradations.
_PALETTE_SIZES = (255, 128, 64, 32, 16, 8, 4)  # GIF needs a 256th entry for unchanged pixels.
_INVISIBLE_ERROR = 2.0  # A palette with a smaller RMS error, in 8-bit levels, looks lossless.
_MAX_ERROR = 4.0  # This much error is accepted to keep a result no larger than its source file.
_SAMPLED_PIXELS, _MAX_CANDIDATE_COLORS, _BATCH_SIZE = 1 << 19, 1 << 14, 1 << 12
_MIN_FILL_SHARE = 0.002  # A colour that covers this share of the pixels is kept exactly.
_K_MEANS_ROUNDS = 3


def is_drawing(picture: Picture) -> bool:
    """Whether a picture, before any resizing, is mostly flat colour that ends at hard edges.

    Flatness alone would not do: a photograph may have a white backdrop or a burnt-out sky. But
    the rest of a photograph is shading, where neighbours differ slightly.
    """
    frames = picture.frames[:: max(len(picture.frames) // 4, 1)]
    steps, flat, edges, shades = np.sum(
        [_count_pixel_pairs(f.before_resize or f) for f in frames], axis=0
    )
    return bool(flat >= _MIN_FLAT_SHARE * steps and edges >= _MIN_EDGES_PER_SHADE * shades)


def had_palette(picture: Picture) -> bool:
    frame = picture.frames[0]
    return (frame.before_resize or frame).indexed


def _count_pixel_pairs(frame: Frame) -> tuple[int, int, int, int]:
    """Count neighbouring pixel pairs: (all, equal, hard edge of a flat area, slightly unequal)."""
    rows = np.atleast_3d(frame.pixels[:: max(len(frame.pixels) // _SAMPLED_ROWS, 1)])
    with np.errstate(all="ignore"):  # Floats may be infinite or NaN.
        levels = rows.astype(np.float32) / px.white(rows)
        if px.has_alpha(rows):  # The colour under a transparent pixel is never seen.
            levels[..., :-1] *= levels[..., -1:]
        steps = np.abs(np.diff(levels, axis=1)).max(axis=2)
    flat, hard = steps == 0, steps >= _MIN_EDGE_STEP
    edges = (flat[:, :-1] & hard[:, 1:]).sum() + (hard[:, :-1] & flat[:, 1:]).sum()
    return steps.size, int(flat.sum()), int(edges), int((~flat & ~hard).sum())


def encode_smallest(
    picture: Picture, target: Target, encode: Callable[[Picture], memoryview]
) -> memoryview:
    """Encode a drawing, with fewer colours if that is needed to keep the file from growing."""
    was_indexed = had_palette(picture)
    if not target.is_resized and not (was_indexed and target.mark):
        return encode(picture)
    best = None
    for count in _PALETTE_SIZES:
        frames, error = reduced([frame.pixels for frame in picture.frames], count)
        if best is None and error > _INVISIBLE_ERROR and not was_indexed:
            best = encode(picture)
            if best.nbytes <= len(picture.data):
                break
        if error > _MAX_ERROR and best is not None and count < _source_color_count(picture):
            break
        pairs = zip(picture.frames, frames, strict=True)
        data = encode(replace(picture, frames=[replace(f, pixels=p) for f, p in pairs]))
        best = data if best is None else min(best, data, key=len)
        if best.nbytes <= len(picture.data) or not target.is_resized:
            break
    assert best is not None
    return best


def reduced(frames: list[Pixels], count: int) -> tuple[list[Pixels], float]:
    """Return the frames reduced to at most `count` colours, and the RMS error that this causes.

    All share one palette, so that what stands still does not flicker. Nothing is dithered, as
    that would double the bytes.
    """
    step = sum(frame.shape[0] * frame.shape[1] for frame in frames) // _SAMPLED_PIXELS | 1
    sample = np.concatenate([_packed(frame)[::step] for frame in frames])
    table = _choose_palette(*np.unique(sample, return_counts=True), count)
    results, errors, points = [], [], _as_points(table)
    channels = ([0], [0, 3], [0, 1, 2], [0, 1, 2, 3])[px.channels(frames[0]) - 1]
    entries = table.view(np.uint8).reshape(-1, 4)[:, channels]
    for frame in frames:
        colors, indices, counts = np.unique(_packed(frame), return_inverse=True, return_counts=True)
        own = _as_points(colors)
        nearest = _nearest_centres(own, points)
        errors.append(np.average(np.square(own - points[nearest]).sum(axis=1), weights=counts))
        results.append(entries[nearest][indices].reshape(frame.shape))
    return results, float(np.sqrt(np.mean(errors) / 3))


def _source_color_count(picture: Picture) -> int:
    """Return the number of colours in the source's palette, or 256 if it had no palette."""
    frame = picture.frames[0].before_resize or picture.frames[0]
    return len(np.unique(_packed(frame.pixels))) - 1 if frame.indexed else 256


def _packed(pixels: Pixels) -> Pixels:
    """Pack each pixel's BGRA into one uint32. All fully transparent pixels become 0."""
    full = np.full((*pixels.shape[:2], 4), 255, np.uint8)
    colors = px.as_color(pixels)
    full[..., : px.channels(colors)] = colors
    full[full[..., 3] == 0] = 0
    return full.view(np.uint32).ravel()


def _as_points(packed: Pixels) -> Pixels:
    """Unpack colours to float BGRA, premultiplied so that nearly transparent ones count less."""
    points = packed.view(np.uint8).reshape(-1, 4).astype(np.float32)
    points[:, :3] *= points[:, 3:] / 255
    return points


def _nearest_centres(points: Pixels, centres: Pixels) -> Pixels:
    halves = np.square(centres).sum(axis=1) / 2
    batches = (points[at : at + _BATCH_SIZE] for at in range(0, len(points), _BATCH_SIZE))
    return np.concatenate([(halves - batch @ centres.T).argmin(axis=1) for batch in batches])


def _choose_palette(colors: Pixels, counts: Pixels, count: int) -> Pixels:
    """Pick `count` colours by k-means, seeded with frequent colours that lie far apart."""
    if len(colors) <= count:
        return colors
    is_fill = (counts >= _MIN_FILL_SHARE * counts.sum()) | (colors == 0)
    kept = is_fill | (np.arange(len(colors)) % (len(colors) // _MAX_CANDIDATE_COLORS + 1) == 0)
    points, counts, is_fill = _as_points(colors[kept]), counts[kept], is_fill[kept]
    chosen, distances = [int(counts.argmax())], np.full(len(points), np.inf, np.float32)
    while len(chosen) < count:
        offsets = points - points[chosen[-1]]
        distances = np.minimum(distances, np.einsum("ij,ij->i", offsets, offsets))
        # The square root lets a small patch of another hue, such as one red word, get an entry.
        chosen.append(int((distances * np.sqrt(counts)).argmax()))
    centres = points[chosen]
    for _ in range(_K_MEANS_ROUNDS):
        nearest = _nearest_centres(points, centres)
        weights = np.bincount(nearest, counts, count)
        sums = np.stack([np.bincount(nearest, counts * axis, count) for axis in points.T], axis=1)
        moves = ~is_fill[chosen] & (weights > 0)
        centres[moves] = sums[moves] / weights[moves, None]
    # Undo the premultiplication. An opaque colour stays opaque, whatever its cluster holds.
    centres[:, :3] *= 255 / np.maximum(centres[:, 3:], 1)
    centres[points[chosen, 3] == 255, 3] = 255
    return np.rint(centres).clip(0, 255).astype(np.uint8).view(np.uint32).ravel()
