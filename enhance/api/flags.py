"""What describes an option, and the options that a method's own settings make."""

import dataclasses
from typing import Any, NamedTuple

from enhance.api import values
from enhance.api.values import SWITCH, TEXT, Kind
from enhance.methods.settings import Method, Rule

METHOD = "Method options"  # a section of the help
# The settings that are a share or a multiple of something, and so take percentages.
_RATIOS = ("brightness", "gain", "shift", "headroom", "max_gain", "max_saturation")


class Option(NamedTuple):
    """A field of `Options`, or one of a method's settings."""

    name: str
    default: Any
    section: str  # of the help
    metavar: str
    help: str
    kind: Kind = TEXT
    short: str = ""
    is_repeatable: bool = False
    has_negation: bool = False  # whether --no-NAME turns it off
    is_hidden: bool = False  # whether the help leaves it out, as it is taken only to be refused

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    def parse(self, text: str | list[str]) -> Any:
        """The value of some text, or of a repeatable option's texts. Raises ValueError."""
        return self.kind.parse(text) if isinstance(text, str) else tuple(map(self.kind.parse, text))


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


STRENGTH = Option(
    "strength",
    1,
    METHOD,
    "NUMBER",
    "Blend the result with the original.",
    values.number("0<=x<=1", lambda x: 0 <= x <= 1, percent_of=1),
)


def settings_of(method: type[Method]) -> dict[str, Option]:
    """A method's settings as options: its own first, and then the inherited ones."""
    fields = sorted(
        dataclasses.fields(method), key=lambda f: (f.name not in vars(method), f.name == "strict")
    )
    return {field.name: _of_setting(field) for field in fields}


def _of_setting(field: dataclasses.Field[Any]) -> Option:
    """The text is only read here. The method checks the value's range."""
    rule: Rule = field.metadata["rule"]
    kinds = {
        bool: SWITCH,
        tuple: values.pair(rule.form),
        list: values.several(str, rule.choices),
        str: values.choice(*rule.choices),
        int: values.number(is_whole=True),
        float: values.number(percent_of=1 if field.name in _RATIOS else None),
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
