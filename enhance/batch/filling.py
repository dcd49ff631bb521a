"""`--fill`: crop or pad a result to exactly the --resize size, enlarging it if it is too small.

This follows the enhancement, so that every method sees the whole picture and none sees padding.
"""

import contextlib
import io
from dataclasses import replace

import numpy as np

from enhance.batch import enhancing
from enhance.batch.task import RunSettings
from enhance.catalog import TIFF, Format
from enhance.formats import convert, cutting
from enhance.metadata import geometry
from enhance.picture import Frame, Picture, Pixels, Source
from enhance.pixels import arrays as px
from enhance.pixels import grouping, ranges, resize
from enhance.pixels.size import Cover, Fill, Size

_SAMPLED_FRAMES = 8  # how many frames of an animation or a stack are searched for the subject


def cuts(picture: Picture, box: Size | None, fill: Fill | None) -> bool:
    """Whether --fill crops away a part of the picture to reach the size `box`."""
    if not (box and fill) or fill.mode == "pad":
        return False
    sizes = (frame.shown_size for frame in grouping.full_size(picture.frames))
    return any(Size(*size).fit_or_enlarge(*box) != size for size in sizes)


class Filler:
    """Crops or pads one source to each size. It finds the subject once, so all crops agree."""

    def __init__(self, source: Picture, settings: RunSettings, is_series: bool) -> None:
        assert settings.fill
        self._mode, self._background = settings.fill
        self._pixel_limit = settings.max_megapixels
        # A crop that followed the subject would jump between the frames of a series.
        searches = self._mode == "crop" and not is_series
        self._interests = [_interest(f, source) if searches else None for f in _frame_sets(source)]

    def filled(self, picture: Picture, box: Size, format: Format) -> Picture:
        """Return a copy of the already shrunk `picture`, cropped or padded to exactly `box`."""
        picture = picture.copy()
        picture.frames = grouping.full_size(picture.frames)
        Source(io.BytesIO(), self._pixel_limit).check(len(picture.frames) * box.width * box.height)
        if self._mode == "pad":
            picture = resize.scaled(picture, box.fit_or_enlarge)
            for frames in _frame_sets(picture):
                if any(frame.shown_size != box for frame in frames):
                    _pad(frames, picture, box, self._background, format)
            return picture
        for frames, interest in zip(_frame_sets(picture), self._interests, strict=True):
            _crop(frames, picture, box, interest)
        return resize.scaled(picture, lambda width, height: box)


def _frame_sets(picture: Picture) -> list[list[Frame]]:
    """Group the frames that are cropped alike: an animation, a stack, or a page and its mask."""
    frame_sets: list[list[Frame]] = []
    for frame in grouping.full_size(picture.frames):
        follows = picture.plays is not None or frame.stack is not None or frame.is_mask
        if not (frame_sets and follows and frame.shown_size == frame_sets[-1][0].shown_size):
            frame_sets.append([])
        frame_sets[-1].append(frame)
    return frame_sets


def _interest(frames: list[Frame], picture: Picture) -> Pixels:
    """Return a small map that scores how likely each pixel is to be part of the subject."""
    from enhance.methods import subject

    visible = [frame for frame in frames if not frame.is_mask] or frames
    stills = (
        replace(picture, frames=[replace(frame, stack=None)])
        for frame in visible[:: len(visible) // _SAMPLED_FRAMES + 1]
    )
    size = Cover(subject.SIDE, subject.SIDE)
    thumbnails = (enhancing.thumbnail(still, None, size, is_rough=True) for still in stills)
    return np.asarray(sum(map(subject.interest, thumbnails)))


def _crop(frames: list[Frame], picture: Picture, box: Size, interest: Pixels | None) -> None:
    width, height = shown = frames[0].shown_size
    if (kept := Size(*shown).of(*box)) == shown:
        return
    left, top = (width - kept[0]) // 2, (height - kept[1]) // 2
    if interest is not None:
        from enhance.methods import subject

        left, top = subject.window(interest, shown, kept)
    window = np.s_[top : top + kept[1], left : left + kept[0]]
    for frame in frames:
        _turn_upright(frame, window)
    _fix_metadata(frames, picture, (-left, -top), "may show what was cut away")


def _pad(
    frames: list[Frame], picture: Picture, box: Size, color: tuple[int, ...] | None, format: Format
) -> None:
    width, height = frames[0].shown_size
    left, top = (box.width - width) // 2, (box.height - height) // 2

    def padded(plane: Pixels, value: object) -> Pixels:
        canvas = np.full((box.height, box.width, *plane.shape[2:]), value, plane.dtype)
        canvas[top : top + height, left : left + width] = plane
        return canvas

    has_alpha = "alpha" in format.holds
    if color and color[3] < 255 and not has_alpha:
        picture.warn(f"{format.label} holds no transparency, so the padding is opaque")
        color = (*color[:3], 255)
    for frame in frames:
        _turn_upright(frame)
        if color and not frame.is_mask:
            _add_channels_for(frame, color, picture)
    is_transparent = not all(px.is_opaque(frame.pixels) for frame in frames)
    first = replace(frames[0])
    for frame in frames:
        model = frame if picture.plays is None else first  # An animation gets one padding colour.
        if frame.is_mask:
            value = frame.pixels.max() * bool(color)
        else:
            value = _stored_color(color, model) if color else _default_fill(model, is_transparent)
            if color and not has_alpha and px.has_alpha(frame.pixels):
                frame.pixels = _over_background(value, frame.pixels)
        frame.pixels = padded(frame.pixels, value)
        if frame.bands is not None:
            frame.bands = padded(frame.bands, _nodata_value(frame, frame.bands) or 0)
        if frame.mask is not None:
            frame.mask = padded(frame.mask, bool(color))
    if any(geometry.has_regions(frame.metadata) for frame in frames):
        picture.lose("regions or panorama tags")
    _fix_metadata(frames, picture, (left, top), "would not fit the padded picture")


def _over_background(background: Pixels, pixels: Pixels) -> Pixels:
    opacity = pixels[..., -1:] / px.white(pixels)
    flat = (pixels * opacity + background * (1 - opacity)).astype(pixels.dtype)
    flat[..., -1] = background[-1]
    return np.asarray(flat)


def _default_fill(frame: Frame, is_transparent: bool) -> Pixels:
    """Return the default padding: transparent, the no-data value, or a typical border colour."""
    pixels = np.atleast_3d(frame.pixels)
    if is_transparent or _nodata_value(frame, pixels) is not None:
        return np.full(pixels.shape[2], 0 if is_transparent else frame.nodata, pixels.dtype)
    border = np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])
    levels = np.nan_to_num(border.astype(np.float32), posinf=0, neginf=0)
    return np.asarray(border[np.abs(levels - np.median(levels, axis=0)).sum(axis=1).argmin()])


