"""What each level of `--metadata` keeps of a decoded picture.

The modules for the levels are imported when they are needed, so an ordinary run pays for none.
"""

from dataclasses import replace

from enhance.formats.catalog import JPEG, PNG
from enhance.formats.metadata import exif, xmp
from enhance.formats.picture import Frame, Metadata, Picture, Target


def apply(frame: Frame, target: Target, picture: Picture) -> None:
    """Drop what `target.metadata` does not keep."""
    metadata = frame.metadata
    if target.metadata == "no-location":
        from enhance.formats.privacy.location import decoded

        decoded.clear(metadata, target.format, picture)
    elif target.metadata != "all":
        _reduce(metadata, target, picture)
    if target.is_resized:
        _unpad(metadata, picture)


def losses(picture: Picture, target: Target) -> list[str]:
    """The content that a level drops along with the metadata."""
    metadata = picture.frames[0].metadata
    drops = target.metadata in ("credit", "none") and metadata.trailer
    return [metadata.trailer_name] if drops else []


def tells_place(picture: Picture, target: Target) -> bool:
    """Whether a picture, as it was written, holds a position or the name of a place."""
    if target.metadata != "all":
        return False

    from enhance.formats.privacy.location import decoded

    blocks = {id(frame.metadata): frame.metadata for frame in picture.frames}
    return any(decoded.tells_place(each, target.format) for each in blocks.values())


def _reduce(metadata: Metadata, target: Target, picture: Picture) -> None:
    source, is_png = replace(metadata), picture.format is PNG
    has_orientation = exif.ORIENTATION in exif.parse(metadata.exif)[0]
    metadata.xmp = xmp.essentials(xmp.join(metadata.xmp, metadata.more_xmp), not has_orientation)
    metadata.exif = exif.essentials(metadata)
    metadata.iptc = metadata.photoshop = b""
    metadata.text, metadata.more_xmp, metadata.native_loss, metadata.dpi = [], [], "", None
    # A PNG's profile is there if cICP outranks it.
    metadata.native = [chunk for chunk in source.native if is_png and chunk.name == b"iCCP"]
    if target.strip:
        return

    from enhance.formats.privacy import credit

    credit.restore(metadata, source, target.format, picture)
    if is_png:  # Its writer takes the text from the chunks.
        from enhance.formats.files.png import chunks

        metadata.native += [chunks.text_chunk(*line) for line in metadata.text]


def _unpad(metadata: Metadata, picture: Picture) -> None:
    metadata.xmp = xmp.without_padding(metadata.xmp)
    if xmp.without_padding(more := xmp.extension(metadata.more_xmp)) != more.rstrip():
        metadata.xmp = xmp.without_padding(xmp.join(metadata.xmp, metadata.more_xmp))
        metadata.more_xmp = []  # A JPEG's writer divides it again.
    if picture.format is JPEG:  # It may have further packets.
        metadata.native = [
            (marker, xmp.without_padding(payload) if payload.startswith(xmp.PREFIX) else payload)
            for marker, payload in metadata.native
        ]
