"""Carry out a run: check its options, plan it, process the files, and report each outcome."""

import contextlib
import importlib.util
import itertools
import os
import re
import time
from collections.abc import Callable, Iterator

from enhance import catalog
from enhance.api.flags import flag_of
from enhance.api.options import CONFLICTS, Options
from enhance.api.rules import Rules, renamed_downloads, saved_choices_path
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

_SETTINGS_FILES = "rules", "files_from", "fit_on", "config"  # options that name a file to read
_MAX_BYTES_SEARCHED = 1 << 20  # how much of a copied file is searched for coordinates
# Matches coordinates in XMP, JSON (Google's and exiftool's), GPX, KML, TCX and drones' subtitles.
_COORDINATES = re.compile(
    rb"""(?:latitude(?:degrees)?|gpscoordinates|gpsposition|\blat|\bcoordinates)"""
    rb"""["'\s]*[:=>]["'\s\[]*[-+]?0*(?:[1-9]|0[.,]0*[1-9])"""
)
_MP4_START = re.compile(rb".{4}(ftyp(?!M4[AB])|moov|mdat|wide)", re.DOTALL)  # MP4 and QuickTime


class Observer(Progress):
    """Receives a run's progress and outcomes, on the thread that called `carry_out`."""

    def planned(self, tasks: list[Task], finder: Finder) -> None:
        """Called with the planned tasks, before any work. Raise CallError to cancel the run."""

    def add(self, outcome: Outcome, /) -> None:
        """Called for each output, once it has been written, has been skipped or has failed."""


@paths.working_folder_needed()
def carry_out(o: Options, observer: Observer, signals: Signals) -> None:
    """Do the run. Raises CallError for bad options, before any work, or RunError if it stops."""
    check(o)
    with files.Claims() as claims:
        _carry_out(o, observer, signals, claims)


def _carry_out(o: Options, observer: Observer, signals: Signals, claims: files.Claims) -> None:
    started, step = time.monotonic(), Step(o.method, float(o.strength))
    default = Treatment((step, *(o.then or ())), series=o.series, fit_on=o.fit_on)
    merge = page = manifest = None
    if o.rules and os.path.isfile(saved_choices_path(o.rules)):
        from enhance.api.saved_choices import Merge

        merge = Merge(o.rules, default, observer.warn)
    rules = merge.rules if merge else Rules(o.rules, default)
    request = _build_request(o, rules.treatment_for)
    finder, writes = request.finder, not (o.dry_run or o.check)
    if merge and writes:
        request.on_accepted = merge.save
    moves = o.move_to and writes
    if moves:  # Lock the input folders before listing them, or another run could move files away.
        moving.claim(claims, [*finder.inputs, *finder.listed])
    tasks = loop.plan(request)
    if moves:  # Lock the subfolders too, since another run may have one of them as its input.
        moving.claim(claims, (task.source for task in tasks))
    # Warn before any work: with --in-place, a mistyped --exclude lets a picture be overwritten.
    for pattern in finder.exclude.unmatched([*finder.inputs, *finder.listed]):
        observer.warn(f"--exclude {pattern}: warning: it matches nothing")
    for warning in rules.warnings():
        observer.warn(warning)
    if o.report:
        from enhance.api import reviewing

        for warning in () if o.rules else reviewing.warnings(o, o.report):
            observer.warn(warning)
        page = None if o.dry_run else reviewing.page(o, o.report, rules, request.settings)
    if o.manifest and writes:
        from enhance.batch.manifest import Manifest

        manifest = Manifest(o.manifest, request, tasks)
    mover = moving.Mover(o.move_to, request, tasks) if o.move_to and not o.check else None
    locations = _LocationWarnings(o, request.settings)
    listeners = [each.add for each in (page, locations, observer) if each]
    if manifest and not moves:
        listeners.append(manifest.add)

    def write_page() -> None:
        if page and o.report and observer.left is not None and page.finish():
            files.write_whole(o.report, page.render(time.monotonic() - started, observer.left))

    try:
        observer.planned(tasks, finder)
        if page:
            page.add_unread(finder.unread, unread.way_out(finder.unread, request.destination))
        with contextlib.closing(loop.outcomes(request, tasks, observer, signals)) as outcomes:
            listed = manifest.listing(outcomes) if manifest and moves else outcomes
            for outcome in mover.after(listed) if mover and moves else listed:
                for listener in listeners:
                    listener(outcome)
        passed_over = finder.unread if observer.shows_warnings else {}
        for warning in unread.warnings(passed_over, request.destination, o.dry_run):
            observer.warn(warning)
        for warning in locations.lines():
            observer.warn(warning)
        if manifest:
            manifest.write(observer.warn)
    except BaseException:
        try:
            write_page()
        except RunError as error:  # A failed report must not hide what stopped the run.
            observer.warn(str(error))
        except Exception as error:
            observer.warn(f"{o.report}: not written: {cause(error)}")
        raise
    write_page()


