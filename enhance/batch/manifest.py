"""`--manifest`: every picture's outputs as JSON, for a site's templates."""

import collections
import contextlib
import functools
import json
import os
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, TypeAlias
from urllib.parse import quote

from enhance import catalog
from enhance.batch.loop import Request
from enhance.batch.outcome import FileError, Outcome, RunError, Skip, Status, first_named
from enhance.batch.plan import inputs
from enhance.batch.record import history
from enhance.batch.system import files, paths
from enhance.batch.system.runtime import Interrupted
from enhance.batch.task import Task

Output: TypeAlias = dict[str, Any]

# A browser takes the first type that it knows, so those with the smallest files come first.
_SMALLEST_TYPES = ("image/avif", "image/jxl", "image/webp")
# The types that every current browser shows, ordered so that the most widely supported is last.
_BROWSER_TYPES = ("image/avif", "image/webp", "image/bmp", "image/gif", "image/jpeg", "image/png")
# Safari draws a transparent animation of these types wrongly (WebKit bug 275906), or as a still.
_BAD_FOR_ALPHA_ANIMATIONS = ("image/avif", "image/jxl")
_AVIF_ALPHA = b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha"
_AVIF_HEADER_BYTES = 1 << 20  # how much of an AVIF file is searched for `_AVIF_ALPHA`
_SAVE_PAUSE_FACTOR = 10  # The pause between saves is this many times as long as a save took.


