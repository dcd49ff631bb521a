"""Read the review page of an earlier run: its entries, and which rules file it saves to."""

import contextlib
import html
import json
import os
import re
from typing import NamedTuple

from enhance.batch.outcome import FileError
from enhance.batch.plan.patterns import relative_or_upward
from enhance.batch.system import files
from enhance.review import item
from enhance.review.entry import KINDS, FileEntry
from enhance.review.markup import as_attribute

_OUR_PAGE_START = re.compile(
    rb"<!doctype html>.*Content-Security-Policy.*<title>[^<]* enhance \w+( --check)?</title>",
    re.DOTALL,
)
_RULES_META_TAG = re.compile(rb"""<meta name="rules" content='([^']*)'>""")
# How many bytes of a page are read to recognize it, to find its rules file, and to list entries.
_HEAD_BYTES, _RULES_BYTES, _PAGE_BYTES = 2000, 50_000, 50_000_000
_READ_ERRORS = OSError, FileError, ValueError, TypeError, LookupError


class RulesNote(NamedTuple):
    """The <meta> tag in which a review page records the rules file that it saves to."""

    file: str  # relative to the page's folder
    digest: str  # a hash of the rules file's text; empty if it was missing or empty
    is_recorded: bool = False  # whether --update's database tracks which outputs the rules made

    def markup(self) -> str:
        return f"<meta name=\"rules\" content='{as_attribute(self)}'>"


def page_relative_path(page: str, path: str) -> str:
    """Make a path relative to the page's folder, which is how the page stores paths."""
    above, name = os.path.split(path)
    return os.path.join(
        relative_or_upward(os.path.dirname(page) or os.curdir, above or os.curdir), name
    )


def resolve_path(page: str, file: str) -> str:
    folder = os.path.dirname(page) or os.curdir
    is_outside = file.startswith(os.pardir + os.sep)
    return os.path.normpath(os.path.join(os.path.realpath(folder) if is_outside else folder, file))


def is_ours(page: str) -> bool:
    with contextlib.suppress(OSError, FileError), files.open_regular(page) as stream:
        return bool(_OUR_PAGE_START.match(stream.read(_HEAD_BYTES)))
    return False


def rules_note(page: str) -> RulesNote | None:
    with contextlib.suppress(*_READ_ERRORS), files.open_regular(page) as stream:
        if match := _RULES_META_TAG.search(stream.read(_RULES_BYTES)):
            file, digest, *rest = json.loads(html.unescape(match[1].decode()))
            return RulesNote(str(file), str(digest), any(rest))
    return None


def entries(page: str) -> dict[str, FileEntry]:
    """Read a page's entries, keyed by their `file`. Empty if the page is missing or not ours."""
    found = {}
    with contextlib.suppress(*_READ_ERRORS), files.open_regular(page) as stream:
        for line in stream.read(_PAGE_BYTES).decode().split("\n"):
            with contextlib.suppress(*_READ_ERRORS):
                if (entry := item.parse(line)) and entry.kind in KINDS:
                    item.estimated_bytes(entry)  # Raises for a damaged entry, which is skipped.
                    found[entry.file] = entry
    return found
