"""Carry the pictures of earlier runs from the last page into the next.

A page has each entry on a line of its own, which starts with the run and the file that it shows.
"""

import contextlib
import html
import os
import re
from typing import NamedTuple
from urllib.parse import quote, unquote

from enhance.batch.outcome import FileError
from enhance.batch.plan.patterns import way_from
from enhance.batch.system import files

_LINE = re.compile(
    r'<li data-run="(\d{1,13})" data-file="([^"]*)"(?: data-pattern="[^"]*")?( .*</li>)\r?'
)
_HEAD = re.compile(
    rb"<!doctype html>.*Content-Security-Policy.*<title>[^<]* enhance \w+( --check)?</title>",
    re.DOTALL,
)
_LONGEST_HEAD, _LONGEST_PAGE = 2000, 50_000_000


class Line(NamedTuple):
    run: int  # when it started, in milliseconds since 1970
    file: str  # the picture's path from the page's folder, so that both can be moved together
    rest: str  # the markup after those attributes

    @property
    def is_card(self) -> bool:
        return '<div class="frame' in self.rest

    def markup(self, pattern: str = "") -> str:
        file = quote(self.file, errors="surrogatepass")
        pattern = pattern and f' data-pattern="{html.escape(pattern)}"'
        return f'<li data-run="{self.run}" data-file="{file}"{pattern}{self.rest}\n'


def file_of(page: str, path: str) -> str:
    above, name = os.path.split(path)
    return os.path.join(way_from(os.path.dirname(page) or os.curdir, above or os.curdir), name)


def path_of(page: str, file: str) -> str:
    folder = os.path.dirname(page) or os.curdir
    is_outside = file.startswith(os.pardir + os.sep)
    return os.path.normpath(os.path.join(os.path.realpath(folder) if is_outside else folder, file))


def is_ours(page: str) -> bool:
    with contextlib.suppress(OSError, FileError), files.open_regular(page) as stream:
        return bool(_HEAD.match(stream.read(_LONGEST_HEAD)))
    return False


def read(page: str) -> dict[str, Line]:
    """By file, in the page's order. A page that is missing, or not ours, has none."""
    with contextlib.suppress(OSError, FileError, ValueError), files.open_regular(page) as stream:
        found = map(_LINE.fullmatch, stream.read(_LONGEST_PAGE).decode().split("\n"))
        lines = (Line(int(m[1]), unquote(m[2], errors="surrogatepass"), m[3]) for m in found if m)
        return {line.file: line for line in lines}
    return {}
