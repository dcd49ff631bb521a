"""Adapt a picture to its target: to what the format can hold, and to the `--metadata` policy.

Whatever is lost gets a warning. A policy's modules are imported only when it is asked for.
"""

from dataclasses import replace

import numpy as np

from enhance.catalog import JPEG, PDF, PFM, PNG, PNM, TIFF, WEBP, Format
from enhance.formats import tones
from enhance.metadata import exif, geometry, mark, orientation, xmp
from enhance.picture import FormatError, Frame, Metadata, Picture, Pixels, Target
from enhance.pixels import arrays as px
from enhance.pixels import depth
from enhance.pixels.ranges import Working

_METADATA_NAMES = {
    "icc": "colour profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "iptc": "IPTC",
    "text": "comments",
}
# In these formats, EXIF may name the colour space. In the others, the file's header decides.
_COLOR_SPACE_FROM_EXIF = (JPEG, PNG, TIFF, WEBP)


def can_reuse_pixel_data(picture: Picture, target: Target, by_name: bool) -> bool:
    """Whether the source's compressed pixels can be reused for the target without re-encoding.

    `by_name` says that the output's extension chooses among the PNM types (.pbm, .pgm, .ppm).
    """
    if target.format is not picture.format or target.quality or tones.would_shrink(picture, target):
        return False
    if target.web:
        from enhance.formats import web

        if not web.is_web_ready(picture):
            return False
    is_too_deep = target.depth and any(frame.pixels.dtype != np.uint8 for frame in picture.frames)
    return not is_too_deep and not (target.format is PNM and by_name)


def select_frames(picture: Picture, format: Format) -> None:
    """Keep the frames that `format` can hold; refuse to lose any that matter."""
    if format is picture.format:
        return
    frames = picture.frames
    if picture.plays is None:
        frames = [f for f in frames if not (f.is_preview or f.is_mask)] or frames
        if any(frame.is_mask for frame in picture.frames):
            picture.warn("dropped its transparency mask")
    else:  # Drop an APNG's untimed default image, which is only for viewers that cannot animate.
        frames = [frame for frame in frames if frame.duration is not None]
    picture.frames = frames

    if len(frames) == 1:
        picture.plays = None
    elif "pages" in format.holds:
        if picture.plays is not None:
            picture.warn(f"its frames became pages, as {format.label} holds no timing")
    elif picture.plays is None:
        raise FormatError(f"has {len(frames)} pages, and {format.label} holds one; keep it as TIFF")
    elif "animation" not in format.holds:
        raise FormatError(
            f"has {len(frames)} frames, and {format.label} holds one; "
            "use --format png, webp, avif, gif or tiff"
        )


def adapt(picture: Picture, target: Target) -> None:
    is_converted = target.format is not picture.format
    first = picture.frames[0]
    is_unchanged = target.format is PDF and not (target.is_changed or target.is_resized)
    own_format = target._replace(format=picture.format)
    is_unchanged = is_unchanged and can_reuse_pixel_data(picture, own_format, by_name=False)
    stored_pixels, stored_orientation = first.pixels, first.metadata.orientation
    if target.web:
        _adapt_for_web(picture, target)
    is_cropped = any(frame.crop for frame in picture.frames)
    if is_converted and "cicp" not in target.format.holds:
        depth.tone_map(picture)
    if target.depth:
        depth.reduce(picture, has_nodata=target.format is TIFF and not is_converted)
    is_unchanged &= first.pixels is stored_pixels
    if is_converted:
        for frame in picture.frames:
            _adapt_pixels(frame, target.format, picture)
    tones.reduce(picture, target)
    if is_unchanged:  # A PDF can embed the source's pixel data as it is, and rotate the page.
        first.encoding["stored_orientation"] = stored_orientation
    # An animation's frames share one Metadata, which must be adapted only once.
    for frame in {id(frame.metadata): frame for frame in picture.frames}.values():
        _keep_adobe_rgb(frame, target.format, picture)
        if is_converted or target.metadata in ("credit", "none"):
            _drop_format_specific(frame.metadata, picture)
        if is_converted and (is_cropped or frame.metadata.orientation != 1):
            height, width = frame.pixels.shape[:2]
            geometry.turn(frame.metadata, (width, height), frame.metadata.orientation)
        elif is_converted:  # Reset XMP's orientation, or HEIC's encoder would apply it.
            frame.metadata.xmp = xmp.set_upright(frame.metadata.xmp)
        orientation.store_in_exif(frame.metadata)
        filter_metadata(frame, target, picture)
        xmp.drop_if_damaged(frame.metadata, picture)
        if is_converted:
            _adapt_metadata(frame, target.format, picture)
    if target.mark and not target.strip:
        mark.add(picture.frames[0].metadata, target.format)


