"""The edges of a page's ground, and what can be measured of the regions between them."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.page import light
from enhance.methods.page.sheet import Sheet, grown, luma, square

_PER_UNIT = 72  # 8-bit steps to a unit of natural logarithm
_TOE = 8  # is added to a level before its logarithm is taken, so that noise makes no edges
LOG = np.rint(_PER_UNIT * np.log1p(np.arange(256) / _TOE)).astype(np.uint8)
EDGE = 5  # steps across three pixels, which is 7 %


class Edges(NamedTuple):
    height: Array  # uint8: the range of the logarithm within nine pixels
    step: Array  # and within three
    crest: Array  # a mask of the steepest places
    slopes: tuple[Array, Array]  # across and down


class Traits(NamedTuple):
    """Of each region, by its label."""

    area: Array
    ink: Array  # the share that is print
    bare: Array  # the share that is level with its ground
    falls: Array  # 3xN: how far each channel is under the light around, as a logarithm
    sharpness: Array  # of its outline
    inked: Array  # the share of its outline that print touches
    raised: Array  # and the share beyond which it is darker
    squareness: Array  # 1 if its outline runs in two directions at right angles
    upright: Array  # 1 if those are the picture's own
    sides: Array  # 4xN: the shares that it takes of the picture's top, bottom, left and right

    @property
    def depth(self) -> Array:
        return np.asarray(self.falls.min(axis=0))

    @property
    def tint(self) -> Array:
        return np.asarray(np.ptp(self.falls, axis=0))

    @property
    def is_tinted(self) -> Array:
        """A shadow may be blue or purple, but unlike a dye it darkens every channel."""
        return np.asarray(self.tint > 0.1 + 0.9 * np.maximum(self.depth, 0))


def find_edges(ground: Array) -> Edges:
    logs = cv2.LUT(ground, LOG)

    def spread(side: int) -> Array:
        blue, green, red = cv2.split(cv2.morphologyEx(logs, cv2.MORPH_GRADIENT, square(side)))
        return cv2.max(cv2.max(blue, green), red)

    grey, step = luma(logs), spread(3)
    crest = (step >= EDGE) & (step >= cv2.convertScaleAbs(cv2.dilate(step, square(3)), alpha=0.8))
    slopes = cv2.Scharr(grey, cv2.CV_16S, 1, 0), cv2.Scharr(grey, cv2.CV_16S, 0, 1)
    return Edges(spread(9), step, crest, slopes)


def traits(sheet: Sheet, edges: Edges, labels: Array, count: int, paper: Array) -> Traits:
    """Areas are measured at every other pixel each way, which is enough for a mean."""
    some = np.s_[::2, ::2]
    own = labels[some].ravel().astype(np.intp)
    area = np.bincount(own, None, count)

    def mean(values: Array) -> Array:
        return np.asarray(np.bincount(own, values.ravel(), count) / np.maximum(area, 1))

    ground = sheet.ground[some].astype(np.float32)
    around = light.carried(ground, np.ascontiguousarray(paper[some]))
    falls = np.array([mean(each) for each in cv2.split(np.log((around + _TOE) / (ground + _TOE)))])

    crests, owner = _outlines(edges, labels, count)
    step = edges.step.take(crests).astype(np.float32)
    # Those that face the paper count most: the others may be a photograph's own.
    weights = step * np.where(grown(paper, 4).take(crests), 1, 0.1)
    length = np.maximum(np.bincount(owner, weights, count), 1e-6)

    def along(values: Array) -> Array:
        return np.asarray(np.bincount(owner, values * weights, count) / length)

    # Four times the angle is the same on all sides of a box.
    angle = 4 * np.arctan2(*(each.take(crests) for each in edges.slopes))
    cosine, sine = along(np.cos(angle)), along(np.sin(angle))
    grey = luma(sheet.ground)
    is_raised = grey.take(crests) < 0.9 * mean(grey[some])[owner]
    sides = labels[0], labels[-1], labels[:, 0], labels[:, -1]
    return Traits(
        area=4 * area,
        ink=mean(sheet.ink[some]),
        bare=mean(sheet.ratio[some] > 225),
        falls=falls,
        sharpness=along(step / edges.height.take(crests)),
        inked=along(grown(sheet.ink, 1).take(crests)),
        raised=np.bincount(owner, is_raised, count)
        / np.maximum(np.bincount(owner, None, count), 1),
        squareness=np.hypot(cosine, sine),
        upright=cosine,
        sides=np.array([np.bincount(side, None, count) / len(side) for side in sides]),
    )


def _outlines(edges: Edges, labels: Array, count: int) -> tuple[Array, Array]:
    """The flat indices of crests, and their regions. A crest between two is listed for each."""
    crests, numbers = np.flatnonzero(edges.crest), labels.astype(np.float32)
    last = cv2.dilate(numbers, square(7)).take(crests)
    numbers[labels == 0] = count
    first = cv2.erode(numbers, square(7)).take(crests)
    is_shared = first < last
    return np.r_[crests, crests[is_shared]], np.r_[last, first[is_shared]].astype(np.intp)


def find_bed(sheet: Sheet, blobs: Array, blob: Traits) -> Array:
    """A mask of it, from the labels and traits of all that is not paper."""
    found = np.zeros(blobs.shape, bool)
    for label in np.flatnonzero(_is_band(blob, blobs.shape)):
        if label and _is_blank(sheet, band := blobs == label):
            found |= band
    reach = round(0.2 * math.sqrt(found.size))
    found[reach:-reach, reach:-reach] = False  # What lies further in is a figure that touches it.
    return found


def _is_band(blob: Traits, size: tuple[int, ...]) -> Array:
    """Dark and thin, along a whole side or round a corner. A desk shows more of itself."""
    height, width = size
    length = np.array([width, width, height, height]) @ blob.sides
    thickness = blob.area / np.maximum(length, 1) / math.sqrt(height * width)
    is_long = (blob.sides.max(axis=0) > 0.95) | (length > 1.1 * max(size))
    is_thin = thickness < np.where(blob.sides.min(axis=0) > 0.5, 0.03, 0.15)
    return np.asarray(is_long & is_thin & (blob.depth > 0.7) & (blob.ink < 0.1))


def _is_blank(sheet: Sheet, band: Array) -> bool:
    """Whether a band is plain black or grey, and so no banner, photograph or coloured bar."""
    usual = np.median(sheet.colors[band], axis=0)
    is_pale = ~band | (luma(sheet.colors) > usual.mean() + 40)
    _, parts, stats, _ = cv2.connectedComponentsWithStats(is_pale.view(np.uint8))
    if len(stats) == 1:
        return False
    page = parts == 1 + stats[1:, cv2.CC_STAT_AREA].argmax()
    inner = ~grown(page, 4)  # with any white letters, and without the page's own ragged edge
    departures = abs(sheet.colors[inner] - usual).max(axis=1)
    is_plain = (departures > 25).sum() <= 0.15 * inner.sum()
    is_lettered = (departures > 90).sum() > 0.004 * inner.sum()
    return bool(np.ptp(usual) < 35 and is_plain and not is_lettered)
