"""Defaults for a command's flags, from `[tool.enhance]` or from the file that --config names."""

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import click

from enhance.batch.destinations import choose
from enhance.batch.destinations.check import Check
from enhance.batch.destinations.in_place import InPlace
from enhance.batch.destinations.single import Pipe
from enhance.batch.outcome import cause
from enhance.batch.plan.inputs import STANDARD_STREAM
from enhance.batch.plan.lists import storable
from enhance.cli.console import printable
from enhance.cli.options import CONFLICTS

DEFAULT_FILE = "pyproject.toml"
# A folder that somebody else prepared must not change, prune or send away one's originals.
_ONLY_IF_NAMED = ("in_place", "prune", "scheduler")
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


class ConfigError(click.UsageError):
    def __init__(self, path: str, problem: str) -> None:
        super().__init__(printable(f"{path}: {problem}"))


def defaults(
    ctx: click.Context,
    typed: Mapping[str, Any],
    of_all_methods: Callable[[], Iterable[click.Parameter]],
) -> dict[str, Any]:
    """A `default_map`, given the command line's values and the flags that any command has."""
    named = "config" in typed
    path = typed["config"] if named else DEFAULT_FILE
    own = dict(_keys(ctx.command.params))
    values: dict[str, Any] = {}
    for key, value in (_read_named(path) if named else _read_found()).items():
        flag = key.lstrip("-").replace("_", "-").lower()
        if flag not in own:
            _check_known(path, key, flag, dict(_keys(of_all_methods())))
            continue
        option = own[flag]
        assert option.name
        if option.name in values:
            raise ConfigError(path, f"{key}: is set twice")
        try:
            value = _as_typed(option, value)
            checked = option.type_cast_value(ctx, value)
        except click.BadParameter as error:
            raise ConfigError(path, f"{key}: {error.message}") from None
        if option.is_flag:
            value = checked != (f"--{flag}" in option.secondary_opts)
        if not named and option.name in _ONLY_IF_NAMED and value is not False:
            raise ConfigError(
                path,
                f"{key} cannot be turned on by a file that was not asked for; "
                f"remove it and give --{flag}, or give --config {path}",
            )
        values[option.name] = value
    aside = set(_set_aside(values, typed)) if values else set()
    return {name: value for name, value in values.items() if name not in aside}


def _keys(parameters: Iterable[click.Parameter]) -> Iterator[tuple[str, click.Option]]:
    for option in parameters:
        if isinstance(option, click.Option) and option.expose_value:
            names = (*option.opts, *option.secondary_opts)
            yield from ((name[2:], option) for name in names if name.startswith("--"))


def _check_known(path: str, key: str, flag: str, known: Mapping[str, click.Option]) -> None:
    if flag in known:
        return

    import difflib

    nearest = [name for name, option in known.items() if f"-{flag}" in option.opts]
    nearest += difflib.get_close_matches(flag, known, 1, 0)
    raise ConfigError(path, f"unknown key {key[:60]!r}; the nearest is {nearest[0]!r}")


def _as_typed(option: click.Option, value: Any) -> str | list[str]:
    """A TOML value as it would stand on the command line."""
    if option.multiple:
        return [_word(option, each) for each in (value if isinstance(value, list) else [value])]
    if not isinstance(value, list):
        return _word(option, value)
    single = click.types.FloatParamType, click.types.IntParamType, click.Path
    if option.is_flag or isinstance(option.type, single):
        raise click.BadParameter("takes one value, not a list")
    if not value:
        raise click.BadParameter("the list is empty")
    return ",".join(_word(option, each) for each in value)


def _word(option: click.Option, value: Any) -> str:
    if option.is_flag:
        if str(value).lower() not in ("true", "false", "yes", "no", "on", "off", "1", "0"):
            raise click.BadParameter("must be true or false")
    elif isinstance(value, bool):
        raise click.BadParameter("takes a value, not true or false")
    elif not isinstance(value, str | int | float):
        raise click.BadParameter("must be text or a number")
    word = str(value)
    if not word:
        raise click.BadParameter("is empty")
    if re.search(r"[\0-\x1f]", word):
        raise click.BadParameter("has a control character; put backslashes in 'single quotes'")
    return os.path.expanduser(storable(word)) if isinstance(option.type, click.Path) else word


def _set_aside(values: Mapping[str, Any], typed: Mapping[str, Any]) -> Iterator[str]:
    """The names whose configured values would contradict what was typed."""
    pairs = [(one, other) for one, others in _CONFLICTS.items() for other in others.split()]
    for pair in (*pairs, *CONFLICTS):
        yield from pair if typed.keys() & pair else ()
    if "gain" in typed:
        yield "parameters"
    if typed.get("parameters") == "3":
        yield from ("gain", "shift")
    inputs, has_list = typed.get("inputs", ()), "files_from" in typed
    if inputs and not has_list:
        yield from ("files_from", "null")
    if STANDARD_STREAM in inputs:
        yield from Pipe.refuses

    kind = choose(inputs, typed.get("output"), "in_place" in typed, "check" in typed, has_list)
    yield from (*kind.refuses, *kind.unsuited)
    if kind.is_single:
        yield from (name for name in ("format", "resize") if "," in values.get(name, ""))
    # A configured destination gives way to typed options that it does not take.
    if typed.keys() & Check.unsuited:
        yield "check"
    if typed.keys() & {*InPlace.refuses, *InPlace.unsuited} - {"quality", "strip"}:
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
        raise click.UsageError("--config needs a file")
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
    from json import detect_encoding

    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    try:
        text = data.decode(detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(path, f"line {line} is not UTF-8; save the file as UTF-8") from None
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", text).lstrip("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise ConfigError(path, f"is not valid TOML: {error}") from None
