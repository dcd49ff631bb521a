"""Read a PDF's image object as a `Picture`, and replace it with the enhanced one."""

import io
import struct
from typing import Any

import numpy as np
import pikepdf

from enhance import catalog
from enhance.formats import codec, tones
from enhance.formats.jpeg import segments
from enhance.formats.pdf import objects
from enhance.formats.pdf.codec import JPEG_FRAMES, put
from enhance.picture import MAX_INFLATED, FormatError, Frame, Picture, Source, Target
from enhance.pixels import arrays as px

_CHANNEL_COUNTS = {"/DeviceGray": 1, "/CalGray": 1, "/DeviceRGB": 3, "/CalRGB": 3}
_FORMATS_BY_FILTER = {"/DCTDecode": [catalog.JPEG], "/JPXDecode": [catalog.JP2, catalog.J2K]}
_DNL = 0xDC  # the marker of JPEG's DNL segment, which gives the height after the pixels
_ADOBE = b"Adobe"  # starts the JPEG segment whose last byte gives the colour transform
_UNSUPPORTED_MESSAGE = "it is not plain 8-bit grey or RGB"


def pixel_count(scan: Any) -> int:
    """Return the declared width times height, or 0 if either is invalid."""
    width, height = scan.get("/Width"), scan.get("/Height")
    is_valid = isinstance(width, int) and isinstance(height, int) and min(width, height) > 0
    return width * height if is_valid else 0


def read(scan: Any, max_megapixels: float) -> Picture:
    """Decode a PDF image. Raises FormatError if rewriting it could change how viewers show it."""
    with objects.as_format_error():
        if not pixel_count(scan):
            raise FormatError("it has no valid size")
        coding, parameters = (objects.filters(scan) or [("", {})])[-1]
        height, width, channels = scan.Height, scan.Width, _channels(scan)
        # JPEG 2000 data has its own bit depth, and a colour space for when the PDF gives none.
        is_jpx = coding == "/JPXDecode"
        is_known = channels or (is_jpx and "/ColorSpace" not in scan)
        is_masked = "/SMask" in scan or "/Mask" in scan or scan.get("/SMaskInData", 0)
        is_mapped = list(scan.get("/Decode", [0, 1])) not in ([0, 1], [0, 1] * 3)
        is_8_bit = is_jpx or scan.get("/BitsPerComponent", 8) == 8
        if not (is_known and is_8_bit) or is_masked or is_mapped:
            raise FormatError(_UNSUPPORTED_MESSAGE)
        size = height * width * (channels or 3)
        # Allow twice the size for a predictor's extra bytes, and more for a JPEG's metadata.
        data = objects.decode_stream(scan, 2 * size + MAX_INFLATED)
        if coding not in objects.IMAGE_FILTERS:
            if len(data) < size:
                raise FormatError("its pixel data is cut short")
            samples = np.frombuffer(data, np.uint8, size)
            pixels = samples.reshape(height, width, *[3] * (channels == 3)).copy()
            return Picture(catalog.PNG, [Frame(px.swap_red_blue(pixels))])
        if not is_jpx:
            data = _standalone_jpeg(data, height, parameters.get("/ColorTransform"))

    def check_size(*shape: int) -> int:
        if shape != (height, width):
            raise FormatError("it has another size than the PDF declares")
        return 1

    # The JPEG reader passes its size to the `reduction` callback, so we can check before decoding.
    picture = codec.read(Source(io.BytesIO(data), max_megapixels, reduction=check_size))
    pixels = picture.frames[0].pixels
    check_size(*pixels.shape[:2])
    is_plain = pixels.dtype == np.uint8 and channels in (0, 1 if px.is_grey(pixels) else 3)
    if not is_plain or picture.conversions or picture.format not in _FORMATS_BY_FILTER[coding]:
        raise FormatError(_UNSUPPORTED_MESSAGE)
    if picture.losses:
        raise FormatError(f"it would lose its {' and '.join(picture.losses)}")
    return picture


def replace(scan: Any, picture: Picture, target: Target) -> None:
    """Overwrite the PDF image `scan` with `picture`, in a compression that suits the original."""
    picture = picture.copy()
    tones.reduce(picture, target)
    (frame,) = picture.frames
    if picture.format is catalog.PNG or tones.is_fax(frame):
        put(scan, frame, Target(catalog.PDF))
    else:
        coded = b"".join(codec.write(picture, Target(picture.format, quality=target.quality)))
        scan.write(coded, filter=pikepdf.Name(objects.filters(scan)[-1][0]))
    if px.is_grey(frame.pixels) and (tones.is_fax(frame) or _channels(scan) == 3):
        scan.ColorSpace, scan.Decode = pikepdf.Name.DeviceGray, [0, 1]


def _standalone_jpeg(data: bytes, height: int, transform: int | None) -> bytes:
    """Write the PDF's height and colour transform into a JPEG, so that it decodes on its own."""
    found, end = segments.read(data)
    if end is None:
        return data
    if transform is not None and not any(each.starts(segments.APP14, _ADOBE) for each in found):
        # Express the PDF's /ColorTransform as an Adobe segment. An existing one takes priority.
        payload = _ADOBE + struct.pack(">3HB", 100, 0, 0, bool(transform))
        found.insert(0, segments.Segment(segments.APP14, payload))
    if any(each.starts(segments.APP14, _ADOBE) and each.payload[11:12] == b"\0" for each in found):
        # Adobe's segment says RGB, but libjpeg takes any file with a JFIF segment for YCbCr.
        found = [each for each in found if not each.starts(segments.APP0, segments.JFIF)]
    # Sheet-fed scanners give the height after the pixels, in a DNL segment that libjpeg ignores.
    kept = [each for each in found if each.marker != _DNL]
    for index, (marker, payload, after) in enumerate(kept):
        if marker in JPEG_FRAMES and (len(kept) < len(found) or payload[1:3] == b"\0\0"):
            payload = payload[:1] + height.to_bytes(2, "big") + payload[3:]
            kept[index] = segments.Segment(marker, payload, after)
    return segments.whole_file(kept) + data[end:]


def _channels(scan: Any) -> int:
    """1 for a grey scan, 3 for RGB, and 0 for any other colour space."""
    family, *details = objects.as_list(scan.get("/ColorSpace")) or [""]
    count = int(details[0].N) if family == "/ICCBased" else _CHANNEL_COUNTS.get(str(family), 0)
    return count if count in (1, 3) else 0
