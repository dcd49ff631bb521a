"""Warn of pictures in formats that cannot be read, such as camera raw; with --update, only once."""

import contextlib
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping

from enhance import catalog
from enhance.batch.destinations import Destination
from enhance.batch.outcome import RunError, first_named
from enhance.batch.system import paths


def format_name(path: str) -> str:
    return catalog.PASSED_OVER[catalog.extension(path)]


def way_out(files: Iterable[str], destination: Destination) -> str:
    """Return advice on what to do about files in unsupported formats."""
    copy = "copy them with --copy-rest, " * bool(destination.folder)
    pdfs = "; `enhance page` takes PDFs, with the pdf extra" * any(map(catalog.is_pdf, files))
    return f"convert such files to TIFF or JPEG, {copy}or leave them out with --exclude{pdfs}"


def warnings(unread: Mapping[str, str], destination: Destination, is_dry: bool) -> Iterator[str]:
    """Yield one warning for the `unread` files, which are mapped to their input folders.

    This opens the --update databases, so the run must have closed them.
    """
    new = []
    for home, group in itertools.groupby(unread, lambda p: destination.record_folder(unread[p])):
        files = list(group)
        new += files if home is None else _not_yet_warned_of(files, home, is_dry)
    if new:
        kinds = " and ".join(dict.fromkeys(map(format_name, new)))
        yield (
            f"{first_named(new)}: warning: not enhanced, as {kinds} cannot be read; "
            f"{way_out(new, destination)}"
        )


def _not_yet_warned_of(files: list[str], home: str, is_dry: bool) -> list[str]:
    """Return the files that no earlier run has warned of, and note them in the database."""
    from enhance.batch.record.database import Record

    new, resolve = [], paths.path_resolver()
    try:
        if not is_dry:
            os.makedirs(home, exist_ok=True)
        with contextlib.closing(Record(home, writable=not is_dry, durable=True)) as record:
            for path in files:
                key = paths.relative(resolve(path), os.path.realpath(home))
                with contextlib.suppress(OSError):  # A file that has gone needs no warning.
                    if not record.was_warned_of(key, status := os.stat(path)):
                        record.add_warned_of(key, status)
                        new.append(path)
    except (OSError, RunError):
        return files
    return new
