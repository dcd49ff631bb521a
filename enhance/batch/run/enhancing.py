"""Fit a method to a decoded picture, and apply that fit to it at any size."""

from typing import NamedTuple

from enhance.batch.job import Fitted
from enhance.formats.picture import Frame, Picture
from enhance.formats.samples import Working
from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit
from enhance.methods.settings import Method


class Enhancement(NamedTuple):
    fits: list[Fitted]  # one for each of `groups`

    @property
    def changes(self) -> bool:
        return not all(each.transform.needless for each in self.fits)

    @property
    def is_gentle(self) -> bool:
        return all(each.transform.is_gentle() for each in self.fits)

    def report(self) -> dict[str, object]:
        reports = [each.transform.report() for each in self.fits]
        return reports[0] if len(reports) == 1 else {"pages": reports}

    def apply(self, picture: Picture, strength: float, threads: int) -> None:
        for group, (transform, span, _) in zip(groups(picture), self.fits, strict=True):
            for frame in () if transform.needless else group:
                working = Working(frame, span)
                result = transform.apply(working.pixels, strength, threads, working.is_spare)
                frame.pixels = working.restore(result)


def measure(picture: Picture, method: Method, given: Fitted | None, threads: int) -> Enhancement:
    return Enhancement([given or fit_group(group, method, threads) for group in groups(picture)])


def fit_group(group: list[Frame], method: Method, threads: int) -> Fitted:
    first = Working(group[0])
    frames = [first.pixels, *(Working(frame, first.span).pixels for frame in group[1:])]
    return Fitted(fit(method, Scene(frames, threads)), first.span)


def groups(picture: Picture) -> list[list[Frame]]:
    """The frames that share a fit: all of an animation, so it does not flicker; else each page."""
    if picture.plays is not None:
        return [picture.frames]
    return [[frame] for frame in picture.frames if not frame.is_mask] or [picture.frames]
