"""The public functions. NumPy and OpenCV load at the first call, not at import.

Each takes an array or a Pillow image and returns a new one. An array is HxW, or HxWxC in the order
that `channels` names; uint8, uint16, or float32 in [0, 1]. `strength`, from 0 to 1, blends the
result with the original.
"""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar, get_args

from enhance.methods.settings import (
    METHODS,
    Apl,
    Auto,
    Color,
    Fuzzy,
    LogAffine,
    Mdr,
    Method,
    Page,
    PaperTone,
    Polish,
    Range,
    Rule,
    Sensitivity,
    Tones,
    VHist,
    one_of,
)

if TYPE_CHECKING:
    import PIL.Image
    from typing_extensions import TypeIs

    from enhance.methods.core.levels import Image
    from enhance.methods.core.transform import Transform
    from enhance.picture import Frame

AnyImage = TypeVar("AnyImage", "Image", "PIL.Image.Image")
Channels = Literal["bgr", "rgb"]

_VALID_STRENGTH = Rule(float, "from 0 to 1", lambda v: 0 <= v <= 1)
_VALID_CHANNELS = one_of(*get_args(Channels))


def auto(
    image: AnyImage,
    *,
    sensitivity: Sensitivity | None = None,
    fix: str | Sequence[str] | None = None,
    exposure: float = Auto.exposure,
    warmth: float = Auto.warmth,
    contrast: float = Auto.contrast,
    saturation: float = Auto.saturation,
    strength: float = 1,
    channels: Channels = "bgr",
) -> AnyImage:
    """Correct bad exposure, low contrast, colour casts and backlight, each only as far as needed.

    A picture that needs nothing comes back as an exact copy. `sensitivity` is how readily a
    picture is judged faulty: "low", "normal" (the default), "high", or "always". `fix` names
    corrections to force: "shadows", "haze", "cast", "fade" or "noise". They replace the automatic
    ones, unless `sensitivity` is given too. `exposure` (in stops), `warmth`, `contrast` and
    `saturation` (from -1 to 1) are applied last, to every picture.

    >>> import numpy as np
    >>> dark = np.tile(np.arange(0, 60, 3, dtype=np.uint8), (20, 1))
    >>> print(dark.max(), auto(dark).max() > 200)
    57 True
    """
    return _run_method(Auto, image, locals())


def polish(
    image: AnyImage,
    *,
    exposure: float = Polish.exposure,
    warmth: float = Polish.warmth,
    contrast: float = Polish.contrast,
    saturation: float = Polish.saturation,
    strength: float = 1,
    channels: Channels = "bgr",
) -> AnyImage:
    """Correct faults as `auto` does, then improve tonal range, brightness, contrast and colour.

    A photograph that lacks nothing comes back as an exact copy, and so does a screenshot or a page.
    `exposure`, `warmth`, `contrast` and `saturation` act afterwards, as in `auto`.

    >>> import numpy as np
    >>> dull = np.tile(np.arange(60, 180, 6, dtype=np.uint8), (20, 1))
    >>> print(np.ptp(dull), np.ptp(polish(dull)) > 150)
    114 True
    """
    return _run_method(Polish, image, locals())


def mdr(
    image: AnyImage,
    *,
    range: Range = Mdr.range,
    color: Color = Mdr.color,
    strict: bool = False,
    strength: float = 1,
    channels: Channels = "bgr",
) -> AnyImage:
    """Stretch the range around the mean level linearly to black and white (Patrascu).

    `range` names the statistic that sets the range's ends: "kurtosis", "skewness" or "sigma".
    `color` is "scalar" (one curve, keeps hue) or "vector" (a curve per channel, removes a cast).

    >>> import numpy as np
    >>> mdr(np.array([[100, 110, 120]], np.uint8), range="sigma")[0, ::2]
    array([  0, 255], dtype=uint8)
    """
    return _run_method(Mdr, image, locals())


def apl(
    image: AnyImage,
    *,
    brightness: float = Apl.brightness,
    gamma: float = Apl.gamma,
    sharpness: float = Apl.sharpness,
    window: int = Apl.window,
    strict: bool = False,
    strength: float = 1,
    channels: Channels = "bgr",
) -> AnyImage:
    """Apply a gamma curve that adapts to each pixel's neighbours, and so sharpens (Singh et al.).

    A level x becomes brightness·(1 + kd)·x^(gamma·(1 − kd)), where k is `sharpness`, and d is x
    minus the mean of the square around it, whose odd side is `window`.

    >>> import numpy as np
    >>> apl(np.array([[0, 64, 255]], np.uint8), gamma=0.5, sharpness=0)
    array([[  0, 128, 255]], dtype=uint8)
    """
    return _run_method(Apl, image, locals())


