"""Tell the light on a series' still background from the things that come and go in front of it."""

import itertools
from collections.abc import Sequence

import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.series import tiles

STAY = 12  # frames; what stays longer is a part of the scene
_REACHES = (STAY, 3, 1)  # Under changing weather, only near frames show the same empty scene.
_BUSY = 3  # A thing stands out of steady traffic if it moves so many times as much light.


class Background:
    """Each of `signals` has a frame's logarithms of B, G, R, luma and contrast, over all of it.

    A frame without a grid is taken as it is, with nothing passing.
    """

    def __init__(self, signals: Array, grids: Sequence[Array | None]) -> None:
        self.grids = grids
        self.passing: dict[int, Array] = {}  # the tiles that a passing thing covers, by frame
        self._signals = signals
        self._links = {
            index: tiles.compare(*pair)
            for index in range(1, len(grids))
            if (pair := self._pair(index - 1, index))
        }
        rough = self._light()
        for has_grid, run in itertools.groupby(range(len(grids)), lambda i: grids[i] is not None):
            if has_grid:
                self._find_passing(list(run), rough)
        # The signals as the background alone has moved them. Only their differences have meaning.
        self.light = self._light()

    def compare(self, earlier: int, later: int) -> tiles.Comparison | None:
        """None unless both frames have a grid."""
        if later == earlier + 1:
            return self._links.get(later)
        pair = self._pair(earlier, later)
        return tiles.compare(*pair) if pair else None

    def _pair(self, earlier: int, later: int) -> tuple[Array, Array] | None:
        before, after = self.grids[earlier], self.grids[later]
        return None if before is None or after is None else (before, after)

    def _light(self) -> Array:
        errors = np.zeros_like(self._signals)
        for index, (is_alike, changed, *_) in self._links.items():
            changed = changed | self.passing.get(index - 1, False) | self.passing.get(index, False)
            if is_alike and changed.any() and (pair := self._pair(index - 1, index)):
                before, after = (tiles.signals(grid, tiles.still(changed)) for grid in pair)
                errors[index] = self._signals[index] - self._signals[index - 1] - (after - before)
        return np.asarray(self._signals - errors.cumsum(axis=0))

    def _find_passing(self, run: list[int], light: Array) -> None:
        """Compare each frame with the median of those around it, which shows the empty scene."""
        if len(run) < 3:
            return
        grids = [grid[:3] for index in run if (grid := self.grids[index]) is not None]
        gains = np.exp(light[run, :3, None] - light[run[0], :3, None]).astype(np.float32)
        seen = []
        for at, grid in enumerate(grids):
            for reach in _REACHES:
                near = _around(at, reach, len(run))
                levelled = np.array(grids[near], np.float32) / gains[near]
                found = tiles.compare(_middle(levelled) * _middle(gains[near]), grid)
                if found.burden or not found.unrest:
                    break
            seen.append(found)
        burdens = np.array([each.burden for each in seen])
        usual = np.array([burdens[_around(at, STAY, len(run))].min() for at in range(len(run))])
        busy = np.flatnonzero(burdens > _BUSY * usual)
        for stay in np.split(busy, np.flatnonzero(np.diff(busy) > 1) + 1) if len(busy) else ():
            # A thing comes or goes from one frame to the next, which a drift of the light does not.
            links = (self._links.get(i) for i in range(run[stay[0]], run[stay[-1]] + 2))
            if any(link and link.burden for link in links):
                self.passing |= {run[at]: seen[at].changed for at in stay}


def _around(at: int, reach: int, count: int) -> slice:
    """So many places on each side, or more on one where the other ends."""
    start = max(min(at - reach, count - 2 * reach - 1), 0)
    return slice(start, start + 2 * reach + 1)


def _middle(values: Array) -> Array:
    return np.asarray(np.sort(values, axis=0)[len(values) // 2])
