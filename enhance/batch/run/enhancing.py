"""Fit a method to a decoded picture, and apply that fit to it at any size."""

from typing import NamedTuple

import numpy as np

from enhance.batch.job import Fitted
from enhance.formats import pixels as px
from enhance.formats.picture import Frame, Picture, Pixels, Span
from enhance.formats.resizing import resize
from enhance.formats.samples import Working, grouping, ranges
from enhance.formats.samples.grouping import groups
from enhance.methods.auto.correction import Needless
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Report, Unchanged
from enhance.methods.fitting import fit
from enhance.methods.settings import Auto, Method

__all__ = ["Enhancement", "fit_group", "groups", "measure"]


class Rescaled(Unchanged):
    """`auto`'s fit of a picture whose only fault was its range, which its span mends."""

    def report(self) -> Report:
        tones = {"black": [0.0] * 3, "white": [1.0] * 3, "shadow_gain": [1.0] * 3, "contrast": 1.0}
        steps = dict.fromkeys(("red_from_green", "stops", "denoise", "local"), 0.0)
        return {
            "found": {"narrow_range": 1.0},
            "changed": True,
            **tones,
            "saturation": 1.0,
            **steps,
        }


class _Withheld(Unchanged):
    """A fit that is reported and not applied."""

    needless = True

    def __init__(self, fitted: Fitted) -> None:
        self._report = _report(fitted)

    def report(self) -> Report:
        return self._report | {"changed": False} if "changed" in self._report else self._report


class Enhancement(NamedTuple):
    fits: list[Fitted]  # one for each of `groups`

    @property
    def changes(self) -> bool:
        return not all(each.transform.needless for each in self.fits)

    @property
    def is_gentle(self) -> bool:
        """Shrinking would round a narrow range, and smear an outlier."""
        if any(span and (span.fills or span.clips or span.top) for _, span, _ in self.fits):
            return False
        return all(each.transform.is_gentle() for each in self.fits)

    def withheld(self) -> "Enhancement":
        """The same fits at a strength of 0."""
        spans = (f.span and f.span._replace(clips=False) for f in self.fits)
        spans = (Span() if span and span.fills else span for span in spans)
        return Enhancement(list(map(Fitted, map(_Withheld, self.fits), spans)))

    def report(self) -> dict[str, object]:
        reports = [_report(each) for each in self.fits]
        return reports[0] if len(reports) == 1 else {"pages": reports}

    def apply(self, picture: Picture, strength: float, threads: int) -> None:
        for group, fitted in zip(groups(picture), self.fits, strict=True):
            _apply(group, fitted, strength, threads)


def measure(picture: Picture, method: Method, given: Fitted | None, threads: int) -> Enhancement:
    return Enhancement([given or fit_group(group, method, threads) for group in groups(picture)])


def fit_group(
    group: list[Frame], method: Method, threads: int, shared: Span | None = None
) -> Fitted:
    """A `shared` span is used in place of the group's own."""
    frames = grouping.full_size(group)
    span = shared or ranges.find(frames, method.is_strict)
    if isinstance(method, Auto) and span.is_labels:
        return Fitted(Needless({"graphic": 1}), span)
    seen = _alike([Working(frame, span).pixels for frame in frames])
    if isinstance(method, Auto) and frames[0].stack is not None:
        # It judges pictures, and would take a stack's empty slices for under-exposure.
        seen = [max(seen, key=grouping.contrast)]
    transform = fit(method, Scene(seen, threads))
    if not method.measures:  # Its settings alone say what changes.
        span = span._replace(fills=False, clips=False)
    elif isinstance(transform, Needless) and (span.fills or span.clips) and not shared:
        # A black background makes any picture somewhat like a graphic.
        if transform.found.get("graphic", 0) < 0.95 and transform.found.get("blank", 0) < 0.5:
            return Fitted(Rescaled(), span)
        span = ranges.find(frames, is_literal=True)
    return Fitted(transform, span)


def _report(fitted: Fitted) -> Report:
    report, span = fitted.transform.report(), fitted.span
    if span and span.bounds and (span.fills or span.clips):
        return report | {"stored_range": list(span.bounds)}
    return report


def _apply(group: list[Frame], fitted: Fitted, strength: float, threads: int) -> None:
    transform, span, _ = fitted
    changed = None
    for frame in group:
        if transform.needless:
            grouping.store(frame, frame.pixels, span or Span())
            continue
        # A transform that reads neighbours would reach further in an overview, so that is redrawn.
        redraws = transform.halo > 0 and group[-1].is_preview
        working = Working(frame, span)
        result = transform.apply(
            working.pixels, strength, threads, working.is_spare and not redraws
        )
        pixels = working.restore(result, strength)
        if redraws and not frame.is_preview:
            changed = None if np.array_equal(pixels, frame.pixels, equal_nan=True) else frame
        elif redraws and changed:
            pixels = resize.overview(changed, frame, pixels)
        grouping.store(frame, pixels, working.span.of_result(pixels))


def _alike(frames: list[Pixels]) -> list[Pixels]:
    """If some slices have holes, all get alpha."""
    if len({px.has_alpha(frame) for frame in frames}) == 1:
        return frames
    opaque = np.full(frames[0].shape[:2], px.white(frames[0]), frames[0].dtype)
    return [frame if px.has_alpha(frame) else np.dstack([frame, opaque]) for frame in frames]
