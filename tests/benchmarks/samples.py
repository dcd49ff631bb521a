"""Make the faulty samples from the sound ones: `python -m tests.benchmarks.samples`."""

import cv2
import numpy as np

from tests.methods.page import rendered
from tests.pictures import SAMPLES, sample, stored

TUNGSTEN = 0.36, 1, 1.6  # a bulb's B, G and R to a camera that is set for daylight


def relit(x, gain):
    """A picture under `gain` times the light."""
    return (x**2.2 * gain) ** (1 / 2.2)


def faulty():
    cat, astronaut, palace = (
        sample(name) / 255 for name in ("chelsea.png", "astronaut.jpg", "palace.jpg")
    )
    is_sky = ((cv2.GaussianBlur(palace, (0, 0), 0.8)[..., :1] - 0.45) / 0.3).clip(0, 1)
    clear = np.linspace(0.4, 0.62, len(palace))[:, None, None]
    page = rendered.shot(seed=2, blur=30).image
    return {
        "dark": relit(cat, 2**-3),
        "warm-and-dark": relit(astronaut, np.multiply(TUNGSTEN, 2**-2.4)),
        "backlit": relit(palace, 2 ** (-3.2 * (1 - is_sky))),
        "hazy": palace * clear + np.multiply((0.84, 0.82, 0.8), 1 - clear),
        "shadowed-page": cv2.resize(page, (600, 800), interpolation=cv2.INTER_AREA) / 255,
    }


if __name__ == "__main__":
    for name, x in faulty().items():
        path = SAMPLES / f"made-{name}.jpg"
        cv2.imwrite(str(path), stored(x, "uint8"), [cv2.IMWRITE_JPEG_QUALITY, 90])
