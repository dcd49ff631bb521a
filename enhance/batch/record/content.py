"""Look inside a file when the record cannot answer. The codecs load only then."""

from __future__ import annotations

from typing import TYPE_CHECKING

from enhance.batch.outcome import FileError
from enhance.batch.system import files, runtime
from enhance.batch.task import RunSettings

if TYPE_CHECKING:
    from enhance.formats.picture import Picture


def is_marked(path: str, max_megapixels: float) -> bool:
    """Whether its metadata says that it is one of our results."""
    runtime.prepare()

    from enhance.formats import codec

    with files.open_regular(path) as stream:
        return codec.is_marked(stream, max_megapixels)


def size_if_whole(path: str, max_megapixels: float) -> tuple[int, int] | None:
    try:
        if not (picture := _read(path, max_megapixels)):
            return None
    except (MemoryError, OSError):  # A file that we cannot read must not be replaced as damaged.
        return 0, 0
    is_damaged = any("damaged" in warning for warning in picture.warnings)
    return None if is_damaged else picture.frames[0].shown_size


def has_level(path: str, settings: RunSettings) -> bool:
    """Whether a file can be shown to hold nothing that the run's --metadata drops."""
    try:
        picture = _read(path, settings.max_megapixels)
    except (MemoryError, OSError, FileError):
        return False

    from enhance.batch.record import levels

    return bool(picture and levels.has(picture, settings.metadata, settings.web))


def has_metadata(path: str, max_megapixels: float) -> bool:
    """Whether a file holds tags, which shows that --strip did not make it."""
    picture = _read(path, max_megapixels)

    from enhance.batch.record import levels

    return bool(picture and levels.has_metadata(picture))


def have_same_pixels(one: str, other: str, max_megapixels: float) -> bool:
    def digests(path: str) -> list[bytes]:
        picture = _read(path, max_megapixels)
        return [files.digest([f.pixels.tobytes()]) for f in picture.frames] if picture else []

    return digests(one) == digests(other) != []


def _read(path: str, max_megapixels: float) -> Picture | None:
    runtime.prepare()

    from enhance.formats import codec
    from enhance.formats.picture import FormatError, Source

    try:
        with files.open_regular(path) as stream:
            return codec.read(Source(stream, max_megapixels))
    except FormatError:
        return None
