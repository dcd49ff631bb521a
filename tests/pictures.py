"""Pictures for tests, and the distance between two."""

from pathlib import Path

import cv2
import numpy as np

ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "sample_images"
DTYPES = ["uint8", "uint16", "float32"]


def sample(name="chelsea.png", size=None):
    image = cv2.imread(str(SAMPLES / name), cv2.IMREAD_UNCHANGED)
    return image if size is None else cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def white(dtype):
    return 1 if np.dtype(dtype).kind == "f" else np.iinfo(dtype).max


def stored(x, dtype):
    """Values in [0, 1] as pixels of a type."""
    x = np.clip(x, 0, 1) * white(dtype)
    return (x if np.dtype(dtype).kind == "f" else np.rint(x)).astype(dtype)


def photo(channels=3, dtype="uint8", size=(60, 40), seed=0):
    """A dim photograph that uses its type's low bits. Its alpha has a transparent corner."""
    rng = np.random.default_rng(seed)
    x = sample(size=size) / 400 + rng.uniform(0, 1 / 255, (*size[::-1], 3))
    if channels < 3:
        x = x[..., 1]
    if channels in (2, 4):
        alpha = rng.uniform(0.1, 1, size[::-1])
        alpha[: size[1] // 3, : size[0] // 3] = 0
        x = np.dstack([x, alpha])
    return stored(x, dtype)


def distance(a, b):
    """The largest difference in levels; floats count as 16 bits."""
    assert (a.shape, a.dtype) == (b.shape, b.dtype)
    return np.abs(a.astype(float) - b).max() * (65535 if a.dtype.kind == "f" else 1)


def write(path, image=None, seed=0):
    """Make a picture file, and any folders above it."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    image = photo(seed=seed) if image is None else image
    path.write_bytes(cv2.imencode(path.suffix, image)[1].tobytes())
    return path


def read(path):
    return cv2.imdecode(np.frombuffer(Path(path).read_bytes(), np.uint8), cv2.IMREAD_UNCHANGED)


def psnr(a, b):
    assert a.shape == b.shape
    error = np.mean((a / white(a.dtype) - b / white(b.dtype)) ** 2)
    return -10 * np.log10(max(error, 1e-12))
