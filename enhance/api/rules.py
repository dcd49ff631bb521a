"""`--rules`: a TOML file that gives chosen pictures another method, settings or strength."""

import dataclasses
import functools
import itertools
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from enhance.api import config, options
from enhance.api.flags import Option, settings_of
from enhance.batch.outcome import CallError, cause
from enhance.batch.plan.patterns import Matcher
from enhance.batch.task import Step, Treatment, series_obstacle
from enhance.methods.settings import COMMANDS, METHODS, Method, NoMethod, SettingError

_KINDS: dict[str, type[Method]] = COMMANDS | {"none": NoMethod}
_HEADER = re.compile(r"""\s*\[\[\s*["']?rule["']?\s*\]\]""")
_MOST_WARNINGS, _MOST_FILES_SEARCHED = 10, 20_000


class _Mistake(Exception):
    def __init__(self, key: str, problem: str) -> None:
        self.key, self.problem = key, problem


class Rules:
    """Rules are numbered from 1. Without a file, every picture gets the call's own treatment.

    A `text` is read in place of what the file holds.
    """

    def __init__(self, path: str | None, own: Treatment, text: str | None = None) -> None:
        self.path, self.text, self.own = path, "", own
        self.tables: list[dict[str, Any]] = []
        self._matcher = Matcher(os.path.dirname(path or "") or os.curdir)
        self._treatments: list[Treatment] = []
        self._known: dict[str, Treatment] = {}  # by a rule's keys, which many rules repeat
        self._used: set[int] = set()
        # Equal settings share one object, by which a series and --fit-on group their pictures.
        self._methods = {_identity(own.method): own.method}
        if path is not None:
            self._read(path, text)

    def add(self, table: dict[str, Any]) -> None:
        """Append a rule. Raises CallError for a mistake in it."""
        number = len(self.tables) + 1
        given = {key: value for key, value in table.items() if config.normal_key(key) != "files"}
        try:
            self._add_files(number, table)
            if (same := repr(given)) not in self._known:
                self._known[same] = self._treatment(given)
        except _Mistake as mistake:
            raise CallError(f"{self._place(number, mistake.key)}: {mistake.problem}") from None
        self.tables.append(table)
        self._treatments.append(dataclasses.replace(self._known[same], rule=number))

    def treatment_for(self, path: str) -> Treatment:
        if not self.tables or not (numbers := self._matcher.matching(path)):
            return self.own
        self._used |= numbers
        return self._treatments[max(numbers) - 1]

    def treatment_of(self, keys: Mapping[str, Any]) -> Treatment:
        """What a rule with these keys gives. Treatments that are alike have equal `steps`."""
        return self._treatment({k: v for k, v in keys.items() if config.normal_key(k) != "files"})

    def is_extensible(self) -> bool:
        """Whether more rules can be appended to the text, which an inline array forbids."""
        return bool(self._headers) or not config.parse_toml(self.text)

    def warnings(self) -> Iterator[str]:
        """Of rules that match nothing. A run may be given a few files, so the disk is asked too."""
        unused = set(range(1, len(self.tables) + 1)) - self._used
        on_disk = itertools.islice(files_under(self._matcher.folder), _MOST_FILES_SEARCHED)
        while unused and (path := next(on_disk, None)):
            unused -= self._matcher.matching(path)
        for number in sorted(unused)[:_MOST_WARNINGS]:
            yield (
                f"{self._place(number, 'files')}: warning: rule {number} matches nothing; "
                f"its patterns start at {os.path.abspath(self._matcher.folder)}"
            )
        if (more := len(unused) - _MOST_WARNINGS) > 0:
            yield f"{self.path}: warning: {more:,} more of its rules match nothing"

    def _read(self, path: str, text: str | None) -> None:
        try:
            if text is None:
                with open(path, "rb") as file:
                    text = config.toml_text(file.read())
            self.text, document = text, config.parse_toml(text)
        except FileNotFoundError as error:
            download = choices_beside(path)
            stray = next(iter(stray_choices(path)), "the review page's download")
            raise CallError(
                f"{path}: {cause(error)}; to start it from your choices, move {stray} to {download}"
            ) from None
        except (OSError, ValueError) as error:
            raise CallError(f"{path}: {cause(error)}") from None
        tables = document.pop("rule", [])
        is_sound = isinstance(tables, list) and all(isinstance(t, dict) for t in tables)
        for key in document if is_sound else ["rule"]:
            raise CallError(
                f"{self._place(0, key)}: {key[:60]}: each rule must start with [[rule]]"
            )
        for table in tables:
            self.add(table)

    def _add_files(self, number: int, table: dict[str, Any]) -> None:
        files = next(
            (value for key, value in table.items() if config.normal_key(key) == "files"), None
        )
        files = [files] if isinstance(files, str) else files
        if not (isinstance(files, list) and files and all(isinstance(f, str) and f for f in files)):
            raise _Mistake("files", 'a rule needs its patterns, as in files = ["concerts/"]')
        try:
            self._matcher.add(number, files)
        except ValueError as error:
            raise _Mistake("files", f"files: {error}") from None

    def _treatment(self, given: dict[str, Any]) -> Treatment:
        """What a rule does not give is as in the call, whose settings hold for its method only."""
        own, keys = self.own, {config.normal_key(key): value for key, value in given.items()}
        name = keys.pop("method", own.method.name)
        if not (kind := _KINDS.get(str(name).strip().lower())):
            raise _Mistake("method", f"method: {name!r} is not one of {', '.join(_KINDS)}")
        values = dict(_converted(kind, keys))
        strength, aside = (
            values.pop("strength", own.steps[0].strength),
            set(config.conflicting(values)),
        )
        later = () if issubclass(kind, NoMethod) else values.pop("then", own.steps[1:])
        inherited = vars(own.method) if kind is type(own.method) else {}
        try:
            method = kind(**{k: v for k, v in inherited.items() if k not in aside} | values)
        except SettingError as error:
            key = config.normal_key(error.name)
            raise _Mistake(key, f"{key}: {error.problem}") from None
        method = self._methods.setdefault(_identity(method), method)
        is_series = own.series and method.measures and not method.series_obstacle
        if is_series and (obstacle := series_obstacle(later)):
            raise _Mistake("then", f"then: {obstacle}")
        crops = method.crops or any(step.method.crops for step in later)
        strength = 1 if issubclass(kind, NoMethod) else strength
        return Treatment(
            (Step(method, strength), *later),
            series=is_series,
            fit_on=own.fit_on if method.measures and not crops else None,
        )

    @functools.cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    @functools.cached_property
    def _headers(self) -> list[int]:
        return [index for index, line in enumerate(self._lines) if _HEADER.match(line)]

    def _place(self, number: int, key: str) -> str:
        """The file and line of a key in a rule, or else of the rule's start; rule 0 is the file."""
        lines, bounds = self._lines, [*self._headers, len(self._lines)]
        start, stop = bounds[number - 1 : number + 1] if 0 < number < len(bounds) else (0, None)
        name = re.escape(config.normal_key(key)).replace(r"\-", "[-_]")
        keyed = re.compile(rf"""(?i)(^[\s\[]*|[{{,]\s*)["']?-*{name}["']?\s*[=.\]]""")
        found = (index for index, line in enumerate(lines[start:stop], start) if keyed.search(line))
        return f"{self.path}: line {next(found, start) + 1}"


