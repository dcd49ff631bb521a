"""The training photographs, and random views of them as thumbnails."""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator

from enhance.methods.auto.features import SIDE
from enhance.methods.core.levels import BT601, Array

# Whole sources are held out, so that no near twin of theirs is trained on.
VALIDATION = ("clic", "kirby", "dreambooth", "coco")
# Close-up faces are a quarter of the files, and far less of what people have.
_FOLDER_WEIGHTS = {"pixabay-portraits": 0.4, "cid22": 2.0, "fairface": 5.0}
# A fault is mended to mid-tones, so faces as its source would teach that dark skin is a fault.
_SOURCE_WEIGHTS = {"fairface": 0.03, "open-images-people": 0.5}
LUMA = np.array(BT601, np.float32)


class Pictures:
    def __init__(self, folders: Sequence[Path], validation: bool) -> None:
        every = [path for folder in folders for path in sorted(folder.glob("*/*"))]
        paths = [path for path in every if (path.parent.name in VALIDATION) == validation]
        read = [(path, cv2.imread(str(path))) for path in paths]
        found = [(path, image) for path, image in read if image is not None]
        if not found:
            raise SystemExit(f"{folders[0]}: no folders of pictures; give their parent with DATA=")
        self.images = [image for _, image in found]
        weights = np.array([_FOLDER_WEIGHTS.get(path.parent.name, 1) for path, _ in found])
        mean, deviation = np.array([_tones(image) for image in self.images]).T
        # A fault must be told from a choice, so light and flat ones are shown more. Dark ones
        # are a fifth of these pictures already.
        unusual = (mean > 0.7) | ((deviation < 0.13) & (mean > 0.25))
        ordinary = np.exp(-(((mean - 0.45) / 0.17) ** 4)) * (deviation > 0.12) + 1e-9
        ordinary *= [_SOURCE_WEIGHTS.get(path.parent.name, 1) for path, _ in found]
        self._as_good, self._as_source = (
            np.cumsum(weights * (1 + 0.5 * unusual)),
            np.cumsum(weights * ordinary),
        )

    def any(self, rng: Generator) -> Array:
        return self._view(rng, self._as_good, 0.6)

    def mid_toned(self, rng: Generator) -> Array:
        return self._view(rng, self._as_source, 0.5)

    def _view(self, rng: Generator, cumulative: Array, least: float) -> Array:
        """Point samples of a crop, in [0, 1]. A camera may store its pixels on their side."""
        image = self.images[int(cumulative.searchsorted(rng.random() * cumulative[-1]))]
        size = np.array(image.shape[1::-1]) - 1
        crop = size * (1 - (1 - least) * rng.random(2) ** 1.5)
        corner = (size - crop) * rng.random(2)
        way = np.array([[crop[0] / SIDE, 0, corner[0]], [0, crop[1] / SIDE, corner[1]]])
        flags = int(rng.integers(2)) | cv2.WARP_INVERSE_MAP  # nearest or linear
        view = cv2.warpAffine(image, way, (SIDE, SIDE), flags=flags)
        if rng.random() < 0.5:
            view = cv2.flip(view, 1)
        return _regraded(rng, view.astype(np.float32) / 255)


def _tones(image: Array) -> tuple[float, float]:
    luma = image[::4, ::4] @ LUMA / 255
    return float(luma.mean()), float(luma.std())


def _regraded(rng: Generator, x: Array) -> Array:
    """Other colours for the same scene, so that the network cannot learn pictures by heart."""
    choice = rng.random()
    if choice < 0.07:
        return saturated(x, 0)
    if choice < 0.2:
        x = cv2.transform(
            x, np.eye(3)[rng.permutation(3)] * (share := rng.random()) + (1 - share) * np.eye(3)
        )
    x = scaled(x, np.exp(rng.normal(0, 0.025, 3)))
    return saturated(x, np.exp(rng.normal(0.03, 0.18)))


def saturated(x: Array, amount: float) -> Array:
    return cv2.transform(x, amount * np.eye(3) + (1 - amount) * LUMA).clip(0, 1)


def scaled(x: Array, gain: Array | float, offset: Array | float = 0) -> Array:
    """x·gain + offset, each with one value or one a channel."""
    matrix = np.zeros((3, 4))
    matrix[:, :3], matrix[:, 3] = np.eye(3) * gain, offset
    return cv2.transform(x, matrix)


def ends(x: Array, share: float = 0.005) -> tuple[Array, Array]:
    """Each channel's low and high quantile."""
    values = np.sort(x[::3, ::3].reshape(-1, 3).T.copy())
    rank = int(share * values.shape[1])
    return values[:, rank], values[:, -1 - rank]


def smooth(rng: Generator, cells: int) -> Array:
    """A random smooth plane from 0 to 1."""
    coarse = rng.random((cells, cells), np.float32)
    plane = cv2.resize(coarse, (SIDE, SIDE), interpolation=cv2.INTER_CUBIC)
    return np.asarray((plane - plane.min()) / (np.ptp(plane) + 1e-6))


def triple(plane: Array) -> Array:
    return cv2.merge([plane] * 3)


def bent(x: Array, shift: float, contrast: float = 1) -> Array:
    """A gain and a shift in the logarithmic model."""
    odds = ((x + 1e-5) / (1.00001 - x)) ** np.float32(contrast) * np.float32(np.exp(shift))
    return np.asarray(odds / (1 + odds))
