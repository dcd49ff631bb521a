"""Advice that only a whole run's outcomes can give."""

import collections
import contextlib
import os
import re
from collections.abc import Iterator

from enhance.batch.outcome import FileError, Outcome, Status
from enhance.batch.system import files
from enhance.formats import catalog
from enhance.methods.auto import findings

# Among good pictures fewer than one in twenty change, so this share is no chance.
_SHARE, _LEAST, _MOST_NAMED = 0.3, 3, 3

_MOST_COPIES_NAMED, _SEARCHED_BYTES = 20, 1 << 20
# Coordinates as XMP, JSON (Google's and exiftool's), GPX, KML, TCX and drones' subtitles give them.
_COORDINATES = re.compile(
    rb"""(?:latitude(?:degrees)?|gpscoordinates|gpsposition|\blat|\bcoordinates)"""
    rb"""["'\s]*[:=>]["'\s\[]*[-+]?0*(?:[1-9]|0[.,]0*[1-9])"""
)
_MOVIE = re.compile(rb".{4}(ftyp(?!M4[AB])|moov|mdat|wide)", re.DOTALL)  # MP4 and QuickTime


class FolderAdvice:
    """Point to folders in which `auto` has probably left faulty pictures."""

    def __init__(self) -> None:
        self._faulty, self._left = collections.Counter[str](), collections.Counter[str]()

    def add(self, outcome: Outcome) -> None:
        """Called once for each picture."""
        found = outcome.fit.get("found") if outcome.fit and not outcome.rule else None
        if isinstance(found, dict) and not findings.is_exempt(found):
            counts = self._faulty if outcome.changed else self._left
            counts[os.path.dirname(outcome.input) or os.curdir] += 1

    def lines(self) -> Iterator[str]:
        totals = self._faulty + self._left
        doubtful = [
            folder
            for folder, count in self._faulty.most_common()
            if self._left[folder] and count >= max(_LEAST, _SHARE * totals[folder])
        ]
        for folder in doubtful[:_MOST_NAMED]:
            yield (
                f"{folder}: {self._faulty[folder]} of {totals[folder]} pictures were faulty; "
                "if the others are too, run it with --sensitivity always"
            )
        if more := doubtful[_MOST_NAMED:]:
            yield f"likewise in {len(more)} more {'folders' if more[1:] else 'folder'}"


class PositionAdvice:
    """Resized pictures are mostly made to be published, where a position may be unwelcome."""

    def __init__(self) -> None:
        self._count, self._last = 0, ""

    def add(self, outcome: Outcome) -> None:
        if outcome.has_position and outcome.status is Status.WRITTEN:
            self._count += outcome.input != self._last
            self._last = outcome.input

    def lines(self) -> Iterator[str]:
        if self._count:
            others = f" and {self._count - 1:,} more" * (self._count > 1)
            yield (
                f"{self._last}{others}: warning: the resized copies tell where they were taken; "
                "give --web or --metadata no-location to drop that, or --metadata all to keep it"
            )


class CopyAdvice:
    """--copy-rest filters nothing, so its copies may tell what the pictures no longer do."""

    def __init__(self) -> None:
        self._copies: list[str] = []
        self._has_news = False  # A run that writes nothing should not cause a mail from cron.

    def add(self, outcome: Outcome) -> None:
        self._has_news |= outcome.status in (Status.WRITTEN, Status.PLANNED)
        if not outcome.name and outcome.status not in (Status.FAILED, Status.REMOVED):
            self._copies.append(outcome.input)

    def lines(self) -> Iterator[str]:
        if self._has_news and (named := sorted(filter(_may_tell_place, self._copies))):
            more = len(named[_MOST_COPIES_NAMED:])
            yield (
                ", ".join(named[:_MOST_COPIES_NAMED])
                + f" and {more:,} more" * bool(more)
                + ": warning: --copy-rest keeps all metadata, and there may be a position in it; "
                "leave such files out with --exclude"
            )


def _may_tell_place(path: str) -> bool:
    """Whether it is a picture under another name, camera raw, a video, or text with coordinates."""
    if catalog.extension(path) in catalog.UNREAD:
        return True
    with contextlib.suppress(OSError, FileError), files.open_regular(path) as file:
        head = file.read(catalog.SIGNATURE_SIZE)
        if catalog.identify(head) or catalog.is_raw(head) or _MOVIE.match(head):
            return True
        text = (head + file.read(_SEARCHED_BYTES)).replace(b"\0", b"")  # UTF-16 pads with zeros.
        return bool(_COORDINATES.search(text.lower()))
    return False
