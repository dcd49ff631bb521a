"""Parse --files-from: lists of paths, as `find`, editors and PowerShell write them."""

import codecs
import contextlib
import functools
import os
import re
import unicodedata
from collections.abc import Callable, Iterator

from enhance.batch.outcome import CallError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MAX_PATH_LENGTH = 1000  # characters; a longer line that names no file makes the list invalid
# Matches a line that may need decoding, as it has quotes, escapes, a URL, padding or non-ASCII.
_AMBIGUOUS = re.compile(r"""^(?:[ "'~]|file://)|[^ -\[\]-~]| $""")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_WINDOWS_ROOT = re.compile(r"[A-Za-z]:[\\/]|\\\\")


def parse(data: bytes, name: str, null: bool) -> list[str]:
    """The paths in the list called `name`: one a line, or NUL-separated.

    >>> parse(b"\\xef\\xbb\\xbfa.jpg\\r\\n\\r\\nb c.png", "list", null=False)
    ['a.jpg', 'b c.png']
    """
    encoding = next((codec for mark, codec in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if not encoding and not null and len(data) % 2 == 0:
        encoding = _detect_utf16_without_bom(data)
    try:
        text = (
            data.decode(encoding) if encoding else os.fsdecode(data.removeprefix(codecs.BOM_UTF8))
        )
    except UnicodeError:
        raise CallError(f"{name}: not a list of paths: it is not valid {encoding}") from None
    if null:
        lines = text.split("\0")
    elif "\0" in text:
        raise CallError(f"{name}: has NUL bytes; add -0 if they separate the paths")
    else:  # Concatenated lists can have a byte order mark at the start of any line.
        lines = [line.removeprefix("\ufeff") for line in re.split(r"\r\n?|\n", text)]

    paths, entries = [], functools.cache(_names_by_nfc)
    for number, line in enumerate(map(as_file_name, lines), 1):
        if not (line if null else line.strip()):
            continue
        path = line
        if _AMBIGUOUS.search(line) and not os.path.lexists(line):
            path = _existing_path(line, entries) or (line if null else _unquoted(line.strip()))
        if len(path) > _MAX_PATH_LENGTH and not os.path.lexists(path):
            way_out = "leave out -0" if null and "\n" in path else "give one path a line"
            raise CallError(
                f"{name}: line {number} has {len(line)} characters, too long for a path; {way_out}"
            )
        paths.append(path)
    _refuse_other_systems_list(paths, name)
    return paths


def as_file_name(text: str) -> str:
    """Return `text` as a usable file name, falling back on UTF-8 if the locale cannot encode it."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode(errors="surrogateescape"))
    return text


def _existing_path(line: str, entries: Callable[[str], dict[str, str]]) -> str | None:
    """The first interpretation of a line that names an existing file or folder."""
    if len(line.strip()) > 8 * _MAX_PATH_LENGTH:
        return None
    for reading in _interpretations(line.strip()):
        for text in dict.fromkeys(map(as_file_name, (reading, _from_windows_1252(reading)))):
            for path in dict.fromkeys((text, text.replace("\\", "/"))):
                if found := _on_disk(path, entries) or _on_disk(_expand_home(path), entries):
                    return found
    return None


def _interpretations(line: str) -> Iterator[str]:
    yield line
    if (bare := _unquoted(line)) != line:
        yield bare
    if "\\" in bare and line.startswith('"'):  # C-style escapes, as from git or `ls -Q`
        yield os.fsdecode(re.sub(rb"\\([0-3][0-7]{2}|.)", _unescaped, os.fsencode(bare)))
    elif "\\" in bare:  # shell escapes
        yield re.sub(r"\\(.)", r"\1", bare.replace("'\\''", "'"))
    if bare.startswith("file:///"):  # a URL, as copied from a file manager
        from urllib.request import url2pathname

        yield url2pathname(bare.removeprefix("file://"))


def _unquoted(line: str) -> str:
    return line[1:-1] if len(line) > 2 and line[0] + line[-1] in ('""', "''", "“”") else line


def _unescaped(match: re.Match[bytes]) -> bytes:
    code = match[1]
    return bytes([int(code, 8)]) if len(code) == 3 else {b"t": b"\t", b"n": b"\n"}.get(code, code)


def _from_windows_1252(path: str) -> str:
    return os.fsencode(path).decode("cp1252", "surrogateescape") if _NOT_UTF8.search(path) else path


def _expand_home(path: str) -> str:
    with contextlib.suppress(ValueError):  # A NUL after the `~` raises ValueError.
        return os.path.expanduser(path)
    return path


def _on_disk(path: str, entries: Callable[[str], dict[str, str]]) -> str | None:
    """Return the existing path that matches `path` in any Unicode normalization, or None."""
    if os.path.lexists(path):
        return path
    folder, name = os.path.split(path.rstrip("/"))
    if path.isascii() or not name or path.count("/") > 100:
        return None
    if folder and not (folder := _on_disk(folder, entries) or ""):
        return None
    if os.path.lexists(found := os.path.join(folder, name)):
        return found
    real = entries(folder).get(unicodedata.normalize("NFC", name))
    return real and os.path.join(folder, real)


def _names_by_nfc(folder: str) -> dict[str, str]:
    try:
        return {unicodedata.normalize("NFC", name): name for name in os.listdir(folder or ".")}
    except OSError:
        return {}


def _refuse_other_systems_list(paths: list[str], name: str) -> None:
    """Raise CallError if a list names no file because it was written on another system."""
    if any(map(os.path.lexists, paths)):
        return
    if os.name != "nt" and any(map(_WINDOWS_ROOT.match, paths)):
        raise CallError(f"{name}: its paths start at a Windows drive or share; list relative ones")
    if any(map(_NOT_UTF8.search, paths)):
        raise CallError(
            f"{name}: names no file when read as UTF-8 or Windows-1252; save it as UTF-8"
        )


def _detect_utf16_without_bom(data: bytes) -> str | None:
    """Return the codec's name if `data` has a file extension in UTF-16, such as ".jpg"."""
    match = re.search(rb"\.\0(?:\w\0){2}", data)
    return match and ("utf-16-be" if match.start() % 2 else "utf-16-le")
