"""Transfer curves: convert stored samples to linear light and to sRGB for display, and back."""

import functools
import struct
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from enhance.picture import Metadata, Pixels

# Maps samples in [0, 1] to linear light, where 1 is SDR white. HDR highlights go above 1.
TransferFunction: TypeAlias = Callable[[Pixels], Pixels]

LINEAR, SRGB, PQ, HLG = 8, 13, 16, 18  # the codes of these curves in ITU-T H.273
_WHITE_NITS, _HLG_WHITE = 203, 0.75  # reference white by BT.2408: in nits, and as an HLG signal
# A curve that stays this close to sRGB's, on the 0–1 scale, counts as sRGB. Gammas 1.7 to 2.8 do.
_SRGB_TOLERANCE = 0.1
_KNEE = 0.6  # HDR light above this share of white is compressed, so that the peak fits in SDR.


def of(metadata: Metadata) -> TransferFunction | None:
    """A picture's transfer curve. None if its samples can be treated as sRGB."""
    chunks = metadata.color
    if len(cicp := chunks.get(b"cICP", b"")) == 4 and cicp[1] != 2:  # 2 is "unspecified".
        return _BY_H273_CODE.get(cicp[1])
    if metadata.icc:
        return _curve_of_profile(bytes(metadata.icc))
    if b"sRGB" not in chunks and (encoding := int.from_bytes(chunks.get(b"gAMA", b"")[:4], "big")):
        return _curve_of_gamma(1e5 / encoding)
    return None


def to_srgb(light: Pixels) -> Pixels:
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def from_srgb(x: Pixels) -> Pixels:
    return np.where(x <= 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4)


def _linear(x: Pixels) -> Pixels:
    return x


def _pq_to_light(x: Pixels) -> Pixels:
    root = np.minimum(x, 1) ** (32 / 2523)
    ratio = np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)
    return np.asarray(ratio ** (8192 / 1305) * 10_000 / _WHITE_NITS)


def _hlg_to_light(x: Pixels) -> Pixels:
    """Decode HLG for a 1000-nit display, with the system gamma of 1.2 applied to each channel."""

    def scene_light(v: Pixels) -> Pixels:
        return np.where(v <= 0.5, v * v / 3, (np.exp((v - 0.559911) / 0.178833) + 0.284669) / 12)

    return np.asarray((scene_light(np.minimum(x, 1)) / scene_light(np.array(_HLG_WHITE))) ** 1.2)


def _logarithmic(decades: float) -> TransferFunction:
    return lambda x: np.where(x > 0, 10 ** (decades * (np.minimum(x, 1) - 1)), 0)


_BY_H273_CODE: dict[int, TransferFunction] = {LINEAR: _linear, PQ: _pq_to_light, HLG: _hlg_to_light}
_BY_H273_CODE |= {9: _logarithmic(2), 10: _logarithmic(2.5)}


@functools.lru_cache(maxsize=8)
def _curve_of_gamma(gamma: float) -> TransferFunction | None:
    return _unless_like_srgb(lambda x: x**gamma)


@functools.lru_cache(maxsize=8)
def _curve_of_profile(icc: bytes) -> TransferFunction | None:
    try:
        count = min(int.from_bytes(icc[128:132], "big"), 256)
        rows = struct.iter_unpack(">4sII", icc[132 : 132 + 12 * count])
        tags = {name: memoryview(icc)[at : at + size] for name, at, size in rows}
        if b"cicp" in tags and tags[b"cicp"][9] in _BY_H273_CODE:
            return _BY_H273_CODE[tags[b"cicp"][9]]
        return _unless_like_srgb(
            _curve_of_icc_tag(bytes(tags[b"kTRC" if icc[16:20] == b"GRAY" else b"gTRC"]))
        )
    except (struct.error, LookupError, ValueError, ZeroDivisionError):  # missing or damaged
        return None


def _curve_of_icc_tag(tag: bytes) -> TransferFunction:
    if tag.startswith(b"curv"):
        table = np.frombuffer(tag, ">u2", int.from_bytes(tag[8:12], "big"), 12).astype(float)
        if len(table) < 2:
            gamma = float(table[0]) / 256 if len(table) else 1
            return lambda x: x**gamma
        inputs = np.linspace(0, 1, len(table))
        return lambda x: np.interp(x, inputs, table / 65535) * np.maximum(x, 1)
    if not tag.startswith(b"para"):
        raise ValueError("not a curve")
    kind = tag[9]
    given = [n / 65536 for n in struct.unpack_from(f">{(1, 3, 4, 5, 7)[kind]}i", tag, 12)]
    g, a, b, c, d, e, f = given + [1, 1, 0, 0, 0, 0, 0][len(given) :]
    if kind in (1, 2):  # ICC's types 1 and 2 are constant near black, not linear.
        c, d, e, f = 0, -b / a, c, c
    return lambda x: np.where(x >= d, np.maximum(a * x + b, 0) ** g + e, c * x + f)


def _unless_like_srgb(curve: TransferFunction) -> TransferFunction | None:
    """Return `curve`, or None if it is close to sRGB's or does not rise from black to white."""
    x = np.linspace(0, 1, 33)
    with np.errstate(all="ignore"):
        light = curve(x)
        rises = (np.diff(light) > 0).all() and 0 <= light[0] < 0.05 and 0.9 < light[-1] < 1.1
        return curve if rises and np.abs(to_srgb(light) - x).max() > _SRGB_TOLERANCE else None


def to_display(x: Pixels, curve: TransferFunction, top: float) -> Pixels:
    """Stored samples as an sRGB display shows them. `top` is the sample that becomes white."""
    light, peak = curve(np.clip(x, 0, top)), float(curve(np.array(float(top))))
    if peak > 1:
        over = np.maximum(light - _KNEE, 0) / (1 - _KNEE)
        bend = 1 - (1 - _KNEE) / (peak - _KNEE)
        light = np.minimum(light, _KNEE) + (1 - _KNEE) * over / (1 + bend * over)
    return to_srgb(np.clip(light, 0, 1))


def from_display(seen: Pixels, curve: TransferFunction, top: float) -> Pixels:
    """Convert sRGB display values back to stored samples: the inverse of `to_display`."""
    x = np.linspace(0, 1, 1 << 14) ** 3 * min(top, 1)
    if top > 1:
        x = np.append(x, np.geomspace(1, top, 1 << 12)[1:])
    return np.asarray(np.interp(seen, to_display(x, curve, top), x))


def white_sample(highest: float, curve: TransferFunction) -> float:
    """Return the sample value to show as white: reference white, or `highest` if greater."""
    x = np.linspace(0, 1, 4097)
    return max(float(np.interp(1, curve(x), x)), highest)


@functools.lru_cache(maxsize=8)
def tables(curve: TransferFunction, top: float, white: int) -> tuple[Pixels, Pixels]:
    """Return two look-up tables: from stored samples (0 to `white`) to 16-bit sRGB, and back."""
    forward = np.rint(65535 * to_display(np.linspace(0, 1, white + 1), curve, top))
    back = np.rint(white * from_display(np.linspace(0, 1, 65536), curve, top))
    return forward.astype(np.uint16), back.astype(np.min_scalar_type(white))
