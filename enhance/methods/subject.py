"""Where a picture's subject is, for `--fill crop`: faces first, then whatever stands out.

A face is told only by its colour, its size and its detail. The numbers were chosen on faces from
`photos/open` and `photos/snapshots`, laid off centre on other pictures of those sets.
"""

import cv2
import numpy as np

from enhance.methods.core.levels import Array, Image, soft_steps
from enhance.methods.finish import skin

SIDE = 64  # the shorter side of the thumbnail, in whose pixels all radii are given
_SURROUNDINGS = 14  # A wall or a beach has the colour of skin too, but is wider than this radius.
_FACE_HUE, _HUE_ERRORS = 16, (17, 6)  # degrees; the errors at which it counts for nothing, and all
_FACE_DETAIL = 0.0125  # of lightness; what is smoother is less like a face
_MOST_DETAIL = 0.05  # Foliage and print count for no more than this.
_DETAIL_WEIGHT, _DISTINCT_WEIGHT, _FACE_WEIGHT = 10, 0.5, 8
_USUAL_PLACES = 0.5, 0.2  # of a window along its way, across and down; heads are near the top
_BIAS = 0.3  # the share of its score that a window would lose a whole way from there


def interest(thumbnail: Image) -> Array:
    """How much each pixel of an 8-bit BGR thumbnail is worth keeping."""
    colors = thumbnail.astype(np.float32) / max(int(thumbnail.max()), 1)
    lab = cv2.cvtColor(colors, cv2.COLOR_BGR2Lab) / 100
    lightness = np.ascontiguousarray(lab[..., 0])
    detail = _blurred(np.abs(lightness - _blurred(lightness)), 2).clip(max=_MOST_DETAIL)
    border = np.median(np.concatenate([lab[0], lab[-1], lab[:, 0], lab[:, -1]]), axis=0)
    distinct = _blurred(np.linalg.norm(lab - border, axis=2), 2)

    # `skin` errs on the wide side, as it is meant to protect. Here only its core counts.
    hue, saturation, _ = cv2.split(cv2.cvtColor(colors, cv2.COLOR_BGR2HSV))
    tone = skin(colors) * soft_steps(np.abs(hue - _FACE_HUE), *_HUE_ERRORS)
    tone *= soft_steps(saturation, 0.1, 0.25) * soft_steps(saturation, 0.85, 0.6)
    patch = np.maximum(_blurred(tone, 2) - _blurred(tone, _SURROUNDINGS), 0)
    face = patch * np.minimum(detail / _FACE_DETAIL, 1)
    worth = _DETAIL_WEIGHT * detail + _DISTINCT_WEIGHT * distinct + _FACE_WEIGHT * face
    return np.asarray(worth**3)  # so that one strong spot outweighs a wide, faint texture


def window(interest: Array, size: tuple[int, int], kept: tuple[int, int]) -> tuple[int, int]:
    """The left and the top of the best part of a picture. Sizes are a width and a height."""
    axis = int(size[1] - kept[1] > size[0] - kept[0])
    profile = interest.sum(axis=axis) + 1e-6  # In a blank picture, the bias decides.
    length = max(round(len(profile) * kept[axis] / size[axis]), 1)
    # A window's edges count for less, which keeps the subject away from them.
    scores = np.correlate(profile, 1 - np.linspace(-1, 1, length + 2)[1:-1] ** 4)
    places = np.linspace(0, 1, len(scores)) if len(scores) > 1 else np.array([0.5])
    place = places[np.argmax(scores * (1 - _BIAS * (places - _USUAL_PLACES[axis]) ** 2))]
    return round(place * (size[0] - kept[0])), round(place * (size[1] - kept[1]))


def _blurred(plane: Array, sigma: float = 1) -> Array:
    return cv2.GaussianBlur(plane, (0, 0), sigma)
