"""Fill in the options not given, from `[tool.enhance]` or from the file that --config names.

A key is a flag's long name, and its value is read as if it had been typed after that flag.
"""

import dataclasses
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from enhance.api import options
from enhance.api.flags import PATH, SWITCH, Option, flag_of
from enhance.api.options import CONFLICTS, Options
from enhance.batch.destinations import Check, InPlace, Pipe, choose
from enhance.batch.outcome import CallError, FileError, cause
from enhance.batch.plan.inputs import STANDARD_STREAM
from enhance.batch.plan.lists import as_file_name
from enhance.batch.system import files
from enhance.batch.task import is_hook
from enhance.methods.settings import METHODS, Method, SettingError

DEFAULT_FILE = "pyproject.toml"
# Only a file named with --config may set these options. A pyproject.toml that somebody else wrote
# must not be able to replace, delete or send away the user's files.
_ONLY_WITH_CONFIG_FLAG = ("in_place", "prune", "prune_stale", "scheduler", "move_to")
_MENTIONS_OUR_TABLE = (
    r"""(?m)tool["']?\s*\.\s*["']?enhance(?![\w-])|(^|[{,])\s*["']?enhance["']?\s*(\.|=\s*{)"""
)

# Pairs of conflicting settings. If the user gives one, the other's configured value is ignored.
_SETTING_CONFLICTS = {
    "strict": "headroom max_gain max_saturation",
    "fit_on": "gain shift",
    "series": "gain shift fix",
    "sensitivity": "fix",
}


class ConfigError(CallError):
    """The configuration file is wrong. The message names the file."""


def resolve(
    kind: type[Method], typed: Mapping[str, Any], turned_off: Iterable[str] = ()
) -> Options:
    """Merge the options that the user gave with the configured defaults. Raises CallError.

    `turned_off` names switches that were given as False, which only cancels their configured value.
    """
    path = typed.get("config", DEFAULT_FILE)
    if not path:
        raise ConfigError("--config needs a file")
    try:
        found = _configured_values(kind, path, is_named="config" in typed)
    except (OSError, ValueError) as error:
        raise ConfigError(f"{path}: {cause(error)}") from None
    ignored = {*typed, *turned_off, *_contradicted_options(found, typed)} if found else ()
    configured = {name: value for name, value in found.items() if name not in ignored}
    values = {**configured, **typed, "config": path}
    if "fill" in configured and not values.get("resize"):
        del values["fill"]
    if "background" in configured and values.get("fill") != "pad":
        del values["background"]
    names = [field.name for field in dataclasses.fields(kind)]
    try:
        method = kind(**{name: values.pop(name) for name in names if name in values})
    except SettingError as error:
        flag = flag_of(error.name)
        origin = f"{path}: {flag[2:]}:" if error.name in configured else flag
        raise CallError(f"{origin} {error.problem}") from None
    if "exclude" in configured:
        values["exclude_from"] = os.path.dirname(path) or os.curdir
    return Options(method, **values)


def _configured_values(kind: type[Method], path: str, is_named: bool) -> dict[str, Any]:
    """The values that a file gives to this method's options. Those of other methods are ignored."""
    values: dict[str, Any] = {}
    own = options_by_key(options.of_method(kind).values())
    for spelling, value in (_read_config_file(path) if is_named else _read_pyproject()).items():
        key = normal_key(spelling)
        if not (option := own.get(key)):
            _check_known(spelling, key)
            continue
        if option.name in values:
            raise ValueError(f"{spelling}: is set twice")
        try:
            value = values[option.name] = read(option, key, value)
        except ValueError as error:
            raise ValueError(f"{spelling}: {error}") from None
        if not is_named and option.name in _ONLY_WITH_CONFIG_FLAG and value is not False:
            raise ValueError(
                f"{spelling} cannot be turned on by a file that was not asked for; "
                f"remove it and give --{key}, or give --config {path}"
            )
    return values


def _check_known(spelling: str, key: str) -> None:
    known = options_by_key(
        option for kind in METHODS for option in options.of_method(kind).values()
    )
    if key not in known:
        meant = [name for name, option in known.items() if option.short == f"-{key}"]
        raise ValueError(unknown_key_message(spelling, meant or known))


def unknown_key_message(spelling: str, known: Iterable[str]) -> str:
    import difflib

    (nearest,) = difflib.get_close_matches(normal_key(spelling), known, n=1, cutoff=0)
    return f"unknown key {spelling[:60]!r}; the nearest is {nearest!r}"


def conflicting_options(typed: Mapping[str, Any]) -> Iterator[str]:
    """Yield the options that conflict with one in `typed`, so their defaults can be ignored."""
    pairs = [(one, other) for one, others in _SETTING_CONFLICTS.items() for other in others.split()]
    for pair in (*pairs, *CONFLICTS):
        yield from pair if typed.keys() & pair else ()
    if "gain" in typed:
        yield "parameters"
    if typed.get("parameters") == 3:
        yield from ("gain", "shift")


