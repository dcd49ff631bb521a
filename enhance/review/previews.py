"""Preview each choice on a picture, using the same fit that a real run would compute.

`auto` may decide differently on a smaller copy, so the file is decoded just as a run decodes it.
"""

import contextlib
from collections.abc import Mapping
from typing import NamedTuple

import cv2
import numpy as np

from enhance.batch import enhancing, pipeline
from enhance.batch.enhancing import PREVIEW_SIZE
from enhance.batch.outcome import FileError
from enhance.batch.system.limits import Resources
from enhance.batch.task import RunSettings, Step, Treatment
from enhance.formats import opencv
from enhance.methods.settings import Photographic
from enhance.picture import Picture, Pixels
from enhance.pixels import resize
from enhance.pixels.size import Size

_TILE_SIZE, _WORKING_SIZE = Size(360, 360), Size(840, 840)
# A preview is saved at the lowest of these JPEG qualities that gives a PSNR of at least 34 dB.
_JPEG_QUALITIES, _MIN_JPEG_PSNR = (60, 75, 85, 92, 97), 34
_ALIKE_PSNR = 48  # dB; at this PSNR, two pictures differ by about one level of 255


class Previews(NamedTuple):
    pictures: dict[str, bytes]  # JPEGs by choice; b"" if the result looks like the original
    idle: list[str]  # choices whose result looks like the original or the default result


class Previewer:
    def __init__(self, treatments: Mapping[str, Treatment], settings: RunSettings) -> None:
        self._settings, self._resources = settings, Resources(settings.jobs)
        self._steps: dict[str, tuple[Step, ...]] = {}
        for name, treatment in treatments.items():
            # --series cannot be previewed, as each frame's correction depends on its neighbours.
            if treatment.series or name == "original":
                continue
            with contextlib.suppress(FileError):
                path, steps = treatment.fit_on, treatment.steps
                steps = pipeline.fit_reference(path, steps, settings)[0] if path else steps
                self._steps[name] = steps

    def of(self, path: str, made_by: str) -> Previews:
        """Preview each choice on a file, if it is readable. `made_by` is the run's own choice.

        The "before" and "after" thumbnails are redrawn too, since the run made them at low quality.
        """
        pictures, idle = dict[str, bytes](), []
        with contextlib.suppress(FileError), pipeline.as_file_errors():
            results = self._results_by_choice(path)
            for name, result in results.items():
                is_own = name not in ("default", "before")
                if is_own and (result is None or _are_alike(result, results.get("default"))):
                    idle.append(name)
                if result is None:
                    pictures[name] = b""
                elif name in ("before", made_by):
                    pictures["after" if name == made_by else name] = _as_jpeg(result, PREVIEW_SIZE)
                elif name not in idle:
                    pictures[name] = _as_jpeg(result, _TILE_SIZE)
        return Previews(pictures, idle)

    def _results_by_choice(self, path: str) -> dict[str, Pixels | None]:
        sources, results = dict[bool, _Original](), {}
        with self._resources.lease() as reserve:
            for name, steps in self._steps.items():
                reduction = pipeline.reduction_of(steps, self._settings)
                if bool(reduction) not in sources:
                    picture = pipeline.read(path, None, self._settings, reserve, reduction)
                    sources[bool(reduction)] = _Original(picture)
                results[name] = sources[bool(reduction)].result(steps, self._resources.threads())
        # If a step crops, the existing "before" thumbnail is cropped to match, so it must stay.
        if sources and not any(s.method.crops for steps in self._steps.values() for s in steps):
            results["before"] = next(iter(sources.values())).before
        return results


class _Original:
    """A decoded picture on which each choice is tried, without changing it."""

    def __init__(self, picture: Picture) -> None:
        self._picture, self._small = picture, resize.resized(picture, _WORKING_SIZE)
        self.before = enhancing.thumbnail(self._small, None, _WORKING_SIZE)

    def result(self, steps: tuple[Step, ...], threads: int) -> Pixels | None:
        """Return a small copy with the steps applied, or None if they make no visible change."""
        (first, *later), picture = steps, self._picture
        is_plain = len(picture.frames) == 1 and picture.frames[0].pixels.dtype == np.uint8
        if is_plain and not later and not first.method.crops:
            fitted = first.fitted or enhancing.fit_group(picture.frames, first.method, threads)
            if fitted.transform.needless:
                return None
            first = first._replace(fitted=fitted)
            # Only `auto` and `polish` give the same look when applied to a smaller copy.
            picture = self._small if isinstance(first.method, Photographic) else picture
        enhancement = enhancing.fit_steps(_with_own_pixels(picture), [first, *later], threads)
        if not enhancement.changes:
            return None
        small, _ = enhancement.result(_WORKING_SIZE)
        after = enhancement.thumbnail(small, _WORKING_SIZE)
        return None if _are_alike(after, self.before) else after


def _with_own_pixels(picture: Picture) -> Picture:
    """A copy with its own pixel arrays, which the steps may overwrite."""
    copy = picture.copy()
    for frame in copy.frames:
        frame.pixels, frame.spans = frame.pixels.copy(), dict(frame.spans)
        frame.bands = None if frame.bands is None else frame.bands.copy()
    return copy


def _are_alike(one: Pixels, other: Pixels | None) -> bool:
    return other is not None and one.shape == other.shape and cv2.PSNR(one, other) >= _ALIKE_PSNR


def _as_jpeg(pixels: Pixels, size: Size) -> bytes:
    pixels = cv2.resize(pixels, size.of(*pixels.shape[1::-1]), interpolation=cv2.INTER_AREA)
    for quality in _JPEG_QUALITIES:
        options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
        if quality > 80:  # With subsampled chroma, a vivid picture would never reach the PSNR.
            options += [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444]
        jpeg = bytes(opencv.encode(".jpg", pixels, options))
        if cv2.PSNR(pixels, opencv.decode(jpeg)) >= _MIN_JPEG_PSNR:
            break
    return jpeg
