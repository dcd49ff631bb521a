"""Measures as a table: aligned for a terminal, or as CSV for a spreadsheet."""

import csv
import io
import math
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from enhance import catalog
from enhance.cli import console

NamedMeasures: TypeAlias = tuple[str, dict[str, Any]]  # one row of the aligned table

# The number format of each measure in the aligned table.
NUMBER_FORMATS = {"brightness": ".3f", "contrast": ".3f", "entropy": ".2f", "clipped_black": ".2%"}
NUMBER_FORMATS |= {"clipped_white": ".2%", "colorfulness": ".1f", "sharpness": ".0f"}
NUMBER_FORMATS |= {"psnr": ".2f", "ssim": ".4f"}
_PATH_FIELDS = "input", "folder", "reference"


def means(rows: Sequence[dict[str, Any]]) -> dict[str, float]:
    """Each measure's mean. NaN, such as a tiny picture's SSIM, is left out."""
    keys = [key for key in NUMBER_FORMATS if key in rows[0]]
    known = {key: [row[key] for row in rows if not math.isnan(row[key])] for key in keys}
    return {key: sum(each) / len(each) if each else math.nan for key, each in known.items()}


def aligned_lines(heading: str, rows: list[NamedMeasures]) -> Iterator[str]:
    if not rows:
        return
    keys = [key for key in NUMBER_FORMATS if key in rows[0][1]]
    cells = [[heading, *keys]] + [
        [console.printable(name), *(format(row[key], NUMBER_FORMATS[key]) for key in keys)]
        for name, row in rows
    ]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    for name, *values in cells:
        yield "  ".join([name.ljust(first), *map(str.rjust, values, widths)])


def as_csv(header: Sequence[str], rows: Sequence[dict[str, Any]]) -> bytes:
    """CSV in UTF-8. Unless it is plain ASCII, it has the byte order mark that Excel needs."""
    # Quotes keep a name whole in a spreadsheet that also splits at semicolons or spaces.
    writer = csv.writer(table := io.StringIO(), quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(header)
    for row in rows:
        paths = {key: _spreadsheet_safe(row[key]) for key in _PATH_FIELDS if row.get(key)}
        cells = map((row | paths).get, header)
        writer.writerow(console.printable(v) if isinstance(v, str) else v for v in cells)
    return table.getvalue().encode("ascii" if table.getvalue().isascii() else "utf-8-sig")


def _spreadsheet_safe(path: str) -> str:
    """The same path, with ./ before it if a spreadsheet could see a formula, a number or a date.

    >>> [_spreadsheet_safe(path) for path in ("out/7.png", "=1+1.png", "007", "May 1")]
    ['out/7.png', './=1+1.png', './007', './May 1']
    """
    may_be_value = re.search(r"(?i)\d|^(true|false)$", path)
    is_word = catalog.extension(path) in catalog.BY_EXTENSION or not may_be_value
    is_text = (path[0].isalpha() and is_word) or path.split(os.sep)[0] in (os.curdir, os.pardir)
    return path if is_text else os.path.join(os.curdir, path)
