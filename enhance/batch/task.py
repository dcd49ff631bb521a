"""The tasks that workers are given, and the results that they return. All can be pickled."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from enhance.batch.outcome import Outcome
from enhance.batch.system import files
from enhance.catalog import Format
from enhance.metadata import stricter
from enhance.methods.settings import Convert, Method, Page
from enhance.pixels.size import Fill, Size

if TYPE_CHECKING:
    from enhance.methods.core.transform import Transform
    from enhance.methods.series.state import FramePlan
    from enhance.picture import Span


class Policy(NamedTuple):
    """The --metadata policy (which metadata is kept) that a file is known to comply with."""

    name: str = "all"
    is_exact: bool = False  # whether we know that no stricter policy was ever applied
    is_outdated: bool = False  # whether an old, less thorough `no-location` filter was applied

    def covers(self, asked: str) -> bool:
        """Whether this policy already removes all the metadata that policy `asked` removes."""
        return stricter(self.name, asked) == self.name and not self.is_outdated


class Fitted(NamedTuple):
    """The result of measuring a picture: the transform to apply, and the black-to-white range."""

    transform: Transform
    span: Span | None


class Step(NamedTuple):
    """One enhancement method with its settings, and the strength (0 to 1) to apply it at."""

    method: Method
    strength: float = 1
    fitted: Fitted | None = None  # if set (as by --fit-on), used instead of measuring the picture


@dataclass(frozen=True, eq=False)
class Treatment:
    """The enhancement steps for one picture. Each step works on the result of the one before."""

    steps: tuple[Step, ...]
    series: bool = False
    fit_on: str | None = None  # the picture of --fit-on, which is measured instead of each source
    fit_on_digest: bytes = b""  # the digest of the --fit-on file, once the run has begun
    rule: int | None = None  # the number of the rule in the --rules file that chose these steps

    @property
    def method(self) -> Method:
        """The first step's method. Reports name this one, and --series and --fit-on use it."""
        return self.steps[0].method

    @property
    def tones(self) -> str:
        """The --tones setting of the last step, which decides if the output is grey or bilevel."""
        last = self.steps[-1]
        return last.method.tones if isinstance(last.method, Page) and last.strength else "color"

    @functools.cached_property
    def settings(self) -> dict[str, object]:
        """The settings of all steps, as --json prints them."""
        first, *later = (step.method.in_use() | {"strength": step.strength} for step in self.steps)
        names = (step.method.name for step in self.steps[1:])
        then = [{"method": name} | each for name, each in zip(names, later, strict=True)]
        return first | {"then": then} if then else first


def series_obstacle(later: Iterable[Step]) -> str:
    """Return an error message if --series cannot be used with these extra steps, or else ""."""
    name = next((step.method.name for step in later if step.method.measures), "")
    return name and (
        f"{name} would measure each frame alone, and bring the flicker back; "
        "--series takes only apl, or logaffine with --gain and --shift, as further steps"
    )


def is_hook() -> bool:
    """Whether we run as a pre-commit hook. pre-commit hides warnings, so skips must be errors."""
    return os.environ.get("PRE_COMMIT") == "1"


@dataclass(frozen=True)
class RunSettings:
    """The settings that are the same for every picture of a run."""

    max_megapixels: float = 500
    depth: int | None = None
    # The --quality values, as (format name, quality). The name "" stands for all other formats.
    quality: tuple[tuple[str, int], ...] = ()
    metadata: str = "all"  # the --metadata policy, which says what metadata to keep
    web: bool = False
    formats: tuple[str, ...] = ()  # the extensions of all formats that are asked for
    sizes: tuple[Size, ...] = ()  # all sizes that are asked for, even if --update skips some
    fill: Fill | None = None
    keeps_format: bool = False  # whether HEIC is written as HEIC, not JPEG, if --format is absent
    takes_pdfs: bool = False
    preserve: bool = False
    previews: bool = False  # whether outcomes carry thumbnails
    rules: str | None = None  # the path given to --rules
    jobs: int = 1
    scheduler: str | None = None
    dry_run: bool = False
    run_id: str = field(default_factory=files.new_run_id)  # marks the run's temporary files
    is_hook: bool = field(default_factory=is_hook)

    @property
    def filters(self) -> bool:
        """Whether --metadata asks for some metadata to be removed."""
        return self.metadata != "all"

    @property
    def strip(self) -> bool:
        return self.metadata == "none"

    def quality_of(self, format: Format) -> int | None:
        qualities = dict(self.quality)
        return qualities.get(format.name, qualities.get(""))


class Task(NamedTuple):
    """The work of making one output file from one source file."""

    source: str
    treatment: Treatment
    data: bytes | None = None  # the source's content, if it came from a pipe
    error: str = ""  # why the task must fail, if planning has found a reason
    name: str = ""  # the source's path relative to its input folder
    output: str | None = None
    relative_path: str = ""  # the output's path within the output folder or the backup folder
    extension: str = ""  # the extension to convert to; empty keeps the format
    size: Size | None = None
    is_copy: bool = False  # whether the source is not a picture, and is only copied (--copy-rest)
    frame: int | None = None  # the source's index in its series
    plan: FramePlan | None = None  # the tones that this frame of a --series should be given
    original: str | None = None  # when a result is redone in place: the path of its backup
    policy: Policy = Policy()  # when a result is redone: the --metadata policy that it had
    only_filters: bool = False  # whether the source is already enhanced, so its tones must stay
    # Whether an earlier run re-encoded the source, so its compressed pixels can be reused.
    was_encoded: bool = False

    @property
    def converts(self) -> bool:
        """Whether the command is `convert`, which changes the format or size but not the tones."""
        return isinstance(self.treatment.method, Convert)

    @property
    def keeps_pixels(self) -> bool:
        return self.only_filters and not self.converts


Bundle: TypeAlias = tuple[Task, ...]  # the tasks of one source, which is decoded once for them all


class Result(NamedTuple):
    """What a worker returns for a task. The main thread then renames the temporary file."""

    outcome: Outcome
    temporary: str = ""  # the hidden file that holds the output; empty if none was written
    source_digest: bytes = b""  # The digests are taken only for --update.
    output_digest: bytes = b""
    backup: str = ""  # the replaced file's relative path in the backup
    metadata: str = "all"  # the --metadata policy that was applied to the output
    is_encoded: bool = False  # False if the output has its source's compressed pixels


class Progress:
    """Receives a run's progress and warnings, on the run's own thread. A subclass shows them."""

    left: int | None = None  # how many of the tasks given to `start` remain; None before `start`
    shows_warnings = True  # If False, one-time warnings are saved for a later run.

    def start(self, tasks: list[Task], title: str = "") -> None:
        """Begin counting these tasks. A --series run calls this again after measuring."""
        self.left = len(tasks)

    def advance(self, source: str) -> None:
        """Count one task of this source as done."""
        self.left = max((self.left or 0) - 1, 0)

    def warn(self, message: str) -> None:
        """Show a warning that is about the run, not about one output."""