def logaffine(
    image: AnyImage,
    *,
    parameters: int = LogAffine.parameters,
    gain: float | None = None,
    shift: float | None = None,
    headroom: float | None = None,
    max_gain: float | None = None,
    max_saturation: float | None = None,
    strict: bool = False,
    strength: float = 1,
    channels: Channels = "bgr",
) -> AnyImage:
    """Shift and scale the levels in a logarithmic model, which cannot clip (Patrascu and Buzuloiu).

    `gain` and `shift` are fitted to the picture unless given. `parameters=3` fits saturation too.
    A limit (`headroom`, `max_gain`, `max_saturation`) left at None has its default value, or is
    turned off by `strict`.

    >>> import numpy as np
    >>> logaffine(np.array([[10, 20, 40]], np.uint8), strict=True)
    array([[ 50, 125, 206]], dtype=uint8)
    """
    return _run_method(LogAffine, image, locals())


def fuzzy(
    image: AnyImage,
    *,
    windows: tuple[int, int] = Fuzzy.windows,
    crispness: float = Fuzzy.crispness,
    parameters: int = Fuzzy.parameters,
    headroom: float | None = None,
    max_gain: float | None = None,
    max_saturation: float | None = None,
    strict: bool = False,
    strength: float = 1,
    channels: Channels = "bgr",
) -> AnyImage:
    """Fit `logaffine` in each of a grid of overlapping windows, and blend the results.

    `windows` is (rows, columns). A higher `crispness` makes the windows overlap less. The other
    keywords are `logaffine`'s.

    >>> import numpy as np
    >>> fuzzy(np.array([[10, 20, 40]], np.uint8), windows=(1, 1), strict=True)
    array([[ 50, 125, 206]], dtype=uint8)
    """
    return _run_method(Fuzzy, image, locals())


def vhist(
    image: AnyImage,
    *,
    focus: tuple[int, int] = VHist.focus,
    focus_weight: float = VHist.focus_weight,
    edge_weight: float = VHist.edge_weight,
    edge_threshold: float = VHist.edge_threshold,
    max_step: float = VHist.max_step,
    output_range: tuple[int, int] = VHist.output_range,
    boundary_control: bool = VHist.boundary_control,
    strict: bool = False,
    strength: float = 1,
    channels: Channels = "bgr",
) -> AnyImage:
    """Equalise luma, with extra weight for chosen levels and for edges (Nagajothi and Lakshmi).

    Levels in the range `focus` gain `focus_weight`, and pixels on edges gain `edge_weight`.
    Levels are on the 0–255 scale at any depth.

    >>> import numpy as np
    >>> vhist(np.array([[100, 101, 102, 103]], np.uint8))
    array([[  0,  85, 170, 255]], dtype=uint8)
    """
    return _run_method(VHist, image, locals())


def page(
    image: AnyImage,
    *,
    paper: PaperTone = Page.paper,
    crop: bool = False,
    tones: Tones = Page.tones,
    strength: float = 1,
    channels: Channels = "bgr",
) -> AnyImage:
    """Take shadows and uneven light off a photographed page, and keep its figures.

    `paper` is "white", or "keep" to keep the paper's own colour. A clean page, or a picture that is
    not a page, comes back as an exact copy, unless `tones` is "gray" or "bilevel"; those keep the
    array's shape and type. `crop` cuts the result to the sheet of paper, if a whole one is found.

    >>> import numpy as np
    >>> shaded = np.tile(np.linspace(120, 200, 300).astype(np.uint8), (200, 1))
    >>> print(page(shaded).min())
    255
    """
    return _run_method(Page, image, locals())


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """A correction fitted to one picture, to apply to others. It is small, and can be pickled."""

    method: str
    settings: dict[str, Any]  # the same as the "settings" field that --json prints
    report: dict[str, Any]  # the fitted values: the same as the "fit" field that --json prints
    channels: Channels
    _transform: Transform = dataclasses.field(repr=False)

    def apply(self, image: AnyImage, *, channels: Channels | None = None) -> AnyImage:
        """Correct a picture of any size and depth. `channels` defaults to what `fit` was given."""
        strength, channels = self.settings["strength"], channels or self.channels
        return _apply_fit(self._transform, _as_bgr(image, channels), strength, image, channels)


def fit(
    image: Image | PIL.Image.Image,
    method: str = "auto",
    *,
    strength: float = 1,
    channels: Channels = "bgr",
    **settings: Any,
) -> Fit:
    """Fit a correction to one picture, so that it can be applied to others, as `--fit-on` does.

    `method` is a function's name, and `settings` are that function's keywords.

    >>> import numpy as np
    >>> fitted = fit(np.array([[100, 110, 120]], np.uint8), "mdr", range="sigma")
    >>> fitted.apply(np.array([[90, 130]], np.uint8))
    array([[  0, 255]], dtype=uint8)
    """
    kinds = {kind.name: kind for kind in METHODS}
    one_of(*kinds).check("method", method)
    _VALID_STRENGTH.check("strength", strength)
    chosen = kinds[method](**settings)
    if chosen.crops:
        raise ValueError("crop cannot be fitted once, as each picture has its own corners")
    transform = _fitted(chosen, _as_bgr(image, channels), is_shared=True)
    in_use = chosen.in_use() | {"strength": strength}
    return Fit(method, in_use, transform.report(), channels, transform)