def shown(frame: Frame, pixels: Pixels) -> Pixels:
    """A frame's pixels as a viewer shows them: cropped and the right way up."""
    return px.upright(pixels[frame.crop or ...], frame.metadata.orientation)


def unstretched(frame: Frame) -> Pixels:
    """Return a frame's pixels as a type that enhancing accepts, without stretching contrast."""
    working = Working(frame)
    if working.span.fills:
        working = Working(frame, working.span.of_result(frame.pixels))
    return working.pixels


def as_viewed(frame: Frame, pixels: Pixels) -> Pixels:
    """Return the pixels cropped, upright, and composited onto white if they have alpha."""
    return shown(frame, onto_white(pixels) if px.has_alpha(pixels) else pixels)


def onto_white(pixels: Pixels) -> Pixels:
    top = px.white(pixels)
    alpha = pixels[..., -1:] / np.float32(top)
    flat = pixels[..., :-1] * alpha + top * (1 - alpha)
    flat = (flat if top == 1 else np.rint(flat)).astype(pixels.dtype)
    return np.ascontiguousarray(flat[..., 0]) if px.is_grey(pixels) else flat


def _adapt_for_web(picture: Picture, target: Target) -> None:
    from enhance.formats import web
    from enhance.pixels import color

    for frame in picture.frames:
        if _is_adobe_rgb(frame, picture):
            frame.metadata.icc = color.adobe_rgb_profile()
    web.make_web_ready(picture, target)


def _is_adobe_rgb(frame: Frame, picture: Picture) -> bool:
    """Whether EXIF says that a frame is Adobe RGB, and no profile or container overrules that."""
    metadata = frame.metadata
    is_untagged = not (metadata.icc or metadata.color) and picture.format in _COLOR_SPACE_FROM_EXIF
    return is_untagged and not px.is_grey(frame.pixels) and exif.names_adobe_rgb(metadata.exif)


def _adapt_pixels(frame: Frame, format: Format, picture: Picture) -> None:
    # Viewers ignore the orientation tag in some formats, so rotate the pixels themselves.
    pixels = frame.pixels = shown(frame, frame.pixels)
    frame.encoding = {"compression": tones.GROUP_4} if tones.is_fax(frame) else {}
    frame.crop = frame.mask = None
    if frame.bands is not None:
        picture.warn(f"dropped its extra channels, which {format.label} cannot hold")
    keeps_type = format is TIFF or (format is PFM and pixels.dtype.kind == "f")
    if pixels.dtype not in (np.uint8, np.uint16) and not keeps_type:
        picture.warn(f"its {pixels.dtype} samples were scaled to unsigned levels")
        pixels = depth.unsigned(frame)
    elif pixels.dtype == np.uint16 and "deep" not in format.holds:
        pixels = depth.unsigned(replace(frame, nodata=None))
    if px.has_alpha(pixels) and "alpha" not in format.holds:
        if not px.is_opaque(pixels):
            picture.warn(f"{format.label} holds no transparency; the picture was laid on white")
        pixels = onto_white(pixels)
    if pixels.dtype == np.uint16 and "deep" not in format.holds:
        picture.warn(f"reduced to the 8 bits that {format.label} holds")
        pixels = px.rescale(pixels, 65535, 255)
    frame.pixels = pixels


def _keep_adobe_rgb(frame: Frame, format: Format, picture: Picture) -> None:
    """Embed an Adobe RGB profile if only EXIF names that space, since browsers ignore EXIF.

    If `format` cannot hold a profile, convert the pixels to sRGB instead.
    """
    metadata = frame.metadata
    if metadata.icc or px.is_grey(frame.pixels) or not exif.names_adobe_rgb(metadata.exif):
        return
    if not _is_adobe_rgb(frame, picture):
        if format is not picture.format:  # Correct the tag, as the new format may honour it.
            exif.set_srgb(metadata)
        return

    from enhance.pixels import color

    if "icc" in format.holds:
        metadata.icc = color.adobe_rgb_profile()
        return
    picture.warn(f"converted from Adobe RGB to sRGB, as {format.label} holds no colour profile")
    for each in picture.frames:
        if each.metadata is metadata:
            each.pixels = color.from_adobe_rgb(each.pixels)


