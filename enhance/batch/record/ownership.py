"""Tell a file that we wrote from one that the user put in its place.

The digest of an enhanced picture proves that it is ours. A plain copy has its source's digest, so
only the file's own times can tell it from the original that was moved there.
"""

import contextlib
import os

from enhance.batch.outcome import FileError
from enhance.batch.record.database import Row
from enhance.batch.record.stamps import stamp
from enhance.batch.system import files
from enhance.batch.task import Result

_SECOND = 10**9


def receipt(output: os.stat_result, source: os.stat_result) -> str:
    """What to record of a file that we have just written, to know it again.

    Its modification time and the source's are enough, and survive archiving. Where the two are the
    same, as with --preserve, the file's whole stamp is recorded instead.
    """
    own, original = output.st_mtime_ns, source.st_mtime_ns
    return stamp(output) if original in _restored(own) else f"{own} {original}"


def matches_receipt(row: Row, output: os.stat_result) -> bool:
    if len(times := row.receipt.split()) == 2:
        return output.st_mtime_ns in _restored(int(times[0]))
    return row.receipt == stamp(output)


def is_ours(row: Row, output: os.stat_result, digest: bytes) -> bool:
    is_copy = row.output_digest == row.source_digest
    return digest == row.output_digest and (not is_copy or matches_receipt(row, output))


def is_users_copy(row: Row | None, path: str, result: Result) -> bool:
    """Whether a result is a plain copy, and a file that we did not write already has its bytes."""
    with contextlib.suppress(OSError, FileError):
        if result.output_digest == result.source_digest:
            is_ours = row and matches_receipt(row, os.stat(path))
            return not is_ours and files.digest_of(path) == result.output_digest
    return False


def is_moved_source(row: Row, path: str) -> bool:
    """Whether the file at an output's path is the original that the output was once made from."""
    output, digest = os.stat(path), files.digest_of(path)
    if digest != row.source_digest or is_ours(row, output, digest):
        return False
    time, inode = str(output.st_mtime_ns), str(output.st_ino)
    was_moved = row.receipt.split()[1:] == [time] or row.source_stamp.split()[1:4:2] == [
        time,
        inode,
    ]
    return digest != row.output_digest or row.kept or was_moved


def _restored(time: int) -> tuple[int, int]:
    """A time as it may come out of an archive, which can keep whole seconds only."""
    return time, time - time % _SECOND
