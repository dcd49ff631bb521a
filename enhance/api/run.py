"""Carry out a call: check it, plan it, run the batch, and pass each outcome to its listeners."""

import contextlib
import importlib.util
import itertools
import os
import re
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from enhance import catalog
from enhance.api.flags import flag_of
from enhance.api.options import CONFLICTS, Options
from enhance.api.rules import Rules, choices_beside, stray_choices
from enhance.batch import destinations, loop, moving, unread
from enhance.batch.destinations import NEED_FILES, Check
from enhance.batch.outcome import (
    CallError,
    FileError,
    Outcome,
    RunError,
    Status,
    cause,
    first_named,
)
from enhance.batch.plan import lists
from enhance.batch.plan.inputs import STANDARD_STREAM, Finder, read_whole
from enhance.batch.plan.outputs import Naming, OwnFile
from enhance.batch.plan.patterns import Exclusion
from enhance.batch.system import files, limits, paths
from enhance.batch.system.runtime import Signals
from enhance.batch.task import Progress, RunSettings, Step, Task, Treatment, series_obstacle
from enhance.pixels.size import Fill

if TYPE_CHECKING:
    from enhance.api.saved_choices import Merge
    from enhance.batch.manifest import Manifest
    from enhance.review.page import Page


_SEARCHED_BYTES = 1 << 20
# Coordinates as XMP, JSON (Google's and exiftool's), GPX, KML, TCX and drones' subtitles give them.
_COORDINATES = re.compile(
    rb"""(?:latitude(?:degrees)?|gpscoordinates|gpsposition|\blat|\bcoordinates)"""
    rb"""["'\s]*[:=>]["'\s\[]*[-+]?0*(?:[1-9]|0[.,]0*[1-9])"""
)
_MOVIE = re.compile(rb".{4}(ftyp(?!M4[AB])|moov|mdat|wide)", re.DOTALL)  # MP4 and QuickTime


class Observer(Progress):
    """What a door hears of a run. Its methods are called on the thread that called `carry_out`."""

    def planned(self, tasks: list[Task], finder: Finder) -> None:
        """Nothing has been created yet, so this may still raise CallError."""

    def add(self, outcome: Outcome, /) -> None:
        """One output is done, skipped or has failed."""


@paths.working_folder_needed()
def carry_out(o: Options, observer: Observer, signals: Signals) -> None:
    """Raises CallError before any work if the call is wrong, and RunError if it cannot go on."""
    check(o)
    with files.Claims() as claims:
        _carry_out(o, observer, signals, claims)


def _carry_out(o: Options, observer: Observer, signals: Signals, claims: files.Claims) -> None:
    started, step = time.monotonic(), Step(o.method, float(o.strength))
    own = Treatment((step, *(o.then or ())), series=o.series, fit_on=o.fit_on)
    merge = _merge(o.rules, own, observer.warn) if o.rules else None
    rules = merge.rules if merge else Rules(o.rules, own)
    request = _request(o, rules.treatment_for)
    if merge and not (o.dry_run or o.check):
        request.on_accepted = merge.save
    moves = o.move_to and not (o.dry_run or o.check)
    if moves:  # A drop folder is claimed before it is listed, or the list could be out of date.
        moving.claim(claims, [*request.finder.inputs, *request.finder.listed])
    tasks = loop.plan(request)
    if moves:  # Another run may have been given one of the subfolders.
        moving.claim(claims, (task.source for task in tasks))
    # Warn before any work: in place, a mistyped pattern overwrites a picture it should spare.
    for warning in (*_unmatched_patterns(request.finder), *rules.warnings(), *_stray_warnings(o)):
        observer.warn(warning)
    page = _page(o, o.report, rules, request.settings, observer.warn) if o.report else None
    manifest = _manifest(o, request, tasks) if o.manifest and not (o.dry_run or o.check) else None
    mover = moving.Mover(o.move_to, request, tasks) if o.move_to and not o.check else None
    positions = _PositionAdvice() if not (o.metadata or o.strip or o.web) else None
    copies = _CopyAdvice() if o.copy_rest and request.settings.metadata != "all" else None
    listeners = [each.add for each in (page, positions, copies, observer) if each]
    if manifest and not moves:
        listeners.append(manifest.add)

    def write_page() -> None:
        if page and o.report and observer.left is not None and page.finish():
            files.write_whole(o.report, page.render(time.monotonic() - started, observer.left))

    try:
        observer.planned(tasks, request.finder)
        if page:
            page.add_unread(
                request.finder.unread, unread.way_out(request.finder.unread, request.destination)
            )
        with contextlib.closing(loop.outcomes(request, tasks, observer, signals)) as outcomes:
            listed = manifest.listing(outcomes) if manifest and moves else outcomes
            for outcome in mover.after(listed) if mover and moves else listed:
                for listener in listeners:
                    listener(outcome)
        advice = [each.lines() for each in (positions, copies) if each]
        if observer.shows_warnings and (passed_over := request.finder.unread):
            advice.insert(0, unread.warnings(passed_over, request.destination, o.dry_run))
        for warning in itertools.chain(*advice):
            observer.warn(warning)
        if manifest:
            manifest.write(observer.warn)
    except BaseException:
        try:
            write_page()
        except Exception as error:  # A failed report must not hide what stopped the run.
            is_explained = isinstance(error, RunError)
            observer.warn(
                str(error) if is_explained else f"{o.report}: not written: {cause(error)}"
            )
        raise
    write_page()


