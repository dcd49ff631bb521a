"""Describe an option, parse its value from text, and turn a method's settings into options.

The text may have been a flag, a keyword or a key in a TOML file.
"""

import dataclasses
import math
import os
import re
import sys
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from enhance.methods.settings import Method, Rule

METHOD = "Method options"  # the help's heading for a method's own flags
# The settings that also accept a percentage, such as 50% for 0.5.
_PERCENTAGE_SETTINGS = ("brightness", "gain", "shift", "headroom", "max_gain", "max_saturation")


class Kind(NamedTuple):
    """A type of option value. Its `parse` raises ValueError, with the reason, for invalid text."""

    parse: Callable[[str], Any]
    takes_list: bool = True  # whether TOML or Python may give a list in place of "a,b"
    choices: tuple[str, ...] = ()  # the words that shell completion offers
    limits: str = ""  # a number's range, as the help shows it
    takes_table: bool = False  # whether TOML or Python may give a mapping in place of "a=1,b=2"


def _expanded_path(text: str) -> str:
    """Expand ~ and environment variables on Windows, whose shells may leave them unexpanded."""
    if sys.platform == "win32" and not os.path.lexists(text):
        return os.path.expandvars(os.path.expanduser(text))
    return text


TEXT, PATH = Kind(str), Kind(_expanded_path, takes_list=False)
SWITCH = Kind(lambda text: text.lower() in ("true", "yes", "on", "1"), takes_list=False)


def input_paths(words: Iterable[str]) -> tuple[str, ...]:
    """Expand wildcards on Windows, whose shells do not. A name that exists is left as it is."""
    paths = map(_expanded_path, words)
    if sys.platform != "win32":
        return tuple(paths)

    from glob import glob

    found = (([] if os.path.lexists(p) else sorted(glob(p, recursive=True))) or [p] for p in paths)
    return tuple(path for matches in found for path in matches)


def choice(*choices: str) -> Kind:
    def parse(text: str) -> str:
        if text.casefold() not in choices:
            listed = ", ".join(map(repr, choices))
            raise ValueError(f"{text!r} is not {'one of ' * (len(choices) > 1)}{listed}.")
        return text.casefold()

    return Kind(parse, choices=choices)


def pair(form: str) -> Kind:
    """A parser of two whole numbers, such as 3x3 for the form ROWSxCOLS, or 0:63 for LOW:HIGH."""
    number, separators = r"\s*(\d{1,9})\s*", "x×*," if "x" in form else ":,–-"

    def parse(text: str) -> tuple[int, int]:
        if not (match := re.fullmatch(f"{number}[{separators}]{number}", text, re.IGNORECASE)):
            raise ValueError(f"{text!r} is not of the form {form}")
        return int(match[1]), int(match[2])

    return Kind(parse)


def several(parse: Callable[[str], object], choices: tuple[str, ...] = ()) -> Kind:
    """A parser of comma-separated values, which drops duplicates."""
    return Kind(
        lambda text: tuple(dict.fromkeys(parse(part.strip()) for part in text.split(","))),
        choices=choices,
    )


def by_format(each: Kind, format_of: Callable[[str], str]) -> Kind:
    """A parser of values per format: `80,avif=55` becomes (("", 80), ("avif", 55))."""

    def parse(text: str) -> tuple[tuple[str, int], ...]:
        values: dict[str, int] = {}
        for part in text.split(",") if "=" in text else [text]:
            word, _, number = part.rpartition("=")
            if (name := format_of(word.strip()) if "=" in part else "") in values:
                raise ValueError(f"{text!r} has two values for {name or 'all formats'}")
            values[name] = each.parse(number)
        return tuple(sorted(values.items()))

    return Kind(parse, takes_list=False, takes_table=True)


def number(
    limits: str = "",
    holds: Callable[[float], bool] = lambda value: True,
    *,
    is_whole: bool = False,
    percent_of: float | None = None,
) -> Kind:
    """A parser of numbers, with a decimal point or comma. `percent_of` is the value of "100%".

    >>> number().parse("0,5"), number(is_whole=True, percent_of=100).parse("80 %")
    (0.5, 80)
    """

    def parse(text: str) -> float:
        value = _parse_number(text, percent_of)
        if is_whole and not value.is_integer():
            raise ValueError(f"{text!r} is not a whole number")
        if limits and math.isnan(value):
            raise ValueError("nan is not a number")
        if not holds(value := int(value) if is_whole else value):
            raise ValueError(f"{value} is not in the range {limits}.")
        return value

    return Kind(parse, takes_list=False, limits=limits)


def _parse_number(typed: str, percent_of: float | None) -> float:
    text = typed.strip().replace("−", "-")
    digits = text.removesuffix("%").rstrip()
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
        readings = digits.replace(",", ""), f"{float(digits.replace(',', '.')):g}"
        raise ValueError(
            f"{typed!r} is ambiguous, as a comma may mark thousands or decimals; "
            f"write {' or '.join(readings)}"
        )
    try:
        value = float(digits.replace(",", "."))
    except ValueError:
        grouped = re.fullmatch(r"[+-]?\d+([,.'\s]\d{3})+([,.]\d+)?", digits)
        way_out = "; leave out the marks between thousands" if grouped else ""
        raise ValueError(f"{typed!r} is not a number{way_out}") from None
    if digits == text:
        return value
    if percent_of is None:
        raise ValueError(f"{typed!r}: this takes a plain number, not a percentage")
    return value * percent_of / 100


class Option(NamedTuple):
    """Describes one command-line option: a field of `Options`, or one of a method's settings."""

    name: str
    default: Any
    section: str  # the heading under which the help lists the option
    metavar: str
    help: str
    kind: Kind = TEXT
    short: str = ""
    is_repeatable: bool = False
    has_negation: bool = False  # whether --no-NAME turns it off
    is_hidden: bool = False  # left out of the help; the flag exists only to give a helpful error

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    def parse(self, text: str | list[str]) -> Any:
        """Parse the option's text, or a repeatable option's list of texts. Raises ValueError."""
        return self.kind.parse(text) if isinstance(text, str) else tuple(map(self.kind.parse, text))


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


STRENGTH = Option(
    "strength",
    1,
    METHOD,
    "NUMBER",
    "Blend the result with the original.",
    number("0<=x<=1", lambda x: 0 <= x <= 1, percent_of=1),
)


def settings_of(method: type[Method]) -> dict[str, Option]:
    """A method's settings as options: its own first, and then the inherited ones."""
    fields = sorted(
        dataclasses.fields(method), key=lambda f: (f.name not in vars(method), f.name == "strict")
    )
    return {field.name: _as_option(field) for field in fields}


def _as_option(field: dataclasses.Field[Any]) -> Option:
    """Build the option for one of a method's settings. The method itself checks the range."""
    rule: Rule = field.metadata["rule"]
    kinds = {
        bool: SWITCH,
        tuple: pair(rule.form),
        list: several(str, rule.choices),
        str: choice(*rule.choices),
        int: number(is_whole=True),
        float: number(percent_of=1 if field.name in _PERCENTAGE_SETTINGS else None),
    }
    return Option(
        field.name,
        field.default,
        METHOD,
        "" if rule.kind is bool else rule.form,
        field.metadata["help"],
        kinds[rule.kind],
        field.metadata["short"],
        has_negation=field.default is True,
    )
