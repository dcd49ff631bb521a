"""Find what may be a face against the light, by its colour, its shape and what surrounds it.

Colour alone would also find the wood and rock of an over-exposed picture, which ought to darken.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from enhance.methods.auto.subjects import skin
from enhance.methods.core.levels import Array
from enhance.methods.core.ramps import ramp, ramp_each
from enhance.methods.core.sampling import quantile
from enhance.methods.fixes.shadows import Survey

_THINNEST = np.ones((5, 5), np.uint8)  # pixels of the small copy
# Each pair is a ramp, from not like a backlit head to like one.
_DARK = 0.42, 0.34  # its luma
_SIZE = 0.002, 0.006  # its share of the picture
_NARROW, _WIDE = (0.42, 0.55), (1.9, 1.55)  # its width, in multiples of its height
_FILLED = 0.74, 0.84  # its share of its convex hull
_GROUND = 0.5, 0.65  # the luma above it and on both sides
_CONTRAST = 2, 2.4  # and that in multiples of its own
_BODY = 0.85, 0.7  # the luma below it, as a share of the ground's; an eye has no body


def backlit(seen: Survey) -> Iterator[tuple[Array, float]]:
    """Where each one is, and how like a backlit head it is, up to 1."""
    like = skin.likeness(seen.small.colors) * ramp_each(seen.luma, *_DARK) * seen.small.counted
    like = cv2.morphologyEx(cv2.medianBlur(like.astype(np.float32), 5), cv2.MORPH_OPEN, _THINNEST)
    _, labels, boxes, _ = cv2.connectedComponentsWithStats((like > 0.2).view(np.uint8))
    for label, (left, top, width, height, area) in enumerate(boxes[1:].tolist(), 1):
        sureness = ramp(area / like.size, *_SIZE)
        sureness *= ramp(width / height, *_NARROW) * ramp(width / height, *_WIDE)
        if not sureness:
            continue
        part, ground = labels == label, _ground(seen.luma, left, top, width, height)
        hull = cv2.convexHull(cv2.findNonZero(part.view(np.uint8)))
        sureness *= ramp(area / cv2.contourArea(hull), *_FILLED)
        below = seen.luma[top + height : top + 2 * height, left : left + width]
        body = quantile(below, 0.5) if below.size else 0
        sureness *= ramp(ground, *_GROUND) * ramp(body / (ground + 1e-4), *_BODY)
        if sureness := sureness * ramp(ground / (seen.mean(part) + 1e-4), *_CONTRAST):
            yield part, sureness


def _ground(luma: Array, left: int, top: int, width: int, height: int) -> float:
    """The median luma of the darkest of three sides of a box; 0 if one is the picture's edge."""
    reach, right = max(width, height), left + width
    rows, start = slice(max(top - reach, 0), top + height), max(left - reach, 0)
    above = luma[rows.start : top, start : right + reach]
    sides = above, luma[rows, start:left], luma[rows, right : right + reach]
    return min(quantile(side, 0.5) if side.size else 0 for side in sides)
