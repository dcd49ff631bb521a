"""Where a picture's subject is, for `--fill crop`: faces first, then whatever stands out.

A face is recognised only by its colour, its size and its detail. The thresholds were tuned on test
pictures that had a face pasted off centre.
"""

import cv2
import numpy as np

from enhance.methods.core.levels import Array, Image, soft_steps
from enhance.methods.finish import skin_likeness

SIDE = 64  # the thumbnail's shorter side in pixels; the radii below are in these pixels too
_MAX_FACE_RADIUS = 14  # pixels; a wider patch of skin colour is taken for a wall or a beach
_FACE_HUE = 16  # degrees
_HUE_ERROR_RAMP = 17, 6  # Skin counts fully within 6° of a face's hue, and not at all beyond 17°.
_MIN_FACE_DETAIL = 0.0125  # A face has this much local contrast; smoother areas count for less.
_MAX_DETAIL = 0.05  # caps local contrast, so that foliage and print do not outweigh a face
_DETAIL_WEIGHT, _COLOR_WEIGHT, _FACE_WEIGHT = 10, 0.5, 8  # what each adds to a pixel's score
# The preferred x and y of the crop, from 0 (left, top) to 1. Heads are usually near the top.
_PREFERRED_POSITION = 0.5, 0.2
_POSITION_PENALTY = 0.3  # how strongly a crop's score falls as it leaves the preferred position


def interest(thumbnail: Image) -> Array:
    """Score each pixel of an 8-bit BGR thumbnail by how likely it is to be part of the subject."""
    colors = thumbnail.astype(np.float32) / max(int(thumbnail.max()), 1)
    lab = cv2.cvtColor(colors, cv2.COLOR_BGR2Lab) / 100
    lightness = np.ascontiguousarray(lab[..., 0])
    detail = _blurred(np.abs(lightness - _blurred(lightness)), 2).clip(max=_MAX_DETAIL)
    border = np.median(np.concatenate([lab[0], lab[-1], lab[:, 0], lab[:, -1]]), axis=0)
    distinct = _blurred(np.linalg.norm(lab - border, axis=2), 2)

    # `skin_likeness` accepts many colours, so narrow it to typical hues and saturations.
    hue, saturation, _ = cv2.split(cv2.cvtColor(colors, cv2.COLOR_BGR2HSV))
    tone = skin_likeness(colors) * soft_steps(np.abs(hue - _FACE_HUE), *_HUE_ERROR_RAMP)
    tone *= soft_steps(saturation, 0.1, 0.25) * soft_steps(saturation, 0.85, 0.6)
    patch = np.maximum(_blurred(tone, 2) - _blurred(tone, _MAX_FACE_RADIUS), 0)
    face = patch * np.minimum(detail / _MIN_FACE_DETAIL, 1)
    worth = _DETAIL_WEIGHT * detail + _COLOR_WEIGHT * distinct + _FACE_WEIGHT * face
    return np.asarray(worth**3)  # Cubing lets one strong spot outweigh a wide, faint texture.


def window(interest: Array, size: tuple[int, int], kept: tuple[int, int]) -> tuple[int, int]:
    """Return the left and top of the best crop of size `kept` from a picture of size `size`."""
    axis = int(size[1] - kept[1] > size[0] - kept[0])
    profile = interest.sum(axis=axis) + 1e-6  # A blank picture gets the preferred position.
    length = max(round(len(profile) * kept[axis] / size[axis]), 1)
    # Pixels near the crop's edges count for less, which keeps the subject away from the edges.
    scores = np.correlate(profile, 1 - np.linspace(-1, 1, length + 2)[1:-1] ** 4)
    positions = np.linspace(0, 1, len(scores)) if len(scores) > 1 else np.array([0.5])
    penalties = _POSITION_PENALTY * (positions - _PREFERRED_POSITION[axis]) ** 2
    best = positions[np.argmax(scores * (1 - penalties))]
    return round(best * (size[0] - kept[0])), round(best * (size[1] - kept[1]))


def _blurred(plane: Array, sigma: float = 1) -> Array:
    return cv2.GaussianBlur(plane, (0, 0), sigma)
