"""Enhance dark, flat or washed-out pictures.

Every function takes an HxW array, or HxWxC in OpenCV's order (grey, grey and alpha, BGR or BGRA),
of uint8, uint16 or float32 in [0, 1]. It returns a new array of the same shape and type, with
alpha untouched. A wrong type raises TypeError and a wrong value ValueError.
"""

from enhance._api import apl, auto, fuzzy, logaffine, mdr, vhist

__all__ = ["apl", "auto", "fuzzy", "logaffine", "mdr", "vhist"]
__version__ = "0.1.0"
