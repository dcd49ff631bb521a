"""`--rules`: a TOML file that gives chosen pictures another method, settings or strength."""

import dataclasses
import functools
import itertools
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from enhance.api import config
from enhance.api.flags import Option, settings_of
from enhance.api.options import SHARED
from enhance.batch.outcome import CallError, cause
from enhance.batch.plan.patterns import Matcher
from enhance.batch.task import Step, Treatment, series_obstacle
from enhance.methods.settings import COMMANDS, Method, NoMethod, SettingError

_METHODS: dict[str, type[Method]] = COMMANDS | {"none": NoMethod}
_RULE_HEADER = re.compile(r"""\s*\[\[\s*["']?rule["']?\s*\]\]""")
_MAX_WARNINGS, _MAX_FILES_SEARCHED = 10, 20_000


class _RuleError(Exception):
    def __init__(self, key: str, problem: str) -> None:
        self.key, self.problem = key, problem


class Rules:
    """The rules of one file, numbered from 1. A picture that matches no rule gets `default`.

    `default` is what the command line asks for. If `text` is given, the file is not read.
    """

    def __init__(self, path: str | None, default: Treatment, text: str | None = None) -> None:
        self.path, self.text, self.default = path, "", default
        self.tables: list[dict[str, Any]] = []
        self._matcher = Matcher(os.path.dirname(path or "") or os.curdir)
        self._treatments: list[Treatment] = []
        self._cache: dict[str, Treatment] = {}  # Rules with equal settings share a treatment.
        self._used: set[int] = set()
        # Equal settings share one Method object, since --series and --fit-on group pictures by it.
        self._methods = {_settings_key(default.method): default.method}
        if path is not None:
            self._read(path, text)

    def add(self, table: dict[str, Any]) -> None:
        """Append a rule. Raises CallError for a mistake in it."""
        number = len(self.tables) + 1
        keys = {config.normal_key(key): value for key, value in table.items()}
        try:
            self._add_file_patterns(number, keys.pop("files", None))
            treatment = self.treatment_of(keys)
        except _RuleError as error:
            raise CallError(f"{self._file_and_line(number, error.key)}: {error.problem}") from None
        self.tables.append(table)
        self._treatments.append(dataclasses.replace(treatment, rule=number))

    def treatment_for(self, path: str) -> Treatment:
        if not self.tables or not (numbers := self._matcher.matching(path)):
            return self.default
        self._used |= numbers
        return self._treatments[max(numbers) - 1]

    def treatment_of(self, keys: Mapping[str, Any]) -> Treatment:
        """Return the processing steps that a rule with the settings in `keys` asks for."""
        if repr(keys) not in self._cache:
            self._cache[repr(keys)] = self._new_treatment(keys)
        return self._cache[repr(keys)]

    def can_append_rules(self) -> bool:
        """Whether [[rule]] tables can be appended. TOML forbids that after `rule = [...]`."""
        has_header = any(map(_RULE_HEADER.match, self.text.split("\n")))
        return has_header or not config.parse_toml(self.text)

    def warnings(self) -> Iterator[str]:
        """Warn of rules that match no file under the rules' folder, and of misnamed downloads."""
        unused = set(range(1, len(self.tables) + 1)) - self._used
        on_disk = itertools.islice(files_under(self._matcher.folder), _MAX_FILES_SEARCHED)
        while unused and (path := next(on_disk, None)):
            unused -= self._matcher.matching(path)
        for number in sorted(unused)[:_MAX_WARNINGS]:
            yield (
                f"{self._file_and_line(number, 'files')}: warning: rule {number} matches nothing; "
                f"its patterns start at {os.path.abspath(self._matcher.folder)}"
            )
        if (more := len(unused) - _MAX_WARNINGS) > 0:
            yield f"{self.path}: warning: {more:,} more of its rules match nothing"
        yield from renamed_download_warnings(self.path) if self.path else ()

    def _read(self, path: str, text: str | None) -> None:
        try:
            if text is None:
                with open(path, "rb") as file:
                    text = config.toml_text(file.read())
            self.text, document = text, config.parse_toml(text)
        except FileNotFoundError as error:
            download = saved_choices_path(path)
            stray = next(iter(renamed_downloads(path)), "the review page's download")
            raise CallError(
                f"{path}: {cause(error)}; to start it from your choices, move {stray} to {download}"
            ) from None
        except (OSError, ValueError) as error:
            raise CallError(f"{path}: {cause(error)}") from None
        tables = document.pop("rule", [])
        is_list_of_tables = isinstance(tables, list) and all(isinstance(t, dict) for t in tables)
        for key in document if is_list_of_tables else ["rule"]:
            raise CallError(
                f"{self._file_and_line(0, key)}: {key[:60]}: each rule must start with [[rule]]"
            )
        for table in tables:
            self.add(table)

    def _add_file_patterns(self, number: int, files: object) -> None:
        files = [files] if isinstance(files, str) else files
        if not (isinstance(files, list) and files and all(isinstance(f, str) and f for f in files)):
            raise _RuleError("files", 'a rule needs its patterns, as in files = ["concerts/"]')
        try:
            self._matcher.add(number, files)
        except ValueError as error:
            raise _RuleError("files", f"files: {error}") from None

    def _new_treatment(self, given: Mapping[str, Any]) -> Treatment:
        """Build a rule's steps. What the rule leaves out is taken from the command line."""
        default = self.default
        keys = {config.normal_key(key): value for key, value in given.items()}
        name = keys.pop("method", default.method.name)
        if not (kind := _METHODS.get(str(name).strip().lower())):
            raise _RuleError("method", f"method: {name!r} is not one of {', '.join(_METHODS)}")
        values = dict(_parse_option_values(kind, keys))
        strength = values.pop("strength", default.steps[0].strength)
        dropped = set(config.conflicting_options(values))
        later = () if issubclass(kind, NoMethod) else values.pop("then", default.steps[1:])
        inherited = vars(default.method) if kind is type(default.method) else {}
        try:
            method = kind(**{k: v for k, v in inherited.items() if k not in dropped} | values)
        except SettingError as error:
            key = config.normal_key(error.name)
            raise _RuleError(key, f"{key}: {error.problem}") from None
        method = self._methods.setdefault(_settings_key(method), method)
        is_series = default.series and method.measures and not method.series_obstacle
        if is_series and (obstacle := series_obstacle(later)):
            raise _RuleError("then", f"then: {obstacle}")
        crops = method.crops or any(step.method.crops for step in later)
        strength = 1 if issubclass(kind, NoMethod) else strength
        return Treatment(
            (Step(method, strength), *later),
            series=is_series,
            fit_on=default.fit_on if method.measures and not crops else None,
        )

    def _file_and_line(self, number: int, key: str) -> str:
        """Return "path: line N" for `key` in rule `number`. Rule 0 stands for the whole file."""
        lines = self.text.split("\n")
        bounds = [*(i for i, line in enumerate(lines) if _RULE_HEADER.match(line)), len(lines)]
        start, stop = bounds[number - 1 : number + 1] if 0 < number < len(bounds) else (0, None)
        name = re.escape(config.normal_key(key)).replace(r"\-", "[-_]")
        keyed = re.compile(rf"""(?i)(^[\s\[]*|[{{,]\s*)["']?-*{name}["']?\s*[=.\]]""")
        found = (index for index, line in enumerate(lines[start:stop], start) if keyed.search(line))
        return f"{self.path}: line {next(found, start) + 1}"