def choices_beside(path: str) -> str:
    """Where the review page's saved choices wait for the next run with this rules file."""
    return f"{os.path.splitext(path)[0]}.choices.toml"


def stray_choices(path: str) -> list[str]:
    """Downloads beside a rules file that a browser has renamed, as to `rules.choices (1).toml`."""
    folder, name = os.path.split(os.path.splitext(path)[0])
    number = r"(?:[ _-]?\(?\d+\)?)?"
    renamed = re.compile(
        rf"{re.escape(name)}(?: ?\(\d+\))?\.choices{number}\.toml(?:{number}\.txt|\.\d+)?"
    )
    try:
        names = sorted(filter(renamed.fullmatch, os.listdir(folder or os.curdir)))
    except OSError:
        return []
    return [os.path.join(folder, each) for each in names if each != f"{name}.choices.toml"]


def _converted(kind: type[Method], keys: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in keys.items():
        if not (option := _flags(kind.name).get(key)):
            raise _Mistake(key, _about_unknown(key, kind))
        try:
            yield option.name, config.read(option, key, value)
        except ValueError as error:
            raise _Mistake(key, f"{key}: {error}") from None


@functools.cache
def _flags(method: str) -> dict[str, Option]:
    """The options that a rule may give, by their keys."""
    settings = settings_of(_KINDS[method]).values()
    shared = options.of_method(METHODS[0])
    has_steps = not issubclass(_KINDS[method], NoMethod)
    return config.keys([*settings, shared["strength"], *[shared["then"]] * has_steps])


def _about_unknown(key: str, kind: type[Method]) -> str:
    import difflib

    if owners := [name for name in _KINDS if key in _flags(name)]:
        return (
            f"{key} is a setting of {' and '.join(owners)}, but this rule's method is {kind.name}"
        )
    if key in config.keys(options.of_method(METHODS[0]).values()):
        return (
            f"{key} holds for a whole run; "
            "a rule gives only a method, its settings, a strength and further steps"
        )
    nearest = difflib.get_close_matches(key, ["files", "method", *_flags(kind.name)], 1, 0)
    return f"unknown key {key[:60]!r}; the nearest is {nearest[0]!r}"


def _identity(method: Method) -> str:
    return repr((method.name, sorted(vars(method).items())))


def files_under(top: str) -> Iterator[str]:
    for folder, folders, names in os.walk(top):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (os.path.join(folder, name) for name in names)
