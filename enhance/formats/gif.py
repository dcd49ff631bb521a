"""GIF, read and written with Pillow, because OpenCV's encoder has only one fixed palette."""

import contextlib
import itertools
import struct
from typing import Any

import numpy as np
from PIL import Image
from PIL.GifImagePlugin import GifImageFile, getdata, getheader

from enhance.catalog import GIF
from enhance.formats import pillow
from enhance.picture import Metadata, Picture, Pixels, Source, Target
from enhance.pixels import arrays as px
from enhance.pixels import drawings

# Disposal methods: what happens to a frame before the next is drawn.
_KEEP, _CLEAR = 1, 2
# The first bytes of each kind of block.
_FRAME, _TIMING, _COMMENT = b",", b"!\xf9", b"!\xfe"
_LOOP_EXTENSIONS = b"!\xff\x0bNETSCAPE2.0", b"!\xff\x0bANIMEXTS1.0"
# XMP, ICC and C2PA extensions get warnings of their own, and ImageMagick's holds only a gamma.
_KNOWN_EXTENSIONS = tuple(
    b"!\xff\x0b" + name for name in (b"XMP ", b"ICC", b"C2PA", b"ImageMagick")
)


def read(source: Source) -> Picture:
    image = _open(source)
    data = source.load(image.width * image.height * image.n_frames, 4)
    metadata, image = read_xmp_or_comments(source), _open(source)
    # GIF counts the repeats after the first play, and plays once if it gives no count.
    repeats = image.info.get("loop")
    plays = 1 if repeats is None else repeats and repeats + 1
    frames = pillow.read_frames(image, source, metadata)
    for frame in frames:
        frame.indexed = True
    picture = Picture(GIF, frames, plays if len(frames) > 1 else None)
    if b";" not in data[-1:] and b"\0;" not in data[-1024:]:
        picture.warn("has no end mark, so frames may be missing")
    for marker, name in ((b"\x0bXMP DataXMP", "XMP"), (b"\x0bICCRGBG1012", "colour profile")):
        if marker in data:
            picture.lose(name, f"dropped its {name}, which is not read from GIF")
    if b"\x21\xff\x0bC2PA_GIF" in data:
        picture.lose_credentials()
    with contextlib.suppress(IndexError):  # A damaged file cannot be split into blocks.
        _, blocks, tail = _split_blocks(data)
        picture.lose_appended(tail)
        known = _FRAME, _TIMING, _COMMENT, *_LOOP_EXTENSIONS, *_KNOWN_EXTENSIONS
        if not all(block.startswith(known) for block in blocks):
            picture.lose_unknown_blocks()
    return picture


def read_xmp_or_comments(source: Source) -> Metadata:
    comment = _open(source).info.get("comment")
    return Metadata.from_comments([comment] if comment else [])


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    target.check_side(picture.frames[0], 65535)
    return [_encode_for_web(picture, target)] if target.web else _encode(picture, crops=False)


def _encode_for_web(picture: Picture, target: Target) -> memoryview:
    for frame in picture.frames:  # Make alpha 0 or 255, so soft edges waste no palette entries.
        if px.has_alpha(frame.pixels):
            was_gif = picture.format is GIF  # A GIF's soft edges come from resizing: no warning.
            hidden = frame.pixels[..., -1] < 128 if was_gif else _hidden_mask(frame.pixels, picture)
            frame.pixels = np.dstack([frame.pixels[..., :-1], ~hidden * np.uint8(255)])
    data = drawings.encode_smallest(
        picture, target, lambda p: memoryview(b"".join(_encode(p, crops=True)))
    )
    is_same = picture.format is GIF and not (target.is_resized or target.mark)
    if is_same and not picture.frames[0].metadata.text:
        with contextlib.suppress(IndexError):  # The source is cut short, or has stray bytes.
            return min(data, memoryview(_without_metadata(picture.data)), key=len)
    return data


def _without_metadata(data: bytes) -> bytes:
    """The source GIF with only its frames and timing. It may be smaller than our encoding."""
    head, blocks, _ = _split_blocks(data)
    kept = (block for block in blocks if block.startswith((_FRAME, _TIMING, _LOOP_EXTENSIONS[0])))
    return b"".join([head, *kept, b";"])


