"""Fit a method to a decoded picture, and apply that fit to it at any size."""

from typing import NamedTuple

import numpy as np

from enhance.batch.system import files
from enhance.batch.task import Fitted, RunSettings
from enhance.batch.worker.reading import explained, read
from enhance.formats import pixels as px
from enhance.formats.picture import Frame, Picture, Span
from enhance.formats.resizing import resize
from enhance.formats.samples import Working, grouping, ranges
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Report, Withheld
from enhance.methods.fitting import fit
from enhance.methods.settings import Method


class PictureFit(NamedTuple):
    fits: list[Fitted]  # one for each group of frames; see `grouping.groups`

    @property
    def changes(self) -> bool:
        return not all(each.transform.needless for each in self.fits)

    @property
    def may_follow_resize(self) -> bool:
        """Shrinking first would round a narrow range coarsely, and smear its outliers."""
        if any(span and (span.fills or span.clips or span.top) for _, span in self.fits):
            return False
        return all(each.transform.is_gentle() for each in self.fits)

    def around_shrinking(self, ratio: float) -> "tuple[PictureFit, PictureFit] | None":
        """See `Transform.around_shrinking`. Only for one fit, on stored values as they are."""
        (transform, span), *others = self.fits
        parts = transform.around_shrinking(ratio) if span == Span() and not others else None
        return parts and (
            PictureFit([Fitted(parts[0], span)]),
            PictureFit([Fitted(parts[1], span)]),
        )

    def withheld(self) -> "PictureFit":
        """The same fits at a strength of 0, where not even a narrow range is widened."""
        spans = (Span() if not s or s.fills else s._replace(clips=False) for _, s in self.fits)
        return PictureFit(list(map(Fitted, (Withheld(_report(f)) for f in self.fits), spans)))

    def report(self) -> Report:
        reports = list(map(_report, self.fits))
        return reports[0] if len(reports) == 1 else {"pages": reports}

    def apply(self, picture: Picture, strength: float, threads: int) -> None:
        for group, fitted in zip(grouping.groups(picture), self.fits, strict=True):
            _apply(group, fitted, strength, threads)


def fit_picture(picture: Picture, method: Method, given: Fitted | None, threads: int) -> PictureFit:
    return PictureFit([given or fit_group(g, method, threads) for g in grouping.groups(picture)])


def fit_file(path: str, method: Method, settings: RunSettings) -> tuple[Fitted, bytes]:
    """The fit of an animation or of a first page, and the file's digest."""
    with explained():
        picture, data = read(path, None, settings.max_megapixels)
        group = grouping.groups(picture)[0]
        return fit_group(group, method, settings.jobs, is_shared=True), files.digest([data])


def fit_group(
    group: list[Frame],
    method: Method,
    threads: int,
    shared: Span | None = None,
    is_shared: bool = False,
) -> Fitted:
    """A `shared` span, that of a whole series, is used in place of the group's own."""
    frames = grouping.full_size(group)
    span = shared or ranges.find(frames, method.is_strict)
    is_rescaled = (span.fills or span.clips) and not shared
    origin = Origin(
        span.is_labels, frames[0].stack is not None, is_rescaled, is_shared or bool(shared)
    )
    pixels = px.with_same_channels([Working(frame, span).pixels for frame in frames])
    transform = fit(method, Scene(pixels, threads), origin)
    if not method.measures:  # Its settings alone say what changes, so the range is not widened.
        span = span._replace(fills=False, clips=False)
    elif transform.needless and is_rescaled and not span.is_labels:
        span = ranges.find(frames, is_literal=True)
    return Fitted(transform, span)


def _report(fitted: Fitted) -> Report:
    report, span = fitted.transform.report(), fitted.span
    if span and span.bounds and (span.fills or span.clips):
        return report | {"stored_range": list(span.bounds)}
    return report


def _apply(group: list[Frame], fitted: Fitted, strength: float, threads: int) -> None:
    (transform, span), changed = fitted, None
    # A local transform would look different on a TIFF's reduced copies, so those are made anew.
    redraws = transform.halo > 0 and group[-1].is_preview
    for frame in group:
        if transform.needless:
            grouping.store(frame, frame.pixels, span or Span())
            continue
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
