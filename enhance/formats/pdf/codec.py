"""Write a picture as a PDF: each frame fills a page, as JPEG, JPEG 2000, PNG or Group 4 data."""

import io
import struct
import zlib
from dataclasses import replace
from typing import Any

import pikepdf
from pikepdf import Dictionary, Matrix, Name

from enhance.catalog import JP2, JPEG, PDF, PNG
from enhance.formats import boxes, j2k, tones
from enhance.formats.jpeg import codec as jpeg
from enhance.formats.jpeg import segments, splicing
from enhance.formats.png import chunks as png_chunks
from enhance.formats.png import codec as png
from enhance.picture import Frame, Metadata, Picture, Target
from enhance.pixels import arrays as px

JPEG_FRAMES = 0xC0, 0xC1, 0xC2  # SOF0 to SOF2, the only codings that PDF allows
# PDF's name and number of channels for each colour space, by its signature in an ICC profile.
_COLOR_SPACES = {
    b"GRAY": (Name.DeviceGray, 1),
    b"RGB ": (Name.DeviceRGB, 3),
    b"CMYK": (Name.DeviceCMYK, 4),
}
_JP2_BOXES = b"jP  ", b"ftyp", b"jp2h", b"jp2c"  # the signature, headers and pixel data
_INCH, _A4, _MIN_PAGE_SIDE = 72, (595.28, 841.89), 3  # in points
_SCREEN_DPI = 97  # A DPI up to this is not a scan's: phones and screenshots just say 72 or 96.
_MAX_SCAN_WIDTH = 12.5 * _INCH  # A3 width. Anything wider is probably a photo, not a scan.
# The flips that turn an image upright, keyed by the EXIF orientations that need each one.
_FLIPS = {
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
        if orientation and not tones.is_fax(frame) and _put_source_data(pdf, image, picture):
            for orientations, mirroring in _FLIPS.items():
                matrix = matrix @ mirroring if orientation in orientations else matrix
        else:
            if orientation and frame.quality:
                picture.warn("encoded again as JPEG, as PDF cannot take its pixel data as it is")
            put(image, replace(frame, pixels=px.without_alpha(frame.pixels)), target)
        if not px.is_opaque(frame.pixels):
            image.SMask = pdf.make_stream(b"", Subtype=Name.Image, ColorSpace=Name.DeviceGray)
            put(image.SMask, Frame(frame.pixels[..., -1].copy()), Target(PDF))
        page = pdf.add_blank_page(page_size=(size := _page_size(frame)))
        page.Resources = Dictionary(XObject={"/Scan": image})
        matrix @= Matrix().scaled(*size)
        page.Contents = pdf.make_stream(matrix.encode() + b" cm /Scan Do")
    if packet := picture.frames[0].metadata.xmp:
        pdf.Root.Metadata = pdf.make_stream(packet, Type=Name.Metadata, Subtype=Name.XML)
    stream = io.BytesIO()
    # 16-bit samples need PDF 1.5.
    pdf.save(stream, min_version="1.5", deterministic_id=True, fix_metadata_version=False)
    return [stream.getbuffer()]


def put(image: Any, frame: Frame, target: Target) -> None:
    """Encode a frame without alpha into a PDF image object, whose colour space is already set."""
    pixels = frame.pixels
    bare = Picture(PDF, [replace(frame, metadata=Metadata())])
    if tones.is_fax(frame):
        (image.Height, image.Width), image.BitsPerComponent = pixels.shape, 1
        layout = Dictionary(K=-1, Columns=image.Width, Rows=image.Height)  # K=-1 means Group 4.
        image.write(tones.encode_group_4(pixels), filter=Name.CCITTFaxDecode, decode_parms=layout)
    elif target.quality or frame.quality:
        bare.frames[0].pixels = px.rescale(pixels, px.white(pixels), 255)
        _put_jpeg(image, b"".join(jpeg.write(bare, target._replace(format=JPEG))))
    else:
        _put_png(image, b"".join(png.write(bare, Target(PNG))))


def _color_space(pdf: pikepdf.Pdf, kind: bytes, profile: bytes) -> Any:
    name, channels = _COLOR_SPACES[kind]
    if profile[16:20] != kind:
        return name
    packed = pdf.make_stream(zlib.compress(profile), Filter=Name.FlateDecode, N=channels)
    return [Name.ICCBased, packed]


def _put_source_data(pdf: pikepdf.Pdf, image: Any, picture: Picture) -> bool:
    """Embed the source's pixel data without re-encoding. Returns False if PDF cannot."""
    if picture.format is PNG:
        is_interlaced, has_alpha = picture.data[28], picture.data[25] & 4
        # A tRNS chunk is fine, since its transparency is stored apart from the pixel rows.
        if is_usable := not (is_interlaced or has_alpha or b"acTL" in picture.data):
            _put_png(image, picture.data)
        return is_usable
    if picture.format is JP2:
        return _put_jp2(image, picture)
    if picture.format is not JPEG or picture.has_doubtful_pixels:
        return False
    found, end = segments.read(picture.data)
    if end is None or not any(each.marker in JPEG_FRAMES for each in found):
        return False
    _put_jpeg(image, picture.data)
    if picture.conversions:  # Our reader converted this JPEG from CMYK, but its data is still CMYK.
        parts = sorted(e.payload for e in found if e.starts(segments.APP2, segments.PROFILE))
        profile = b"".join(part[len(segments.PROFILE) + 2 :] for part in parts)
        image.ColorSpace = _color_space(pdf, b"CMYK", profile)
        image.Decode = [1, 0] * 4  # A CMYK JPEG stores its values inverted.
        picture.warnings = [each for each in picture.warnings if each not in picture.conversions]
    return True


def _put_jp2(image: Any, picture: Picture) -> bool:
    """Embed a plain 8-bit JP2 file without its metadata. Returns False for any other JP2."""
    frame, stream = picture.frames[0], io.BytesIO(picture.data)
    kept = {name: stream.read(size) for name, size in boxes.walk(stream) if name in _JP2_BOXES}
    is_plain = frame.bits == 8 and frame.bands is None and not px.has_alpha(frame.pixels)
    parts = {name for name, _ in boxes.walk(io.BytesIO(kept.get(b"jp2h", b"")))}
    if not is_plain or picture.conversions or parts - {b"res "} != {b"ihdr", b"colr"}:
        return False
    # A comment stands inside the pixel data, where --metadata could not remove it.
    if j2k.read_header(io.BytesIO(kept[b"jp2c"])).comments:
        return False
    image.write(b"".join(boxes.pack(*each) for each in kept.items()), filter=Name.JPXDecode)
    image.Height, image.Width = frame.pixels.shape[:2]
    del image.ColorSpace  # The JP2 header states the colour space.
    return True


def _put_jpeg(image: Any, data: bytes) -> None:
    """Embed a JPEG without its metadata and profile, which viewers take from the PDF."""
    found, _ = segments.read(splicing.replace_metadata(data, Metadata(), Picture(JPEG, [])))
    bare = segments.whole_file(each for each in found if each.marker != segments.APP2)
    image.write(bare, filter=Name.DCTDecode)
    (image.Width, image.Height), image.BitsPerComponent = segments.layout(data)[:2], 8


def _put_png(image: Any, data: bytes) -> None:
    """Embed a PNG's compressed rows unchanged, since PDF's predictors are PNG's row filters."""
    width, height, bits, kind = struct.unpack_from(">IIBB", data, 16)
    chunks = [(name, data[at : at + n]) for name, at, n in png_chunks.walk(io.BytesIO(data))]
    if kind == 3:  # PNG's colour type for a palette; 2 is RGB.
        palette = dict(chunks)[b"PLTE"]
        image.ColorSpace = [Name.Indexed, image.ColorSpace, len(palette) // 3 - 1, palette]
    layout = Dictionary(Colors=3 if kind == 2 else 1, BitsPerComponent=bits, Columns=width)
    layout.Predictor = 15  # Each row names its own PNG filter.
    rows = b"".join(body for name, body in chunks if name == b"IDAT")
    image.write(rows, filter=Name.FlateDecode, decode_parms=layout)
    image.Width, image.Height, image.BitsPerComponent = width, height, bits


def _page_size(frame: Frame) -> tuple[float, float]:
    """Return the page size in points: from the DPI if it looks like a scan's, else to fit A4."""
    (height, width), dpi = frame.pixels.shape[:2], frame.metadata.dpi or (1, 1)
    size = width * _INCH / dpi[0], height * _INCH / dpi[1]
    is_paper_size = min(size) <= _MAX_SCAN_WIDTH and _INCH <= max(size) <= 200 * _INCH
    if max(dpi) <= _SCREEN_DPI or not is_paper_size:
        scale = min(_A4[0] / min(width, height), _A4[1] / max(width, height))
        size = width * scale, height * scale
    return round(max(size[0], _MIN_PAGE_SIDE), 2), round(max(size[1], _MIN_PAGE_SIDE), 2)
