"""Text and data in forms that are safe to put in a page."""

import html
import json
import re

_MAX_TEXT_LENGTH = 400
# Control, line-break, invisible and text-direction characters, and bytes that are not UTF-8.
_INVISIBLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200b\u200e\u200f\u2028-\u202e\u2060-\u2069\ud800-\udfff\ufeff]"
)


def text(value: str, max_length: int = _MAX_TEXT_LENGTH) -> str:
    r"""Escape text for HTML, and spell out invisible characters. Long text loses its middle.

    >>> print(text("<b>\u202e\udcff\n"))
    &lt;b&gt;\u202e\xff\n
    """
    short = shortened(value, max_length)
    visible = _INVISIBLE.sub(lambda match: ascii(match[0])[1:-1].replace("udc", "x"), short)
    return html.escape(visible)


def shortened(value: str, max_length: int = _MAX_TEXT_LENGTH) -> str:
    half = max_length // 2
    return f"{value[:half]}…{value[-half:]}" if len(value) > max_length + 1 else value


def as_attribute(value: object) -> str:
    """Encode a value as one line of ASCII JSON, escaped for an HTML attribute in single quotes."""
    return html.escape(json.dumps(value, separators=(",", ":")), False).replace("'", "&#39;")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
