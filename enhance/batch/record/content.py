"""What a file itself can tell where the record cannot. The codecs load only if it is asked."""

from enhance.batch.job import Job
from enhance.batch.system import files, runtime


def is_marked(path: str, job: Job) -> bool:
    """Whether it says that it is a result of ours."""
    runtime.prepare()

    from enhance.formats import codec

    with files.open_regular(path) as stream:
        return codec.is_marked(stream, job.max_megapixels)


def size_if_whole(path: str, job: Job) -> tuple[int, int] | None:
    runtime.prepare()

    from enhance.formats import codec
    from enhance.formats.picture import FormatError, Source

    try:
        with files.open_regular(path) as stream:
            picture = codec.read(Source(stream, job.max_megapixels))
    except FormatError:
        return None
    except (MemoryError, OSError):  # What cannot be looked at is not thrown away.
        return 0, 0
    is_damaged = any("damaged" in warning for warning in picture.warnings)
    return None if is_damaged else picture.frames[0].shown_size