def measure(
    image: Image | PIL.Image.Image,
    reference: Image | PIL.Image.Image | None = None,
    *,
    channels: Channels = "bgr",
) -> dict[str, float]:
    """The numbers of `enhance measure`. A `reference` of the same size adds "psnr" and "ssim".

    >>> import numpy as np
    >>> found = measure(np.full((16, 16), 51, np.uint8), np.zeros((16, 16), np.uint8))
    >>> round(found["brightness"], 2), round(found["psnr"], 2)
    (0.2, 13.98)
    """
    from enhance.batch.measure import Reference, measures_of

    frame = _as_frame(image, channels)
    truth = None if reference is None else Reference(_as_frame(reference, channels))
    if truth and truth.frame.shown_size != frame.shown_size:
        own, wanted = ("{}x{}".format(*each.shown_size) for each in (frame, truth.frame))
        raise ValueError(f"image is {own}, but its reference is {wanted}")
    return measures_of(frame, truth, [])


def _as_frame(image: Image | PIL.Image.Image, channels: Channels) -> Frame:
    from enhance.picture import Frame, Metadata

    if not _is_pillow(image):
        return Frame(_as_bgr(image, channels))

    from PIL.ImageOps import exif_transpose

    from enhance.api.pillow import result_info

    pixels = _as_bgr(exif_transpose(image), channels)
    return Frame(pixels, Metadata(icc=result_info(image).get("icc_profile") or b""))


def _run_method(kind: type[Method], image: AnyImage, keywords: dict[str, Any]) -> AnyImage:
    """Run a method on an image. `keywords` has its settings, `strength` and `channels`."""
    method = kind(**{field.name: keywords[field.name] for field in dataclasses.fields(kind)})
    strength, channels = keywords["strength"], keywords["channels"]
    _VALID_STRENGTH.check("strength", strength)
    pixels = _as_bgr(image, channels)
    if method.crops and strength:
        from enhance.methods.page import outline

        if (found := outline.corners(pixels)) is not None and found is not outline.WHOLE:
            pixels = outline.rectified(pixels, found)
    return _apply_fit(_fitted(method, pixels, is_shared=False), pixels, strength, image, channels)


def _is_pillow(image: object) -> TypeIs[PIL.Image.Image]:
    # Whoever holds a Pillow image has imported Pillow, so a call with an array need not load it.
    return isinstance(image, getattr(sys.modules.get("PIL.Image"), "Image", ()))


def _as_bgr(image: Image | PIL.Image.Image, channels: Channels) -> Image:
    """The caller's picture as a checked array, in OpenCV's order of channels."""
    from enhance.methods.core import levels

    _VALID_CHANNELS.check("channels", channels)
    if _is_pillow(image):
        from enhance.api.pillow import to_array

        image, channels = to_array(image), "rgb"
    return _swap_if_rgb(levels.checked(image), channels)


def _fitted(method: Method, pixels: Image, is_shared: bool) -> Transform:
    """Fit the method to the pixels. `is_shared` means that other pictures will use the fit too."""
    import cv2

    from enhance.methods import fitting
    from enhance.methods.core.strips import Origin, Scene

    return fitting.fit(method, Scene([pixels], cv2.getNumThreads()), Origin(is_shared=is_shared))


def _apply_fit(
    transform: Transform, pixels: Image, strength: float, source: AnyImage, channels: Channels
) -> AnyImage:
    """Transform BGR pixels, and return the result with the type and channel order of `source`."""
    import cv2

    from enhance.methods.core.transform import Unchanged

    transform = transform if strength else Unchanged()
    # Blending would add rounding errors to float pixels, so skip it if the picture is unchanged.
    blend = 1 if isinstance(transform, Unchanged) else float(strength)
    result = transform.apply(pixels, blend, cv2.getNumThreads())
    if blend != 1 and result.dtype.kind == "f":
        result.clip(0, 1, out=result)
    if _is_pillow(source):
        from enhance.api.pillow import to_image

        return to_image(_swap_if_rgb(result, "rgb"), source)
    return _swap_if_rgb(result, channels).reshape(*pixels.shape[:2], *source.shape[2:])


def _swap_if_rgb(pixels: Image, channels: Channels) -> Image:
    """Swap red and blue if the caller's order is RGB. The same swap undoes itself."""
    import cv2

    if channels == "bgr" or pixels.ndim == 2 or (count := pixels.shape[2]) < 3:
        return pixels
    return cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR if count == 3 else cv2.COLOR_RGBA2BGRA)
