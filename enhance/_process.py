"""Whether this process is ours to tune. It is for the command, and not for a library's caller."""

import contextlib
from collections.abc import Iterator

is_owned = False


@contextlib.contextmanager
def owned() -> Iterator[None]:
    global is_owned
    before, is_owned = is_owned, True
    try:
        yield
    finally:
        is_owned = before
