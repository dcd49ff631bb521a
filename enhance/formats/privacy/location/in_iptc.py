"""The names of places in IPTC, and the copies of other metadata in Photoshop's resources."""

from enhance.formats.metadata import iptc, photoshop
from enhance.formats.picture import Picture
from enhance.formats.privacy.location import coordinates, in_xmp, signs

# The content's location by code and name; city, sublocation, province; country by code and name.
_PLACES = {(2, number) for number in (26, 27, 90, 92, 95, 100, 101)}
_EXIF, _XMP = (0x422, 0x423), 0x424


def cleared(block: bytes, picture: Picture) -> bytes:
    if block.startswith(b"8BIM"):  # Some writers of TIFF wrap it so.
        return cleared_resources(block, picture)
    kept, end = bytearray(), 0
    for each in iptc.datasets(block):
        kept += b"" if _is_place(each) else each.whole
        end += len(each.whole)
    if block[end:].strip(b"\0"):
        signs.lose(picture, "damaged IPTC")
    elif len(kept) == end:
        return block
    return bytes(kept)


def cleared_resources(blocks: bytes, picture: Picture) -> bytes:
    old, new, record = [], [], None
    for kind, body, whole in photoshop.resources(blocks):
        if kind == photoshop.IPTC:
            rest = b"" if body.startswith(b"8BIM") else cleared(body, picture)
            record = record if rest == body else rest
        elif kind == _XMP:
            rest = in_xmp.cleared(body, picture)
        else:  # A copy of the EXIF block says nothing that the block itself does not.
            rest = b"" if kind in _EXIF or signs.is_suspect(body) else body
        old.append(whole)
        new.append(whole if rest == body else photoshop.resource(kind, rest))
    if blocks[sum(map(len, old)) :].strip(b"\0"):
        signs.lose(picture, "damaged Photoshop data")
    elif new == old:
        return blocks
    return b"".join(new) if record is None else photoshop.with_digest(b"".join(new), record)


def tells_place(block: bytes) -> bool:
    return any(_is_place(each) and each.value.strip() for each in iptc.datasets(block))


def _is_place(dataset: iptc.Dataset) -> bool:
    return dataset.name in _PLACES or coordinates.are_in(dataset.value)
