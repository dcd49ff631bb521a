"""Walk through a PDF's objects, and decode their streams up to a size limit."""

import contextlib
import itertools
import re
import zlib
from collections.abc import Iterator
from typing import Any

import pikepdf

from enhance.picture import FormatError

IMAGE_FILTERS = "/DCTDecode", "/JPXDecode"  # filters whose data is a picture file
_UNSTABLE_KEYS = "/Length", "/Extensions"  # keys that qpdf may store in another way when it saves
_RUN_LENGTH_END = 128


def reachable(start: Any, opaque: Any = None) -> Iterator[Any]:
    """Yield every key and value reachable from `start`, in an order that ignores object numbers.

    A repeated object is yielded as `(n,)`, where n identifies it. `opaque` is never looked into.
    """
    waiting, seen = [start], {getattr(opaque, "objgen", None): 0}
    while waiting:
        each = waiting.pop()
        is_container = isinstance(each, pikepdf.Array | pikepdf.Dictionary | pikepdf.Stream)
        if is_container and each.is_indirect:
            if each.objgen in seen:
                yield (seen[each.objgen],)
                continue
            seen[each.objgen] = len(seen)
        yield each
        if isinstance(each, pikepdf.Array):
            waiting.extend(each)
        elif is_container:
            for key, value in sorted(each.items()):
                is_empty = value is None or (isinstance(value, pikepdf.Array) and not len(value))
                if not is_empty and key not in _UNSTABLE_KEYS:
                    waiting += value, key


def as_list(value: Any) -> list[Any]:
    """The items of an entry that may be an array, a single item or absent."""
    return list(value) if isinstance(value, pikepdf.Array) else [] if value is None else [value]


def filters(stream: Any) -> list[tuple[str, Any]]:
    """Each filter's name and parameters, in the order of decoding."""
    parameters = itertools.chain(as_list(stream.get("/DecodeParms")), itertools.repeat(None))
    names = as_list(stream.get("/Filter"))
    return [(str(name), each or {}) for name, each in zip(names, parameters, strict=False)]


def decode_stream(stream: Any, limit: int) -> bytes:
    """Decode a stream up to about `limit` bytes. JPEG and JPEG 2000 data is left compressed.

    qpdf can only decode a whole stream, and a few megabytes can inflate to gigabytes.
    """
    data: bytes = stream.read_raw_bytes()
    for name, parameters in filters(stream):
        if name == "/FlateDecode":
            # Viewers ignore zlib's checksum, so inflate the raw data after the two-byte header.
            data = zlib.decompressobj(-zlib.MAX_WBITS).decompress(memoryview(data)[2:], limit)
        elif name == "/LZWDecode" and parameters.get("/EarlyChange", 1):
            import imagecodecs

            data = bytes(imagecodecs.lzw_decode(data, out=limit))
        elif name == "/RunLengthDecode":
            data = _decode_run_length(data, limit)
        elif name in ("/ASCII85Decode", "/ASCIIHexDecode"):
            data = _decode_with_qpdf(data[: 3 * limit], name, {})
        elif name not in IMAGE_FILTERS:
            raise FormatError(f"this kind of {name[1:]} is not supported")
        if parameters.get("/Predictor", 1) > 1:
            keys = "/Predictor", "/Colors", "/Columns", "/BitsPerComponent"
            layout = {key: int(parameters[key]) for key in keys if key in parameters}
            if layout.get("/Colors", 1) * layout.get("/Columns", 1) > limit:
                raise FormatError("a row is longer than the whole")
            # qpdf undoes a predictor only as part of Flate, so wrap the data in zlib's format.
            data = _decode_with_qpdf(zlib.compress(data, 0), "/FlateDecode", layout)
    return data


def _decode_with_qpdf(data: bytes, name: str, parameters: dict[str, int]) -> bytes:
    with pikepdf.new() as scratch:
        stream = scratch.make_stream(data, Filter=pikepdf.Name(name))
        if parameters:  # qpdf refuses even empty parameters for the ASCII filters.
            stream.DecodeParms = pikepdf.Dictionary(parameters)
        return stream.read_bytes()


def _decode_run_length(data: bytes, limit: int) -> bytes:
    result, at = bytearray(), 0
    while at < len(data) and len(result) < limit and (code := data[at]) != _RUN_LENGTH_END:
        size, times = (code + 1, 1) if code < _RUN_LENGTH_END else (1, 257 - code)
        result += data[at + 1 : at + 1 + size] * times
        at += 1 + size
    return bytes(result)


@contextlib.contextmanager
def as_format_error(wording: str = "{}") -> Iterator[None]:
    """Turn errors from a malformed PDF into a FormatError. The cause fills the {} in `wording`."""
    try:
        yield
    except pikepdf.PasswordError:
        raise FormatError(
            "the PDF is encrypted; decrypt it first, move it away, or leave it out with --exclude"
        ) from None
    except (
        pikepdf.PdfError,
        pikepdf.DataDecodingError,
        zlib.error,
        ArithmeticError,
        AttributeError,
        LookupError,
        RuntimeError,  # from a codec, or from forms that are nested too deeply
        TypeError,
        ValueError,
    ) as error:
        raise FormatError(wording.format(qpdf_message(error))) from error


def qpdf_message(message: object) -> str:
    """qpdf's message, without the name of the Python stream that it starts with."""
    return re.sub(r"^.*?stream <.*?>[:, ]*", "", str(message))