def is_all_read(data: bytes) -> bool:
    """Whether a GIF holds nothing that `read` skips, such as a comment after the first frame."""
    _, blocks, tail = _split_blocks(data)
    timing = _TIMING, *_LOOP_EXTENSIONS
    rest = itertools.dropwhile(lambda block: block.startswith((_COMMENT, *timing)), blocks)
    return all(block.startswith((_FRAME, *timing)) for block in rest) and not tail.strip(b"\0")


def _split_blocks(data: bytes) -> tuple[bytes, list[bytes], bytes]:
    """Split a GIF into (header, blocks, appended data). Raises IndexError if it is damaged."""

    def palette_bytes(flags: int) -> int:
        return 6 << (flags & 7) if flags & 0x80 else 0

    at = first = 13 + palette_bytes(data[10])
    blocks = []
    while data[at] in b",!":
        start = at
        at += 11 + palette_bytes(data[at + 9]) if data.startswith(_FRAME, at) else 2
        while data[at]:
            at += data[at] + 1
        at += 1
        blocks.append(data[start:at])
    if data[at] != ord(";"):
        raise IndexError
    return data[:first], blocks, data[at + 1 :]


def _encode(picture: Picture, crops: bool) -> list[bytes | memoryview]:
    """Encode a GIF. With `crops`, each later frame is cropped to the area that changed."""
    frames = picture.frames
    hidden = [_hidden_mask(frame.pixels, picture) for frame in frames]
    # Normally a frame holds only the changed pixels, which is smaller and allows more colours.
    # The canvas must be cleared between frames only if some pixel turns transparent.
    clears = any((now & ~before).any() for before, now in itertools.pairwise(hidden))
    info: dict[str, Any] = {"comment": b"\n".join(frames[0].metadata.comments())}
    if picture.plays not in (None, 1):
        info["loop"] = min(max((picture.plays or 0) - 1, 0), 65535)

    parts: list[bytes | memoryview] = []
    previous = None
    for frame, omitted in zip(frames, hidden, strict=True):
        colors = px.as_color(px.without_alpha(frame.pixels))
        if previous is not None and not clears:
            omitted = omitted | (colors == previous).all(axis=2)
        # Pillow shows an animation's transparency only if its first frame declares some.
        image = _to_palette_image(colors, omitted, clears or bool(omitted.any()), picture)
        if not parts:
            parts = [b"GIF89a", b"".join(getheader(image.copy(), info=info)[0])[6:]]
        options: dict[Any, Any] = image.info | {"include_color_table": previous is not None}
        if picture.plays is not None:
            options["duration"] = min(round(frame.duration or 0, -1), 655350)
            options["disposal"] = _CLEAR if clears else _KEEP
        if crops and previous is not None and not clears:
            left, top, right, bottom = Image.fromarray(~omitted).getbbox() or (0, 0, 1, 1)
            image, options["offset"] = image.crop((left, top, right, bottom)), (left, top)
        parts += getdata(image, **options)
        previous = colors
    return [*parts, b";"]


def _open(source: Source) -> GifImageFile:
    source.stream.seek(0)
    width, height = struct.unpack("<6xHH", source.stream.read(10))
    source.check(width * height)  # Pillow allocates the canvas as soon as it opens the file.
    source.stream.seek(0)
    return GifImageFile(source.stream)


def _hidden_mask(pixels: Pixels, picture: Picture) -> Pixels:
    """Return a mask of the pixels that become transparent, and warn if alpha had to be rounded."""
    if not px.has_alpha(pixels):
        return np.zeros(pixels.shape[:2], bool)
    if not px.is_two_level(pixels[..., -1]):
        picture.warn("GIF has no partial transparency; alpha was rounded")
    return pixels[..., -1] < 128


def _to_palette_image(
    colors: Pixels, omitted: Pixels, transparent: bool, picture: Picture
) -> Image.Image:
    """Return `colors` as a palette image. If `transparent`, the `omitted` pixels are clear."""
    filler = colors[np.unravel_index(omitted.argmin(), omitted.shape)]
    colors = np.where(omitted[..., None], filler, colors)
    most = 256 - transparent
    image = pillow.to_indexed(colors)
    if image is None or len(image.getpalette() or ()) > 3 * most:
        if picture.format is not GIF:
            picture.warn("reduced to the 256 colours that GIF holds")
        image = pillow.to_image(colors).quantize(most)
    if transparent:
        palette = (image.getpalette() or [])[: 3 * most]
        image.putpalette([*palette, 0, 0, 0])
        image.paste(len(palette) // 3, mask=Image.fromarray(omitted))
        image.info["transparency"] = len(palette) // 3
    return image
