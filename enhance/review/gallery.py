"""The review page's cards (entries with thumbnails): which pictures get one, and in what order."""

import collections
import functools
import heapq
import itertools
import math
import os
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

from enhance.batch.plan.patterns import literal
from enhance.batch.record.recipe import recipe
from enhance.batch.system import files, paths, runtime
from enhance.review import earlier, item
from enhance.review.choices import RulesFile
from enhance.review.entry import FileEntry, Rank

_MAX_CARDS, _MAX_BYTES = 300, 13_000_000
_MAX_PREVIEWED = 24  # cards that get a preview of each choice
_BROWSER_EXTENSIONS = (".jpg", ".jpeg", ".jfif", ".png", ".webp", ".avif", ".gif", ".bmp")


class Gallery:
    """Collects the cards for the page at `path`. With `rules`, each card offers choices."""

    def __init__(self, path: str, rules: RulesFile | None) -> None:
        self._path, self._rules = path, rules
        self._by_kind = {kind: BoundedList(_MAX_CARDS, _MAX_BYTES) for kind in ("changed", "alone")}
        self._folder_from_page = functools.cache(
            lambda folder: earlier.page_relative_path(path, os.path.join(folder, ""))
        )

    def with_paths(self, entry: FileEntry) -> FileEntry:
        """Fill in the entry's paths, relative to the page, and the name of the choice in effect."""
        viewable = (each for each in entry.outputs if _is_viewable(each.path))
        best = max(viewable, key=lambda output: math.prod(output.size or [0]), default=None)
        rules = self._rules if entry.is_picture else None
        return entry._replace(
            origin=entry.origin and self._relative_to_page(entry.origin),
            file=self._relative_to_page(entry.name),
            result=self._relative_to_page(best.path) if best else "",
            made_by=rules.choice_of(rules.applied(entry.name)) if rules else "",
        )

    def add(self, entry: FileEntry) -> list[FileEntry]:
        """Add an entry to the gallery. Return the entries that get no card as a result."""
        if "before" in entry.pictures and entry.kind in self._by_kind:
            return self._by_kind[entry.kind].add(entry.rank, entry)
        return [entry]

    def cards(self, may_preview: bool) -> tuple[dict[int, str], list[FileEntry], int]:
        """Render the cards, as far as they fit in the page.

        Returns their HTML by run, the entries that did not fit, and how many pictures got no card.
        """
        waiting, room, shown = self._interleaved(), _MAX_BYTES, dict[Rank, str]()
        first, later = waiting[:_MAX_PREVIEWED], waiting[_MAX_PREVIEWED:_MAX_CARDS]
        for entry in [*self._with_previews(first, may_preview), *map(_without_previews, later)]:
            card = self.markup(entry)
            if (room := room - len(card.encode(errors="replace"))) < 0:
                break
            shown[entry.rank] = card
        dropped = sum(each.dropped for each in self._by_kind.values()) + len(waiting) - len(shown)
        runs = itertools.groupby(sorted(shown, reverse=True), lambda rank: rank[0])
        by_run = {run: "".join(shown[rank] for rank in ranks) for run, ranks in runs}
        return by_run, waiting[len(shown) :], dropped

    def markup(self, entry: FileEntry) -> str:
        path = earlier.resolve_path(self._path, entry.file)
        # A rule can only name a real file, so a piped picture is offered no choices.
        if not (self._rules and entry.is_picture and os.path.isfile(path)):
            return item.markup(entry)
        treatment = self._rules.treatment_for(path)
        in_force = self._rules.choice_of(treatment)
        # "Gentler" is the default at half strength, so it does nothing if the default did nothing.
        is_left = (entry.kind, entry.made_by) == ("alone", "default")
        has_separate_result = entry.kind == "changed" and entry.result != entry.file
        state = {
            "pattern": literal(os.path.dirname(self._rules.path) or os.curdir, path),
            "inForce": in_force,
            "idle": sorted({*entry.idle, *["gentler"] * is_left} - {in_force}),
            "madeBy": entry.made_by,
            # In place, the result has overwritten the original, so there is no file to link to.
            "before": self._url(entry.file) if entry.kind == "alone" or has_separate_result else "",
            "after": self._url(entry.result) if entry.kind == "changed" else "",
        }
        return item.markup(entry, treatment.rule, state)

    def _relative_to_page(self, path: str) -> str:
        folder, name = os.path.split(path)
        return os.path.join(self._folder_from_page(folder), name)

    def _interleaved(self) -> list[FileEntry]:
        """List each run's changed and unchanged pictures alternately, so both kinds get cards."""
        ordered = []
        for candidates in self._by_kind.values():
            turns = collections.Counter[int]()
            for entry in candidates.best_first():
                turns[entry.run] += 1
                ordered.append((-entry.run, turns[entry.run], entry))
        return [entry for *_, entry in sorted(ordered, key=lambda each: each[:2])]

    def _with_previews(self, entries: list[FileEntry], may_make: bool) -> list[FileEntry]:
        """Add a preview of each choice, reusing the previous page's if its choices are the same."""
        if not (rules := self._rules):
            return entries
        recipes = (recipe(each, rules.settings) for each in rules.treatments.values())
        digest = files.digest([*recipes, repr(rules.settings.sizes).encode()]).hex()[:16]
        entries = [e if e.previewed == digest else _without_previews(e) for e in entries]
        if not may_make or all(each.previewed or not each.origin for each in entries):
            return entries
        runtime.prepare()

        # Imported late: previews need OpenCV, which a run with nothing to do never loads.
        from enhance.review.previews import Previewer

        previewer = Previewer(rules.treatments, rules.settings)

        def previewed(entry: FileEntry) -> FileEntry:
            if entry.previewed or not entry.origin:
                return entry
            pictures, idle = previewer.of(
                earlier.resolve_path(self._path, entry.origin), entry.made_by
            )
            pictures = {**entry.pictures, **pictures}
            return entry._replace(pictures=pictures, idle=idle, previewed=digest)

        with ThreadPoolExecutor(rules.settings.jobs) as pool:
            return list(pool.map(previewed, entries))

    def _url(self, file: str) -> str:
        """A file's URL relative to the page. Empty unless a browser can show the file."""
        path = earlier.resolve_path(self._path, file)
        if not (_is_viewable(file) and os.path.isfile(path)) or os.path.isabs(file):
            return ""
        return quote(os.fsencode(paths.slashed(file)))