def _nodata_value(frame: Frame, plane: Pixels) -> float | None:
    """Return the frame's no-data value, or None if the dtype of `plane` cannot hold it."""
    if frame.nodata is None or plane.dtype.kind == "f":
        return frame.nodata
    limits = np.iinfo(plane.dtype)
    return frame.nodata if limits.min <= frame.nodata <= limits.max else None


def _add_channels_for(frame: Frame, color: tuple[int, ...], picture: Picture) -> None:
    """Give a frame colour or alpha channels, if the padding `color` needs them."""
    if len(set(color[:3])) > 1 and px.is_grey(frame.pixels):
        frame.pixels = px.as_color(frame.pixels)
        if frame.is_data:
            picture.lose("single channel", "was made RGB, to hold the colour of its padding")
        if frame.metadata.icc:
            frame.metadata.icc = b""
            picture.lose("colour profile", "dropped its colour profile, which is for greys only")
    if color[3] < 255 and not px.has_alpha(frame.pixels):
        opaque = np.full(frame.pixels.shape[:2], px.white(frame.pixels), frame.pixels.dtype)
        frame.pixels = np.dstack([frame.pixels, opaque])


def _stored_color(color: tuple[int, ...], frame: Frame) -> Pixels:
    """Convert an sRGB colour to this frame's sample type, transfer curve and ICC profile."""
    rgb, pixels = color[:3], frame.pixels
    span = ranges.find([frame]).of_result(pixels)
    if frame.metadata.icc and not span.top and not px.is_grey(pixels):
        from PIL import Image, ImageCms

        with contextlib.suppress(ImageCms.PyCMSError):  # Viewers ignore a broken profile too.
            profiles = ImageCms.createProfile("sRGB"), io.BytesIO(frame.metadata.icc)
            swatch = Image.new("RGB", (1, 1), rgb)
            ImageCms.profileToProfile(swatch, *profiles, inPlace=True)
            rgb = tuple(swatch.tobytes())
    blank = np.zeros_like(px.without_alpha(pixels[:1, :1]))
    working = ranges.Working(Frame(blank, frame.metadata), span)
    levels = np.array(rgb[0] if px.is_grey(pixels) else rgb[::-1]) * px.white(working.pixels) / 255
    samples = [*working.restore(np.full_like(working.pixels, levels), 0).ravel()]
    return np.array(
        samples + [color[3] * px.white(pixels) / 255] * px.has_alpha(pixels), pixels.dtype
    )


def _turn_upright(frame: Frame, window: tuple[slice, ...] = ()) -> None:
    """Apply a frame's orientation and stored crop to its pixels, and keep only the `window`."""

    def shown(plane: Pixels) -> Pixels:
        return np.ascontiguousarray(convert.shown(frame, plane)[window])

    frame.before_resize = frame.before_resize or replace(frame)
    frame.pixels = shown(frame.pixels)
    frame.bands = None if frame.bands is None else shown(frame.bands)
    frame.mask = None if frame.mask is None else shown(frame.mask)
    frame.crop, frame.indexed = None, False
    frame.encoding.pop("crop", None)


def _fix_metadata(frames: list[Frame], picture: Picture, shift: tuple[int, int], why: str) -> None:
    """Adapt the frames' metadata to a crop or padding. Shared metadata is adapted only once."""
    for frame in {id(frame.metadata): frame for frame in frames}.values():
        change = geometry.Change((frame.shape[1], frame.shape[0]), (1, 1), shift)
        order = frame.encoding.get("order", "<")
        if picture.format is TIFF and geometry.shift_tiff_tags(frame.metadata, change, order):
            picture.lose("map or ImageJ tags", f"dropped its map or ImageJ tags, which {why}")
        cutting.drop_cut_away(frame, picture, why)
