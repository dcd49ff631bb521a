"""The function `enhance.run`, which takes the command's flags as keyword arguments."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

from enhance.api import config, flags, options
from enhance.api.flags import Option
from enhance.api.options import Options
from enhance.api.run import Observer, carry_out
from enhance.batch import outcome
from enhance.batch.outcome import CallError as CallError
from enhance.batch.outcome import RunError as RunError
from enhance.batch.plan.inputs import STANDARD_STREAM
from enhance.batch.system import runtime
from enhance.batch.system.runtime import Signals
from enhance.methods.settings import COMMANDS

StrPath: TypeAlias = str | os.PathLike[str]
_COMMAND_ONLY_OPTIONS = ("json", "progress", "quiet", "verbose")


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What became of one output, as callers see it. The fields are those of a line of `--json`."""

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
    settings: dict[str, Any] | None = None


def run(
    inputs: StrPath | Iterable[StrPath] = (),
    *,
    method: str = "auto",
    output: StrPath | None = None,
    fit_on: StrPath | None = None,
    series: bool | None = None,
    strength: float | str | None = None,
    then: str | Iterable[str] | None = None,
    rules: StrPath | None = None,
    recursive: bool | None = None,
    exclude: str | Iterable[str] | None = None,
    files_from: StrPath | None = None,
    null: bool | None = None,
    root: StrPath | None = None,
    max_pixels: float | str | None = None,
    in_place: bool | None = None,
    backup: StrPath | None = None,
    move_to: StrPath | None = None,
    update: bool | None = None,
    no_clobber: bool | None = None,
    copy_rest: bool | None = None,
    prune: bool | None = None,
    prune_stale: bool | None = None,
    web: bool | None = None,
    resize: int | str | Sequence[int | str] | None = None,
    fill: str | None = None,
    background: str | None = None,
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
    config: StrPath | None = None,
    check: bool | None = None,
    report: StrPath | None = None,
    manifest: StrPath | None = None,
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

    A file that fails gives a "failed" outcome, not an exception. Raises `enhance.CallError` for
    invalid arguments, before any work, and `enhance.RunError` if the run cannot go on.
    """
    keywords = dict(locals())
    for each in ("inputs", "method", "on_outcome", "on_warning", "settings"):
        del keywords[each]
    call = _options_from_keywords(method, inputs, keywords | settings)
    collector = _OutcomeCollector(on_outcome, on_warning)
    with runtime.one_blas_thread():  # BLAS's rounding depends on its number of threads.
        carry_out(call, collector, Signals())
    return collector.outcomes


@dataclasses.dataclass
class _OutcomeCollector(Observer):
    on_outcome: Callable[[Outcome], object] | None
    on_warning: Callable[[str], object] | None
    outcomes: list[Outcome] = dataclasses.field(default_factory=list)

    def __post_init__(self) -> None:
        self.shows_warnings = self.on_warning is not None

    def add(self, done: outcome.Outcome) -> None:
        self.outcomes.append(Outcome(**done.public_fields()))
        if self.on_outcome:
            self.on_outcome(self.outcomes[-1])

    def warn(self, message: str) -> None:
        if self.on_warning:
            self.on_warning(message)


def _options_from_keywords(method: str, inputs: object, keywords: dict[str, Any]) -> Options:
    if not isinstance(method, str) or method not in COMMANDS:
        raise CallError(f"method must be one of {', '.join(COMMANDS)}, not {method!r}")
    paths = [_as_text("inputs", each) for each in _as_iterable(inputs)]
    if not paths and keywords["files_from"] is None and keywords["config"] is None:
        keywords["files_from"] = os.devnull  # An empty list of inputs is not an error.
    keywords["config"] = os.devnull if keywords["config"] is None else keywords["config"]
    typed, words, turned_off = dict[str, Any](), list[str](), list[str]()
    own = options.of_method(COMMANDS[method])
    for name, value in keywords.items():
        option = None if name in _COMMAND_ONLY_OPTIONS else own.get(name)
        if value is None or (value is False and not option and name in ("series", "check")):
            continue
        if not option:
            raise CallError(f"{method} takes no keyword {name!r}")
        if value is False and option.kind is flags.SWITCH and not option.has_negation:
            turned_off.append(name)
        elif arguments := _as_arguments(option, value):
            words += arguments
            is_switch = option.kind is flags.SWITCH
            typed[name] = value if is_switch else _parse_value(option, arguments[1::2])
    typed |= {"inputs": flags.input_paths(paths), "words": (*words, "--", *paths)}
    call = config.resolve(COMMANDS[method], typed, turned_off)
    if STANDARD_STREAM in (*call.inputs, call.output, call.files_from):
        raise CallError("- stands for a standard stream, which only the command uses")
    return call


def _as_arguments(option: Option, value: object) -> list[str]:
    """A keyword as command-line arguments, which the review page shows for repeating the run."""
    name, kind = option.name, option.kind
    if kind is flags.SWITCH:
        if not isinstance(value, bool):
            raise CallError(f"{name} must be True or False, not {value!r}")
        return [option.flag if value else f"--no-{option.flag[2:]}"]
    if isinstance(value, Mapping) and kind.takes_table:
        value = ",".join(f"{key}={_as_text(name, each)}" for key, each in value.items())
    texts = [_as_text(name, each) for each in _as_iterable(value)]
    if not kind.takes_list and len(texts) != 1:
        raise CallError(f"{name} takes one value, not {value!r}")
    texts = texts if option.is_repeatable else [",".join(texts)]
    return [word for text in texts for word in (option.flag, text)]


def _parse_value(option: Option, texts: list[str]) -> Any:
    try:
        return option.parse(texts if option.is_repeatable else texts[0])
    except ValueError as error:
        flags = " / ".join(repr(each) for each in (option.short, option.flag) if each)
        raise CallError(f"Invalid value for {flags}: {error}") from None


def _as_iterable(value: object) -> Iterable[object]:
    return value if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]


def _as_text(name: str, value: object) -> str:
    if isinstance(value, str | bytes | os.PathLike):
        if "\0" in (word := os.fsdecode(value)):
            raise CallError(f"{name} cannot hold a NUL character")
        return word
    if isinstance(value, bool) or not hasattr(value, "__float__") or name == "inputs":
        raise CallError(f"{name} cannot be {value!r}")
    return str(value)
