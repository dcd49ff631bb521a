"""Read TOML as people save it, and take its values as if they had been typed after a flag."""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import click

from enhance.batch.plan.lists import storable
from enhance.cli import flags


def decoded(data: bytes) -> str:
    """The text, without a BOM and with plain line ends. Raises ValueError."""
    from json import detect_encoding

    try:
        text = data.decode(detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    return re.sub(r"\r\n?", "\n", text).lstrip("\ufeff")


def parsed(text: str) -> dict[str, Any]:
    """Raises ValueError."""
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"is not valid TOML: {error}") from None


def flag_of(key: str) -> str:
    """A key as its flag's long name, without the dashes before it."""
    return key.lstrip("-").replace("_", "-").lower()


def keys(parameters: Iterable[click.Parameter]) -> Iterator[tuple[str, click.Option]]:
    for option in parameters:
        if isinstance(option, click.Option) and option.expose_value:
            names = (*option.opts, *option.secondary_opts)
            yield from ((name[2:], option) for name in names if name.startswith("--"))


def read(option: click.Option, flag: str, value: Any, ctx: click.Context) -> tuple[Any, Any]:
    """A value as it would be typed, and as the option converts it. Raises click.BadParameter."""
    typed = _as_typed(option, value)
    converted = option.type_cast_value(ctx, typed)
    if option.is_flag:
        return (converted != (f"--{flag}" in option.secondary_opts),) * 2
    return typed, converted


def _as_typed(option: click.Option, value: Any) -> str | list[str]:
    """A TOML value as it would stand on the command line."""
    if option.multiple:
        return [_word(option, each) for each in (value if isinstance(value, list) else [value])]
    if isinstance(value, dict) and isinstance(option.type, flags.ByName):
        value = [f"{name}={_word(option, each)}" for name, each in value.items()]
    elif (
        isinstance(option.type, flags.ByName) and isinstance(value, list) and "=" not in str(value)
    ):
        raise click.BadParameter("takes one value, not a list")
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
