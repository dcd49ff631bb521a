"""Recognise the colours of skin."""

import numpy as np

from enhance.methods.core.levels import Array
from enhance.methods.core.ramps import ramp_each


def likeness(colors: Array) -> Array:
    """How like skin of any tone each BGR colour is, from 0 to 1. Wood and sand pass too."""
    blue, green, red = np.moveaxis(colors, -1, 0)
    hue = 60 * (green - blue) / np.maximum(red - blue, 1e-4)  # degrees
    return np.asarray(
        np.interp(hue, (-10, 5, 35, 48), (0, 1, 1, 0))
        * np.interp((red - blue) / (red + 1e-4), (0.15, 0.25, 0.7, 0.85), (0, 1, 1, 0))
        * ramp_each(red, 0.03, 0.1)  # Below this, colour is mostly noise.
    )
