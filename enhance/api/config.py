"""Complete a call with defaults from `[tool.enhance]`, or from the file that --config names.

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
from enhance.batch.outcome import CallError, cause
from enhance.batch.plan.inputs import STANDARD_STREAM
from enhance.batch.plan.lists import storable
from enhance.batch.task import is_hook
from enhance.methods.settings import COMMANDS, METHODS, Method, SettingError

DEFAULT_FILE = "pyproject.toml"
# A folder that somebody else prepared must not change, prune or send away one's originals.
_ONLY_IF_NAMED = ("in_place", "prune", "prune_stale", "scheduler", "move_to")
_MENTION = (
    r"""(?m)tool["']?\s*\.\s*["']?enhance(?![\w-])|(^|[{,])\s*["']?enhance["']?\s*(\.|=\s*{)"""
)

# Typing one of these settings drops the configured values of those that conflict with it.
_CONFLICTS = {
    "strict": "headroom max_gain max_saturation",
    "fit_on": "gain shift",
    "series": "gain shift fix",
    "sensitivity": "fix",
}


class ConfigError(CallError):
    def __init__(self, path: str, problem: str) -> None:
        super().__init__(f"{path}: {problem}" if path else problem)


def resolve(
    kind: type[Method], typed: Mapping[str, Any], turned_off: Iterable[str] = ()
) -> Options:
    """The call that the typed values make, by their options' names. Raises CallError.

    Switches that are `turned_off` are not taken from the configuration, and set nothing aside.
    """
    path = typed.get("config", DEFAULT_FILE)
    found = _configured(kind, path, is_named="config" in typed)
    aside = {*typed, *turned_off, *_set_aside(found, typed)} if found else ()
    configured = {name: value for name, value in found.items() if name not in aside}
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


def _configured(kind: type[Method], path: str, is_named: bool) -> dict[str, Any]:
    """The values that a file gives to this method's options. Those of other methods are ignored."""
    values: dict[str, Any] = {}
    own = keys(options.of_method(kind).values())
    for written, value in _entries(_read_named(path) if is_named else _read_found(), kind).items():
        key = normal_key(written)
        if not (option := own.get(key)):
            _check_known(path, written, key)
            continue
        if option.name in values:
            raise ConfigError(path, f"{written}: is set twice")
        try:
            value = values[option.name] = read(option, key, value)
        except ValueError as error:
            raise ConfigError(path, f"{written}: {error}") from None
        if not is_named and option.name in _ONLY_IF_NAMED and value is not False:
            raise ConfigError(
                path,
                f"{written} cannot be turned on by a file that was not asked for; "
                f"remove it and give --{key}, or give --config {path}",
            )
    return values


def _entries(table: dict[str, Any], kind: type[Method]) -> dict[str, Any]:
    """The keys of a command's own table, such as [tool.enhance.convert], replace shared ones."""
    tables = {name: table.pop(name) for name in COMMANDS if isinstance(table.get(name), dict)}
    own: dict[str, Any] = tables.get(kind.name, {})
    return {k: v for k, v in table.items() if normal_key(k) not in map(normal_key, own)} | own


def _check_known(path: str, written: str, key: str) -> None:
    known = keys(option for kind in METHODS for option in options.of_method(kind).values())
    if key in known:
        return

    import difflib

    nearest = [name for name, option in known.items() if option.short == f"-{key}"]
    nearest += difflib.get_close_matches(key, known, 1, 0)
    raise ConfigError(path, f"unknown key {written[:60]!r}; the nearest is {nearest[0]!r}")


def conflicting(typed: Mapping[str, Any]) -> Iterator[str]:
    """The settings that give way when these are typed, or are given by a rule."""
    pairs = [(one, other) for one, others in _CONFLICTS.items() for other in others.split()]
    for pair in (*pairs, *CONFLICTS):
        yield from pair if typed.keys() & pair else ()
    if "gain" in typed:
        yield "parameters"
    if typed.get("parameters") == 3:
        yield from ("gain", "shift")


