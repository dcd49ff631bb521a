"""A worker's part in `--series`: measure a frame, or steer it by its course."""

import numpy as np

from enhance.batch.job import Fitted
from enhance.batch.run import enhancing
from enhance.formats.picture import Picture
from enhance.formats.samples import Working
from enhance.methods.series import steady
from enhance.methods.settings import Method


def measure(picture: Picture, method: Method) -> bytes:
    """Empty for what is no frame: several pages, or nothing to fit. That is done on its own."""
    group, *others = enhancing.groups(picture)
    if others:
        return b""
    transform, span, _ = enhancing.fit_group(group, method, 1)
    numbers = steady.measure(Working(group[0], span).pixels, transform)
    return b"" if numbers is None else numbers.astype("<f4").tobytes()


def steer(picture: Picture, method: Method, course: bytes) -> Fitted:
    working = Working(enhancing.groups(picture)[0][0])
    return Fitted(steady.steer(method, np.frombuffer(course, "<f4"), working.pixels), working.span)