class Manifest:
    def __init__(self, path: str, request: Request, tasks: list[Task]) -> None:
        self._path, self._folder, self._request = path, os.path.dirname(path) or os.curdir, request
        self._outputs = collections.defaultdict[str, list[Output]](list)
        self._alpha_animations: set[str] = set()  # the paths of animated AVIFs with alpha
        self._unreadable = [task for task in tasks if task.error and task.is_copy]
        self._failed = {paths.slashed(task.name) for task in tasks if task.error}
        self._has_changed = False

    def listing(self, outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
        """Add the outcomes to the manifest, and yield each one after the manifest is saved."""
        held, due = list[Outcome](), 0.0
        try:
            for outcome in outcomes:
                self.add(outcome)
                held.append(outcome)
                if (start := time.monotonic()) >= due:
                    self._save()
                    due = time.monotonic() + _SAVE_PAUSE_FACTOR * (time.monotonic() - start)
                    yield from held
                    held.clear()
        except Interrupted:  # Yield what is finished, so that --move-to still moves its sources.
            self._save()
            yield from held
            raise
        self._save()
        yield from held

    def add(self, outcome: Outcome) -> None:
        """Add an outcome's output. If the task failed, an earlier run's output is still listed."""
        name, has_failed = paths.slashed(outcome.name), outcome.status is Status.FAILED
        if name and has_failed:
            self._failed.add(name)
        if name and outcome.output and outcome.skip is not Skip.PASSED_OVER:
            self._list(name, outcome.output, None if has_failed else outcome.size)

    def write(self, warn: Callable[[str], None]) -> None:
        has_own_pictures = bool(self._outputs)
        absent = [] if self._request.destination.move_to else self._keep_earlier()
        self._save()
        for warning in self._browser_warnings() if self._has_changed else ():
            warn(f"{self._path}: warning: {warning}")
        for folder in absent:
            problem = (
                f"{folder}: has no pictures, so {self._path} keeps its earlier ones; "
                "is its disk mounted? If they are gone for good, delete their outputs"
            )
            if self._request.finder.inputs and not (has_own_pictures or self._failed):
                raise RunError(problem)
            warn(problem)

    def _save(self) -> None:
        """Write the manifest only if it differs, so that no site is rebuilt needlessly."""
        own = self._outputs
        if self._request.destination.move_to:
            self._keep_remaining_outputs()
        pictures = {name: self._entry(name) for name in sorted(self._outputs)}
        self._outputs = own
        data = f"{json.dumps({'version': 1, 'pictures': pictures}, indent=1)}\n".encode()
        with contextlib.suppress(OSError, FileError):
            if files.digest_of(self._path) == files.digest([data]):
                return
        files.write_whole(self._path, data)
        self._has_changed = True

    def _list(self, name: str, path: str, size: tuple[int, int] | None) -> None:
        if not (format := catalog.PDF if catalog.is_pdf(path) else inputs.format_of(path)):
            return
        limit = self._request.settings.max_megapixels
        with contextlib.suppress(OSError, FileError):
            width, height = size or history.size_if_undamaged(path, limit) or (0, 0)
            relative = paths.slashed(paths.relative(path, self._folder))
            url = quote(os.fsencode(relative))
            output = {"path": relative, "url": url, "type": format.media_type}
            numbers = {"width": width, "height": height, "bytes": os.path.getsize(path)}
            if width:
                self._outputs[name].append(output | numbers)
            if format is catalog.AVIF and _is_alpha_animation(path):
                self._alpha_animations.add(relative)

    def _list_again(self, name: str, relative: str, size: tuple[int, int], length: int) -> None:
        """List an output from the earlier manifest, if it is still there."""
        path = os.path.join(self._folder, relative)
        with contextlib.suppress(OSError, ValueError):
            self._list(name, path, size if os.path.getsize(path) == length else None)

    def _keep_remaining_outputs(self) -> None:
        """For --move-to: keep listing the outputs of earlier runs for as long as they exist."""
        new, self._outputs = self._outputs, collections.defaultdict(list)
        listed = {output["path"] for outputs in new.values() for output in outputs}
        for name, earlier in (_read(self._path) or {}).items():
            for relative, size, length in earlier:
                if relative not in listed:
                    self._list_again(name, relative, size, length)
        for name, outputs in new.items():
            self._outputs[next(n for n in paths.numbered_names(name) if n not in self._outputs)] = (
                outputs
            )

    def _keep_earlier(self) -> list[str]:
        """Keep listing the old outputs of pictures that failed, or whose disk may be unmounted.

        Returns the input folders that now have no pictures, but whose outputs were kept.
        """
        request, absent = self._request, dict[str, None]()
        for task in self._unreadable:
            name = paths.slashed(task.name)
            if name in self._outputs or catalog.extension(name) not in catalog.BY_EXTENSION:
                continue
            for variant in () if request.destination.is_single else request.naming.variants:
                relative = request.naming.relative_path(task.name, *variant)
                self._list(name, os.path.join(request.destination.folder or "", relative), None)
        is_empty = functools.cache(
            lambda path: not inputs.holds_pictures(path, request.finder.avoid)
        )
        for name, outputs in (_read(self._path) or {}).items():
            if name in self._outputs:
                continue
            has_failed = not self._failed.isdisjoint([name, *_folders_above(name)])
            empty = not has_failed and next(filter(is_empty, self._possible_folders(name)), None)
            is_empty_list = not (request.finder.inputs or request.finder.listed)
            for relative, size, length in outputs if has_failed or empty or is_empty_list else ():
                self._list_again(name, relative, size, length)
            if name in self._outputs and not has_failed:
                absent[empty or "--files-from"] = None
        return list(absent)

    def _possible_folders(self, name: str) -> Iterator[str]:
        """Yield every input folder or subfolder that the picture `name` could have come from."""
        finder = self._request.finder
        yield from self._input_folders
        for top in self._input_folders if finder.root is None else [finder.root]:
            below = (os.path.join(top, folder) for folder in _folders_above(name) if folder)
            yield from filter(os.path.isdir, below)

    @functools.cached_property
    def _input_folders(self) -> list[str]:
        """The inputs that are folders, or that are missing and may have been folders."""
        return [
            path
            for path in self._request.finder.inputs
            if os.path.isdir(path)
            or not (os.path.exists(path) or catalog.extension(path) in catalog.BY_EXTENSION)
        ]

    def _entry(self, name: str) -> dict[str, Any]:
        outputs, bad_types = self._outputs[name], self._misdrawn_types(name)

        def order(output: Output) -> tuple[object, ...]:
            kind = output["type"]
            is_late = kind in bad_types or kind not in (*_SMALLEST_TYPES, *_BROWSER_TYPES)
            rank = (*_SMALLEST_TYPES, kind).index(kind)
            return is_late, rank, kind, output["width"], output["path"]

        outputs.sort(key=order)
        last = (self._browser_safe(name) or outputs)[-1]  # the `src` for an <img> tag
        widths = collections.defaultdict[str, dict[int, str]](dict)
        for each in outputs:  # A small source can give several outputs of one width; list one.
            if not self._request.settings.fill or _has_same_aspect(each, last):
                widths[each["type"]].setdefault(each["width"], each["url"])
        srcset = {k: ", ".join(f"{u} {w}w" for w, u in urls.items()) for k, urls in widths.items()}
        src = widths[last["type"]][last["width"]]
        fallback = {"src": src, "width": last["width"], "height": last["height"]}
        return fallback | {"srcset": srcset, "outputs": outputs}

    def _misdrawn_types(self, name: str) -> Collection[str]:
        has_alpha = any(output["path"] in self._alpha_animations for output in self._outputs[name])
        return _BAD_FOR_ALPHA_ANIMATIONS if has_alpha else ()

    def _browser_safe(self, name: str) -> list[Output]:
        """The outputs of a picture that every current browser draws well."""
        good = set(_BROWSER_TYPES).difference(self._misdrawn_types(name))
        return [output for output in self._outputs[name] if output["type"] in good]

    def _browser_warnings(self) -> Iterator[str]:
        by_kind = collections.defaultdict[str, list[str]](list)
        for name, outputs in sorted(self._outputs.items()):
            if not self._browser_safe(name) and outputs[-1]["type"] != catalog.PDF.media_type:
                kind = "a transparent animation in AVIF" if self._misdrawn_types(name) else None
                by_kind[kind or outputs[-1]["type"]].append(name)
        for kind, names in by_kind.items():
            yield (
                f"the src of {first_named(names, most=1)} is {kind}, "
                "which not every browser can show; add webp to --format"
            )


def _has_same_aspect(output: Output, largest: Output) -> bool:
    """Whether the aspect ratios agree to a pixel, as those of one srcset must."""
    return bool(abs(output["width"] * largest["height"] / largest["width"] - output["height"]) <= 1)


def is_ours(path: str) -> bool:
    return _read(path) is not None


def _read(path: str) -> dict[str, list[tuple[str, tuple[int, int], int]]] | None:
    """Return each picture's outputs as (path, dimensions, bytes); None if the file is not ours."""
    with contextlib.suppress(
        OSError, FileError, ValueError, LookupError, TypeError, AttributeError, RecursionError
    ):
        document = json.loads(b"".join(files.blocks_of(path)))
        if document.keys() == {"version", "pictures"}:
            return {
                name: [
                    (str(each["path"]), (int(each["width"]), int(each["height"])), each["bytes"])
                    for each in picture["outputs"]
                ]
                for name, picture in document["pictures"].items()
            }
    return None


def _folders_above(name: str) -> list[str]:
    """Return the folders above a relative path, outermost first.

    >>> _folders_above("a/b/c.jpg")
    ['', 'a', 'a/b']
    """
    steps = name.split("/")
    return ["/".join(steps[:count]) for count in range(len(steps))]


def _is_alpha_animation(path: str) -> bool:
    """Whether an AVIF file is an animation with alpha. No codec is loaded."""
    with files.open_regular(path) as file:
        is_animated = b"avis" in file.read(catalog.SIGNATURE_SIZE)
        return is_animated and _AVIF_ALPHA in file.read(_AVIF_HEADER_BYTES)
