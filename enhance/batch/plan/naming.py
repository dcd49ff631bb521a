"""The outputs that each picture gets: a size, a format and a name for each."""

import itertools
import os
import re
import string
from collections.abc import Sequence
from dataclasses import dataclass

from enhance.batch.outcome import CallError
from enhance.formats import catalog
from enhance.formats.resizing.size import Size

_FIELDS = ("stem", "ext", "source_ext", "size")


@dataclass
class Naming:
    extensions: Sequence[str] = ()  # of the formats to convert to
    sizes: Sequence[Size] = ()
    template: str | None = None

    def __post_init__(self) -> None:
        if len({size.label for size in self.sizes}) < len(self.sizes):
            raise CallError("--resize has two sizes of one number, which would share their names")
        if self.template is None and len(self.sizes) > 1:
            self.template = "{stem}-{size}.{ext}"
        elif self.template is not None:
            self._check(self.template)

    @property
    def variants(self) -> list[tuple[Size | None, str]]:
        sizes: Sequence[Size | None] = self.sizes
        return list(itertools.product(sizes or [None], self.extensions or [""]))

    def place(self, name: str, size: Size | None, extension: str) -> str:
        """An output's path under the output folder, given its source's."""
        if self.template is None:
            return os.path.splitext(name)[0] + extension if extension else name
        folder, file = os.path.split(name)
        stem, own = os.path.splitext(file)
        values = stem, (extension or own)[1:], own[1:], size.label if size else ""
        made = self.template.format(**dict(zip(_FIELDS, values, strict=True)))
        if _leaves(made):
            raise CallError(f"{name}: --name makes {made} of it, which leaves the output folder")
        return os.path.join(folder, os.path.normpath(made))

    def _check(self, template: str) -> None:
        def refuse(problem: str) -> CallError:
            return CallError(f"--name {template}: {problem}")

        try:
            fields = [
                part[1:] for part in string.Formatter().parse(template) if part[1] is not None
            ]
        except ValueError:
            raise refuse("its braces do not match") from None
        if any(name not in _FIELDS or spec or conversion for name, spec, conversion in fields):
            raise refuse("it may have {stem}, {ext}, {source_ext} and {size}")
        if _leaves(template):
            raise refuse("it must name a file within the output folder")
        names = {name for name, *_ in fields}
        if "size" in names and not self.sizes:
            raise refuse("{size} needs --resize")
        if len(self.sizes) > 1 and "size" not in names:
            raise refuse("several sizes need {size}")
        if len(self.extensions) > 1 and "ext" not in names:
            raise refuse("several formats need {ext}")
        if format := catalog.BY_EXTENSION.get(written := catalog.extension(template)):
            if format not in catalog.WRITABLE:
                raise refuse(f"{format.label} can be read but not written")
            if any(catalog.BY_EXTENSION[each] is not format for each in self.extensions):
                raise refuse("its extension contradicts --format")
            self.extensions = self.extensions or [written]


def _leaves(path: str) -> bool:
    """Whether a path is not a safe, relative path of a file, on any system."""
    parts = re.split(r"[/\\]", path)
    is_rooted = not parts[0] or bool(os.path.splitdrive(path)[0])
    return is_rooted or ".." in parts or parts[-1] in ("", ".") or parts[-1].startswith(".enhance")