def _contradicted_options(values: Mapping[str, Any], typed: Mapping[str, Any]) -> Iterator[str]:
    """Yield the options whose configured `values` conflict with the options that the user gave."""
    yield from conflicting_options(typed)
    if values.get("fix"):  # If both are configured, `fix` wins and `sensitivity` is ignored.
        yield "sensitivity"
    inputs, has_list = typed.get("inputs", ()), "files_from" in typed
    if inputs and not has_list:
        yield from ("files_from", "null")
    if STANDARD_STREAM in inputs:
        yield from Pipe.refuses

    kind = choose(inputs, typed.get("output"), "in_place" in typed, "check" in typed, has_list)
    # --check keeps a configured --resize, because resizing can change how `auto` judges a JPEG.
    # The exception is a --check that predicts an --in-place run, as in a pre-commit hook.
    keeps_sizes = kind is Check and "in_place" not in typed and not is_hook()
    yield from {*kind.refuses, *kind.unsuited} - ({"resize", "fill"} if keeps_sizes else set())
    if kind.is_single:
        yield from (name for name in ("format", "resize") if len(values.get(name, ())) > 1)
    # Ignore a configured `check` or `in-place` if the user gave an option that conflicts with it.
    if typed.keys() & Check.unsuited:
        yield "check"
    if typed.keys() & {*InPlace.refuses, *InPlace.unsuited} - {"quality", "strip", "metadata"}:
        yield "in_place"


def _read_pyproject() -> dict[str, Any]:
    """The [tool.enhance] table of pyproject.toml. A file that never mentions it is not parsed."""
    try:
        with files.open_regular(DEFAULT_FILE) as file:
            data = file.read()
    except (OSError, FileError):
        return {}
    if not re.search(_MENTIONS_OUR_TABLE, data.replace(b"\0", b"").decode("latin-1")):
        return {}
    return _enhance_table(parse_toml(toml_text(data))) or {}


def _read_config_file(path: str) -> dict[str, Any]:
    """Read the file that --config names: its top-level keys, and those under [tool.enhance]."""
    with open(path, "rb") as file:
        document = parse_toml(toml_text(file.read()))
    if (table := _enhance_table(document)) is not None:
        return {key: v for key, v in document.items() if not isinstance(v, dict)} | table
    if document.keys() & {"tool", "project", "build-system"}:
        raise ValueError("has no [tool.enhance] table")
    return document


def _enhance_table(document: dict[str, Any]) -> dict[str, Any] | None:
    tools = document.get("tool")
    table = tools.get("enhance") if isinstance(tools, dict) else None
    if table is not None and not isinstance(table, dict):
        raise ValueError("tool.enhance must be a table, headed [tool.enhance]")
    return table


def toml_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, and turn every line end into LF. Raises ValueError."""
    from json import detect_encoding

    try:
        text = data.decode(detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    return re.sub(r"\r\n?", "\n", text).lstrip("\ufeff")


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML. Raises ValueError if the text is invalid."""
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"is not valid TOML: {error}") from None


def normal_key(key: str) -> str:
    """Spell a TOML key as its flag is spelled, without the leading dashes: Max_Gain is max-gain."""
    return key.lstrip("-").replace("_", "-").lower()


def options_by_key(of: Iterable[Option]) -> dict[str, Option]:
    """Map each TOML key, such as "max-gain" or "no-progress", to its option."""
    return {
        prefix + option.flag[2:]: option
        for option in of
        if option.name != "config"
        for prefix in ("", "no-")[: 1 + option.has_negation]
    }


def read(option: Option, key: str, value: Any) -> Any:
    """Parse an option's TOML value, and negate it if `key` starts with `no-`. Raises ValueError."""
    parsed = option.parse(_as_flag_text(option, value))
    return parsed if key == option.flag[2:] else not parsed


def _as_flag_text(option: Option, value: Any) -> str | list[str]:
    """A TOML value as it would stand on the command line."""
    kind = option.kind
    if option.is_repeatable:
        values = value if isinstance(value, list) else [value]
        return [_scalar_text(option, each) for each in values]
    if isinstance(value, dict) and kind.takes_table:
        value = [f"{name}={_scalar_text(option, each)}" for name, each in value.items()]
    elif not isinstance(value, list):
        return _scalar_text(option, value)
    elif not (kind.takes_list or (kind.takes_table and "=" in str(value))):
        raise ValueError("takes one value, not a list")
    if not value:
        raise ValueError("the list is empty")
    return ",".join(_scalar_text(option, each) for each in value)


def _scalar_text(option: Option, value: Any) -> str:
    if option.kind is SWITCH:
        if str(value).lower() not in ("true", "false", "yes", "no", "on", "off", "1", "0"):
            raise ValueError("must be true or false")
    elif isinstance(value, bool):
        raise ValueError("takes a value, not true or false")
    elif not isinstance(value, str | int | float):
        raise ValueError("must be text or a number")
    word = str(value)
    if not word:
        raise ValueError("is empty")
    if re.search(r"[\0-\x1f]", word):
        raise ValueError("has a control character; put backslashes in 'single quotes'")
    return os.path.expanduser(as_file_name(word)) if option.kind is PATH else word
