"""Write an entry as one line of the page's HTML, and parse it back in a later run."""

import base64
import html
import json
import os
import re
from collections.abc import Mapping

from enhance.review import words
from enhance.review.entry import FileEntry, Output
from enhance.review.markup import as_attribute, counted, text

_NOT_APPLIED_WARNING = "the file does not have the choice that the rules give it"
_ENTRY_TAG = re.compile(r"""<li class="entry" data-entry='([^']*)'""")
_IMG_TAG = re.compile(r"""<img data-of="(\w+)"[^>]*?(?: src="data:image/jpeg;base64,([^"]*)")?>""")


def markup(
    entry: FileEntry, rule: int | None = None, state: Mapping[str, object] | None = None
) -> str:
    """Render an entry as an <li>. `rule` is its rule's number; `state` is passed to JavaScript."""
    shown = entry
    if state and entry.made_by and state.get("inForce") != entry.made_by:
        shown, rule = entry._replace(warnings=[*entry.warnings, _NOT_APPLIED_WARNING]), None
    kinds = entry.kind + " warned" * bool(shown.warnings)
    fields = {key: value for key, value in entry._asdict().items() if key != "pictures"}
    return (
        f'<li class="entry" data-entry=\'{as_attribute(fields)}\' data-kinds="{kinds}"'
        + f" data-state='{as_attribute(state)}'" * bool(state)
        + f'>{_images_html(entry)}<div class="caption">{_caption_html(shown, rule)}</div></li>\n'
    )


def parse(line: str) -> FileEntry | None:
    """Read an entry from a line of HTML, if it has one. Damage raises ValueError or TypeError."""
    if not (match := _ENTRY_TAG.match(line)):
        return None
    pictures = {name: base64.b64decode(data) for name, data in _IMG_TAG.findall(line)}
    entry = FileEntry(**json.loads(html.unescape(match[1])), pictures=pictures)
    return entry._replace(outputs=[Output(*each) for each in entry.outputs])


def estimated_bytes(entry: FileEntry) -> int:
    """Estimate how many bytes an entry adds to the page."""
    bare = markup(entry._replace(pictures={})).encode(errors="replace")
    paths = len(as_attribute([entry.file, entry.file, entry.result]))
    return len(bare) + 200 + 2 * paths + sum(80 + len(j) * 4 // 3 for j in entry.pictures.values())


def _images_html(entry: FileEntry) -> str:
    """The HTML of the thumbnails. A choice that looks like the original gets no `src`."""
    images = (
        f'<img data-of="{name}" alt="{name}" loading="lazy"'
        + f' src="data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}"' * bool(jpeg)
        + ">"
        for name, jpeg in entry.pictures.items()
    )
    return f'<div class="pictures">{"".join(images)}</div>' * bool(entry.pictures)


def _caption_html(entry: FileEntry, rule: int | None) -> str:
    folder, slash, base = text(entry.name).rpartition(os.sep)
    finding = entry.finding + f" (rule {rule})" * bool(rule)
    unnamed = entry.written - len(entry.outputs)
    parts = [
        f"<header><h3><span>{folder}{slash}</span><bdi>{base}</bdi></h3>",
        '<span class="new">New</span>' * entry.is_new,
        f"{_file_size_html(entry.bytes_in or None)}</header>",
        *(f'<p class="error">{text(error)}</p>' for error in entry.errors),
        f'<p class="finding">{text(finding)}</p>' * bool(entry.finding),
        *(f'<p class="warning"><b>Warning:</b> {text(each)}</p>' for each in entry.warnings),
        *map(_output_html, entry.outputs),
        f'<p class="output">and {counted(unnamed, "more output")}</p>' * bool(unnamed),
    ]
    return "".join(parts)


def _output_html(output: Output) -> str:
    shape = f"<span>{output.size[0]:d}×{output.size[1]:d}</span>" if output.size else ""
    name = f'<bdi dir="ltr">{text(output.path)}</bdi>'
    return f'<p class="output">{name}{shape}{_file_size_html(output.file_size)}</p>'


def _file_size_html(count: int | None) -> str:
    return "" if count is None else f'<span class="bytes">{words.size(count)}</span>'
