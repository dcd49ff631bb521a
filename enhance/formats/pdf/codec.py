"""Write a picture as a PDF: each frame fills a page, as JPEG, PNG or Group 4 data."""

import io
import struct
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import pikepdf
from pikepdf import Matrix, Name

from enhance.catalog import JPEG, PDF, PNG
from enhance.formats import tones
from enhance.formats.jpeg import codec as jpeg
from enhance.formats.jpeg import segments, splicing
from enhance.formats.pdf import objects
from enhance.formats.png import chunks as png_chunks
from enhance.formats.png import codec as png
from enhance.picture import Frame, Metadata, Picture, Target
from enhance.pixels import arrays as px

JPEG_FRAMES = 0xC0, 0xC1, 0xC2  # SOF0 to SOF2, the only codings that PDF allows
_SPACES = {b"GRAY": (Name.DeviceGray, 1), b"RGB ": (Name.DeviceRGB, 3)}  # by a profile's word
_SPACES |= {b"CMYK": (Name.DeviceCMYK, 4)}
_WRITTEN_KEYS = (
    "/Root /Size /ID /Metadata /Pages /Type /Kids /Count /Parent /MediaBox /Contents /Resources "
    "/XObject /Scan /Subtype /Width /Height /BitsPerComponent /ColorSpace /N /Decode /SMask "
    "/Filter /DecodeParms /K /Columns /Rows /Colors /Predictor"
)
_INCH, _A4, _LEAST_SIDE = 72, (595.28, 841.89), 3  # in points
_SCREEN_DPI = 97  # Phones and screenshots claim 72 or 96, whatever they show.
_WIDEST = 12.5 * _INCH  # of an A3 scanner. A camera's nominal 300 dpi mostly gives more.
# What brings the unit square upright, by the EXIF orientations that need it.
_TURNS = {
    (5, 6, 7, 8): Matrix(0, -1, -1, 0, 1, 1),
    (2, 3, 6, 7): Matrix(-1, 0, 0, 1, 1, 0),
    (3, 4, 7, 8): Matrix(1, 0, 0, -1, 0, 1),
}


def write(picture: Picture, target: Target) -> list[bytes | memoryview]:
    pdf = pikepdf.new()
    for frame in picture.frames:
        image, matrix = pdf.make_stream(b"", Subtype=Name.Image), Matrix()
        kind = b"GRAY" if px.is_grey(frame.pixels) else b"RGB "
        image.ColorSpace = _color_space(pdf, kind, frame.metadata.icc)
        orientation = frame.encoding.get("stored_orientation")
        if orientation and not tones.is_fax(frame) and _put_stored(pdf, image, picture):
            for orientations, turn in _TURNS.items():
                matrix = matrix @ turn if orientation in orientations else matrix
        else:
            if orientation and frame.quality:
                picture.warn("encoded again as JPEG, as PDF cannot take its pixel data as it is")
            put(image, replace(frame, pixels=px.without_alpha(frame.pixels)), target)
        if not px.is_opaque(frame.pixels):
            image.SMask = pdf.make_stream(b"", Subtype=Name.Image, ColorSpace=Name.DeviceGray)
            put(image.SMask, Frame(frame.pixels[..., -1].copy()), Target(PDF))
        page = pdf.add_blank_page(page_size=(size := _page_size(frame)))
        page.Resources = pikepdf.Dictionary(XObject={"/Scan": image})
        page.Contents = pdf.make_stream(
            (matrix @ Matrix().scaled(*size)).encode() + b" cm /Scan Do"
        )
    if packet := picture.frames[0].metadata.xmp:
        pdf.Root.Metadata = pdf.make_stream(packet, Type=Name.Metadata, Subtype=Name.XML)
    return [_saved(pdf)]


def read_metadata(data: bytes) -> Picture:
    """A picture that has a PDF's XMP, and unread parts unless `write` could have made the file."""
    with objects.explained(), pikepdf.open(io.BytesIO(data)) as pdf:
        parts = list(objects.reachable(pdf.trailer))
        keys = {each for each in parts if isinstance(each, str)}
        streams = (each for each in parts if isinstance(each, pikepdf.Stream))
        jpegs = (each.read_raw_bytes() for each in streams if each.get("/Filter") == "/DCTDecode")
        # Saving drops earlier revisions and unused objects, which may hold anything.
        is_ours = keys <= set(_WRITTEN_KEYS.split()) and _saved(pdf) == data
        is_ours = is_ours and all(_bare(each) == each for each in jpegs)
        packet = pdf.Root.Metadata.read_bytes() if "/Metadata" in pdf.Root else b""
    frame = Frame(np.zeros((1, 1), np.uint8), Metadata(xmp=packet))
    return Picture(PDF, [frame], data=data, has_unread_parts=not is_ours)


