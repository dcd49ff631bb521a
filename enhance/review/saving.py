"""What "Save rules" needs to know, and values as TOML."""

import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class RulesFile(NamedTuple):
    """The file that "Save rules" makes, and how it is applied."""

    path: str
    text: str  # the earlier rules
    command: str
    caveat: str
    keys_of: Callable[[int | None], Mapping[str, Any]]  # of a rule by its number, or of the call


def as_toml(keys: Mapping[str, Any]) -> str:
    r"""
    >>> print(as_toml({"method": "auto", "fix": ["haze"], "files": "é\n\x7f"}))
    method = "auto"
    fix = ["haze"]
    files = "é\n\u007f"
    """
    return "\n".join(f"{key} = {as_value(value)}" for key, value in keys.items())


def as_value(value: object) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for DEL."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
