"""The pictures of the review page: which are shown, in what order, and those of earlier runs."""

import heapq
import itertools
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

from enhance.batch.plan.patterns import literal
from enhance.batch.system import paths, runtime
from enhance.review import earlier
from enhance.review.earlier import Line
from enhance.review.entry import Entry
from enhance.review.markup import RulesFile, as_value

_MOST_CARDS, _BUDGET = 300, 14_000_000


Rank: TypeAlias = tuple[int, float, int]


class Gallery:
    """`path` is the page's. With `rules`, each picture gets its choices."""

    def __init__(self, path: str, rules: RulesFile | None, keeps_earlier: bool, threads: int):
        self._path, self._rules, self._threads = path, rules, threads
        self._run = time.time_ns() // 1_000_000
        self._earlier = earlier.read(path) if keeps_earlier else {}
        # Changed pictures and those left alone take turns, so that neither crowds the other out.
        self._shelves = {kind: Shelf(_MOST_CARDS, _BUDGET) for kind in ("changed", "alone")}
        self._room, self._cards = _BUDGET - 2 * len(rules.text if rules else ""), 0
        self.dropped = 0

    def add(self, entry: Entry) -> list[Entry]:
        """Returns the entries that will have no thumbnail."""
        if self._earlier and entry.kind != "skipped":
            self._earlier.pop(earlier.file_of(self._path, entry.source), None)
        if not entry.preview:
            return [entry]
        dropped = self._shelves[entry.kind].add(entry.rank, entry)
        self.dropped += len(dropped)
        return dropped

    def cards(self) -> tuple[str, list[Entry]]:
        """This run's cards with the most doubtful first, and the entries that did not fit."""
        turns = itertools.zip_longest(*(shelf.best_first() for shelf in self._shelves.values()))
        waiting, shown = [entry for turn in turns for entry in turn if entry], {}
        if waiting:
            runtime.prepare()
        pool = ThreadPoolExecutor(self._threads)
        try:
            for entry, card in zip(waiting, pool.map(self._card, waiting), strict=True):
                if not self._takes(card, is_card=True):
                    break
                shown[entry.rank] = card
        finally:
            pool.shutdown(cancel_futures=True)
        self.dropped += len(waiting) - len(shown)
        return "".join(shown[rank] for rank in sorted(shown, reverse=True)), waiting[len(shown) :]

    def row(self, entry: Entry) -> str:
        """Later pages repeat the row of a picture that was changed, or that had a warning."""
        is_notable = entry.kind == "changed" or (entry.warned and entry.kind != "failed")
        return self._line(entry).markup() if is_notable else f"<li{entry.html()}\n"

    def earlier_runs(self) -> Iterator[tuple[str, str, str]]:
        """Each run's time, cards and rows, the newest first, while there is room."""
        lines = sorted(self._earlier.values(), key=lambda line: -line.run)
        for run, of_run in itertools.groupby(lines, lambda line: line.run):
            cards, rows = list[str](), list[str]()
            for line in of_run:
                markup = self._with_pattern(line)
                is_gone = paths.is_gone(earlier.path_of(self._path, line.file))
                if not is_gone and self._takes(markup, line.is_card):
                    (cards if line.is_card else rows).append(markup)
            if cards or rows:
                started = time.strftime("%Y-%m-%d %H:%M", time.localtime(run / 1000))
                yield started, "".join(cards), "".join(rows)

    def _takes(self, markup: str, is_card: bool) -> bool:
        self._room -= len(markup.encode(errors="replace"))
        self._cards += is_card
        return self._room >= 0 and not (is_card and self._cards > _MOST_CARDS)

    def _card(self, entry: Entry) -> str:
        if not (self._rules and os.path.isfile(entry.source)):  # No rule can name a pipe.
            return self._line(entry).markup()

        from enhance.review import choices  # It loads OpenCV, which a run may not have needed.

        offered = choices.markup(entry, self._rules, f"{self._run}-{entry.number}")
        return self._with_pattern(self._line(entry, offered))

    def _line(self, entry: Entry, offered: str = "") -> Line:
        file = earlier.file_of(self._path, entry.source) if self._path else ""
        return Line(self._run, file, entry.html(offered))

    def _with_pattern(self, line: Line) -> str:
        """A pattern starts at the rules file's folder, which may differ from run to run."""
        if not (self._rules and '<div class="choices"' in line.rest):
            return line.markup()
        folder = os.path.dirname(self._rules.path) or os.curdir
        return line.markup(as_value(literal(folder, earlier.path_of(self._path, line.file))))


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
        weight, dropped = entry.weight, []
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
