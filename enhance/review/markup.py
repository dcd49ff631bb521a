"""Text that is safe to put in a page, and values as the TOML that "Save rules" writes."""

import base64
import html
import json
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

_LONGEST = 400
# Controls, line breaks, invisible and direction marks, and the bytes of a name that is not UTF-8.
_UNSEEN = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200b\u200e\u200f\u2028-\u202e\u2060-\u2069\ud800-\udfff\ufeff]"
)


def text(value: str, longest: int = _LONGEST) -> str:
    r"""Shows as it is spelled, whatever it holds. An absurdly long one loses its middle.

    >>> print(text("<b>\u202e\udcff\n"))
    &lt;b&gt;\u202e\xff\n
    """
    if len(value) > longest:
        value = f"{value[: longest // 2]}…{value[-longest // 2 :]}"
    return html.escape(_UNSEEN.sub(lambda match: ascii(match[0])[1:-1].replace("udc", "x"), value))


def image(jpeg: bytes, label: str) -> str:
    """Empty without a picture."""
    data = base64.b64encode(jpeg).decode()
    return data and f'<img alt="{label}" loading="lazy" src="data:image/jpeg;base64,{data}">'


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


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
