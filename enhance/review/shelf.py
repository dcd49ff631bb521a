"""Keep the best of any number of entries in bounded memory."""

import heapq
from typing import TypeAlias

from enhance.review.entry import Entry

Rank: TypeAlias = tuple[int, float, int]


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