def check(o: Options) -> None:
    """Raise CallError for invalid options. Checks that depend on the destination come later."""
    _refuse_overwriting_settings(o)
    for name, value in vars(o).items():
        if value == "":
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


def _refuse_overwriting_settings(o: Options) -> None:
    """Refuse a --report or --manifest that would overwrite the rules, config or a similar file."""
    for written, read in itertools.product(("report", "manifest"), _SETTINGS_FILES):
        output, path = getattr(o, written) or "", getattr(o, read) or ""
        identity = files.identity_of("/dev/stdin" if path == STANDARD_STREAM else path)
        if identity and identity == files.identity_of(output):
            raise CallError(
                f"--{written} {output}: would overwrite the file of {flag_of(read)}; "
                "choose another name"
            )


def _report_files(o: Options) -> Iterator[OwnFile]:
    if o.report:
        from enhance.review import earlier

        yield OwnFile("--report", o.report, earlier.is_ours)
    if o.manifest and not o.check:
        from enhance.batch import manifest

        yield OwnFile("--manifest", o.manifest, manifest.is_ours)


def finder_for(o: Options) -> Finder:
    finder = Finder(o.inputs, recursive=o.recursive, root=o.root)
    finder.exclude = Exclusion(o.exclude or (), o.exclude_from)
    if o.files_from is not None:
        finder.listed = lists.parse(read_whole(o.files_from), o.files_from, o.null)
    if STANDARD_STREAM in o.inputs:
        finder.piped = read_whole(STANDARD_STREAM)
    return finder


def _build_request(o: Options, treatment_for: Callable[[str], Treatment]) -> loop.Request:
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
    # Without pikepdf, a folder's PDFs are skipped, and a warning says what to install.
    finder.with_pdfs = takes_pdfs and bool(importlib.util.find_spec("pikepdf"))
    named = o.config, o.files_from, o.rules, o.rules and saved_choices_path(o.rules)
    finder.settings_files = [*filter(None, named), *(renamed_downloads(o.rules) if o.rules else ())]
    finder.with_rest = o.copy_rest and kind.writes
    metadata = o.metadata or ("none" if o.strip else "credit" if o.web else "all")
    # When removing metadata in place, a file that cannot be read (such as camera raw) must fail.
    # If it were skipped, it would silently keep its GPS position.
    finder.with_unread = o.in_place and metadata != "all"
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
    return loop.Request(finder, destination, naming, treatment_for, settings, [*_report_files(o)])


class _LocationWarnings:
    """Collects warnings about outputs that unexpectedly reveal where a picture was taken."""

    def __init__(self, o: Options, settings: RunSettings) -> None:
        self._chose_policy = o.metadata or o.strip or o.web
        self._warns_of_copies = o.copy_rest and settings.filters
        self._resized: dict[str, None] = {}  # the inputs whose resized outputs have a GPS position
        self._copies: list[str] = []  # the files of --copy-rest, which keep all their metadata
        self._wrote_anything = False  # If nothing is written, stay silent, so cron sends no mail.

    def add(self, outcome: Outcome) -> None:
        self._wrote_anything |= outcome.status in (Status.WRITTEN, Status.PLANNED)
        if outcome.has_position and outcome.status is Status.WRITTEN and not self._chose_policy:
            self._resized[outcome.input] = None
        is_copy = not outcome.name and outcome.status not in (Status.FAILED, Status.REMOVED)
        if is_copy and self._warns_of_copies:
            self._copies.append(outcome.input)

    def lines(self) -> Iterator[str]:
        if self._resized:
            yield (
                f"{first_named([*reversed(self._resized)], 1)}: warning: "
                "the resized copies tell where they were taken; "
                "give --web or --metadata no-location to drop that, or --metadata all to keep it"
            )
        if self._wrote_anything and (named := sorted(filter(_may_reveal_location, self._copies))):
            yield (
                f"{first_named(named)}: warning: --copy-rest keeps all metadata, "
                "and there may be a position in it; "
                "leave such files out with --exclude"
            )


def _may_reveal_location(path: str) -> bool:
    """Whether a copied file may hold a location: a picture, a video, or text with coordinates."""
    if catalog.extension(path) in catalog.UNREAD:
        return True
    with contextlib.suppress(OSError, FileError), files.open_regular(path) as file:
        head = file.read(catalog.SIGNATURE_SIZE)
        if catalog.identify(head) or catalog.is_raw(head) or _MP4_START.match(head):
            return True
        text = (head + file.read(_MAX_BYTES_SEARCHED)).lower()
        return bool(_COORDINATES.search(text.replace(b"\0", b"")))  # UTF-16 pads with zeros.
    return False