def _drop_format_specific(metadata: Metadata, picture: Picture) -> None:
    """Drop the gain map, appended data and "already enhanced" mark, which are tied to a format."""
    if metadata.gain_map:
        picture.warn("dropped its gain map")
    if metadata.trailer:
        picture.warn(f"kept only the main picture; dropped the {metadata.trailer_name} with it")
    if metadata.trailer or metadata.more_xmp:
        metadata.xmp = xmp.without_pointers(xmp.join(metadata.xmp, metadata.more_xmp))
    metadata.trailer, metadata.more_xmp, metadata.gain_map = b"", [], None
    mark.remove(metadata)


def _adapt_metadata(frame: Frame, format: Format, picture: Picture) -> None:
    metadata, lost = frame.metadata, [frame.metadata.native_loss]
    metadata.native = []
    grey = px.is_grey(frame.pixels) and "grey" in format.holds
    grey &= not px.has_alpha(frame.pixels) or "grey-alpha" in format.holds
    keeps_cicp = "cicp" in format.holds and b"cICP" in metadata.color
    if metadata.color and not metadata.icc and not ("color" in format.holds or keeps_cicp):
        from enhance.pixels import color

        profile = color.profile(metadata.color, grey)
        metadata.icc = profile or b""
        if profile is None:
            lost.append(_METADATA_NAMES["icc"])
    if metadata.icc and (metadata.icc[16:20] == b"GRAY") != grey:
        metadata.icc = b""
        lost.append(_METADATA_NAMES["icc"])
    if picture.format is TIFF and not exif.describes_more_than_layout(metadata.exif):
        metadata.exif = b""

    for block, name in _METADATA_NAMES.items():
        if block not in format.holds and getattr(metadata, block):
            setattr(metadata, block, [] if block == "text" else b"")
            lost.append(name)
    if names := ", ".join(filter(None, lost)):
        picture.warn(f"dropped its {names}, which {format.label} cannot hold")


def filter_metadata(frame: Frame, target: Target, picture: Picture) -> None:
    """Drop what `target.metadata` does not keep."""
    metadata = frame.metadata
    if target.metadata == "no-location":
        from enhance.formats import no_location

        no_location.clear(metadata, target.format, picture)
    elif target.metadata != "all":
        _strip_to_essentials(metadata, target, picture)
    if target.is_resized:
        _remove_xmp_padding(metadata, picture)


def filter_losses(picture: Picture, target: Target) -> list[str]:
    """Name the appended content, such as a video, that the --metadata policy will drop."""
    return picture.frames[0].metadata.appended if target.metadata in ("credit", "none") else []


def reveals_location(picture: Picture, target: Target) -> bool:
    """Whether the written file's metadata holds coordinates or a place name."""
    if target.metadata != "all":
        return False

    from enhance.formats import no_location

    blocks = {id(frame.metadata): frame.metadata for frame in picture.frames}
    return any(no_location.reveals_location(each, target.format) for each in blocks.values())


def _strip_to_essentials(metadata: Metadata, target: Target, picture: Picture) -> None:
    source, is_png = replace(metadata), picture.format is PNG
    has_orientation = orientation.is_in_exif(metadata)
    metadata.xmp = xmp.essentials(xmp.join(metadata.xmp, metadata.more_xmp), not has_orientation)
    metadata.exif = exif.essentials(metadata) if has_orientation else b""
    metadata.iptc = metadata.photoshop = b""
    metadata.text, metadata.more_xmp, metadata.native_loss = [], [], ""
    metadata.dpi = source.dpi if target.format is PDF else None  # DPI sets a PDF's page size.
    # Of the format-specific blocks in `native`, keep only a PNG's ICC profile.
    metadata.native = [chunk for chunk in source.native if is_png and chunk.name == b"iCCP"]
    if target.strip:
        return

    from enhance.metadata import credit

    credit.restore(metadata, source, target.format, picture)
    if is_png:  # For a PNG source, the writer ignores `metadata.text`, so add chunks.
        from enhance.formats.png import chunks

        metadata.native += [chunks.text_chunk(*line) for line in metadata.text]


def _remove_xmp_padding(metadata: Metadata, picture: Picture) -> None:
    metadata.xmp = xmp.without_padding(metadata.xmp)
    if xmp.without_padding(more := xmp.extension(metadata.more_xmp)) != more.rstrip():
        metadata.xmp = xmp.without_padding(xmp.join(metadata.xmp, metadata.more_xmp))
        metadata.more_xmp = []  # The JPEG writer splits a long packet again.
    if picture.format is JPEG:  # A JPEG may have further XMP packets.
        metadata.native = [
            (marker, xmp.without_padding(payload) if payload.startswith(xmp.PREFIX) else payload)
            for marker, payload in metadata.native
        ]
