"""The inputs of the worked values."""

import numpy as np

GREY = np.array([[10, 20, 30, 40], [20, 40, 60, 90], [30, 60, 120, 200]], np.uint8)
COLOUR = np.array([[[40, 30, 20], [60, 80, 100]], [[90, 70, 110], [150, 140, 120]]], np.uint8)
