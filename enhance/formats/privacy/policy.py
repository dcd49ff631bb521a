"""To be written."""

from enhance.formats.metadata import exif, xmp
from enhance.formats.picture import Frame, Picture, Target


def apply(frame: Frame, target: Target, picture: Picture) -> None:
    """Drop what `target.metadata` does not keep."""
    metadata = frame.metadata
    if target.strip:
        has_orientation = exif.ORIENTATION in exif.parse(metadata.exif)[0]
        metadata.xmp = b"" if has_orientation else xmp.essentials(metadata.xmp)
        metadata.exif = exif.essentials(metadata)
        metadata.iptc = metadata.photoshop = b""
        metadata.text, metadata.native, metadata.native_loss, metadata.dpi = [], [], "", None
