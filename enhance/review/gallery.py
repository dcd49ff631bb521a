"""The pictures of the review page: which get a card, in what order, and what each is shown with."""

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
from enhance.review.entry import Entry, Output, Rank

_MOST_CARDS, _MOST_PREVIEWED, _BUDGET = 300, 24, 13_000_000
_SHOWN_BY_BROWSERS = (".jpg", ".jpeg", ".jfif", ".png", ".webp", ".avif", ".gif", ".bmp")


class Gallery:
    """`path` is the page's. With `rules`, each picture can be given a choice."""

    def __init__(self, path: str, rules: RulesFile | None) -> None:
        self._path, self._rules = path, rules
        self._shelves = {kind: Shelf(_MOST_CARDS, _BUDGET) for kind in ("changed", "alone")}
        self._way_to = functools.cache(
            lambda folder: earlier.file_of(path, os.path.join(folder, ""))
        )
        self.dropped = 0

    def placed(self, entry: Entry) -> Entry:
        """An entry of this run, with its paths from the page and the choice that it was given."""
        if not self._path:
            return entry
        viewable = (each for each in entry.outputs if _is_viewable(each.path))
        best = max(viewable, key=_area, default=None)
        rules = self._rules if entry.is_picture else None
        return entry._replace(
            origin=entry.origin and self._file_of(entry.origin),
            file=self._file_of(entry.name),
            result=self._file_of(best.path) if best else "",
            made_by=rules.choice_of(rules.applied(entry.name)) if rules else "",
        )

    def add(self, entry: Entry) -> list[Entry]:
        """Returns the entries that will have no card."""
        if not ("before" in entry.pictures and entry.kind in self._shelves):
            return [entry]
        dropped = self._shelves[entry.kind].add(entry.rank, entry)
        self.dropped += len(dropped)
        return dropped

    def cards(self, may_preview: bool) -> tuple[dict[int, str], list[Entry]]:
        """The cards of each run, and the entries that did not fit. Previews take seconds."""
        waiting, room, shown = self._by_turns(), _BUDGET, dict[Rank, str]()
        first, later = waiting[:_MOST_PREVIEWED], waiting[_MOST_PREVIEWED:_MOST_CARDS]
        for entry in [*self._with_previews(first, may_preview), *map(_without_previews, later)]:
            card = self.markup(entry)
            if (room := room - len(card.encode(errors="replace"))) < 0:
                break
            shown[entry.rank] = card
        self.dropped += len(waiting) - len(shown)
        runs = itertools.groupby(sorted(shown, reverse=True), lambda rank: rank[0])
        by_run = {run: "".join(shown[rank] for rank in ranks) for run, ranks in runs}
        return by_run, waiting[len(shown) :]

    def markup(self, entry: Entry) -> str:
        path = earlier.path_of(self._path, entry.file)
        if not (self._rules and entry.is_picture and os.path.isfile(path)):  # No rule names a pipe.
            return item.markup(entry)
        treatment = self._rules.treatment_for(path)
        in_force = self._rules.choice_of(treatment)
        is_left = (entry.kind, entry.made_by) == ("alone", "default")  # Half of nothing is nothing.
        state = {
            "pattern": literal(os.path.dirname(self._rules.path) or os.curdir, path),
            "inForce": in_force,
            "idle": sorted({*entry.idle, *["gentler"] * is_left} - {in_force}),
            "madeBy": entry.made_by,
            # In place, the file no longer holds what came before.
            "before": self._address(entry.file) if self._is_original(entry) else "",
            "after": self._address(entry.result) if entry.kind == "changed" else "",
        }
        return item.markup(entry, treatment.rule, state)

    def _file_of(self, path: str) -> str:
        folder, name = os.path.split(path)
        return os.path.join(self._way_to(folder), name)

    def _by_turns(self) -> list[Entry]:
        """Within a run, changed pictures and those left alone alternate, so that both get cards."""
        places = []
        for shelf in self._shelves.values():
            turns = collections.Counter[int]()
            for entry in shelf.best_first():
                turns[entry.run] += 1
                places.append((-entry.run, turns[entry.run], entry))
        return [entry for *_, entry in sorted(places, key=lambda place: place[:2])]

    def _with_previews(self, entries: list[Entry], may_make: bool) -> list[Entry]:
        """An entry keeps the previews of an earlier page while each choice means the same."""
        if not (rules := self._rules):
            return entries
        recipes = (recipe(each, rules.settings) for each in rules.treatments.values())
        digest = files.digest([*recipes, repr(rules.settings.sizes).encode()]).hex()[:16]
        entries = [e if e.previewed == digest else _without_previews(e) for e in entries]
        if not may_make or all(each.previewed or not each.origin for each in entries):
            return entries
        runtime.prepare()

        # Previews need OpenCV, which an idle run never loads.
        from enhance.review.previews import Previewer

        previewer = Previewer(rules.treatments, rules.settings)

        def previewed(entry: Entry) -> Entry:
            if entry.previewed or not entry.origin:
                return entry
            pictures, idle = previewer.of(earlier.path_of(self._path, entry.origin), entry.made_by)
            return entry._replace(
                pictures={**entry.pictures, **pictures}, idle=idle, previewed=digest
            )

        pool = ThreadPoolExecutor(rules.settings.jobs)
        try:
            return list(pool.map(previewed, entries))
        finally:
            pool.shutdown(cancel_futures=True)

    @staticmethod
    def _is_original(entry: Entry) -> bool:
        return entry.kind == "alone" or (entry.kind == "changed" and entry.result != entry.file)

    def _address(self, file: str) -> str:
        """Relative to the page. Empty unless a browser can show that file."""
        path = earlier.path_of(self._path, file)
        if not (_is_viewable(file) and os.path.isfile(path)) or os.path.isabs(file):
            return ""
        return quote(os.fsencode(paths.slashed(file)))


def _without_previews(entry: Entry) -> Entry:
    pair = {name: jpeg for name, jpeg in entry.pictures.items() if name in ("before", "after")}
    return entry._replace(pictures=pair, idle=(), previewed="")


def _is_viewable(path: str) -> bool:
    return path.lower().endswith(_SHOWN_BY_BROWSERS)


def _area(output: Output) -> int:
    return math.prod(output.size or [0])


class Shelf:
    """The entries of the highest rank that fit a count and a budget of bytes."""

    def __init__(self, most: int, budget: int) -> None:
        self.dropped = 0
        self._most, self._room = most, budget
        self._heap: list[tuple[Rank, int, Entry]] = []
        self._bar: Rank | None = None  # Nothing below a dropped entry may take its room.

    def add(self, rank: Rank, entry: Entry) -> list[Entry]:
        """Returns those for which there is no room now."""
        if self._bar and rank < self._bar:
            self.dropped += 1
            return [entry]
        weight, dropped = item.weight(entry), []
        heapq.heappush(self._heap, (rank, weight, entry))
        self._room -= weight
        while self._room < 0 or len(self._heap) > self._most:
            self._bar, weight, entry = heapq.heappop(self._heap)
            self._room += weight
            dropped.append(entry)
        self.dropped += len(dropped)
        return dropped

    def best_first(self) -> list[Entry]:
        return [entry for *_, entry in sorted(self._heap, reverse=True)]