def _set_aside(values: Mapping[str, Any], typed: Mapping[str, Any]) -> Iterator[str]:
    """The names whose configured values would contradict what was typed."""
    yield from conflicting(typed)
    if values.get("fix"):  # Stored configurations rely on `fix` alone acting if both are there.
        yield "sensitivity"
    inputs, has_list = typed.get("inputs", ()), "files_from" in typed
    if inputs and not has_list:
        yield from ("files_from", "null")
    if STANDARD_STREAM in inputs:
        yield from Pipe.refuses

    kind = choose(inputs, typed.get("output"), "in_place" in typed, "check" in typed, has_list)
    # The sizes decide which decode `auto` judges, so --check keeps them. A hook stands for a run
    # in place, which would not.
    keeps_sizes = kind is Check and "in_place" not in typed and not is_hook()
    yield from {*kind.refuses, *kind.unsuited} - ({"resize", "fill"} if keeps_sizes else set())
    if kind.is_single:
        yield from (name for name in ("format", "resize") if len(values.get(name, ())) > 1)
    # A configured destination gives way to typed options that it does not take.
    if typed.keys() & Check.unsuited:
        yield "check"
    if typed.keys() & {*InPlace.refuses, *InPlace.unsuited} - {"quality", "strip", "metadata"}:
        yield "in_place"


def _read_found() -> dict[str, Any]:
    """Read pyproject.toml. It is not even parsed unless it mentions our table."""
    try:
        data = _bytes(DEFAULT_FILE) if os.path.isfile(DEFAULT_FILE) else b""
    except OSError:
        return {}
    if not data or not re.search(_MENTION, data.replace(b"\0", b"").decode("latin-1")):
        return {}
    return _table(DEFAULT_FILE, _parse(DEFAULT_FILE, data)) or {}


def _read_named(path: str) -> dict[str, Any]:
    if not path:
        raise ConfigError(path, "--config needs a file")
    try:
        document = _parse(path, _bytes(path))
    except OSError as error:
        raise ConfigError(path, cause(error)) from None
    table = _table(path, document)
    if table is not None:
        return {key: v for key, v in document.items() if not isinstance(v, dict)} | table
    if document.keys() & {"tool", "project", "build-system"}:
        raise ConfigError(path, "has no [tool.enhance] table")
    return document


def _bytes(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def _table(path: str, document: dict[str, Any]) -> dict[str, Any] | None:
    tools = document.get("tool")
    table = tools.get("enhance") if isinstance(tools, dict) else None
    if table is not None and not isinstance(table, dict):
        raise ConfigError(path, "tool.enhance must be a table, headed [tool.enhance]")
    return table


def _parse(path: str, data: bytes) -> dict[str, Any]:
    try:
        return parse_toml(toml_text(data))
    except ValueError as error:
        raise ConfigError(path, str(error)) from None


def toml_text(data: bytes) -> str:
    """TOML as people save it, without a BOM and with plain line ends. Raises ValueError."""
    from json import detect_encoding

    try:
        text = data.decode(detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    return re.sub(r"\r\n?", "\n", text).lstrip("\ufeff")


def parse_toml(text: str) -> dict[str, Any]:
    """Raises ValueError."""
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"is not valid TOML: {error}") from None


def normal_key(key: str) -> str:
    """A key as its flag's long name, without the dashes before it."""
    return key.lstrip("-").replace("_", "-").lower()


def keys(of: Iterable[Option]) -> dict[str, Option]:
    return {
        prefix + option.flag[2:]: option
        for option in of
        if option.name != "config"
        for prefix in ("", "no-")[: 1 + option.has_negation]
    }


def read(option: Option, key: str, value: Any) -> Any:
    """What a key's TOML value stands for. Raises ValueError."""
    parsed = option.parse(_as_typed(option, value))
    return parsed if key == option.flag[2:] else not parsed


def _as_typed(option: Option, value: Any) -> str | list[str]:
    """A TOML value as it would stand on the command line."""
    kind = option.kind
    if option.is_repeatable:
        return [_word(option, each) for each in (value if isinstance(value, list) else [value])]
    if isinstance(value, dict) and kind.takes_table:
        value = [f"{name}={_word(option, each)}" for name, each in value.items()]
    elif not isinstance(value, list):
        return _word(option, value)
    elif not (kind.takes_list or (kind.takes_table and "=" in str(value))):
        raise ValueError("takes one value, not a list")
    if not value:
        raise ValueError("the list is empty")
    return ",".join(_word(option, each) for each in value)


def _word(option: Option, value: Any) -> str:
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
    return os.path.expanduser(storable(word)) if option.kind is PATH else word
