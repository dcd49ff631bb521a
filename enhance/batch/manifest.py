"""`--manifest`: every picture's outputs as JSON, for a site's templates."""

import collections
import contextlib
import json
import os
from typing import Any
from urllib.parse import quote

from enhance.batch.outcome import PASSED_OVER, FileError, Outcome, Status
from enhance.batch.plan import inputs
from enhance.batch.record import content
from enhance.batch.system import files, paths

# A browser takes the first type that it knows, so the lightest come first.
_LIGHTEST = ("image/avif", "image/jxl", "image/webp")


class Manifest:
    def __init__(self, path: str, max_megapixels: float) -> None:
        self._path, self._max_megapixels = path, max_megapixels
        self._outputs = collections.defaultdict[str, list[dict[str, Any]]](list)

    def add(self, outcome: Outcome) -> None:
        """A picture that has failed is listed with the outputs that an earlier run made of it."""
        path = outcome.output
        if not (path and outcome.name) or outcome.reason == PASSED_OVER:
            return
        if not (format := inputs.format_of(path)):
            return
        size = outcome.size if outcome.status is not Status.FAILED else None
        with contextlib.suppress(OSError):
            width, height = size or content.size_if_whole(path, self._max_megapixels) or (0, 0)
            way = paths.slashed(paths.relative(path, os.path.dirname(self._path) or os.curdir))
            output = {"path": way, "url": quote(os.fsencode(way)), "type": format.media_type}
            numbers = {"width": width, "height": height, "bytes": os.path.getsize(path)}
            if width:
                self._outputs[paths.slashed(outcome.name)].append(output | numbers)

    def write(self) -> None:
        """A file that would come out the same is not touched, so that no site is rebuilt for it."""
        pictures = {name: _picture(each) for name, each in sorted(self._outputs.items())}
        data = f"{json.dumps({'version': 1, 'pictures': pictures}, indent=1)}\n".encode()
        with contextlib.suppress(OSError, FileError):
            if files.digest_of(self._path) == files.digest([data]):
                return
        files.write_whole(self._path, data)


def _picture(outputs: list[dict[str, Any]]) -> dict[str, Any]:
    def order(output: dict[str, Any]) -> tuple[object, ...]:
        kind = output["type"]
        return (*_LIGHTEST, kind).index(kind), kind, output["width"], output["path"]

    outputs.sort(key=order)
    widths = collections.defaultdict[str, dict[int, str]](dict)
    for each in outputs:  # A small picture has one width at several sizes.
        widths[each["type"]].setdefault(each["width"], each["url"])
    srcset = {k: ", ".join(f"{url} {w}w" for w, url in urls.items()) for k, urls in widths.items()}
    last = outputs[-1]  # the largest, in the format that most browsers know
    src = widths[last["type"]][last["width"]]
    fallback = {"src": src, "width": last["width"], "height": last["height"]}
    return fallback | {"srcset": srcset, "outputs": outputs}
