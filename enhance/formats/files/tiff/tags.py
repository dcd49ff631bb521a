"""The metadata in a TIFF page's directory."""

from enhance.formats.files.tiff import descriptions
from enhance.formats.metadata import exif, ifd, photoshop, text
from enhance.formats.metadata.ifd import Directory, Entry, Layout
from enhance.formats.picture import Metadata, Picture

_DESCRIPTION, _XMP, _IPTC, _PHOTOSHOP, _ICC, _LAYERS = 270, 700, 33723, 34377, 34675, 37724
NODATA, SUB_DIRECTORIES, CREDENTIALS = 42113, 330, 52545
_SKETCHBOOK_LAYERS = 50784
_METAMORPH = {33628, 33629, 33630, 33631}
# Tags about how pixels are stored or what values they have, and tags that hold file offsets.
_STRUCTURE = {
    *(*range(254, 267), 273, *range(277, 282), 284, *range(288, 294), 317, *range(320, 329)),
    *(330, *range(332, 343), 347, 400, *range(512, 522), *range(529, 533), *range(32995, 32999)),
    *(_LAYERS, 50674, _SKETCHBOOK_LAYERS, CREDENTIALS, *_METAMORPH),
}
# GeoTIFF, GDAL and ImageJ tags, which mean nothing in another format's EXIF.
_GEO = {33550, 33922, 34264, 34735, 34736, 34737, 42112, 50844}
_TIFF_ONLY = {*_GEO, NODATA, 50838, 50839}
_TEXT_TAGS = {"Description": _DESCRIPTION, "Software": 305, "Author": 315, "Copyright": 33432}


def read(tags: Directory, layout: Layout) -> Metadata:
    metadata = Metadata(
        xmp=ifd.value(tags, _XMP), iptc=ifd.value(tags, _IPTC), icc=ifd.value(tags, _ICC)
    )
    photoshop.adopt(metadata, ifd.value(tags, _PHOTOSHOP))
    kind = descriptions.kind(ifd.value(tags, _DESCRIPTION))
    native = _TIFF_ONLY if kind is None else {*_TIFF_ONLY, _DESCRIPTION}
    metadata.native = [
        (tag, e) for tag, e in tags.items() if tag in native and isinstance(e, Entry)
    ]
    metadata.native_loss = "GeoTIFF tags" if _GEO & tags.keys() else kind or ""
    rest = tags.keys() - _STRUCTURE - native - {_XMP, _IPTC, _ICC, _PHOTOSHOP}
    exif.adopt(metadata, exif.build({tag: tags[tag] for tag in rest}, layout.order))
    return metadata


def is_map(tags: Directory) -> bool:
    return bool(tags.keys() & {*_GEO, NODATA})


def note_losses(tags: Directory, picture: Picture) -> None:
    if SUB_DIRECTORIES in tags:
        picture.warn("dropped the further pictures in its sub-directories")
        if _SKETCHBOOK_LAYERS in tags:
            picture.lose("layers")
    if _LAYERS in tags:
        picture.lose("layers", "dropped its Photoshop layers")
    if _METAMORPH & tags.keys():
        picture.lose("MetaMorph tags", "dropped its MetaMorph tags, which point into the old file")
    if CREDENTIALS in tags:
        picture.lose_credentials()


def build(metadata: Metadata, layout: Layout) -> Directory:
    """A page's metadata as tags. `layout` must have the byte order of its EXIF."""
    tags = {tag: v for tag, v in exif.parse(metadata.exif)[0].items() if tag not in _STRUCTURE}
    tags |= dict(metadata.native)
    if metadata.dpi and metadata.dpi != exif.dpi(tags, layout):
        tags |= exif.resolution_tags(metadata.dpi, layout)

    loose = Metadata()
    for keyword, value in metadata.text:
        tag = _TEXT_TAGS.get(keyword, _DESCRIPTION)
        if tag == _DESCRIPTION or tag in tags:
            loose.text.append(("Comment" if keyword == "Description" else keyword, value))
        else:
            tags[tag] = Entry(ifd.ASCII, value.encode(errors="surrogateescape") + b"\0")
    if loose.text:
        lines = [ifd.value(tags, _DESCRIPTION).rstrip(b"\0 "), *text.comments(loose)]
        tags[_DESCRIPTION] = Entry(ifd.ASCII, b"\n".join(filter(None, lines)) + b"\0")

    blocks = {
        _XMP: Entry(ifd.BYTE, metadata.xmp),
        _IPTC: Entry(ifd.UNDEFINED, metadata.iptc),
        _PHOTOSHOP: Entry(ifd.BYTE, metadata.photoshop),
        _ICC: Entry(ifd.UNDEFINED, metadata.icc),
    }
    return tags | {tag: entry for tag, entry in blocks.items() if entry.data}
