"""Lists of paths, as `find`, editors and PowerShell write them."""

import codecs
import os
import re

from enhance.batch.outcome import CallError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def parse(data: bytes, name: str, null: bool) -> list[str]:
    """The paths in the list called `name`: one a line, or NUL-separated.

    >>> parse(b"\\xef\\xbb\\xbfa.jpg\\r\\n\\r\\nb c.png", "list", null=False)
    ['a.jpg', 'b c.png']
    """
    encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if not encoding and not null and len(data) % 2 == 0:
        encoding = _unmarked_utf16(data)
    try:
        text = (
            data.decode(encoding) if encoding else os.fsdecode(data.removeprefix(codecs.BOM_UTF8))
        )
    except UnicodeError:
        raise CallError(f"{name}: not a list of paths: it is not valid {encoding}") from None
    if null:
        return [path for path in text.split("\0") if path]
    if "\0" in text:
        raise CallError(f"{name}: has NUL bytes; add -0 if they separate the paths")
    # Lists that were joined have a mark at the start of each.
    lines = (line.removeprefix("\ufeff") for line in re.split(r"[\r\n]", text))
    return [_without_padding(line) for line in lines if line.strip()]


def _without_padding(line: str) -> str:
    """PowerShell pads lines with spaces, but a name may really have them."""
    return line if line == line.strip() or os.path.lexists(line) else line.strip()


def _unmarked_utf16(data: bytes) -> str | None:
    """Every path has an ASCII dot and extension, which UTF-16 pads with zeros."""
    match = re.search(rb"\.\0(?:\w\0){2}", data)
    return match and ("utf-16-be" if match.start() % 2 else "utf-16-le")
