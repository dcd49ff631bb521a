"""The correction that `auto` applies: a curve per channel, local brightness, and saturation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from enhance.methods import fuzzy
from enhance.methods.auto import findings, parameters
from enhance.methods.auto.parameters import KINDS, WINDOWS, Parameters
from enhance.methods.core import levels
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.strips import WHOLE, Extent, Scene, Strip, as_extent
from enhance.methods.core.transform import (
    Averageable,
    Curve,
    Kernel,
    Report,
    Splittable,
    Transform,
    Unchanged,
    flatten,
)
from enhance.methods.fixes.filters import clip_floats, saturation_matrix

_STORED_FINDINGS = (*KINDS, "noise", "graphic", "blank")  # in the order they are stored
_ZERO, _ONE = np.zeros(3), np.ones(3)


@dataclass
class ChannelCurves(Curve):
    parameters: Parameters

    def __post_init__(self) -> None:
        self.per_channel = any(len(set(value.tolist())) > 1 for value in self.parameters)

    def curve(self, x: Array, dtype: DType) -> Array:
        shared = Parameters(*(value[0] for value in self.parameters))
        return np.asarray(parameters.curve(x, self.parameters if self.per_channel else shared, np))

    def kernel(self, scene: Scene) -> Kernel:
        if scene.dtype != np.float32 or not scene.is_color:
            return super().kernel(scene)
        # Compute `parameters.curve` in a faster way: 1 / (1 + (1/v − 1)^contrast · e^−shift).
        own, margin = self.parameters, parameters.HEADROOM
        slope = (1 - 2 * margin) / (own.white - own.black)
        stretch = np.column_stack([np.diag(slope), margin - own.black * slope])
        contrast, ends = float(own.contrast[0]), np.array([[margin], [1 - margin]])
        bottom, top = 1 / (1 + (1 / ends - 1) ** contrast * np.exp(-own.shift))
        shift = np.column_stack([contrast * np.eye(3), -own.shift])
        fit = np.column_stack([np.diag(1 / (top - bottom)), -bottom / (top - bottom)])

        def run(strip: Strip, out: Image) -> None:
            v: Array = cv2.transform(strip.pixels, stretch).clip(margin, 1 - margin)
            odds: Array = cv2.exp(cv2.transform(cv2.log((1 - v) / v), shift))
            odds += 1
            cv2.transform(np.reciprocal(odds, out=odds), fit).clip(0, 1, out=out)

        return run

    def report(self) -> Report:
        return {
            "black": self.parameters.black[::-1].tolist(),
            "white": self.parameters.white[::-1].tolist(),
            "shadow_gain": np.exp(self.parameters.shift[::-1]).round(5).tolist(),
            "contrast": float(self.parameters.contrast[0]),
        }


IDENTITY = ChannelCurves(Parameters(_ZERO[:1], _ZERO, _ONE, _ONE[:1], _ZERO, _ONE[:1]))


@dataclass
class Correction(Averageable, Splittable):
    found: dict[str, float]  # how much of each fault there is, from 0 to 1
    tones: Curve
    borrow: float = 0  # the share of green added to a nearly empty red channel, as under water
    # Each region's (haze, gain), which changes a pixel value y by (1 − y)(haze + gain·y).
    fields: Array | None = None
    extent: Extent = WHOLE  # the part of the picture that the grid of `fields` covers
    saturation: float = 1
    stops: float = 0  # how much lighter the correction makes the measured picture
    margin: float | None = None  # the log odds of a fault, minus the threshold for correcting

    def __post_init__(self) -> None:
        if self.fields is None:
            self.samples *= 2  # Larger strips fit the CPU cache when no float arrays are needed.

    def report(self) -> Report:
        steps = {
            "red_from_green": self.borrow,
            "saturation": self.saturation,
            "stops": self.stops,
            "denoise": 0.0,  # The denoiser in `fixes.noise` overwrites this value if it runs.
            "local": 0.0 if self.fields is None else round(float(abs(self.fields).max()), 3),
        }
        summary = {"found": findings.corrected_faults(self.found, self.stops), "changed": True}
        return summary | self.tones.report() | steps | _margin_report(self.margin)

    def report_with_gain(self, gain: float) -> Report:
        # `gain` applies to gamma-encoded luma, whereas stops measure linear light.
        return replace(self, stops=round(2.2 * math.log2(gain), 2)).report()

    def to_numbers(self) -> Array:
        assert isinstance(self.tones, ChannelCurves)  # A series merges curves only after this call.
        own, found = self.tones.parameters, [self.found.get(name, 0) for name in _STORED_FINDINGS]
        # Each value is stored so that 0 means no change. The average of frames that need no
        # correction is then exactly 0, which `from_numbers` recognises as no correction.
        steps = self.stops, self.borrow, self.saturation - 1, 0  # The 0 fills an unused slot.
        tones = own.black, np.log(own.white - own.black), np.log(own.contrast), own.shift
        fields = np.zeros(2 * WINDOWS**2) if self.fields is None else self.fields
        return flatten(self.extent, found, steps, *tones, fields)

    def preceded_by(self, first: Curve) -> Transform:
        return replace(self, tones=self.tones.preceded_by(first))

    def split_at_resize(self) -> tuple[Transform, Transform] | None:
        """Return the curves and the rest separately, so that the curves can run before a resize."""
        return None if self.borrow else (self.tones, replace(self, tones=IDENTITY))

    def tone(self) -> Array | None:
        return self.tones.tone() if self.fields is None else None

    def kernel(self, scene: Scene) -> Kernel:
        toned = (Unchanged() if self.tones is IDENTITY else self.tones).kernel(scene)
        local = None if self.fields is None else self._local_adjuster(scene, self.fields)
        red_from_green = np.array([[1, 0, 0], [0, 1, 0], [0, self.borrow, 1]])
        saturator = saturation_matrix(self.saturation)

        def run(strip: Strip, out: Image) -> None:
            if self.borrow and scene.is_color:
                strip = strip._replace(pixels=cv2.transform(strip.pixels, red_from_green))
            toned(strip, out)
            if local:
                local(strip.rows, out)
            if self.saturation != 1 and scene.is_color:
                cv2.transform(out, saturator, out)
            clip_floats(out)

        return run

    def _local_adjuster(self, scene: Scene, fields: Array) -> Callable[[slice, Image], None]:
        """Return a function that applies the local adjustments in `fields` to rows, in place."""
        down, across = map(fuzzy.weights, scene.size, fields.shape, self.extent)
        top = levels.white(scene.dtype)
        haze, gain = (
            np.repeat(field @ across.T, 3 if scene.is_color else 1, axis=1).astype(np.float32)
            for field in (fields[..., 0], fields[..., 1] / top)
        )

        def run(rows: slice, out: Image) -> None:
            flat = out.reshape(len(out), -1)
            y = flat.astype(np.float32)
            change = down[rows] @ gain
            change *= y
            change += down[rows] @ haze
            change *= top - y
            cv2.add(y, change, flat, dtype=levels.depth(out.dtype))
            clip_floats(out)

        return run


@dataclass
class Needless(Unchanged, Averageable):
    """The transform for a picture that needs no correction: it leaves the pixels unchanged."""

    found: dict[str, float]
    margin: float | None = None
    needless = True

    def report(self) -> Report:
        found = findings.reasons_to_skip(self.found)
        return {"found": found, "changed": False} | _margin_report(self.margin)

    def report_with_gain(self, gain: float) -> Report:
        return Correction(self.found, IDENTITY, margin=self.margin).report_with_gain(gain)

    def to_numbers(self) -> Array:
        return Correction(self.found, IDENTITY).to_numbers()

    def preceded_by(self, first: Curve) -> Transform:
        return first


class Rescaled(Unchanged):
    """Only reports that the picture uses a narrow range of values. The caller stretches them."""

    def report(self) -> Report:
        return Correction({"narrow_range": 1.0}, IDENTITY).report()


def from_numbers(row: Array) -> Averageable:
    """Rebuild a correction from the numbers that `to_numbers` gave, or from an average of them."""
    extent, amounts, changes = np.split(row, [4, 4 + len(_STORED_FINDINGS)])
    found = findings.rounded(dict(zip(_STORED_FINDINGS, amounts.tolist(), strict=True)))
    if not changes.any():
        return Needless(found)
    steps, black, reach, contrast, shift, fields = np.split(changes, np.cumsum([4, 3, 3, 1, 3]))
    stops, borrow, saturation, _ = steps.tolist()
    white = black + np.exp(reach)
    tones = ChannelCurves(Parameters(_ZERO[:1], black, white, np.exp(contrast), shift, _ONE[:1]))
    local = fields.reshape(WINDOWS, WINDOWS, 2) if fields.any() else None
    return Correction(found, tones, borrow, local, as_extent(extent), 1 + saturation, stops)


def _margin_report(margin: float | None) -> Report:
    return {} if margin is None else {"margin": margin}
