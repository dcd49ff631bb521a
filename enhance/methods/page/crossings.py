"""Follow a hard shadow's edge across a figure, where interpolated light would leave a smudge."""

import cv2
import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.page import light
from enhance.methods.page.regions import LOG
from enhance.methods.page.sheet import Sheet, grown, luma, square

_THINNEST, _LARGEST = 30, 0.4  # a figure's shorter side, and its share of the picture
_SHALLOWEST = 0.3  # a shadow's depth, as a logarithm
_MOST_PENUMBRA = 0.1  # of the paper around a figure; with more, the shadow is soft
_PROVEN = 0.65  # the share of an edge at which the figure must darken as the paper does


def sharpen(sheet: Sheet, paper: Array, lit: Array) -> None:
    """Change `lit`, the estimate of the light, under each figure in which the edge is found."""
    _, labels, boxes, _ = cv2.connectedComponentsWithStats((~paper).view(np.uint8))
    for label, (left, top, width, height, _) in enumerate(boxes[1:].tolist(), 1):
        if min(width, height) >= _THINNEST and width * height < _LARGEST * paper.size:
            place = np.s_[max(top - 6, 0) : top + height + 6, max(left - 6, 0) : left + width + 6]
            _sharpen(sheet.ground[place], paper[place], labels[place] == label, lit[place])


def _sharpen(ground: Array, paper: Array, figure: Array, lit: Array) -> None:
    around, logs = grown(figure, 3) & paper, np.log(luma(lit))
    if not around.any():
        return
    low, high = np.quantile(logs[around], [0.03, 0.8]).tolist()
    if high - low < _SHALLOWEST:
        return
    share = (logs - low) / (high - low)  # 0 in the shadow and 1 in the light
    if (abs(share[around] - 0.5) < 0.2).mean() > _MOST_PENUMBRA:
        return
    # The figure's outline is an edge too, so the floods start inside it, as the paper is lit there.
    rim = cv2.erode(figure.view(np.uint8), square(13)) == 0
    floods = (rim * ((share < 0.3) + 2 * (share > 0.72))).astype(np.int32)
    cv2.watershed(cv2.LUT(ground, LOG), floods)
    floods = cv2.copyMakeBorder(floods[1:-1, 1:-1], 1, 1, 1, 1, cv2.BORDER_REPLICATE)
    is_lit = np.where(floods < 0, 0.5, floods == 2).astype(np.float32)
    if _is_shadows_edge(ground, is_lit, (floods < 0) & ~rim, high - low):
        own = cv2.GaussianBlur(is_lit, (0, 0), 0.8)[..., None]
        bright, dark = (light.carried(lit, paper & part) for part in (share > 0.8, share < 0.2))
        np.copyto(lit, dark + own * (bright - dark), where=figure[..., None])


def _is_shadows_edge(ground: Array, is_lit: Array, edge: Array, depth: float) -> bool:
    """The floods may have met at an edge of the figure's own, which has another depth."""
    if not edge.any():
        return False
    logs = np.log(luma(ground) + np.float32(1))
    bright, dark = (
        cv2.blur(logs * side, (7, 7))[edge] / (cv2.blur(side, (7, 7))[edge] + 1e-6)
        for side in ((is_lit == each).astype(np.float32) for each in (1, 0))
    )
    return bool((abs((bright - dark) / depth - 1) < 0.5).mean() >= _PROVEN)
