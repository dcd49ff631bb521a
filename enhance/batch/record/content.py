"""Look inside a file when the record cannot answer. The codecs load only then."""

from enhance.batch.system import files, runtime


def is_marked(path: str, max_megapixels: float) -> bool:
    """Whether its metadata says that it is one of our results."""
    runtime.prepare()

    from enhance.formats import codec

    with files.open_regular(path) as stream:
        return codec.is_marked(stream, max_megapixels)


def size_if_whole(path: str, max_megapixels: float) -> tuple[int, int] | None:
    runtime.prepare()

    from enhance.formats import codec
    from enhance.formats.picture import FormatError, Source

    try:
        with files.open_regular(path) as stream:
            picture = codec.read(Source(stream, max_megapixels))
    except FormatError:
        return None
    except (MemoryError, OSError):  # A file that we cannot read must not be replaced as damaged.
        return 0, 0
    is_damaged = any("damaged" in warning for warning in picture.warnings)
    return None if is_damaged else picture.frames[0].shown_size
