"""Make flags, read their values, and group them in the help."""

import dataclasses
import math
import os
import re
import sys
from collections.abc import Callable, Iterable
from typing import Any

import click

from enhance.methods.core.rules import Rule

METHOD = "Method options"
# The settings that are a share or a multiple of something, and so take percentages.
_RATIOS = ("brightness", "gain", "shift", "headroom", "max_gain", "max_saturation")


class _Path(click.Path):
    """Completes file names, and leaves every check to the run, where one bad file stops nothing."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if sys.platform == "win32" and not os.path.lexists(value):  # No shell has done this.
            value = os.path.expandvars(os.path.expanduser(value))
        return super().convert(value, param, ctx)


PATH = _Path(readable=False)


def inputs(name: str, **settings: Any) -> click.Argument:
    return click.Argument(
        [name], nargs=-1, type=PATH, callback=lambda ctx, _, paths: expanded(paths), **settings
    )


def expanded(paths: Iterable[str]) -> tuple[str, ...]:
    """Windows' shells leave wildcards to the program. A name that exists is taken as it is."""
    if sys.platform != "win32":
        return tuple(paths)

    from glob import glob

    found = (([] if os.path.lexists(p) else sorted(glob(p, recursive=True))) or [p] for p in paths)
    return tuple(path for matches in found for path in matches)


class Option(click.Option):
    def __init__(self, names: list[str], section: str = "Options", **settings: Any) -> None:
        super().__init__(names, **settings)
        self.section = section


class Command(click.Command):
    """Lists its options in sections, in the order in which they were declared."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        title = "Options"
        for parameter in self.get_params(ctx):
            title = parameter.section if isinstance(parameter, Option) else title
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                sections.setdefault(title, []).append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for line in (self.epilog or "").splitlines():
                formatter.write(f"  {line}\n")


class Pair(click.ParamType):  # type: ignore[type-arg]  # generic only in recent Click
    """Two whole numbers, such as 3x3."""

    name = "pair"

    def __init__(self, separator: str) -> None:
        self.separators = "x×*," if separator == "x" else f"{separator},–-"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[int, int]:
        number = r"\s*(\d{1,9})\s*"
        match = re.fullmatch(f"{number}[{self.separators}]{number}", value, re.IGNORECASE)
        if not match:
            self.fail(f"{value!r} is not of the form {param.metavar}", param, ctx)
        return int(match[1]), int(match[2])


class Several(click.ParamType):  # type: ignore[type-arg]  # generic only in recent Click
    """Values with commas between them."""

    name = "list"

    def __init__(self, parse: Callable[[str], object], choices: tuple[str, ...] = ()) -> None:
        self._parse, self._choices = parse, choices

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[object, ...]:
        try:
            return tuple(dict.fromkeys(self._parse(part.strip()) for part in str(value).split(",")))
        except ValueError as error:
            self.fail(str(error), param, ctx)

    def shell_complete(self, ctx: Any, param: Any, incomplete: str) -> Any:
        return click.Choice(self._choices).shell_complete(ctx, param, incomplete)


class ByName(click.ParamType):  # type: ignore[type-arg]  # generic only in recent Click
    """Values as in `80,avif=55`, converted to sorted pairs. The one for all has an empty name."""

    name = "values"

    def __init__(self, each: Any, name_of: Callable[[str], str]) -> None:
        self._each, self._name_of = each, name_of

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[tuple[str, int], ...]:
        values: dict[str, int] = {}
        for part in str(value).split(",") if "=" in str(value) else [str(value)]:
            word, _, number = part.rpartition("=")
            try:
                name = self._name_of(word.strip()) if "=" in part else ""
            except ValueError as error:
                self.fail(str(error), param, ctx)
            if name in values:
                self.fail(f"{value!r} has two values for {name or 'all formats'}", param, ctx)
            values[name] = self._each.convert(number, param, ctx)
        return tuple(sorted(values.items()))


def _number(value: Any, whole: float | None) -> float:
    """A number as people type it. `whole` is what 100% stands for, if anything does.

    >>> _number("0,5", None), _number("50%", 1), _number("80 %", 100)
    (0.5, 0.5, 80.0)
    """
    text = str(value).strip().replace("−", "-")
    digits = text.removesuffix("%").rstrip()
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
        readings = digits.replace(",", ""), f"{float(digits.replace(',', '.')):g}"
        raise click.BadParameter(
            f"{value!r} is ambiguous, as a comma may mark thousands or decimals; "
            f"write {' or '.join(readings)}"
        )
    try:
        number = float(digits.replace(",", "."))
    except ValueError:
        grouped = re.fullmatch(r"[+-]?\d+([,.'\s]\d{3})+([,.]\d+)?", digits)
        way_out = "; leave out the marks between thousands" if grouped else ""
        raise click.BadParameter(f"{value!r} is not a number{way_out}") from None
    if digits == text:
        return number
    if whole is None:
        raise click.BadParameter(f"{value!r}: this takes a plain number, not a percentage")
    return number * whole / 100


def _whole_number(value: Any, whole: float | None) -> int:
    number = _number(value, whole)
    if not number.is_integer():
        raise click.BadParameter(f"{value!r} is not a whole number")
    return int(number)


class _Real(click.types.FloatParamType):
    def __init__(self, whole: float | None) -> None:
        self.whole = whole

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        return _number(value, self.whole)


class _Integer(click.types.IntParamType):
    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        return _whole_number(value, None)


class Bounded(click.FloatRange):
    """A number in a range; one that ends at 1 takes percentages. Click's own lets NaN through."""

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        number = _number(value, 1 if self.max == 1 else None)
        if math.isnan(number):
            self.fail("nan is not a number", param, ctx)
        return float(super().convert(number, param, ctx))


class Whole(click.IntRange):
    """A whole number in a range; one that ends at 100 takes percentages."""

    def __init__(self, low: int, high: int | None = None) -> None:
        super().__init__(low, high)

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        number = _whole_number(value, 100 if self.max == 100 else None)
        return int(super().convert(number, param, ctx))


def name_of(field: str) -> str:
    return "--" + field.replace("_", "-")


def make(
    field: str, default: Any, short: str = "", negated: bool = False, **settings: Any
) -> Option:
    name = name_of(field)
    names = [f"{name}/--no-{name[2:]}" if negated else name]
    shown = default is not None and default is not False
    return Option(
        [short, *names] if short else names, default=default, show_default=shown, **settings
    )


def of_setting(field: dataclasses.Field[Any]) -> Option:
    """The flag of one of a method's settings, which checks its range itself."""
    rule: Rule = field.metadata["rule"]
    default: Any = field.default
    settings: dict[str, Any] = {"metavar": rule.form}
    if rule.kind is bool:
        settings = {"is_flag": True, "negated": default}
    elif rule.kind is tuple:
        separator = "x" if "x" in rule.form else ":"
        settings["type"], default = Pair(separator), separator.join(map(str, default))
    elif rule.kind is list:
        settings["type"] = Several(str, rule.choices)
    elif rule.kind is str:
        settings["type"] = click.Choice(rule.choices, case_sensitive=False)
    elif rule.kind is int:
        settings["type"] = _Integer()
    else:
        settings["type"] = _Real(1 if field.name in _RATIOS else None)
    short, help = field.metadata["short"], field.metadata["help"]
    return make(field.name, default, short, section=METHOD, help=help, **settings)