def check(o: Options) -> None:
    """Raise CallError for a call that is wrong whatever its destination."""
    _spare_settings(o)
    for name in (
        "output",
        "backup",
        "scheduler",
        "name",
        "report",
        "fit_on",
        "rules",
        "manifest",
        "move_to",
    ):
        if getattr(o, name) == "":
            raise CallError(f"{flag_of(name)} cannot be empty")
    for (one, other), message in CONFLICTS.items():
        if getattr(o, one) and getattr(o, other):
            raise CallError(message)
    for name, message in NEED_FILES.items() if STANDARD_STREAM in o.inputs else ():
        if getattr(o, name) and not (o.check and name in Check.unsuited and name != "update"):
            raise CallError(message.format(flag_of(name)))
    if not o.inputs and o.files_from is None:
        raise CallError("give an INPUT, or a list with --files-from")
    if [*o.inputs, o.files_from].count(STANDARD_STREAM) > 1:
        raise CallError("standard input can be read only once")
    if o.null and o.files_from is None:
        raise CallError("-0 goes with --files-from")
    if o.root is not None and not os.path.isdir(o.root):
        raise CallError(f"--root {o.root}: is not a folder")
    if o.report and (os.path.isdir(o.report) or not o.report.lower().endswith((".html", ".htm"))):
        raise CallError(f"--report {o.report}: needs the name of a page, such as review.html")
    if o.manifest and (os.path.isdir(o.manifest) or not o.manifest.lower().endswith(".json")):
        raise CallError(f"--manifest {o.manifest}: needs a name such as pictures.json")
    if o.fill and not (o.resize and all(map(all, o.resize))):
        raise CallError("--fill needs a width and a height for each size, as in --resize 400x300")
    if o.background and o.fill != "pad":
        raise CallError("--background goes with --fill pad")
    if o.series and o.method.series_obstacle:
        raise CallError(o.method.series_obstacle)
    if o.series and (obstacle := series_obstacle(o.then or ())):
        raise CallError(f"--then: {obstacle}")
    if o.fit_on and any(each.crops for each in (o.method, *(s.method for s in o.then or ()))):
        raise CallError("--crop finds each picture's own sheet; leave out --fit-on")
    if (o.fit_on or o.series) and not o.method.measures:
        raise CallError("--gain and --shift leave nothing for --fit-on or --series to fit")


def _spare_settings(o: Options) -> None:
    """Refuse a report or a manifest that would replace a file which tells the run what to do."""
    for written in ("report", "manifest"):
        if not ((output := getattr(o, written)) and (identity := files.identity_of(output))):
            continue
        for name in ("rules", "files_from", "fit_on", "config"):
            path = getattr(o, name)
            if (
                path
                and files.identity_of("/dev/stdin" if path == STANDARD_STREAM else path) == identity
            ):
                raise CallError(
                    f"--{written} {output}: would overwrite the file of {flag_of(name)}; "
                    "choose another name"
                )


def _unmatched_patterns(finder: Finder) -> Iterator[str]:
    for pattern in finder.exclude.unmatched([*finder.inputs, *finder.listed]):
        yield f"--exclude {pattern}: warning: it matches nothing"


def _own_files(o: Options) -> Iterator[OwnFile]:
    if o.report:
        from enhance.review import earlier

        yield OwnFile("--report", o.report, earlier.is_ours)
    if o.manifest and not o.check:
        from enhance.batch import manifest

        yield OwnFile("--manifest", o.manifest, manifest.is_ours)


def _manifest(o: Options, request: loop.Request, tasks: list[Task]) -> "Manifest":
    from enhance.batch.manifest import Manifest

    return Manifest(o.manifest or "", request, tasks)


def _merge(path: str, own: Treatment, warn: Callable[[str], None]) -> "Merge | None":
    if not os.path.isfile(choices_beside(path)):
        return None

    from enhance.api.saved_choices import Merge

    return Merge(path, own, warn)


def _stray_warnings(o: Options) -> Iterator[str]:
    path = o.rules
    if o.report and not path:
        from enhance.api import reviewing

        path = reviewing.last_rules(o.report)
    for stray in stray_choices(path) if path else ():
        yield (
            f"{stray}: warning: not used; if it has your latest choices, "
            f"rename it to {choices_beside(path or '')}, and else delete it"
        )