def put(image: Any, frame: Frame, target: Target) -> None:
    """Encode a frame without alpha into an image object that has its colour space."""
    pixels = frame.pixels
    bare = Picture(PDF, [replace(frame, metadata=Metadata())])
    if tones.is_fax(frame):
        how = {"/K": -1, "/Columns": pixels.shape[1], "/Rows": pixels.shape[0]}
        _fill(image, tones.group_4(pixels), Name.CCITTFaxDecode, pixels.shape[1::-1], 1, how)
    elif target.quality or frame.quality:
        bare.frames[0].pixels = px.rescale(pixels, px.white(pixels), 255)
        _put_jpeg(image, b"".join(jpeg.write(bare, target._replace(format=JPEG))))
    else:
        _put_png(image, b"".join(png.write(bare, Target(PNG))))


def _saved(pdf: pikepdf.Pdf) -> bytes:
    stream = io.BytesIO()
    # Samples of 16 bits came with PDF 1.5.
    pdf.save(stream, min_version="1.5", deterministic_id=True, fix_metadata_version=False)
    return stream.getvalue()


def _color_space(pdf: pikepdf.Pdf, kind: bytes, profile: bytes) -> Any:
    name, channels = _SPACES[kind]
    if profile[16:20] != kind:
        return name
    packed = pdf.make_stream(zlib.compress(profile), Filter=Name.FlateDecode, N=channels)
    return [Name.ICCBased, packed]


def _put_stored(pdf: pikepdf.Pdf, image: Any, picture: Picture) -> bool:
    """Use the source's own compressed pixels, if PDF can hold them."""
    if picture.format is PNG:
        is_interlaced, has_alpha = picture.data[28], picture.data[25] & 4
        # The rows of a picture with a tRNS chunk hold only colours, so they will do.
        if is_usable := not (is_interlaced or has_alpha or b"acTL" in picture.data):
            _put_png(image, picture.data)
        return is_usable
    if picture.format is not JPEG or picture.has_doubtful_pixels:
        return False
    found, end = segments.read(picture.data)
    if end is None or not any(each.marker in JPEG_FRAMES for each in found):
        return False
    _put_jpeg(image, picture.data)
    if picture.conversions:  # It is CMYK, and the page needs no conversion.
        parts = sorted(e.payload for e in found if e.starts(segments.APP2, segments.PROFILE))
        profile = b"".join(part[len(segments.PROFILE) + 2 :] for part in parts)
        image.ColorSpace = _color_space(pdf, b"CMYK", profile)
        image.Decode = [1, 0] * 4  # A JPEG stores its inks inverted.
        picture.warnings = [each for each in picture.warnings if each not in picture.conversions]
    return True


def _put_jpeg(image: Any, data: bytes) -> None:
    _fill(image, _bare(data), Name.DCTDecode, segments.layout(data)[:2], 8)


def _bare(data: bytes) -> bytes:
    """A JPEG without metadata or profile. Viewers take those from the PDF."""
    found, _ = segments.read(splicing.with_only(data, Metadata(), Picture(JPEG, [])))
    return segments.whole_file(each for each in found if each.marker != segments.APP2)


def _put_png(image: Any, data: bytes) -> None:
    """PDF's predictors are PNG's filters, so the compressed rows go in as they are."""
    width, height, bits, kind = struct.unpack_from(">IIBB", data, 16)
    chunks = [(name, data[at : at + n]) for name, at, n in png_chunks.walk(io.BytesIO(data))]
    if kind == 3:
        palette = dict(chunks)[b"PLTE"]
        image.ColorSpace = [Name.Indexed, image.ColorSpace, len(palette) // 3 - 1, palette]
    how = {"/Colors": 3 if kind == 2 else 1, "/BitsPerComponent": bits, "/Columns": width}
    rows = b"".join(body for name, body in chunks if name == b"IDAT")
    _fill(image, rows, Name.FlateDecode, (width, height), bits, how | {"/Predictor": 15})


def _fill(
    image: Any, data: bytes, coding: Any, size: Any, bits: int, how: dict[str, int] | None = None
) -> None:
    image.write(data, filter=coding, decode_parms=pikepdf.Dictionary(how) if how else None)
    (image.Width, image.Height), image.BitsPerComponent = size, bits


def _page_size(frame: Frame) -> tuple[float, float]:
    """In points: as scanned if the resolution is a scanner's, and else as large as fits A4."""
    (height, width), dpi = frame.pixels.shape[:2], frame.metadata.dpi or (1, 1)
    size = width * _INCH / dpi[0], height * _INCH / dpi[1]
    if max(dpi) <= _SCREEN_DPI or min(size) > _WIDEST or not _INCH <= max(size) <= 200 * _INCH:
        scale = min(_A4[0] / min(width, height), _A4[1] / max(width, height))
        size = width * scale, height * scale
    across, down = (round(max(side, _LEAST_SIDE), 2) for side in size)
    return across, down
