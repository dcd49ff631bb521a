"""Declare a setting once: its default, its valid values and its help. Loads no NumPy."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

# Far past any useful value, and small enough that products of settings stay finite in float32.
LARGEST = 1_000_000


class SettingError(ValueError):
    """A setting has a value that the method cannot use."""

    def __init__(self, name: str, problem: str) -> None:
        super().__init__(f"{name} {problem}")
        self.name, self.problem = name, problem


class Rule(NamedTuple):
    kind: type  # of a value; a tuple is two whole numbers, and a list several names
    words: str = ""  # what a value must be
    holds: Callable[[Any], bool] = lambda value: True
    form: str = "NUMBER"  # how the help writes a value
    choices: tuple[Any, ...] = ()

    def check(self, name: str, value: Any) -> None:
        if self.kind is list:
            if not (isinstance(value, tuple) and all(isinstance(each, str) for each in value)):
                raise TypeError(f"{name} must be names, not {value!r}")
            shown = repr(",".join(value))
        elif self.choices or self.kind is bool:
            shown = repr(value)
        elif self.kind is tuple:
            is_pair = isinstance(value, tuple | list) and len(value) == 2
            if not (is_pair and all(_is("__index__", each) for each in value)):
                raise TypeError(f"{name} must be two whole numbers, not {value!r}")
            shown = f"{value[0]} and {value[1]}"
        elif _is("__float__", value):
            shown = f"{float(value):g}"
        else:
            raise TypeError(f"{name} must be a number, not {value!r}")
        if not self.holds(value):
            raise SettingError(name, f"must be {self.words}, not {shown}")


SWITCH = Rule(bool)
POSITIVE = Rule(float, f"above 0 and at most {LARGEST}", lambda v: 0 < v <= LARGEST)


def at_least(low: int) -> Rule:
    return Rule(float, f"from {low} to {LARGEST}", lambda v: low <= v <= LARGEST)


def one_of(*choices: object) -> Rule:
    words = [str(choice) for choice in choices]
    form = f"[{'|'.join(words)}]"
    return Rule(type(choices[0]), f"one of {', '.join(words)}", choices.__contains__, form, choices)


def any_of(*choices: str) -> Rule:
    return Rule(list, f"any of {', '.join(choices)}", set(choices).issuperset, "NAME,...", choices)


def setting(default: Any, rule: Rule, help: str, short: str = "") -> Any:
    """A dataclass field, from which the command makes its flag. A default of None is not given."""
    return dataclasses.field(default=default, metadata={"rule": rule, "help": help, "short": short})


def _is(method: str, value: object) -> bool:
    return hasattr(value, method) and not isinstance(value, bool)
