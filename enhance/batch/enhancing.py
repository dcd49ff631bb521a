"""Fit a treatment's steps to a decoded picture, and give its result at any size."""

from typing import TYPE_CHECKING, NamedTuple

import cv2
import numpy as np

from enhance.batch.outcome import CLOSE_CALL, Outcome, Preview
from enhance.batch.task import Fitted, Step
from enhance.formats import convert, opencv
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Divisible, Report, Withheld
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


class Enhancement:
    """A decoded picture and the steps fitted to it, which are applied in its own memory.

    The last step waits until a size is asked for, since it is much quicker on a shrunk picture.
    """

    def __init__(self, picture: Picture, threads: int, has_preview: bool = False) -> None:
        self.picture, self.changes = picture, False
        self._threads, self._has_preview = threads, has_preview
        self._reports: list[Report] = []
        self._warnings: list[str] = []
        self._last: _FittedStep | None = None
        self._waiting: _FittedStep | None = None  # what `picture` has yet to get of the last step
        self._before: Pixels | None = None  # a thumbnail of the source
        self._is_given_whole = False  # whether the last result that was asked for is `picture`

    @property
    def outcome(self) -> Outcome:
        first, *later = self._reports
        fit = first | {"then": later} if later else first
        return Outcome(fit=fit, changed=self.changes).warned(*dict.fromkeys(self._warnings))

    def add(self, step: Step) -> None:
        """Fit a step to the result of those before it."""
        picture, corners = self.result(None), []
        if step.method.crops and step.strength:
            from enhance.batch import cropping

            corners, self._before = cropping.crop(picture, self._warnings.append), None
        groups = grouping.groups(picture)
        fits = [step.fitted or fit_group(group, step.method, self._threads) for group in groups]
        fits = fits if step.strength else list(map(_withheld, fits))
        self._last = self._waiting = _FittedStep(fits, step.strength)
        self._is_given_whole = False
        reports = list(map(_report, fits))
        for report, found in zip(reports, corners, strict=False):
            report |= {"corners": found, "changed": True} if found else {}
        if any("tones" in report and not report["is_page"] for report in reports):
            self._warnings.append("no page was found, but --tones was applied all the same")
        self._reports.append(reports[0] if len(reports) == 1 else {"pages": reports})
        self.changes |= any(corners) or not all(each.transform.needless for each in fits)
        if self._has_preview and self._before is None:
            self._before = self.thumbnail(self.picture)

    def result(self, size: Size | None) -> Picture:
        """A shrunk copy, or for None, `picture` itself. It shrinks as early as looks the same."""
        step, threads = self._waiting, self._threads
        if size and step and step is self._last and step.may_follow_resize:
            small = resize.resized(self.picture, size)
            if len(small.frames) == len(self.picture.frames):
                return step.apply(small, threads)
        if size and step and (midway := self._shrunk_midway(size)):
            return midway
        if step:
            step.apply(self.picture, threads)
            self._waiting = None
        self._is_given_whole = size is None
        return resize.resized(self.picture, size) if size else self.picture

    def preview(self) -> Preview | None:
        if self._before is None:
            return None
        if not self.changes:
            return _compared(self._before, None)._replace(suspicion=self._suspicion())
        after = self.picture if self._is_given_whole else self.result(PREVIEW_SIZE)
        return _compared(self._before, self.thumbnail(after))

    def _suspicion(self) -> Report | None:
        """A fit that leaves a picture alone names no fault, so a close call is fitted again."""
        margin = self._reports[0].get("margin")
        if not (isinstance(margin, float) and margin > -CLOSE_CALL):
            return None
        group = grouping.groups(self.picture)[0]
        return fit_group(group, Auto("always"), self._threads).transform.report()

    def _shrunk_midway(self, size: Size) -> Picture | None:
        """Shrink between the two halves of a `Divisible` fit, for one plain 8-bit frame."""
        assert self._last
        (frame, *others), ((transform, span), *more) = self.picture.frames, self._last.fits
        if others or more or frame.crop or frame.pixels.dtype != np.uint8 or span != Span():
            return None
        if self._last.strength != 1 or not isinstance(transform, Divisible):
            return None
        if not (halves := transform.around_shrinking()):
            return None
        first, rest = (_FittedStep([Fitted(each, span)], 1) for each in halves)
        if self._waiting is self._last:
            first.apply(self.picture, self._threads)
            self._waiting = rest
        return rest.apply(resize.resized(self.picture, size), self._threads)

    def thumbnail(self, picture: Picture, size: Size = PREVIEW_SIZE) -> Pixels:
        """Of the source or of a result, on the last step's span."""
        assert self._last
        return thumbnail(picture, self._last.fits[0].span, size, is_rough=True)


