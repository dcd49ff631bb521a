"""The edges in a page's background, and what can be measured of the regions between them."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from enhance.methods.core.levels import Array, largest
from enhance.methods.page.illumination import interpolate
from enhance.methods.page.sheet import Sheet, dilate, gradient, luma, square

_STEPS_PER_UNIT = 72  # The table `LOG` holds natural logarithms times this, to fill 8 bits.
_LOG_OFFSET = 8  # added to a level before its logarithm is taken, so that noise makes no edges
LOG = np.rint(_STEPS_PER_UNIT * np.log1p(np.arange(256) / _LOG_OFFSET)).astype(np.uint8)
EDGE = 5  # An edge is a brightness change of 7 % (5 steps of `LOG`) within three pixels.


class Edges(NamedTuple):
    height: Array  # uint8: the range of log brightness within nine pixels
    step: Array  # uint8: the range of log brightness within three pixels
    crest: Array  # a mask of the pixels where an edge is steepest
    slopes: tuple[Array, Array]  # the derivatives in x and in y


class RegionTraits(NamedTuple):
    """Measurements of regions. Each array is indexed by a region's label."""

    area: Array
    ink: Array  # the share of the region that is print
    blank: Array  # the share of the region that has no print on it
    darkening: Array  # 3xN: log(nearby paper / region) for B, G and R
    sharpness: Array  # the outline's contrast across 3 pixels, divided by that across 9 pixels
    inked: Array  # the share of the outline that print touches
    darker_beyond: Array  # the share of the outline that has something darker outside it
    squareness: Array  # from 0 to 1; 1 if all of the outline's sides are at right angles
    upright: Array  # 1 if the outline is all horizontal and vertical; less if it slants
    sides: Array  # 4xN: how much of each picture edge (top, bottom, left, right) the region covers

    @property
    def depth(self) -> Array:
        """How much darker than the paper each region is, in its least darkened channel."""
        return np.asarray(self.darkening.min(axis=0))

    @property
    def tint(self) -> Array:
        """How coloured each region is: the spread of its channels' darkening."""
        return np.asarray(np.ptp(self.darkening, axis=0))

    @property
    def is_tinted(self) -> Array:
        """Whether each region is too colourful to be a shadow, which darkens every channel."""
        return np.asarray(self.tint > 0.1 + 0.9 * np.maximum(self.depth, 0))


def find_edges(background: Array) -> Edges:
    logs = cv2.LUT(background, LOG)
    height, step = (largest(cv2.split(gradient(logs, side))) for side in (9, 3))
    grey = luma(logs)
    crest = (step >= EDGE) & (step >= cv2.convertScaleAbs(cv2.dilate(step, square(3)), alpha=0.8))
    slopes = cv2.Scharr(grey, cv2.CV_16S, 1, 0), cv2.Scharr(grey, cv2.CV_16S, 0, 1)
    return Edges(height, step, crest, slopes)


