"""Fit the enhancement steps to a decoded picture, and produce the result at any size."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import cv2
import numpy as np

from enhance.batch.destinations import COLORS, GREYS
from enhance.batch.outcome import UNSURE_MARGIN, Outcome, Preview
from enhance.batch.task import Fitted, Step
from enhance.formats import convert, opencv
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Report, Splittable, Withheld
from enhance.methods.fitting import fit
from enhance.methods.settings import Auto, Convert, Method
from enhance.picture import Frame, Picture, Pixels, Span
from enhance.pixels import arrays as px
from enhance.pixels import grouping, ranges, resize
from enhance.pixels.ranges import Working
from enhance.pixels.size import Size

if TYPE_CHECKING:
    from enhance.methods.series.state import FramePlan, ValueRange


PREVIEW_SIZE = Size(420, 420)


class _FittedStep(NamedTuple):
    fits: list[Fitted]  # one for each group of frames that are enhanced alike
    strength: float
    is_second_half: bool = False  # whether this is the part of a split step that follows shrinking

    @property
    def may_apply_after_resize(self) -> bool:
        """Whether applying this step after shrinking looks the same as applying it before."""
        # If the values are to be stretched, shrinking first would round away their precision.
        if any(span and (span.fills or span.clips or span.top) for _, span in self.fits):
            return False
        return self.is_second_half or all(each.transform.can_follow_resize() for each in self.fits)

    def halves(self, picture: Picture) -> "tuple[_FittedStep, _FittedStep] | None":
        """Split this step into parts for before and after shrinking; None if it cannot be split."""
        (frame, *others), (transform, span) = picture.frames, self.fits[0]
        if others or frame.crop or frame.pixels.dtype != np.uint8 or span != Span():
            return None
        if self.strength != 1 or not isinstance(transform, Splittable):
            return None
        if not (halves := transform.split_at_resize()):
            return None
        first, second = ([Fitted(each, span)] for each in halves)
        return _FittedStep(first, 1), _FittedStep(second, 1, is_second_half=True)

    def apply(self, picture: Picture, threads: int) -> Picture:
        """Overwrite the picture's pixels, and return it."""
        for group, fitted in zip(grouping.groups(picture), self.fits, strict=True):
            _apply(group, fitted, self.strength, threads)
        return picture


class Enhancement(NamedTuple):
    """A decoded picture with its fitted steps. Applying a step overwrites the picture's pixels."""

    picture: Picture
    pending: _FittedStep | None  # the last step, which is put off as it is faster after shrinking
    span: Span | None  # the sample values that the last step takes as black and white
    outcome: Outcome
    discarded: list[str]  # what --tones removes from the picture, such as "colours"
    before: Pixels | None  # a thumbnail of the source, if a preview is wanted
    threads: int

    @property
    def changes(self) -> bool:
        return bool(self.outcome.changed)

    def result(self, size: Size | None) -> "tuple[Picture, Enhancement]":
        """Return the enhanced picture, and an updated Enhancement to use for the next call.

        If `size` is given, the picture is a shrunken copy.
        """
        picture, step, threads = self.picture, self.pending, self.threads
        if size and step and step.may_apply_after_resize:
            small = resize.resized(picture, size)
            if len(small.frames) == len(picture.frames):
                return step.apply(small, threads), self
        if size and step and (halves := step.halves(picture)):
            first, second = halves
            first.apply(picture, threads)
            return self._replace(pending=second).result(size)
        if step:
            step.apply(picture, threads)
        return resize.resized(picture, size) if size else picture, self._replace(pending=None)

    def preview(self) -> Preview | None:
        if self.before is None:
            return None
        if not self.changes:
            return _make_preview(self.before, None)._replace(suspicion=self._rejected_correction())
        after, _ = self.result(PREVIEW_SIZE if self.pending else None)
        return _make_preview(self.before, self.thumbnail(after))

    def _rejected_correction(self) -> Report | None:
        """If `auto` only just decided against a correction, report what it would have done."""
        margin = (self.outcome.fit or {}).get("margin")
        if not (isinstance(margin, float) and margin > -UNSURE_MARGIN):
            return None
        group = grouping.groups(self.picture)[0]
        return fit_group(group, Auto("always"), self.threads).transform.report()

    def thumbnail(self, picture: Picture, size: Size = PREVIEW_SIZE) -> Pixels:
        return thumbnail(picture, self.span, size, is_rough=True)


