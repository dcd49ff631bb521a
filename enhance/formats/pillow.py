"""Pillow as a codec, for what OpenCV gets wrong: animations, palettes and other colour spaces."""

import io
from typing import Any

import numpy as np
from PIL import Image

from enhance import _process
from enhance.metadata import exif
from enhance.picture import Frame, Metadata, Picture, Pixels, Source
from enhance.pixels import arrays as px

if _process.is_owned:  # Our command line enforces --max-pixels instead of Pillow's limit.
    Image.MAX_IMAGE_PIXELS = None


def to_pixels(image: Image.Image, mode: str | None = None) -> Pixels:
    if mode is None:
        mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
        mode += "A" if image.has_transparency_data else ""
    return px.swap_red_blue(np.asarray(image if image.mode == mode else image.convert(mode)))


def to_image(pixels: Pixels) -> Image.Image:
    return Image.fromarray(px.swap_red_blue(pixels))


def to_indexed(pixels: Pixels) -> Image.Image | None:
    """The same 8-bit picture with a palette, if it has few enough colours."""
    image = to_image(px.as_color(pixels))
    if image.getcolors(256) is None:
        return None
    packed = np.asarray(image.convert("RGBA")).view(np.uint32)[..., 0]
    colors = np.unique(packed)
    indexed = Image.fromarray(np.searchsorted(colors, packed).astype(np.uint8))
    table = colors.view(np.uint8).reshape(-1, 4)
    indexed.putpalette(table[:, :3].tobytes())
    if px.has_alpha(pixels):
        indexed.info["transparency"] = table[:, 3].tobytes()
    return indexed


def to_srgb(image: Image.Image, metadata: Metadata, picture: Picture) -> Pixels:
    """Convert a CMYK or Lab image, and drop the profile that no longer describes it."""
    from PIL import ImageCms

    space = "Lab" if image.mode == "LAB" else image.mode
    icc, metadata.icc = metadata.icc, b""
    if icc[16:20].strip() == space.encode():
        try:
            profile = ImageCms.ImageCmsProfile(io.BytesIO(icc))
            srgb = ImageCms.createProfile("sRGB")
            image = ImageCms.buildTransform(profile, srgb, image.mode, "RGB").apply(image)
        except (OSError, ImageCms.PyCMSError):
            picture.warn("its colour profile is damaged and was ignored")
    exif.set_srgb(metadata)
    picture.note_conversion(f"converted from {space} to sRGB")
    return to_pixels(image, "RGB")


def save(images: list[Image.Image], format: str, **options: Any) -> memoryview:
    stream = io.BytesIO()
    if len(images) > 1:
        options |= {"save_all": True, "append_images": images[1:]}
    images[0].save(stream, format, **options)
    return stream.getbuffer()


def read_frames(image: Image.Image, source: Source, metadata: Metadata) -> list[Frame]:
    """Return every frame, composited as a viewer would show it, all with the same channels."""
    count, frames, transparent = getattr(image, "n_frames", 1), [], False
    for index in range(count):
        image.seek(index)
        source.check(image.width * image.height * count)  # a GIF's frame can enlarge its canvas
        pixels = to_pixels(image, "RGBA")
        transparent = transparent or not px.is_opaque(pixels)
        frames.append(Frame(pixels, metadata, float(image.info.get("duration", 0))))
    if len({frame.pixels.shape for frame in frames}) > 1:
        raise ValueError("its frames differ in size")
    if not transparent:
        for frame in frames:
            frame.pixels = px.without_alpha(frame.pixels)
    return frames


def save_animation(picture: Picture, format: str, **options: Any) -> memoryview:
    metadata = picture.frames[0].metadata
    return save(
        [to_image(frame.pixels) for frame in picture.frames],
        format,
        duration=[round(frame.duration or 0) for frame in picture.frames],
        exif=metadata.exif,
        xmp=metadata.xmp,
        icc_profile=metadata.icc,
        **options,
    )
