"""The light on a page: measured on bare paper, and carried across the rest."""

import cv2
import numpy as np

from enhance.methods.core.levels import BT601, Array
from enhance.methods.core.sampling import quantile
from enhance.methods.page.sheet import Sheet, grown

_BARE = 230  # the least `Sheet.ratio` of bare paper
_DARKEST = 12  # Dividing by less would show nothing but noise.


def estimate(sheet: Sheet, paper: Array, fills: Array) -> Array:
    """What blank paper would look like at each place: HxWx3 float32, from 0 to 255."""
    ground = sheet.ground.astype(np.float32)
    # A closing rides on the peaks of the noise, which stand higher in a shadow. The mean of the
    # bare paper nearby takes that bias out, and blurs no shadow's edge.
    bare = paper & ~grown(sheet.ratio < _BARE - 20, 1) & (sheet.ratio >= _BARE)
    if bare.any():
        bias = cv2.subtract(sheet.ground, sheet.colors, dtype=cv2.CV_32F)
        ground -= carried(bias, bare, halvings=3)
    known = paper | (fills > 0)
    if (places := np.flatnonzero(fills)).size:
        # A shaded cell shows the light as well as paper does, once its own colour is taken out.
        own, flat = fills.take(places), ground.reshape(-1, 3)
        around = carried(ground, paper, halvings=2).reshape(-1, 3)[places]
        for channel in range(3):
            seen = flat[places, channel]
            lit, shaded = np.bincount(own, around[:, channel]), np.bincount(own, seen)
            flat[places, channel] = seen * (lit / np.maximum(shaded, 1))[own]
    if not known.all():
        cv2.copyTo(carried(ground, known), (~known).view(np.uint8), ground)
    return np.maximum(ground, _DARKEST, out=ground)


def bleed(sheet: Sheet, lit: Array, paper: Array, tone: Array) -> Array | None:
    """The colour that a tinted shadow has added to the ink, to subtract before dividing.

    Cameras and JPEG smooth colour more than luma, so thin strokes take on the tint of the paper
    around them, and a division alone leaves them purple or brown. None if that would not show.
    """
    places = np.flatnonzero(sheet.ink & paper)
    if len(places) < 200:
        return None
    weights = np.array(BT601, np.float32)
    # A light times this matrix is how it differs from one of the same luma in the lit paper's tone.
    to_tint = (np.eye(3) - np.outer(weights, tone / (tone @ weights))).astype(np.float32)
    light, ink = (each.reshape(-1, 3)[places] for each in (lit, sheet.colors))
    level = (light @ weights)[:, None]
    share = (ink @ weights)[:, None] / level
    found, most = (ink - light * share) / level, light @ to_tint * (1 - share) / level
    found, most = found - found.mean(axis=0), most - most.mean(axis=0)
    part = min(float((found * most).sum() / max((most**2).sum(), 1e-9)), 0.8)
    if part * quantile(np.maximum.reduce(abs(most).T.copy()), 0.98) < 0.02:
        return None
    added = cv2.copyTo(cv2.transform(lit, part * to_tint.T), paper.view(np.uint8))
    return np.asarray(np.minimum(added, lit / 2))


def carried(values: Array, known: Array, halvings: int = 1) -> Array:
    """Three float32 channels, smoothed where they are known and interpolated elsewhere.

    It is the pull-push algorithm: gaps are filled from ever coarser means of what is known.
    """
    weighted = cv2.copyTo(cv2.cvtColor(values, cv2.COLOR_BGR2BGRA), known.view(np.uint8))
    for _ in range(halvings):  # The fourth channel is the weight.
        weighted = cv2.pyrDown(weighted)
    filled = cv2.cvtColor(_filled(weighted), cv2.COLOR_BGRA2BGR)
    return cv2.resize(filled, known.shape[::-1], interpolation=cv2.INTER_LINEAR)


def _filled(weighted: Array) -> Array:
    weight = cv2.merge([cv2.extractChannel(weighted, 3)] * 4)
    if max(weighted.shape[:2]) == 1:
        return np.asarray(weighted / np.maximum(weight, 1e-12))
    coarse = cv2.resize(_filled(cv2.pyrDown(weighted)), weighted.shape[1::-1])
    lacking = np.maximum(0.25 - weight, 0)
    own, rest = weighted / (weight + lacking), lacking / (weight + lacking)
    for _ in range(3):  # Relaxing the gaps brings them near to a membrane over what is known.
        coarse = cv2.blur(own + rest * coarse, (3, 3))
    return np.asarray(own + rest * coarse)