def fit_steps(
    picture: Picture, steps: Sequence[Step], threads: int, has_preview: bool = False
) -> Enhancement:
    """Fit each step to the result of those before it. All but the last are applied to `picture`."""
    pending: _FittedStep | None = None
    reports, warnings, discarded = list[Report](), list[str](), list[str]()
    before, changed = None, False
    for step in steps:
        if pending:
            pending.apply(picture, threads)
        corners = []
        if step.method.crops and step.strength:
            from enhance.batch import cropping

            corners, before = cropping.crop(picture, warnings.append), None
        groups = grouping.groups(picture)
        fits = [step.fitted or fit_group(group, step.method, threads) for group in groups]
        fits = fits if step.strength else list(map(_at_zero_strength, fits))
        pending, pages = _FittedStep(fits, step.strength), list(map(_report, fits))
        for page, found in zip(pages, corners, strict=False):
            page |= {"corners": found, "changed": True} if found else {}
        if any("tones" in page and not page["is_page"] for page in pages):
            warnings.append("no page was found, but --tones applies to every picture")
        discarded += _losses_from_tones(groups, pages) if step.strength else []
        reports.append(pages[0] if len(pages) == 1 else {"pages": pages})
        changed |= any(corners) or not all(each.transform.needless for each in fits)
        if has_preview and before is None:
            before = thumbnail(picture, fits[0].span, PREVIEW_SIZE, is_rough=True)
    first, *later = reports
    outcome = Outcome(fit=first | {"then": later} if later else first, changed=changed)
    outcome = outcome.warned(*dict.fromkeys(warnings))
    return Enhancement(picture, pending, fits[0].span, outcome, discarded, before, threads)


def _losses_from_tones(groups: list[list[Frame]], reports: list[Report]) -> Iterator[str]:
    for group, report in zip(groups, reports, strict=True):
        if "tones" in report and not all(px.is_grey(frame.pixels) for frame in group):
            yield COLORS
        if report.get("tones") == "bilevel":
            yield GREYS


def fit_group(
    group: list[Frame],
    method: Method,
    threads: int,
    shared: Span | None = None,
    is_shared: bool = False,
) -> Fitted:
    """Fit a method to a group of frames. `shared` is a series' common black-to-white range."""
    frames = grouping.full_size(group)
    span = shared or ranges.find(frames, method.is_strict)
    is_rescaled = (span.fills or span.clips) and not shared
    origin = Origin(
        span.is_labels, frames[0].stack is not None, is_rescaled, is_shared or bool(shared)
    )
    pixels = px.with_same_channels([Working(frame, span).pixels for frame in frames])
    transform = fit(method, Scene(pixels, threads), origin)
    # A method that measures nothing, such as `apl`, must not stretch the value range either.
    if not method.measures and not isinstance(method, Convert):
        span = span._replace(fills=False, clips=False)
    elif transform.needless and is_rescaled and not span.is_labels:
        span = ranges.find(frames, is_literal=True)
    return Fitted(transform, span)


def fit_to_plan(picture: Picture, method: Method, plan: "FramePlan") -> Fitted:
    """Return the transform that gives one frame of a --series its planned tones."""
    from enhance.methods.series import steady

    frame = grouping.groups(picture)[0][0]
    working = Working(frame, shared_span(plan.range, ranges.find([frame], method.is_strict)))
    return Fitted(
        steady.transform_for_plan(method, plan.tones, working.pixels, working.span.fills),
        working.span,
    )