def _page(
    o: Options, path: str, rules: Rules, settings: RunSettings, warn: Callable[[str], None]
) -> "Page | None":
    from enhance.api import reviewing

    for warning in reviewing.warnings(o, path):
        warn(warning)
    return None if o.dry_run else reviewing.page(o, path, rules, settings)


def finder_for(o: Options) -> Finder:
    finder = Finder(o.inputs, recursive=o.recursive, root=o.root)
    finder.exclude = Exclusion(o.exclude or (), o.exclude_from)
    if o.files_from is not None:
        finder.listed = lists.parse(read_whole(o.files_from), o.files_from, o.null)
    if STANDARD_STREAM in o.inputs:
        finder.piped = read_whole(STANDARD_STREAM)
    return finder


def _request(o: Options, treatment_for: Callable[[str], Treatment]) -> loop.Request:
    kind = destinations.choose(o.inputs, o.output, o.in_place, o.check, o.files_from is not None)
    destination = kind(
        output=o.output,
        update=o.update,
        backup=o.backup,
        no_clobber=o.no_clobber,
        prune=o.prune or o.prune_stale,
        prune_stale=o.prune_stale,
        move_to=o.move_to,
    )
    destination.validate(vars(o))
    finder = finder_for(o)
    takes_pdfs = o.method.name == "page"
    # Without the extra, a folder's PDFs are passed over with a warning that names it.
    finder.with_pdfs = takes_pdfs and bool(importlib.util.find_spec("pikepdf"))
    own = o.config, o.files_from, o.rules, o.rules and choices_beside(o.rules)
    finder.settings_files = [*filter(None, own), *(stray_choices(o.rules) if o.rules else ())]
    finder.with_rest = o.copy_rest and kind.writes
    metadata = o.metadata or ("none" if o.strip else "credit" if o.web else "all")
    finder.with_unread = o.in_place and metadata != "all"  # A raw file would keep its position.
    settings = RunSettings(
        max_megapixels=o.max_pixels,
        depth=int(o.depth) if o.depth else None,
        quality=o.quality or (),
        metadata=metadata,
        web=o.web,
        formats=tuple(filter(None, o.format or ())),
        sizes=o.resize or (),
        fill=Fill(o.fill, o.background) if o.fill else None,
        keeps_format=kind.keeps_format or "" in (o.format or ()),
        takes_pdfs=takes_pdfs,
        preserve=o.preserve,
        previews=o.report is not None,
        rules=o.rules,
        jobs=o.jobs or limits.cores(),
        scheduler=o.scheduler,
        dry_run=o.dry_run and kind.writes,
    )
    naming = Naming(extensions=o.format or (), sizes=o.resize or (), template=o.name)
    return loop.Request(finder, destination, naming, treatment_for, settings, [*_own_files(o)])


class _PositionAdvice:
    """Resized pictures are mostly made to be published, where a position may be unwelcome."""

    def __init__(self) -> None:
        self._count, self._last = 0, ""

    def add(self, outcome: Outcome) -> None:
        if outcome.has_position and outcome.status is Status.WRITTEN:
            self._count += outcome.input != self._last
            self._last = outcome.input

    def lines(self) -> Iterator[str]:
        if self._count:
            others = f" and {self._count - 1:,} more" * (self._count > 1)
            yield (
                f"{self._last}{others}: warning: the resized copies tell where they were taken; "
                "give --web or --metadata no-location to drop that, or --metadata all to keep it"
            )


class _CopyAdvice:
    """--copy-rest filters nothing, so its copies may tell what the pictures no longer do."""

    def __init__(self) -> None:
        self._copies: list[str] = []
        self._has_news = False  # A run that writes nothing should not cause a mail from cron.

    def add(self, outcome: Outcome) -> None:
        self._has_news |= outcome.status in (Status.WRITTEN, Status.PLANNED)
        if not outcome.name and outcome.status not in (Status.FAILED, Status.REMOVED):
            self._copies.append(outcome.input)

    def lines(self) -> Iterator[str]:
        if self._has_news and (named := sorted(filter(_may_tell_place, self._copies))):
            yield (
                f"{first_named(named)}: warning: --copy-rest keeps all metadata, "
                "and there may be a position in it; "
                "leave such files out with --exclude"
            )


def _may_tell_place(path: str) -> bool:
    """Whether it is a picture under another name, camera raw, a video, or text with coordinates."""
    if catalog.extension(path) in catalog.UNREAD:
        return True
    with contextlib.suppress(OSError, FileError), files.open_regular(path) as file:
        head = file.read(catalog.SIGNATURE_SIZE)
        if catalog.identify(head) or catalog.is_raw(head) or _MOVIE.match(head):
            return True
        text = (head + file.read(_SEARCHED_BYTES)).replace(b"\0", b"")  # UTF-16 pads with zeros.
        return bool(_COORDINATES.search(text.lower()))
    return False
