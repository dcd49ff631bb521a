"""A picture at another size."""

import numpy as np

from enhance.formats.picture import Frame, Picture
from enhance.formats.resizing import lanczos, measures
from enhance.formats.resizing.size import Size


def shrinks(picture: Picture, size: Size | None) -> bool:
    return size is not None and any(size.of(*f.shown_size) != f.shown_size for f in picture.frames)


def resized(picture: Picture, size: Size) -> Picture:
    """A copy in which every frame fits, with pixels of its own."""
    result = picture.copy()
    # Overviews and thumbnails are of the old size.
    result.frames = [frame for frame in result.frames if not frame.is_preview] or result.frames
    updated = set[int]()
    for frame in result.frames:
        before = frame.pixels[frame.crop or ...].shape
        _shrink(frame, size)
        (height, width), metadata = frame.pixels.shape[:2], frame.metadata
        if (height, width) != before[:2] and id(metadata) not in updated:
            updated.add(id(metadata))  # An animation's frames share one.
            change = measures.Change((width, height), (width / before[1], height / before[0]))
            measures.update(metadata, change, frame.encoding.get("order", "<"))
    return result


def _shrink(frame: Frame, size: Size) -> None:
    shown = size.of(*frame.shown_size)
    if shown == frame.shown_size:
        frame.pixels = frame.pixels.copy()
        return
    width, height = shown[::-1] if frame.metadata.orientation > 4 else shown
    pixels, frame.crop = frame.pixels[frame.crop or ...], None
    frame.encoding.pop("crop", None)
    frame.pixels = lanczos.shrink(pixels, width, height, frame.nodata)
    if frame.bands is not None:
        bands = np.moveaxis(frame.bands, 2, 0)
        frame.bands = np.dstack([lanczos.shrink(b, width, height, frame.nodata) for b in bands])
    if frame.is_mask:
        frame.pixels = np.where(frame.pixels > pixels.max() / 2, pixels.max(), pixels.min())
    else:
        frame.indexed = False
