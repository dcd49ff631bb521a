"""`enhance measure`: pair each picture with its reference, and measure them on all cores."""

import contextlib
import functools
import os
from collections.abc import Generator
from typing import TYPE_CHECKING

from enhance.batch.destinations import Check
from enhance.batch.executors import Dispatcher
from enhance.batch.executors.threads import Work
from enhance.batch.outcome import CallError, FileError, Outcome, cause
from enhance.batch.plan.inputs import Found
from enhance.batch.system.runtime import Signals
from enhance.batch.task import Bundle, Result, RunSettings, Step, Task, Treatment
from enhance.formats import catalog
from enhance.methods.settings import NoMethod

if TYPE_CHECKING:
    from enhance.batch.pipeline import Context

_UNTOUCHED = Treatment((Step(NoMethod()),))


def outcomes(
    found: list[Found], reference: str | None, settings: RunSettings, signals: Signals
) -> Generator[tuple[Outcome, str | None]]:
    """Each picture's outcome, with its measures as `fit`, and the path of its reference."""
    if reference is not None and not os.path.exists(reference):
        raise CallError(f"--reference {reference}: no such file or folder")
    bundles: list[Bundle] = []
    _by_stem.cache_clear()
    for each in found:
        try:
            if each.error:
                raise FileError(each.error)
            others = [Task(_match(each.name, reference), _UNTOUCHED)] if reference else []
            bundles.append((Task(each.path, _UNTOUCHED, data=each.data), *others))
        except (FileError, OSError) as error:
            yield Outcome.failed(cause(error))._replace(input=each.path), None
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


def _match(name: str, reference: str) -> str:
    """In a folder, the file at the same path, or else the one picture there with the same stem."""
    if not os.path.isdir(reference):
        return reference
    if os.path.isfile(same := os.path.join(reference, name)):
        return same
    folder, stem = os.path.dirname(same), os.path.splitext(os.path.basename(name))[0]
    matches = _by_stem(folder).get(stem, []) if os.path.isdir(folder) else []
    if not matches:
        raise FileError(f"has no reference {os.path.join(folder, stem)}.*")
    if matches[1:]:
        raise FileError(f"has several references in {folder}: {', '.join(matches)}")
    return os.path.join(folder, matches[0])


@functools.lru_cache(maxsize=16)
def _by_stem(folder: str) -> dict[str, list[str]]:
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
    from enhance.formats import convert
    from enhance.pixels import comparable, grouping, measures

    task, *others = bundle
    # One reservation covers the reference too, since a second one could wait for ever.
    picture = pipeline.read(
        task.source, task.data, context.settings, lambda size: context.reserve(size * len(bundle))
    )
    picture.warnings.clear()  # A reader warns of what an output would lose, and none is made.
    frame = grouping.cover(picture)
    converted = comparable.in_srgb(frame, picture)
    found = measures.of(convert.as_viewed(converted, convert.unstretched(converted)))
    for other in others:
        try:
            with pipeline.explained():
                reference = pipeline.read(other.source, None, context.settings)
        except FileError as error:
            raise FileError(f"its reference {other.source}: {error}") from error
        reference.warnings.clear()
        frames = frame, grouping.cover(reference)
        if frames[1].shown_size != frame.shown_size:
            own, wanted = ("{}x{}".format(*each.shown_size) for each in frames)
            raise FileError(f"is {own}, but its reference {other.source} is {wanted}")
        if not comparable.have_one_color_space(*frames):
            frames = converted, comparable.in_srgb(frames[1], reference)
        *scaled, peak = comparable.on_one_scale(*frames)
        pixels, truth = map(convert.as_viewed, frames, scaled)
        found["psnr"] = measures.psnr(pixels, truth, peak)
        found["ssim"] = measures.ssim(pixels, truth, peak)
        picture.warnings += [f"its reference {other.source}: {w}" for w in reference.warnings]
    outcome = Outcome(fit={**found}, size=frame.shown_size, warnings=picture.warnings)
    return [Result(outcome)] * len(bundle)