class _FittedStep(NamedTuple):
    fits: list[Fitted]  # one for each group of frames; see `grouping.groups`
    strength: float

    @property
    def may_follow_resize(self) -> bool:
        """Shrinking first would round a narrow range coarsely, and smear its outliers."""
        if any(span and (span.fills or span.clips or span.top) for _, span in self.fits):
            return False
        return all(each.transform.is_gentle() for each in self.fits)

    def apply(self, picture: Picture, threads: int) -> Picture:
        for group, fitted in zip(grouping.groups(picture), self.fits, strict=True):
            _apply(group, fitted, self.strength, threads)
        return picture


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
    # A method that measures nothing widens no narrow range, and `convert` not even for 8 bits.
    if not method.measures and not isinstance(method, Convert):
        span = span._replace(fills=False, clips=False)
    elif transform.needless and is_rescaled and not span.is_labels:
        span = ranges.find(frames, is_literal=True)
    return Fitted(transform, span)


def fit_to_plan(picture: Picture, method: Method, plan: "FramePlan") -> Fitted:
    """The fit that makes a frame of a series look as its plan says."""
    from enhance.methods.series import steady

    frame = grouping.groups(picture)[0][0]
    working = Working(frame, shared_span(plan.range, ranges.find([frame], method.is_strict)))
    return Fitted(
        steady.steer(method, plan.tones, working.pixels, working.span.fills), working.span
    )


def shared_span(shared: "ValueRange", own: Span) -> Span:
    """A frame's span, with the range of stored values that its whole series uses."""
    bounds = (shared.low, shared.high) if shared.high > shared.low else None
    return own._replace(bounds=bounds, fills=shared.fills, clips=False)


def _withheld(fitted: Fitted) -> Fitted:
    """The same fit at a strength of 0, where not even a narrow range is widened."""
    span = Span() if not fitted.span or fitted.span.fills else fitted.span._replace(clips=False)
    return Fitted(Withheld(_report(fitted)), span)


def _report(fitted: Fitted) -> Report:
    report, span = fitted.transform.report(), fitted.span
    if span and span.bounds and (span.fills or span.clips):
        return report | {"stored_range": list(span.bounds)}
    return dict(report)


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


def _compared(before: Pixels, after: Pixels | None) -> Preview:
    """`after` is None for a picture that was left alone."""
    now = before if after is None else after
    if now.shape != before.shape:  # Two roundings can leave them a pixel apart.
        now = cv2.resize(now, before.shape[1::-1], interpolation=cv2.INTER_CUBIC)
    change = cv2.norm(before, now) / np.sqrt(before.size) / 255
    was, is_now = (
        cv2.mean(cv2.cvtColor(each, cv2.COLOR_BGR2GRAY))[0] / 255 for each in (before, now)
    )
    encoded = b"" if after is None else _encoded(now)
    return Preview(_encoded(before), encoded, float(change), (float(was), float(is_now)))


def _encoded(pixels: Pixels) -> bytes:
    return bytes(opencv.encode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, 75]))


def thumbnail(picture: Picture, span: Span | None, size: Size, is_rough: bool = False) -> Pixels:
    """In BGR, from the frame that best shows the picture. A rough one is shrunk more cheaply."""
    frame = grouping.cover(picture)
    # A narrow range is shown as viewers show it, and a curve is heeded even under --strict.
    span = frame.spans.get(0) or (span and span.of_result(frame.pixels))
    pixels = Working(frame, span and span._replace(is_literal=False)).pixels[frame.crop or ...]
    if (sides := size.of(*pixels.shape[1::-1])) != pixels.shape[1::-1]:
        is_plain = pixels.dtype == np.uint8 and not px.has_alpha(pixels)
        pixels = (resize.roughly if is_rough and is_plain else resize.shrink)(pixels, *sides)
    pixels = convert.onto_white(pixels) if px.has_alpha(pixels) else pixels
    pixels = convert.shown(Frame(pixels, frame.metadata), pixels)
    return px.as_color(cv2.convertScaleAbs(pixels, alpha=255 / px.white(pixels)))
