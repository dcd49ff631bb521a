"""Tell whether some program still has a file open for writing. Only Linux can say."""

import contextlib
import functools
import os
import signal
import sys

# These refuse a lease whenever their server has granted none, so a refusal there means nothing.
_SHARES = ("nfs", "cifs", "smb")


def is_being_written(path: str) -> bool:
    """The kernel refuses a read lease on such a file. It answers only the file's owner and root."""
    if sys.platform != "linux":
        return False

    import fcntl

    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            # A writer that arrives during the lease would send SIGIO, which ends a process.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            return not _file_system(os.fstat(descriptor).st_dev).startswith(_SHARES)
        finally:
            os.close(descriptor)  # Closing ends the lease.
    return False


@functools.cache
def _file_system(device: int) -> str:
    number = f"{os.major(device)}:{os.minor(device)}"
    with contextlib.suppress(OSError), open("/proc/self/mountinfo", errors="replace") as mounts:
        for fields in map(str.split, mounts):
            if fields[2] == number:
                return fields[fields.index("-") + 1]
    return ""
