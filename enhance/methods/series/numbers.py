"""A fit as a row of numbers, any weighted mean of which is a fit too."""

import numpy as np

from enhance.methods.auto.correction import Correction, Needless, Tones
from enhance.methods.auto.terms import KINDS, WINDOWS, Terms
from enhance.methods.core.levels import Array
from enhance.methods.core.logmodel import Coefficients
from enhance.methods.core.strips import Place
from enhance.methods.core.transform import Report, Transform
from enhance.methods.fuzzy import WindowedAffine
from enhance.methods.logaffine import Affine, SaturatingAffine
from enhance.methods.mdr import Stretch
from enhance.methods.settings import Fuzzy, LogAffine, Mdr, Method, VHist
from enhance.methods.vhist import LumaCurve

_FOUND = (*KINDS, "noise", "graphic", "blank")
_ZERO, _ONE = np.zeros(3), np.ones(3)
IDENTITY = Tones(Terms(_ZERO[:1], _ZERO, _ONE, _ONE[:1], _ZERO, _ONE[:1]))


def pack(transform: Transform) -> Array | None:
    """None for a picture that gave nothing to fit."""
    parts: list[object]
    match transform:
        case Stretch(low, high):
            parts = [low * _ONE, high * _ONE]
        case Affine(gain, mean):
            parts = [np.log(gain), mean, 0]
        case SaturatingAffine(Affine(gain, mean), saturation):
            parts = [np.log(gain), mean, np.log(saturation)]
        case WindowedAffine(grid, _, place):
            parts = [place, np.log(grid.gain), grid.mean, np.log(grid.saturation)]
        case LumaCurve(curve, found):
            parts = [found["range"], found["focus_weight"], found["edge_weight"], curve]
        case Needless(found):
            return pack(Correction(found, IDENTITY))
        case Correction(found, Tones(t), borrow, fields, place, saturation, grain, stops):
            # Each is 0 where nothing changes, so that a mean of those is exact.
            tones = t.black, np.log(t.white - t.black), np.log(t.contrast), t.shift
            parts = [place, [found.get(name, 0) for name in _FOUND], stops, borrow, saturation - 1]
            parts += [grain, *tones, np.zeros(2 * WINDOWS**2) if fields is None else fields]
        case _:
            return None
    return np.concatenate([np.ravel(np.asarray(part, float)) for part in parts])


def unpack(method: Method, row: Array) -> Transform:
    match method:
        case Mdr():
            count = 3 if method.color == "vector" else 1
            return Stretch(row[:count], row[3 : 3 + count])
        case LogAffine():
            tones = Affine(float(np.exp(row[0])), float(row[1]), method.guards.headroom)
            return (
                tones if method.parameters == 2 else SaturatingAffine(tones, float(np.exp(row[2])))
            )
        case Fuzzy():
            gain, mean, saturation = row[4:].reshape(3, *method.windows)
            grid = Coefficients(np.exp(gain), mean, np.exp(saturation))
            return WindowedAffine(grid, method, _place(row))
        case VHist():
            low, high, focus, edge = row[:4].tolist()
            found: Report = {"range": [low, high], "focus_weight": focus, "edge_weight": edge}
            return LumaCurve(row[4:], found, None if method.strict else method.output_range)
    return _correction(row)


def _correction(row: Array) -> Transform:
    amounts, steps, black, reach, contrast, shift, fields = np.split(
        row[4:], np.cumsum([len(_FOUND), 4, 3, 3, 1, 3])
    )
    found = {
        name: round(v, 2) for name, v in zip(_FOUND, amounts.tolist(), strict=True) if v >= 0.05
    }
    if not row[4 + len(_FOUND) :].any():
        return Needless(found)
    stops, borrow, saturation, grain = steps.tolist()
    tones = Tones(Terms(_ZERO[:1], black, black + np.exp(reach), np.exp(contrast), shift, _ONE[:1]))
    local = fields.reshape(WINDOWS, WINDOWS, 2) if fields.any() else None
    return Correction(found, tones, borrow, local, _place(row), 1 + saturation, grain, stops)


def _place(row: Array) -> Place:
    top, bottom, left, right = row[:4].tolist()
    return (top, bottom), (left, right)
