"""Decode a source, and explain what goes wrong."""

import contextlib
import io
from collections.abc import Callable, Iterator

from enhance.batch.outcome import FileError, cause
from enhance.batch.system import files
from enhance.formats import catalog, codec
from enhance.formats.picture import FormatError, Picture, Source


def read(
    path: str,
    data: bytes | None,
    max_megapixels: float,
    reserve: Callable[[int], None] = lambda size: None,
    reduction: Callable[[int, int], int] | None = None,
) -> tuple[Picture, bytes]:
    """Decode a file, or a pipe's `data`. A `reduction` of its size serves only for measuring."""
    with files.open_regular(path) if data is None else io.BytesIO(data) as stream:
        source = Source(stream, max_megapixels, reserve, extension=catalog.extension(path))
        source.reduction = reduction
        return codec.read(source), source.data


@contextlib.contextmanager
def explained(workers: int = 1) -> Iterator[None]:
    """Turn any failure into a FileError that gives its cause."""
    try:
        yield
    except (FileError, FormatError, OSError) as error:
        raise FileError(cause(error)) from error
    except MemoryError:
        raise FileError(
            "not enough memory" + "; try fewer workers with -j" * (workers > 1)
        ) from None
    except Exception as error:  # A fault of ours must not stop the other files either.
        words = " ".join(str(error).split())
        raise FileError(f"unexpected {type(error).__name__}: {words}") from error
