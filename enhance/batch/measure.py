"""`enhance measure`: pair each picture with its reference, and measure them on all cores."""

import contextlib
import functools
import os
from collections.abc import Callable, Generator
from typing import TYPE_CHECKING, NamedTuple

from enhance import catalog
from enhance.batch.destinations import Check
from enhance.batch.executors import Dispatcher
from enhance.batch.executors.threads import Work
from enhance.batch.outcome import CallError, FileError, Outcome, cause
from enhance.batch.plan.inputs import Found
from enhance.batch.system.runtime import Signals
from enhance.batch.task import Bundle, Result, RunSettings, Step, Task, Treatment
from enhance.methods.settings import NoMethod

if TYPE_CHECKING:
    from enhance.batch.pipeline import Context
    from enhance.picture import Frame, Picture

_NO_TREATMENT = Treatment((Step(NoMethod()),))


class Reference(NamedTuple):
    frame: "Frame"
    path: str = ""


def outcomes(
    found: list[Found], reference: str | None, settings: RunSettings, signals: Signals
) -> Generator[tuple[Outcome, str | None]]:
    """Measure the pictures. Yields each one's outcome and the path of its reference picture."""
    bundles: list[Bundle] = []
    for each, path in with_references(found, reference):
        if each.error:
            yield Outcome.failed(each.error)._replace(input=each.path), None
        else:
            others = [Task(path, _NO_TREATMENT)] if path else []
            bundles.append((Task(each.path, _NO_TREATMENT, data=each.data), *others))
    tasks = [bundle[0] for bundle in bundles]
    dispatcher = Dispatcher(functools.partial(_load_work, settings), tasks, settings, signals)
    with signals.deferred(), contextlib.closing(dispatcher):
        for bundle in bundles:
            dispatcher.submit(bundle)
            for done in dispatcher.finished(wait_for_all=bundle is bundles[-1]):
                for (task, *others), answer in done:
                    outcome = (
                        answer[0].outcome
                        if isinstance(answer, list)
                        else Outcome.failed(str(answer))
                    )
                    yield outcome._replace(input=task.source), others[0].source if others else None


def with_references(found: list[Found], reference: str | None) -> list[tuple[Found, str]]:
    """Each picture with its reference's path. A picture that lacks one is given an `error`."""
    if reference is not None and not os.path.exists(reference):
        raise CallError(f"--reference {reference}: no such file or folder")
    pairs, by_stem = [], functools.lru_cache(maxsize=16)(_names_by_stem)
    for each in found:
        try:
            path = _reference(each.name, reference, by_stem) if reference and not each.error else ""
            pairs.append((each, path))
        except (FileError, OSError) as error:
            pairs.append((each._replace(error=cause(error)), ""))
    return pairs


def _reference(name: str, reference: str, by_stem: Callable[[str], dict[str, list[str]]]) -> str:
    """Return the path of the picture that `name` is compared with. Its extension may differ."""
    if not os.path.isdir(reference):
        return reference
    if os.path.isfile(same := os.path.join(reference, name)):
        return same
    folder, stem = os.path.dirname(same), os.path.splitext(os.path.basename(name))[0]
    matches = by_stem(folder).get(stem, []) if os.path.isdir(folder) else []
    if not matches:
        raise FileError(f"has no reference {os.path.join(folder, stem)}.*")
    if matches[1:]:
        raise FileError(f"has several references in {folder}: {', '.join(matches)}")
    return os.path.join(folder, matches[0])


def _names_by_stem(folder: str) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name in sorted(os.listdir(folder)):
        if catalog.extension(name) in catalog.BY_EXTENSION:
            names.setdefault(os.path.splitext(name)[0], []).append(name)
    return names


def _load_work(settings: RunSettings) -> Work[list[Result]]:
    from enhance.batch import pipeline

    return functools.partial(pipeline.process, _measure, Check(), settings)


def _measure(bundle: Bundle, context: "Context") -> list[Result]:
    from enhance.batch import pipeline
    from enhance.pixels import grouping

    task, *others = bundle
    # Reserve memory for the picture and its reference together, as reserving twice could deadlock.
    picture = pipeline.read(
        task.source, task.data, context.settings, lambda size: context.reserve(size * len(bundle))
    )
    picture.warnings.clear()  # A reader's warnings are about outputs, and none is written.
    frame = grouping.cover(picture)
    truth = read_reference(others[0].source, picture, context.settings) if others else None
    found = measures_of(frame, truth, picture.warnings)
    outcome = Outcome(fit={**found}, size=frame.shown_size, warnings=picture.warnings)
    return [Result(outcome)] * len(bundle)


def read_reference(path: str, picture: "Picture", settings: RunSettings) -> Reference:
    """Decode the reference for `picture`. Raises FileError if that fails or the sizes differ."""
    from enhance.batch import pipeline
    from enhance.pixels import grouping

    try:
        with pipeline.as_file_errors():
            frame = grouping.cover(pipeline.read(path, None, settings))
    except FileError as error:
        raise FileError(f"its reference {path}: {error}") from error
    own, wanted = ("{}x{}".format(*each.shown_size) for each in (grouping.cover(picture), frame))
    if own != wanted:
        raise FileError(f"is {own}, but its reference {path} is {wanted}")
    return Reference(frame, path)


def measures_of(
    frame: "Frame", reference: Reference | None, warnings: list[str]
) -> dict[str, float]:
    """Return a frame's statistics, and PSNR and SSIM if it has a reference. Adds to `warnings`."""
    from enhance.formats import convert
    from enhance.pixels import comparable, measures

    converted = comparable.in_srgb(frame, warnings)
    found = measures.of(convert.as_viewed(converted, convert.unstretched(converted)))
    if not reference:
        return found
    frames, reference_warnings = (frame, reference.frame), list[str]()
    if not comparable.have_one_color_space(*frames):
        frames = converted, comparable.in_srgb(reference.frame, reference_warnings)
    warnings += [f"its reference {reference.path}: {each}" for each in reference_warnings]
    *scaled, peak = comparable.on_one_scale(*frames)
    x, truth = map(convert.as_viewed, frames, scaled)
    return found | {"psnr": measures.psnr(x, truth, peak), "ssim": measures.ssim(x, truth, peak)}
