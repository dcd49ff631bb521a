"""What else could be done to a picture: each choice's thumbnail, and the rule that makes it.

Choices are worked out from the page's own small picture, and only for those that the page shows.
"""

import html
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import cv2
import numpy as np

from enhance.methods.auto import paper, thumbnail
from enhance.methods.core.levels import Image
from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit
from enhance.methods.settings import FIXES, Auto, Method, Page
from enhance.review.entry import Entry
from enhance.review.markup import RulesFile, as_toml, image

_SIDE, _QUALITY = 320, 65
_VISIBLE = 30  # dB: a result that is nearer to the original than this is not offered
_GENTLER = 0.5


class _Choice(NamedTuple):
    label: str
    keys: Mapping[str, Any] | None  # of its rule; None for what the picture has now
    mix: float = 0  # how much of the result is laid over the original, if it has no `jpeg`
    jpeg: bytes = b""


def markup(entry: Entry, rules: RulesFile, group: str) -> str:
    """A radio group named `group`. The page's script fills the thumbnails that are mixes."""
    labels = "".join(
        f'<label><input type="radio" name="{group}" value="{choice.label.lower()}" '
        + (f'data-rule="{_attribute(as_toml(choice.keys))}">' if choice.keys else "checked>")
        + f'<span class="thumb" data-mix="{choice.mix}">{image(choice.jpeg, "")}</span>'
        + f"<span><kbd>{number}</kbd> {choice.label}</span></label>"
        for number, choice in enumerate(_choices(entry, rules), 1)
    )
    return (
        f'<div class="choices" role="radiogroup" aria-label="Choose: {entry.name}">{labels}</div>'
    )


def _choices(entry: Entry, rules: RulesFile) -> Iterator[_Choice]:
    assert entry.preview
    now, call = rules.keys_of(entry.rule), rules.keys_of(None)
    others: dict[str, tuple[Method, dict[str, Any]]] = {}
    if entry.preview.after:
        yield _Choice("Original", {"method": "none"})
        yield _Choice("Result", None, 1)
        yield _Choice("Gentler", {**now, "strength": now["strength"] * _GENTLER}, _GENTLER)
    else:
        yield _Choice("Original", None)
    # A doubtful picture has had only a part of its correction.
    if not entry.is_exempt and (not entry.preview.after or entry.margin is not None):
        others["Always"] = Auto(sensitivity="always"), {"sensitivity": "always"}
    others |= {name.capitalize(): (Auto(fix=[name]), {"fix": [name]}) for name in FIXES}

    before, result = (_decoded(jpeg) for jpeg in entry.preview[:2])
    if before is None:
        return
    seen = thumbnail.take(Scene([before]).content())
    if seen and paper.likeness(seen) > 0.5:
        others = {"Page": (Page(), {})} | others
    scale = min(_SIDE / max(before.shape), 1)
    size = [max(round(scale * side), 1) for side in before.shape[1::-1]]
    small, *shown = (
        cv2.resize(each, size, interpolation=cv2.INTER_AREA)
        for each in (before, before, result)
        if each is not None
    )
    for label, (method, settings) in others.items():
        keys = {"method": method.name, **settings}
        after = fit(method, Scene([before])).apply(small)
        # `always` may give just the result again, and so may the fix that a rule has chosen.
        rivals = shown if label == "Always" or entry.rule else [small]
        if all(cv2.PSNR(each, after) < _VISIBLE for each in rivals):
            jpeg = cv2.imencode(".jpg", after, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()
            yield _Choice(label, keys | {"strength": 1} if call["strength"] != 1 else keys, 0, jpeg)


def _decoded(jpeg: bytes) -> Image | None:
    return cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR) if jpeg else None


def _attribute(value: str) -> str:
    return html.escape(value).replace("\n", "&#10;")
