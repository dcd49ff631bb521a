"""Enhance dark, flat or washed-out pictures.

`run` enhances files and folders as the command does. Each other function takes one picture, as an
array or a Pillow image, and returns a new one; `fit` measures one, to map others by it, and
`measure` gives its brightness, PSNR and other numbers.
"""

from typing import TYPE_CHECKING

from enhance._version import __version__ as __version__

if TYPE_CHECKING:
    from enhance.api.functions import (
        Fit,
        apl,
        auto,
        fit,
        fuzzy,
        logaffine,
        mdr,
        measure,
        page,
        polish,
        vhist,
    )
    from enhance.api.keywords import Outcome, run
    from enhance.batch.outcome import CallError, RunError
else:  # The public names are imported at their first use, so that the command starts quickly.

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'enhance' has no attribute {name!r}")
        from importlib import import_module

        module = "keywords" if name in ("run", "Outcome", "CallError", "RunError") else "functions"
        return getattr(import_module(f"enhance.api.{module}"), name)

    def __dir__():
        return [*globals(), *__all__]


__all__ = [
    "CallError",
    "Fit",
    "Outcome",
    "RunError",
    "apl",
    "auto",
    "fit",
    "fuzzy",
    "logaffine",
    "mdr",
    "measure",
    "page",
    "polish",
    "run",
    "vhist",
]
