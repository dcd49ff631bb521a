"""Soft thresholds, by which like pictures on either side of a limit get like results."""

import numpy as np

from enhance.methods.core.levels import Array


def ramp(value: float, start: float, end: float) -> float:
    """From 0 at `start` to 1 at `end`, clamped beyond them."""
    return min(max((float(value) - start) / (end - start), 0.0), 1.0)


def ramp_each(values: Array | float, start: float, end: float) -> Array:
    return np.asarray(np.clip((values - start) / (end - start), 0, 1))
