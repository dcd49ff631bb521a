"""The scanned pictures in a PDF, through the optional `pdf` extra. Nothing is rendered."""

import contextlib
import io
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from enhance.formats import catalog, codec
from enhance.picture import FormatError, Frame, Picture, Source, Target
from enhance.pixels import arrays as px

try:
    import pikepdf
except ImportError:
    raise FormatError(catalog.NEEDS_PDF_EXTRA) from None

_LEAST_COVER = 0.5  # the share of its page that a scan fills
_MOST_LETTERS = 200  # drawn over a scan, as a stamp is; with more, the page is born digital
_HIDDEN = 3  # the mode of text that only serves searching
_DEEPEST = 8  # forms within forms
_CODED = "/DCTDecode", "/JPXDecode"  # filters whose data is a file that `codec` reads
_CHANNELS = {"/DeviceGray": 1, "/CalGray": 1, "/DeviceRGB": 3, "/CalRGB": 3}


class Document:
    def __init__(self, data: bytes) -> None:
        self.is_signed = b"/ByteRange" in data  # A signature's dictionary is never compressed.
        with _explained():
            self._pdf = pikepdf.open(io.BytesIO(data), attempt_recovery=False)
        if self._pdf.is_encrypted:
            raise FormatError("the PDF is encrypted; decrypt it first")

    def scans(self) -> Iterator[Any]:
        """For each page, its scanned picture, or None. A picture of several pages comes once."""
        seen = set()
        with _explained():
            for page in self._pdf.pages:
                scan = _scan(page)
                is_new = scan is not None and scan.objgen not in seen
                seen.add(scan is not None and scan.objgen)
                yield scan if is_new else None

    def read(self, scan: Any, source: Source) -> Picture | None:
        """None for a picture whose samples are not plain grey or RGB. `source` gives the limits."""
        with _explained():
            width, height, channels = int(scan.Width), int(scan.Height), _channels(scan)
            source.check(width * height)
            *outer, last = filters = _filters(scan) or [""]
            is_masked = any(key in scan for key in ("/SMask", "/Mask", "/SMaskInData"))
            is_mapped = list(scan.get("/Decode", [0, 1])) not in ([0, 1], [0, 1] * 3)
            if not channels or is_masked or is_mapped or scan.get("/BitsPerComponent", 8) != 8:
                return None
            if last not in _CODED:
                samples = np.frombuffer(
                    scan.read_bytes(pikepdf.StreamDecodeLevel.specialized),
                    np.uint8,
                    width * height * channels,
                )
                pixels = samples.reshape(height, width, *[3] * (channels == 3)).copy()
                return Picture(catalog.PNG, [Frame(px.swap_red_blue(pixels))])
            data = scan.read_raw_bytes()
            if len(filters) > 1:
                wrapped = pikepdf.Stream(self._pdf, data, Filter=list(map(pikepdf.Name, outer)))
                data = wrapped.read_bytes()
        picture = codec.read(Source(io.BytesIO(data), source.max_megapixels))
        pixels = picture.frames[0].pixels
        is_as_declared = pixels.size == width * height * channels and pixels.dtype == np.uint8
        return picture if is_as_declared and not picture.conversions else None

    def replace(self, scan: Any, picture: Picture, quality: int | None) -> None:
        """In the coding that it had."""
        if picture.format is not catalog.PNG:
            coded = b"".join(codec.write(picture, Target(picture.format, quality=quality)))
            scan.write(coded, filter=pikepdf.Name(_filters(scan)[-1]))
            return
        pixels = px.swap_red_blue(picture.frames[0].pixels)
        # TIFF's predictor stores each sample less its left neighbour, which compresses better.
        steps = np.diff(pixels, axis=1, prepend=np.uint8(0))
        how = pikepdf.Dictionary(Predictor=2, Colors=_channels(scan), Columns=pixels.shape[1])
        scan.write(
            zlib.compress(steps.tobytes()), filter=pikepdf.Name.FlateDecode, decode_parms=how
        )

    def to_bytes(self) -> bytes:
        stream, as_stored = io.BytesIO(), pikepdf.StreamDecodeLevel.none
        with _explained():
            self._pdf.save(
                stream,
                deterministic_id=True,
                fix_metadata_version=False,
                compress_streams=False,
                stream_decode_level=as_stored,
            )
        return stream.getvalue()


def _scan(page: Any) -> Any:
    """The one picture that fills a page, unless it is bilevel or a background for text."""
    left, bottom, right, top = map(float, page.cropbox)
    least, large, letters = _LEAST_COVER * abs((right - left) * (top - bottom)), list[Any](), 0
    for drawn, amount in _drawn(page, page.resources, 1, 0):
        if drawn is None:
            letters += amount * bool(large)  # Text that a scan covers is hidden too.
        elif amount >= least:
            large.append(drawn)
    if len(large) != 1 or letters > _MOST_LETTERS:
        return None
    return (
        None if large[0].get("/ImageMask") or large[0].get("/BitsPerComponent") == 1 else large[0]
    )


def _drawn(content: Any, resources: Any, scale: float, depth: int) -> Iterator[tuple[Any, Any]]:
    """In order, each picture with the area that it covers, and None with a number of letters."""
    saved, mode = [], 0
    for each in pikepdf.parse_content_stream(content, "q Q cm Do Tr Tj TJ ' \""):
        name, values = str(each.operator), each.operands
        if name == "q":
            saved.append((scale, mode))
        elif name == "Q":
            scale, mode = saved.pop() if saved else (scale, mode)
        elif name == "cm":
            scale *= _area(values)
        elif name == "Tr":
            mode = int(values[0])
        elif name != "Do":
            parts = values[-1] if name == "TJ" else [values[-1]]
            letters = sum(len(bytes(p)) for p in parts if isinstance(p, pikepdf.String))
            yield None, letters * (mode != _HIDDEN)
        elif (used := resources.get("/XObject", {}).get(str(values[0]))) is None:
            continue
        elif used.get("/Subtype") == "/Image":
            yield used, scale
        elif used.get("/Subtype") == "/Form" and depth < _DEEPEST:
            inner = scale * _area(used.get("/Matrix", [1, 0, 0, 1]))
            yield from _drawn(used, used.get("/Resources", resources), inner, depth + 1)


def _area(matrix: Any) -> float:
    a, b, c, d = map(float, list(matrix)[:4])
    return abs(a * d - b * c)


def _filters(scan: Any) -> list[str]:
    named = scan.get("/Filter", [])
    return [str(named)] if isinstance(named, pikepdf.Name) else list(map(str, named))


def _channels(scan: Any) -> int:
    """0 for a colour space other than grey and RGB."""
    space = scan.get("/ColorSpace")
    if not isinstance(space, pikepdf.Array):
        return _CHANNELS.get(str(space), 0)
    count = int(space[1].N) if space[0] == "/ICCBased" else _CHANNELS.get(str(space[0]), 0)
    return count if count in (1, 3) else 0


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except pikepdf.PasswordError:
        raise FormatError("the PDF is encrypted; decrypt it first") from None
    except (
        pikepdf.PdfError,
        pikepdf.DataDecodingError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        cause = str(error).rpartition(">")[2].lstrip(": ")  # qpdf starts with the stream's name.
        raise FormatError(f"damaged PDF: {cause}") from error
