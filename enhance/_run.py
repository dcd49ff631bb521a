"""`enhance.run`: the command's batch, called from Python.

Keywords are turned into the command's own words and parsed as those are, so the two cannot differ.
"""

import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import click

from enhance.batch import outcome
from enhance.batch.outcome import CallError as CallError
from enhance.batch.outcome import RunError as RunError
from enhance.batch.plan.inputs import STANDARD_STREAM
from enhance.batch.progress import Progress
from enhance.batch.system import blas
from enhance.batch.system.signals import Signals
from enhance.cli import batch, commands
from enhance.cli.flags import ByName
from enhance.methods.settings import METHODS

Path: TypeAlias = str | os.PathLike[str]
Size: TypeAlias = int | str
_PRINTING = ("json", "progress", "quiet", "verbose", "help")


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What became of one output. The fields are those of a line of `--json`."""

    input: str
    output: str | None
    status: Literal["written", "skipped", "failed", "planned", "removed"]
    error: str | None
    warnings: list[str]
    method: str
    fit: dict[str, Any] | None
    seconds: float
    width: int | None
    height: int | None
    input_bytes: int | None
    output_bytes: int | None
    rule: int | None = None


def run(
    inputs: Path | Iterable[Path] = (),
    *,
    method: str = "auto",
    output: Path | None = None,
    fit_on: Path | None = None,
    series: bool | None = None,
    strength: float | str | None = None,
    rules: Path | None = None,
    recursive: bool | None = None,
    exclude: str | Iterable[str] | None = None,
    files_from: Path | None = None,
    null: bool | None = None,
    root: Path | None = None,
    max_pixels: float | str | None = None,
    in_place: bool | None = None,
    backup: Path | None = None,
    update: bool | None = None,
    no_clobber: bool | None = None,
    copy_rest: bool | None = None,
    prune: bool | None = None,
    prune_stale: bool | None = None,
    web: bool | None = None,
    resize: Size | Sequence[Size] | None = None,
    format: str | Sequence[str] | None = None,
    name: str | None = None,
    depth: int | str | None = None,
    quality: int | str | Mapping[str, int] | None = None,
    metadata: str | None = None,
    strip: bool | None = None,
    preserve: bool | None = None,
    jobs: int | str | None = None,
    scheduler: str | None = None,
    dry_run: bool | None = None,
    config: Path | None = None,
    check: bool | None = None,
    report: Path | None = None,
    manifest: Path | None = None,
    on_outcome: Callable[[Outcome], object] | None = None,
    on_warning: Callable[[str], object] | None = None,
    **settings: object,
) -> list[Outcome]:
    """Enhance files and folders as `enhance METHOD` does, and return an outcome for each output.

    Each keyword is the flag of that name, and the method's own flags are keywords too, such as
    `sensitivity="always"`. None stands for the flag's default, or for its value in the `config`
    file; no configuration is read without that keyword.

    `on_outcome` gets each outcome as it is ready, and `on_warning` each warning that belongs to no
    single file. Both are called on the caller's thread, and an exception in either stops the run.

    A file that fails is an outcome. Raises `enhance.CallError` if the call is wrong, before any
    work, and `enhance.RunError` if the run cannot go on.
    """
    keywords = dict(locals())
    for each in ("inputs", "method", "on_outcome", "on_warning", "settings"):
        del keywords[each]
    outcomes = []

    def add(done: outcome.Outcome) -> None:
        outcomes.append(Outcome(**done.public_fields()))
        if on_outcome:
            on_outcome(outcomes[-1])

    parsed = _parse(method, inputs, keywords | settings)
    with blas.one_thread():  # The command has one too, and the pixels depend on it.
        batch.run(*parsed, _Warnings(on_warning), Signals(), add)
    return outcomes


class _Warnings(Progress):
    def __init__(self, callback: Callable[[str], object] | None) -> None:
        self._callback = callback

    def warn(self, message: str) -> None:
        if self._callback:
            self._callback(message)


def _parse(method: str, inputs: object, keywords: dict[str, Any]) -> commands.Parsed:
    names = [each.name for each in METHODS]
    if method not in names:
        raise CallError(f"method must be one of {', '.join(names)}, not {method!r}")
    command = commands.make(method, "")
    flags = {p.name: p for p in command.params if isinstance(p, click.Option)}
    paths = [_word("inputs", each) for each in _several(inputs)]
    if not paths and keywords["files_from"] is None and keywords["config"] is None:
        keywords["files_from"] = os.devnull  # An empty list of inputs is no work, and no mistake.
    keywords["config"] = os.devnull if keywords["config"] is None else keywords["config"]
    words, turned_off = list[str](), list[str]()
    for name, value in keywords.items():
        if name in flags and name not in _PRINTING:
            words += _words(flags[name], name, value) if value is not None else []
            turned_off += [name] if value is False else []
        elif value is not None and (value is not False or name not in ("series", "check")):
            raise CallError(f"{method} takes no keyword {name!r}")
    try:
        with command.make_context(method, [*words, "--", *paths]) as context:
            kind, options = commands.parsed(context.params | dict.fromkeys(turned_off, False))
    except click.ClickException as error:
        raise CallError(error.format_message()) from None
    if STANDARD_STREAM in (*options.inputs, options.output, options.files_from):
        raise CallError("- stands for a standard stream, which only the command uses")
    return kind, options


def _words(flag: click.Option, name: str, value: object) -> Iterator[str]:
    if flag.is_flag:
        if not isinstance(value, bool):
            raise CallError(f"{name} must be True or False, not {value!r}")
        yield from flag.opts[-1:] if value else flag.secondary_opts
        return
    if isinstance(value, Mapping) and isinstance(flag.type, ByName):
        value = ",".join(f"{key}={_word(name, each)}" for key, each in value.items())
    words = [_word(name, each) for each in _several(value)]
    is_single = isinstance(
        flag.type, click.Path | click.types.FloatParamType | click.types.IntParamType | ByName
    )
    if is_single and len(words) != 1:
        raise CallError(f"{name} takes one value, not {value!r}")
    for word in words if flag.multiple else [",".join(words)]:
        yield from (flag.opts[-1], word)


def _several(value: object) -> Iterable[object]:
    return value if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]


def _word(name: str, value: object) -> str:
    if isinstance(value, str | bytes | os.PathLike):
        if "\0" in (word := os.fsdecode(value)):
            raise CallError(f"{name} cannot hold a NUL character")
        return word
    if isinstance(value, bool) or not hasattr(value, "__float__") or name == "inputs":
        raise CallError(f"{name} cannot be {value!r}")
    return str(value)
