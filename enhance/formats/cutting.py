"""After a crop, drop everything in the file that shows or describes the removed part.

Unknown data could be a copy of the picture, so it stays only if it is too short to be one.
Thumbnails and region tags are dropped silently. Dropping anything else is reported as a loss, which
makes --in-place skip the file.
"""

import re
from collections.abc import Iterator

from enhance.catalog import PNG, TIFF
from enhance.formats.png import chunks
from enhance.metadata import exif, geometry, ifd, iptc, markup, rdf, xmp
from enhance.picture import Frame, Metadata, Picture

_EMBEDDED_DATA_NAME = "embedded pictures or data"
_MIN_PICTURE_BYTES = 256  # Fewer bytes cannot hold a picture: a JPEG's tables alone take more.
# Binary data in text looks like lines of base64 or hexadecimal, or a word longer than any URL.
_BASE64_RUN = re.compile(rb"(?:[\w+/=-]{32,}(?:\s|&#\w{1,4};)*)+")
_LONG_WORD = re.compile(rb"(?<![!-~])[!-~]{2048}")
_CONTROLS = frozenset(range(1, 32))  # Binary data holds most of these codes, and text only a few.
_USER_COMMENT, _WINDOWS_TEXT = 37510, range(40091, 40096)
# Long EXIF tags that are safe: ICC profile, printer settings, maker note (its previews are zeroed).
_SAFE_EXIF_TAGS = {34675, 50341, ifd.MAKER_NOTE}
_SAFE_RESOURCES = {0x40F, 0x42F, *range(0x43A, 0x43F)}  # Photoshop's profile and print settings
_SAFE_PNG_CHUNKS = (b"iCCP", b"sPLT")
_IPTC_PREVIEW = {(2, 200), (2, 201), (2, 202)}  # a preview's format, version and data


def drop_cut_away(frame: Frame, picture: Picture, why: str = "may show what was cut away") -> None:
    """Remove metadata that could reveal what a crop removed. The frame must already be upright."""
    metadata = frame.metadata
    frame.crop = None
    frame.encoding.pop("crop", None)
    lost = metadata.appended
    metadata.gain_map, metadata.trailer, metadata.trailer_name = None, b"", ""
    lost += _remove_xmp_pictures(metadata)
    _remove_iptc_preview(metadata)
    geometry.drop_regions(metadata, (frame.pixels.shape[1], frame.pixels.shape[0]))

    before = metadata.exif, metadata.photoshop, metadata.text, metadata.native
    metadata.exif = exif.overwrite(metadata.exif, _zeroed_if_unsafe)
    metadata.photoshop = b"".join(
        whole
        for kind, body, whole in iptc.resources(metadata.photoshop)
        if kind in _SAFE_RESOURCES or _is_short(body)
    )
    metadata.text = [
        line for line in metadata.text if not _holds_binary(line[1].encode(errors="replace"))
    ]
    if picture.format is PNG:
        inflate = chunks.Inflater()
        metadata.native = [each for each in metadata.native if _is_harmless_chunk(each, inflate)]
    elif picture.format is not TIFF:  # The TIFF reader keeps only known, harmless tags here.
        metadata.native = [each for each in metadata.native if _is_short(each[1])]
    if before != (metadata.exif, metadata.photoshop, metadata.text, metadata.native):
        lost.append(_EMBEDDED_DATA_NAME)
    for content in lost:
        picture.lose(content, f"dropped its {content}, which {why}")


def _is_short(data: bytes) -> bool:
    """Whether `data` has too few non-zero bytes to be a picture."""
    return len(data) - data.count(0) < _MIN_PICTURE_BYTES


def _holds_binary(text: bytes, is_utf16: bool = False) -> bool:
    """Whether a text field holds binary data, either raw or encoded as letters."""
    if not (is_utf16 or _is_short(text)) and len(_CONTROLS.intersection(text)) > len(_CONTROLS) / 2:
        return True
    runs = (b"".join(run.split()) for run in _BASE64_RUN.findall(text))
    # Require five different characters, so that a rule like "-----" is not taken for base64.
    has_run = any(len(run) >= _MIN_PICTURE_BYTES and len(set(run)) > 4 for run in runs)
    return has_run or bool(_LONG_WORD.search(text))


def _remove_xmp_pictures(metadata: Metadata) -> list[str]:
    """Remove thumbnails and encoded data from XMP, and return the names of what was lost."""
    whole, lost = xmp.join(metadata.xmp, metadata.more_xmp), []
    if metadata.more_xmp and whole == metadata.xmp:
        lost.append("unattached XMP")
    packet = xmp.without_pointers(xmp.without_thumbnails(xmp.as_utf8(whole), [])[0])
    root = rdf.parse(packet)
    rest = xmp.without_nodes(packet, _nodes_with_binary(root)) if root else packet
    if _holds_binary(rest):  # The data is in an XML comment, or the XML is too damaged to edit.
        lost.append("XMP")
        rest = b""
    elif rest != packet:
        lost.append(_EMBEDDED_DATA_NAME)
    metadata.xmp, metadata.more_xmp = rest, []
    return lost


def _nodes_with_binary(parent: markup.Node) -> Iterator[markup.Node]:
    for node in parent.children:
        if _holds_binary(node.text.encode()):
            yield node
        else:
            yield from _nodes_with_binary(node)


def _remove_iptc_preview(metadata: Metadata) -> None:
    datasets = list(iptc.datasets(metadata.iptc))
    if any(each.name in _IPTC_PREVIEW for each in datasets):
        metadata.iptc = b"".join(each.whole for each in datasets if each.name not in _IPTC_PREVIEW)
        metadata.photoshop = iptc.with_digest(metadata.photoshop, metadata.iptc)


def _zeroed_if_unsafe(tag: int, entry: ifd.IfdEntry, layout: ifd.TiffLayout) -> bytes | None:
    """Return zeros to overwrite an EXIF value that could hide a picture; None to keep the value."""
    is_utf16 = tag in _WINDOWS_TEXT or (tag == _USER_COMMENT and entry.data.startswith(b"UNICODE"))
    if entry.type == ifd.ASCII or tag == _USER_COMMENT or is_utf16:
        stays = not _holds_binary(entry.data.replace(b"\0", b""), is_utf16)
    else:  # A tag with multi-byte values is a table of numbers, such as a curve, not a picture.
        stays = tag in _SAFE_EXIF_TAGS or ifd.SIZES[entry.type] > 1 or _is_short(entry.data)
    return None if stays else bytes(len(entry.data))


def _is_harmless_chunk(chunk: chunks.Chunk, inflate: chunks.Inflater) -> bool:
    name, body = chunk.name, bytes(chunk.body)
    if name in chunks.TEXT_CHUNKS:
        return not _holds_binary(chunks.read_text(name, body, inflate)[1])
    return name in _SAFE_PNG_CHUNKS or _is_short(body)
