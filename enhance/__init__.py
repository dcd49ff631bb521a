"""Enhance dark, flat or washed-out pictures.

Every function takes an HxW array, or HxWxC in OpenCV's order (grey, grey and alpha, BGR or BGRA),
of uint8, uint16 or float32 in [0, 1]. It returns a new array of the same shape and type, with
alpha untouched. A wrong type raises TypeError and a wrong value ValueError.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from enhance._api import apl, auto, fuzzy, logaffine, mdr, vhist
else:  # They load at their first use, so that the command does not pay for them.

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'enhance' has no attribute {name!r}")
        from enhance import _api

        return getattr(_api, name)

    def __dir__():
        return [*globals(), *__all__]


__all__ = ["apl", "auto", "fuzzy", "logaffine", "mdr", "vhist"]
__version__ = "0.2.0"
