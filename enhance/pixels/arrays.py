"""Changes of channel layout and bit depth that all file formats use."""

import cv2
import numpy as np

from enhance.picture import Pixels


def channels(pixels: Pixels) -> int:
    return 1 if pixels.ndim == 2 else int(pixels.shape[2])


def has_alpha(pixels: Pixels) -> bool:
    return channels(pixels) in (2, 4)


def is_grey(pixels: Pixels) -> bool:
    return channels(pixels) < 3


def white(pixels: Pixels) -> int:
    """Return the sample value of white: the integer type's maximum, or 1 for floats."""
    return 1 if pixels.dtype.kind == "f" else int(np.iinfo(pixels.dtype).max)


def swap_red_blue(pixels: Pixels) -> Pixels:
    """RGB(A) to BGR(A), or back. Grey stays as it is."""
    if is_grey(pixels):
        return pixels
    if pixels.dtype in (np.uint8, np.uint16, np.float32):
        return cv2.cvtColor(pixels, cv2.COLOR_BGRA2RGBA if has_alpha(pixels) else cv2.COLOR_BGR2RGB)
    return pixels.take([2, 1, 0, 3][: channels(pixels)], axis=2)


def as_color(pixels: Pixels) -> Pixels:
    if not is_grey(pixels):
        return pixels
    return np.atleast_3d(pixels).take([0, 0, 0, 1][: channels(pixels) + 2], axis=2)


def without_alpha(pixels: Pixels) -> Pixels:
    if not has_alpha(pixels):
        return pixels
    return np.ascontiguousarray(pixels[..., 0] if is_grey(pixels) else pixels[..., :3])


def is_opaque(pixels: Pixels) -> bool:
    return not has_alpha(pixels) or bool((pixels[..., -1] == white(pixels)).all())


def is_two_level(plane: Pixels) -> bool:
    """Whether every value is zero or full scale."""
    return bool(((plane == 0) | (plane == white(plane))).all())


def rescale(pixels: Pixels, old_white: int, new_white: int) -> Pixels:
    """Scale unsigned samples so that `old_white` becomes `new_white`, as uint8 or uint16."""
    dtype = np.dtype(np.uint8 if new_white < 256 else np.uint16)
    if old_white == new_white:
        return pixels.astype(dtype, copy=False)
    table = np.rint(np.linspace(0, new_white, old_white + 1)).astype(dtype)
    return np.asarray(table[np.minimum(pixels, old_white)])


def widen(pixels: Pixels, old_white: int) -> Pixels:
    """Scale unsigned samples so that `old_white` becomes 255, or 65535 if it needs over 8 bits."""
    return rescale(pixels, old_white, 255 if old_white < 256 else 65535)


def unpremultiply(colors: Pixels, alpha: Pixels) -> Pixels:
    """Undo associated (premultiplied) alpha."""
    top = white(colors)
    scale = top / np.where(alpha > 0, alpha, top).astype(np.result_type(colors, np.float32))
    straight = colors * scale
    return np.asarray(straight if top == 1 else np.rint(straight).clip(max=top), colors.dtype)


def upright(pixels: Pixels, orientation: int) -> Pixels:
    """Turn stored pixels the way that an EXIF orientation tells a viewer to."""
    view = pixels.swapaxes(0, 1) if orientation > 4 else pixels
    if orientation in (2, 3, 6, 7):
        view = view[:, ::-1]
    if orientation in (3, 4, 7, 8):
        view = view[::-1]
    return np.ascontiguousarray(view)


def with_same_channels(frames: list[Pixels]) -> list[Pixels]:
    """Add an opaque alpha channel to the frames that lack one, if any other frame has alpha."""
    if len({has_alpha(frame) for frame in frames}) == 1:
        return frames
    opaque = np.full(frames[0].shape[:2], white(frames[0]), frames[0].dtype)
    return [frame if has_alpha(frame) else np.dstack([frame, opaque]) for frame in frames]