def traits(sheet: Sheet, edges: Edges, labels: Array, count: int, paper: Array) -> RegionTraits:
    """Measure each labelled region. For speed, means use every second row and column."""
    some = np.s_[::2, ::2]
    own = labels[some].ravel().astype(np.intp)
    area = np.bincount(own, None, count)

    def region_mean(values: Array) -> Array:
        return np.asarray(np.bincount(own, values.ravel(), count) / np.maximum(area, 1))

    background = sheet.background[some].astype(np.float32)
    around = interpolate(background, np.ascontiguousarray(paper[some]))
    darkening = np.log((around + _LOG_OFFSET) / (background + _LOG_OFFSET))

    crests, owner = _outline_pixels(edges, labels, count)
    step = edges.step.take(crests).astype(np.float32)
    # Edges next to the paper count most, since the others may lie within a photograph.
    weights = step * np.where(dilate(paper, 4).take(crests), 1, 0.1)
    length = np.maximum(np.bincount(owner, weights, count), 1e-6)

    def outline_mean(values: Array) -> Array:
        return np.asarray(np.bincount(owner, values * weights, count) / length)

    # Multiplying by 4 makes directions 90° apart equal, so all sides of a box agree.
    angle = 4 * np.arctan2(*(each.take(crests) for each in edges.slopes))
    cosine, sine = outline_mean(np.cos(angle)), outline_mean(np.sin(angle))
    grey = luma(sheet.background)
    is_darker = grey.take(crests) < 0.9 * region_mean(grey[some])[owner]
    crest_count = np.maximum(np.bincount(owner, None, count), 1)
    sides = labels[0], labels[-1], labels[:, 0], labels[:, -1]
    return RegionTraits(
        area=4 * area,
        ink=region_mean(sheet.ink[some]),
        blank=region_mean(sheet.ratio[some] > 225),
        darkening=np.array([region_mean(each) for each in cv2.split(darkening)]),
        sharpness=outline_mean(step / edges.height.take(crests)),
        inked=outline_mean(dilate(sheet.ink, 1).take(crests)),
        darker_beyond=np.bincount(owner, is_darker, count) / crest_count,
        squareness=np.hypot(cosine, sine),
        upright=cosine,
        sides=np.array([np.bincount(side, None, count) / len(side) for side in sides]),
    )


def _outline_pixels(edges: Edges, labels: Array, count: int) -> tuple[Array, Array]:
    """Return each edge pixel's flat index and region. One between two regions is listed twice."""
    crests, numbers = np.flatnonzero(edges.crest), labels.astype(np.float32)
    last = cv2.dilate(numbers, square(7)).take(crests)
    numbers[labels == 0] = count
    first = cv2.erode(numbers, square(7)).take(crests)
    is_shared = first < last
    return np.r_[crests, crests[is_shared]], np.r_[last, first[is_shared]].astype(np.intp)


def find_bed(sheet: Sheet, blobs: Array, blob: RegionTraits) -> Array:
    """Return a mask of a scanner's dark bed, given the labels and traits of non-paper regions."""
    found = np.zeros(blobs.shape, bool)
    for label in np.flatnonzero(_is_band(blob, blobs.shape)):
        if label and _looks_like_bed(sheet, band := blobs == label):
            found |= band
    reach = round(0.2 * math.sqrt(found.size))
    found[reach:-reach, reach:-reach] = False  # The bed lies only near the picture's border.
    return found


def _is_band(blob: RegionTraits, size: tuple[int, ...]) -> Array:
    """Flag the regions that are dark, thin bands along the picture's edge. A desk is wider."""
    height, width = size
    length = np.array([width, width, height, height]) @ blob.sides
    thickness = blob.area / np.maximum(length, 1) / math.sqrt(height * width)
    is_long = (blob.sides.max(axis=0) > 0.95) | (length > 1.1 * max(size))
    is_thin = thickness < np.where(blob.sides.min(axis=0) > 0.5, 0.03, 0.15)
    return np.asarray(is_long & is_thin & (blob.depth > 0.7) & (blob.ink < 0.1))


def _looks_like_bed(sheet: Sheet, band: Array) -> bool:
    """Whether a strip along the picture's edge is plain black or grey, as a scanner's bed is."""
    median = np.median(sheet.colors[band], axis=0)
    is_pale = ~band | (luma(sheet.colors) > median.mean() + 40)
    _, parts, stats, _ = cv2.connectedComponentsWithStats(is_pale.view(np.uint8))
    if len(stats) == 1:
        return False
    page = parts == 1 + stats[1:, cv2.CC_STAT_AREA].argmax()
    inner = ~dilate(page, 4)  # everything that is over 4 pixels away from the page
    departures = abs(sheet.colors[inner] - median).max(axis=1)
    is_plain = (departures > 25).sum() <= 0.15 * inner.sum()
    is_lettered = (departures > 90).sum() > 0.004 * inner.sum()
    return bool(np.ptp(median) < 35 and is_plain and not is_lettered)