def shared_span(shared: "ValueRange", own: Span) -> Span:
    """Return a frame's black-to-white range, with its bounds replaced by those of its series."""
    bounds = (shared.low, shared.high) if shared.high > shared.low else None
    return own._replace(bounds=bounds, fills=shared.fills, clips=False)


def _at_zero_strength(fitted: Fitted) -> Fitted:
    """Return a fit that reports what `fitted` measured, but changes no pixel."""
    span = Span() if not fitted.span or fitted.span.fills else fitted.span._replace(clips=False)
    return Fitted(Withheld(_report(fitted)), span)


def _report(fitted: Fitted) -> Report:
    report, span = fitted.transform.report(), fitted.span
    if span and span.bounds and (span.fills or span.clips):
        return report | {"stored_range": list(span.bounds)}
    return dict(report)


def _apply(group: list[Frame], fitted: Fitted, strength: float, threads: int) -> None:
    (transform, span), changed = fitted, None
    # A filter that uses neighbouring pixels would look different on a TIFF's low-resolution pages,
    # so those are made again by shrinking the enhanced page.
    remakes_overviews = transform.halo > 0 and group[-1].is_preview
    for frame in group:
        if transform.needless:
            grouping.store(frame, frame.pixels, span or Span())
            continue
        working = Working(frame, span)
        result = transform.apply(
            working.pixels, strength, threads, working.may_overwrite and not remakes_overviews
        )
        pixels = working.restore(result, strength)
        if remakes_overviews and not frame.is_preview:
            changed = None if np.array_equal(pixels, frame.pixels, equal_nan=True) else frame
        elif remakes_overviews and changed:
            pixels = resize.overview(changed, frame, pixels)
        grouping.store(frame, pixels, working.span.of_result(pixels))


def _make_preview(before: Pixels, after: Pixels | None) -> Preview:
    """Build a Preview from two thumbnails. `after` is None if the picture was not changed."""
    now = before if after is None else after
    if now.shape != before.shape:  # Rounding can make the two sizes differ by a pixel.
        now = cv2.resize(now, before.shape[1::-1], interpolation=cv2.INTER_CUBIC)
    change = cv2.norm(before, now) / np.sqrt(before.size) / 255
    was, is_now = (
        cv2.mean(cv2.cvtColor(each, cv2.COLOR_BGR2GRAY))[0] / 255 for each in (before, now)
    )
    encoded = b"" if after is None else _as_jpeg(now)
    return Preview(_as_jpeg(before), encoded, float(change), (float(was), float(is_now)))


def _as_jpeg(pixels: Pixels) -> bytes:
    return bytes(opencv.encode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, 75]))


def thumbnail(picture: Picture, span: Span | None, size: Size, is_rough: bool = False) -> Pixels:
    """A small, upright 8-bit BGR view of the picture. `is_rough` trades sharpness for speed."""
    frame = grouping.cover(picture)
    # Use the range in which an image viewer would display the enhanced pixels.
    span = frame.spans.get(0) or (span and span.of_result(frame.pixels))
    pixels = Working(frame, span and span._replace(is_literal=False)).pixels[frame.crop or ...]
    if (sides := size.of(*pixels.shape[1::-1])) != pixels.shape[1::-1]:
        is_opaque_8_bit = pixels.dtype == np.uint8 and not px.has_alpha(pixels)
        pixels = (resize.shrink_quickly if is_rough and is_opaque_8_bit else resize.shrink)(
            pixels, *sides
        )
    pixels = convert.onto_white(pixels) if px.has_alpha(pixels) else pixels
    pixels = convert.shown(Frame(pixels, frame.metadata), pixels)
    return px.as_color(cv2.convertScaleAbs(pixels, alpha=255 / px.white(pixels)))
