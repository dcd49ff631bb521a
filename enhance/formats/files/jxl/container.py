"""The boxes around a JPEG XL codestream, which a file may also do without."""

import io
from collections.abc import Sequence

from enhance.formats.files import boxes

_START = boxes.pack(b"JXL ", b"\r\n\x87\n") + boxes.pack(b"ftyp", b"jxl \0\0\0\0jxl ")


def unwrap(data: bytes) -> tuple[bytes, list[tuple[bytes, bytes]]]:
    """The codestream, and the box that states its level, if there is one."""
    if data.startswith(b"\xff"):
        return data, []
    stream, parts, level = io.BytesIO(data), [], []
    for name, size in boxes.walk(stream):
        if name in (b"jxlc", b"jxlp"):
            start = stream.tell()  # A partial codestream starts with its number.
            parts.append(memoryview(data)[start + 4 * (name == b"jxlp") : start + size])
        elif name == b"jxll":
            level.append((name, stream.read(size)))
    return b"".join(parts), level


def wrap(codestream: bytes, others: Sequence[tuple[bytes, bytes]]) -> bytes:
    if not others:
        return codestream
    packed = (boxes.pack(*box) for box in others)
    return b"".join([_START, *packed, boxes.header(b"jxlc", len(codestream)), codestream])
