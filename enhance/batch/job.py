"""What is to be done to every file, and what comes back. Both travel to workers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from enhance.batch.outcome import Preview
from enhance.batch.system import files
from enhance.formats.resizing.size import Size
from enhance.methods.settings import Method

if TYPE_CHECKING:
    from enhance.formats.samples import Span
    from enhance.methods.core.transform import Transform


class Task(NamedTuple):
    source: str
    output: str | None  # None for standard output, whose `place` is "-", and for none at all
    data: bytes | None = None  # the content of a pipe
    error: str = ""  # why it cannot be done, if that is known already
    place: str = ""  # the output's path in its tree, which is also its path in a backup
    extension: str = ""  # of the format to convert to
    size: Size | None = None
    is_copy: bool = False  # of a file that is no picture
    frame: int | None = None  # its number in a series
    course: bytes = b""  # what its neighbours there ask of it


Bundle: TypeAlias = tuple[Task, ...]  # of one source, which is decoded once for them all


class Fitted(NamedTuple):
    """One picture's measurement."""

    transform: Transform
    span: Span | None
    digest: bytes = b""  # of the picture's file


@dataclass(frozen=True)
class Job:
    method: Method
    max_megapixels: float
    strength: float = 1
    fitted: Fitted | None = None
    depth: int | None = None
    quality: int | None = None
    strip: bool = False
    preserve: bool = False
    in_place: bool = False
    backs_up: bool = False
    check: bool = False  # measure, and write nothing
    series: bool = False
    surveys: bool = False  # only take each frame's measure, for a series
    previews: bool = False
    digests: bool = False  # whether results carry them
    run_id: str = field(default_factory=files.new_run_id)


class Result(NamedTuple):
    """A worker's answer. The batch loop alone gives `temporary` its final name."""

    error: str = ""
    temporary: str = ""  # empty for standard output, and where an input is left as it is
    skip: str = ""  # why it is left
    data: bytes = b""  # the picture, for standard output
    warnings: Sequence[str] = ()
    fit: dict[str, object] | None = None
    source_digest: bytes = b""
    output_digest: bytes = b""
    seconds: float = 0
    changed: bool | None = None
    size: tuple[int, int] | None = None
    output_bytes: int | None = None
    preview: Preview | None = None
    measure: bytes = b""
