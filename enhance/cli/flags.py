"""Make flags, read their values, and group them in the help."""

import dataclasses
import math
import re
from typing import Any

import click

from enhance.methods.core.rules import Rule

METHOD = "Method options"
# Completes file names, and leaves every check to the run, where one bad file stops nothing.
PATH = click.Path(readable=False)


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
        self.separator = separator

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[int, int]:
        match = re.fullmatch(rf"(\d{{1,9}}){self.separator}(\d{{1,9}})", value, re.IGNORECASE)
        if not match:
            self.fail(f"{value!r} is not of the form {param.metavar}", param, ctx)
        return int(match[1]), int(match[2])


class Bounded(click.FloatRange):
    """Click's own range lets NaN through."""

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        number = float(super().convert(value, param, ctx))
        if math.isnan(number):
            self.fail("nan is not a number", param, ctx)
        return number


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
    settings: dict[str, Any] = {"type": rule.kind, "metavar": rule.form}
    if rule.kind is bool:
        settings = {"is_flag": True, "negated": default}
    elif rule.kind is tuple:
        separator = "x" if "x" in rule.form else ":"
        settings["type"], default = Pair(separator), separator.join(map(str, default))
    elif rule.kind is str:
        settings["type"] = click.Choice(rule.choices)
    short, help = field.metadata["short"], field.metadata["help"]
    return make(field.name, default, short, section=METHOD, help=help, **settings)
