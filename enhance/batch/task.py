"""What is handed to a worker, and what comes back. All of it can be pickled for the cluster."""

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
    """A --metadata policy that a file is known to have."""

    name: str = "all"
    is_exact: bool = False  # if False, an unrecorded run may have applied a stricter policy
    is_outdated: bool = False  # an earlier release's `no-location` may have missed a location

    def covers(self, asked: str) -> bool:
        return stricter(self.name, asked) == self.name and not self.is_outdated


class Fitted(NamedTuple):
    """What a method measured: a transform, and the range of stored values that it works on."""

    transform: Transform
    span: Span | None


class Step(NamedTuple):
    """A method with its settings, and how far its result is blended with what came before."""

    method: Method
    strength: float = 1
    fitted: Fitted | None = None  # applied instead of the picture's own fit, as with --fit-on


@dataclass(frozen=True, eq=False)
class Treatment:
    """How one picture's tones are to be changed: each step is fitted to the last one's result."""

    steps: tuple[Step, ...]
    series: bool = False
    fit_on: str | None = None  # the picture of --fit-on, which is measured instead of each source
    fit_on_digest: bytes = b""  # the digest of the --fit-on file, once the run has begun
    rule: int | None = None  # the number of the rule that chose this treatment

    @property
    def method(self) -> Method:
        """The first step's method, which outcomes name, and which --series and --fit-on use."""
        return self.steps[0].method

    @property
    def tones(self) -> str:
        """The last step's --tones. An earlier step's do not count, as later ones may add greys."""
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
    """Why these steps cannot follow the first one in a series; empty if they can."""
    name = next((step.method.name for step in later if step.method.measures), "")
    return name and (
        f"{name} would measure each frame alone, and bring the flicker back; "
        "--series takes only apl, or logaffine with --gain and --shift, as further steps"
    )


def is_hook() -> bool:
    """Whether pre-commit runs the command. It hides warnings, so skipped files must fail there."""
    return os.environ.get("PRE_COMMIT") == "1"


@dataclass(frozen=True)
class RunSettings:
    """What holds for every picture of a run."""

    max_megapixels: float = 500
    depth: int | None = None
    quality: tuple[tuple[str, int], ...] = ()  # by a format's name, or by "" for all others
    metadata: str = "all"  # what to keep, as --metadata says
    web: bool = False
    formats: tuple[str, ...] = ()  # the extensions of all formats that are asked for
    sizes: tuple[Size, ...] = ()  # all sizes that are asked for, even if --update skips some
    fill: Fill | None = None
    keeps_format: bool = False  # whether HEIC stays HEIC where no format is named
    takes_pdfs: bool = False
    preserve: bool = False
    previews: bool = False  # whether outcomes carry thumbnails
    rules: str | None = None  # the file of --rules
    jobs: int = 1
    scheduler: str | None = None
    dry_run: bool = False
    run_id: str = field(default_factory=files.new_run_id)  # marks the run's temporary files
    is_hook: bool = field(default_factory=is_hook)

    @property
    def filters(self) -> bool:
        return self.metadata != "all"

    @property
    def strip(self) -> bool:
        return self.metadata == "none"

    def quality_of(self, format: Format) -> int | None:
        qualities = dict(self.quality)
        return qualities.get(format.name, qualities.get(""))


class Task(NamedTuple):
    """One output of one source file."""

    source: str
    treatment: Treatment
    data: bytes | None = None  # the source's content, if it came from a pipe
    error: str = ""  # why the task must fail, if planning has found a reason
    name: str = ""  # the source's path relative to its input folder
    output: str | None = None
    relative_path: str = ""  # of the output, within the output folder or a backup
    extension: str = ""  # the extension to convert to; empty keeps the format
    size: Size | None = None
    is_copy: bool = False  # the source is no picture, and is copied
    frame: int | None = None  # the source's index in its series
    plan: FramePlan | None = None  # how this frame of a series should look
    original: str | None = None  # the backup to read, if the source is an earlier result to redo
    policy: Policy = Policy()  # the earlier result's --metadata policy, which a redo keeps
    only_filters: bool = False  # the source is enhanced already, but may lack the --metadata policy
    was_encoded: bool = False  # an earlier run encoded the source; --quality or --web will not

    @property
    def converts(self) -> bool:
        """Whether the command is `convert`, which also resizes and converts earlier results."""
        return isinstance(self.treatment.method, Convert)

    @property
    def keeps_pixels(self) -> bool:
        return self.only_filters and not self.converts


Bundle: TypeAlias = tuple[Task, ...]  # the tasks of one source, which is decoded once for them all


class Result(NamedTuple):
    """A worker's answer to a task. The loop renames the file and adds the paths to the outcome."""

    outcome: Outcome
    temporary: str = ""  # the hidden file that holds the output; empty if none was written
    source_digest: bytes = b""  # The digests are taken only for --update.
    output_digest: bytes = b""
    backup: str = ""  # the replaced file's relative path in the backup
    metadata: str = "all"  # the policy that the output was given
    is_encoded: bool = False  # False if the output has its source's compressed pixels


class Progress:
    """Receives a run's progress and warnings, on the run's own thread. A subclass shows them."""

    left: int | None = None  # how many tasks of this pass are not done; None until one begins
    shows_warnings = True  # If False, one-time warnings are saved for a later run.

    def start(self, tasks: list[Task], title: str = "") -> None:
        """A pass over these tasks begins."""
        self.left = len(tasks)

    def advance(self, source: str) -> None:
        """One task of this source is done."""
        self.left = max((self.left or 0) - 1, 0)

    def warn(self, message: str) -> None:
        """A warning that belongs to no single outcome."""
