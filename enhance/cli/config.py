"""Defaults for a command's flags, from `[tool.enhance]` or from the file that --config names."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import click

from enhance.batch.destinations import choose
from enhance.batch.destinations.check import Check
from enhance.batch.destinations.in_place import InPlace
from enhance.batch.destinations.single import Pipe
from enhance.batch.outcome import cause
from enhance.batch.plan.inputs import STANDARD_STREAM
from enhance.cli import toml
from enhance.cli.console import printable
from enhance.cli.options import CONFLICTS

DEFAULT_FILE = "pyproject.toml"
# A folder that somebody else prepared must not change, prune or send away one's originals.
_ONLY_IF_NAMED = ("in_place", "prune", "prune_stale", "scheduler")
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
    own = dict(toml.keys(ctx.command.params))
    values: dict[str, Any] = {}
    for key, value in (_read_named(path) if named else _read_found()).items():
        flag = toml.flag_of(key)
        if flag not in own:
            _check_known(path, key, flag, dict(toml.keys(of_all_methods())))
            continue
        option = own[flag]
        assert option.name
        if option.name in values:
            raise ConfigError(path, f"{key}: is set twice")
        try:
            value, _ = toml.read(option, flag, value, ctx)
        except click.BadParameter as error:
            raise ConfigError(path, f"{key}: {error.message}") from None
        if not named and option.name in _ONLY_IF_NAMED and value is not False:
            raise ConfigError(
                path,
                f"{key} cannot be turned on by a file that was not asked for; "
                f"remove it and give --{flag}, or give --config {path}",
            )
        values[option.name] = value
    aside = set(_set_aside(values, typed)) if values else set()
    return {name: value for name, value in values.items() if name not in aside}


def _check_known(path: str, key: str, flag: str, known: Mapping[str, click.Option]) -> None:
    if flag in known:
        return

    import difflib

    nearest = [name for name, option in known.items() if f"-{flag}" in option.opts]
    nearest += difflib.get_close_matches(flag, known, 1, 0)
    raise ConfigError(path, f"unknown key {key[:60]!r}; the nearest is {nearest[0]!r}")


def conflicting(typed: Mapping[str, Any]) -> Iterator[str]:
    """The settings that give way when these are typed, or are given by a rule."""
    pairs = [(one, other) for one, others in _CONFLICTS.items() for other in others.split()]
    for pair in (*pairs, *CONFLICTS):
        yield from pair if typed.keys() & pair else ()
    if "gain" in typed:
        yield "parameters"
    if str(typed.get("parameters")) == "3":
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
    yield from (*kind.refuses, *kind.unsuited)
    if kind.is_single:
        yield from (name for name in ("format", "resize") if "," in values.get(name, ""))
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
    try:
        return toml.parsed(toml.decoded(data))
    except ValueError as error:
        raise ConfigError(path, str(error)) from None