def _without_previews(entry: FileEntry) -> FileEntry:
    pair = {name: jpeg for name, jpeg in entry.pictures.items() if name in ("before", "after")}
    return entry._replace(pictures=pair, idle=(), previewed="")


def _is_viewable(path: str) -> bool:
    return path.lower().endswith(_BROWSER_EXTENSIONS)


class BoundedList:
    """Keeps the highest-ranked entries, up to a maximum count and a maximum size in bytes."""

    def __init__(self, max_count: int, max_bytes: int) -> None:
        self.dropped = 0
        self._max_count, self._room = max_count, max_bytes
        self._heap: list[tuple[Rank, int, FileEntry]] = []
        self._highest_dropped: Rank | None = None  # No entry of a lower rank is accepted.

    def add(self, rank: Rank, entry: FileEntry) -> list[FileEntry]:
        """Add an entry, and return the entries that were dropped for lack of room."""
        if self._highest_dropped and rank < self._highest_dropped:
            self.dropped += 1
            return [entry]
        size, dropped = item.estimated_bytes(entry), []
        heapq.heappush(self._heap, (rank, size, entry))
        self._room -= size
        while self._room < 0 or len(self._heap) > self._max_count:
            self._highest_dropped, size, entry = heapq.heappop(self._heap)
            self._room += size
            dropped.append(entry)
        self.dropped += len(dropped)
        return dropped

    def best_first(self) -> list[FileEntry]:
        return [entry for *_, entry in sorted(self._heap, reverse=True)]
