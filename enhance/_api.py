"""The public functions. NumPy and OpenCV load at the first call, not at import."""

from __future__ import annotations

from typing import TYPE_CHECKING

from enhance.methods.settings import (
    Apl,
    Auto,
    Color,
    Fuzzy,
    LogAffine,
    Mdr,
    Method,
    Range,
    Sensitivity,
    VHist,
)

if TYPE_CHECKING:
    from enhance.methods.core.levels import Image


def auto(image: Image, *, sensitivity: Sensitivity = Auto.sensitivity) -> Image:
    """Correct exposure, range, cast and backlight, each only by as much as it is wrong.

    A picture that needs nothing comes back as an exact copy. `sensitivity` is how readily a
    picture is taken for faulty: "low", "normal", "high", or "always" for one known to be.

    >>> import numpy as np
    >>> dark = np.tile(np.arange(0, 60, 3, dtype=np.uint8), (20, 1))
    >>> print(dark.max(), auto(dark).max() > 200)
    57 True
    """
    return _run(Auto(sensitivity=sensitivity), image)


def mdr(
    image: Image, *, range: Range = Mdr.range, color: Color = Mdr.color, strict: bool = False
) -> Image:
    """Stretch the mean dynamic range, μ + σα ∓ σd, over the full scale (Patrascu).

    `range` picks d: "kurtosis", "skewness" or "sigma". `color` is "scalar" (one curve, keeps
    hue) or "vector" (a curve a channel, removes a cast).

    >>> import numpy as np
    >>> mdr(np.array([[100, 110, 120]], np.uint8), range="sigma")[0, ::2]
    array([  0, 255], dtype=uint8)
    """
    return _run(Mdr(range=range, color=color, strict=strict), image)


def apl(
    image: Image,
    *,
    brightness: float = Apl.brightness,
    gamma: float = Apl.gamma,
    sharpness: float = Apl.sharpness,
    window: int = Apl.window,
    strict: bool = False,
) -> Image:
    """Apply the adaptive power law c·(1 + kd)·x^(γ(1 − kd)) (Singh et al.).

    c is `brightness`, k is `sharpness`, and d is x minus its mean over an odd `window`.

    >>> import numpy as np
    >>> apl(np.array([[0, 64, 255]], np.uint8), gamma=0.5, sharpness=0)
    array([[  0, 128, 255]], dtype=uint8)
    """
    method = Apl(
        brightness=brightness, gamma=gamma, sharpness=sharpness, window=window, strict=strict
    )
    return _run(method, image)


def logaffine(
    image: Image,
    *,
    parameters: int = LogAffine.parameters,
    gain: float | None = None,
    shift: float | None = None,
    headroom: float | None = None,
    max_gain: float | None = None,
    max_saturation: float | None = None,
    strict: bool = False,
) -> Image:
    """Apply α ⟨×⟩ (v ⟨+⟩ β), an affine transform in a logarithmic model (Patrascu and Buzuloiu).

    The pair is fitted unless `gain` and `shift` give it. `parameters=3` fits saturation too.
    A guard (`headroom`, `max_gain`, `max_saturation`) left at None has its default, or is off
    with `strict`.

    >>> import numpy as np
    >>> logaffine(np.array([[10, 20, 40]], np.uint8), strict=True)
    array([[ 50, 125, 206]], dtype=uint8)
    """
    method = LogAffine(
        parameters=parameters,
        gain=gain,
        shift=shift,
        headroom=headroom,
        max_gain=max_gain,
        max_saturation=max_saturation,
        strict=strict,
    )
    return _run(method, image)


def fuzzy(
    image: Image,
    *,
    windows: tuple[int, int] = Fuzzy.windows,
    crispness: float = Fuzzy.crispness,
    parameters: int = Fuzzy.parameters,
    headroom: float | None = None,
    max_gain: float | None = None,
    max_saturation: float | None = None,
    strict: bool = False,
) -> Image:
    """Fit `logaffine` in each of (rows, columns) overlapping `windows`, and blend the results.

    A higher `crispness` makes the windows overlap less. The guards are those of `logaffine`.

    >>> import numpy as np
    >>> fuzzy(np.array([[10, 20, 40]], np.uint8), windows=(1, 1), strict=True)
    array([[ 50, 125, 206]], dtype=uint8)
    """
    method = Fuzzy(
        windows=windows,
        crispness=crispness,
        parameters=parameters,
        headroom=headroom,
        max_gain=max_gain,
        max_saturation=max_saturation,
        strict=strict,
    )
    return _run(method, image)


def vhist(
    image: Image,
    *,
    focus: tuple[int, int] = VHist.focus,
    focus_weight: float = VHist.focus_weight,
    edge_weight: float = VHist.edge_weight,
    edge_threshold: float = VHist.edge_threshold,
    max_step: float = VHist.max_step,
    output_range: tuple[int, int] = VHist.output_range,
    boundary_control: bool = VHist.boundary_control,
    strict: bool = False,
) -> Image:
    """Equalise luma by the virtual histogram h + w·h_focus + v·h_edges (Nagajothi and Lakshmi).

    w is `focus_weight` and v is `edge_weight`. Levels are on the 0–255 scale at any depth.

    >>> import numpy as np
    >>> vhist(np.array([[100, 101, 102, 103]], np.uint8))
    array([[  0,  85, 170, 255]], dtype=uint8)
    """
    method = VHist(
        focus=focus,
        focus_weight=focus_weight,
        edge_weight=edge_weight,
        edge_threshold=edge_threshold,
        max_step=max_step,
        output_range=output_range,
        boundary_control=boundary_control,
        strict=strict,
    )
    return _run(method, image)


def _run(method: Method, image: Image) -> Image:
    import cv2

    from enhance.methods.core.levels import checked
    from enhance.methods.core.strips import Scene
    from enhance.methods.fitting import fit

    pixels, threads = checked(image), cv2.getNumThreads()
    transform = fit(method, Scene([pixels], threads))
    return transform.apply(pixels, threads=threads).reshape(image.shape)