def saved_choices_path(path: str) -> str:
    """The path where the choices downloaded from the review page belong, beside the rules file."""
    return f"{os.path.splitext(path)[0]}.choices.toml"


def renamed_downloads(path: str) -> list[str]:
    """Find downloaded choices that the browser renamed, such as `rules.choices (1).toml`."""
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


def renamed_download_warnings(path: str) -> Iterator[str]:
    for stray in renamed_downloads(path):
        yield (
            f"{stray}: warning: not used; if it has your latest choices, "
            f"rename it to {saved_choices_path(path)}, and else delete it"
        )


def _parse_option_values(kind: type[Method], keys: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in keys.items():
        if not (option := _rule_options(kind.name).get(key)):
            raise _RuleError(key, _unknown_key_problem(key, kind))
        try:
            yield option.name, config.read(option, key, value)
        except ValueError as error:
            raise _RuleError(key, f"{key}: {error}") from None


@functools.cache
def _rule_options(method: str) -> dict[str, Option]:
    """The options that a rule may give, by their keys."""
    settings = settings_of(_METHODS[method]).values()
    has_steps = not issubclass(_METHODS[method], NoMethod)
    return config.options_by_key([*settings, SHARED["strength"], *[SHARED["then"]] * has_steps])


def _unknown_key_problem(key: str, kind: type[Method]) -> str:
    if owners := [name for name in _METHODS if key in _rule_options(name)]:
        return (
            f"{key} is a setting of {' and '.join(owners)}, but this rule's method is {kind.name}"
        )
    if key in config.options_by_key(SHARED.values()):
        return (
            f"{key} holds for a whole run; "
            "a rule gives only a method, its settings, a strength and further steps"
        )
    return config.unknown_key_message(key, ["files", "method", *_rule_options(kind.name)])


def _settings_key(method: Method) -> str:
    return repr((method.name, sorted(vars(method).items())))


def files_under(top: str) -> Iterator[str]:
    for folder, folders, names in os.walk(top):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (os.path.join(folder, name) for name in names)
