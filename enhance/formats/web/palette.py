"""Fewer colours, for a drawing or a palette picture. Resizing blends its few into thousands."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from enhance.formats import pixels as px
from enhance.formats.picture import Picture, Pixels, Target
from enhance.formats.web import content

_COUNTS = (255, 128, 64, 32, 16, 8, 4)  # GIF needs the 256th entry for what did not change.
# Root mean square errors, in levels. The first cannot be seen; the second is the most that is
# given up to stay within the source's size, once there are fewer colours than it had.
_UNSEEN, _BEARABLE = 2.0, 4.0
_SAMPLES, _CANDIDATES, _BATCH = 1 << 19, 1 << 14, 1 << 12
_FLAT_SHARE = 0.002  # A colour that covers this much is a fill, and stays exactly as it is.
_ROUNDS = 3


def smallest(
    picture: Picture, target: Target, encode: Callable[[Picture], memoryview]
) -> memoryview:
    """Encode without loss, or with a palette that keeps a resized picture within its old size."""
    had_palette = content.had_palette(picture)
    if not target.is_resized and not (had_palette and target.mark):
        return encode(picture)
    best = None
    for count in _COUNTS:
        frames, error = reduced([frame.pixels for frame in picture.frames], count)
        if best is None and error > _UNSEEN and not had_palette:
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
    is_fill = (counts >= _FLAT_SHARE * counts.sum()) | (colors == 0)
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
