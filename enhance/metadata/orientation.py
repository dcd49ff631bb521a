"""Handle an orientation that is given in XMP but not in EXIF. Only some viewers obey XMP's."""

from enhance.metadata import exif, xmp
from enhance.picture import Metadata


def adopt_from_xmp(metadata: Metadata) -> None:
    """Take XMP's orientation where EXIF gives none."""
    if b"Orientation" not in metadata.xmp or is_in_exif(metadata):
        return
    word = xmp.value(xmp.without(metadata.xmp, xmp.OTHER_DOCUMENTS), b"tiff:Orientation")
    if len(word) == 1 and word in b"2345678":
        metadata.orientation = int(word)
        if metadata.gain_map:
            metadata.gain_map = metadata.gain_map._replace(orientation=int(word))


def is_in_exif(metadata: Metadata) -> bool:
    return exif.ORIENTATION in exif.parse(metadata.exif)[0]


def store_in_exif(metadata: Metadata) -> None:
    """If only XMP gives the orientation, copy it to EXIF, which more viewers obey."""
    if metadata.orientation != 1 and not is_in_exif(metadata):
        orientation, metadata.orientation = metadata.orientation, 1
        exif.set_orientation(metadata, orientation)
