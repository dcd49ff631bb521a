"""A stamp is a file's size, times and inode. While it matches, the file is not read again."""

import os
import time

# File times are as coarse as 2 s, so a file this fresh can change again and keep its stamp.
_FRESH_NS = 2 * 10**9


def stamp(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


def stamp_of(path: str) -> str:
    try:
        return stamp(os.stat(path))
    except OSError:  # A program that watches the folder may have moved the file already.
        return ""


def source_stamp(status: os.stat_result) -> str:
    """The stamp to record of somebody else's file. A fresh file's is marked, and never matches."""
    return stamp(status) + " fresh" * (abs(time.time_ns() - status.st_ctime_ns) <= _FRESH_NS)
