"""One affine transform in the logarithmic model: ψ(f) = α ⟨×⟩ (f ⟨+⟩ β).

⟨+⟩ and ⟨×⟩ (equations 1 and 3) are the ordinary sum and product on φ(f) (4). α = σᵤ / σ and
β = ⟨−⟩μ give the result the mean and the variance of a uniform distribution (section 3).

Patrascu and Buzuloiu, "The affine transforms for image enhancement in the context of logarithmic
models". Colour follows sections 4.3 and 4.4 of the paper of `fuzzy`. The arithmetic is in
core/logmodel.py. tests/methods/literal.py has an unoptimised reference version, `logaffine`.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods.core import logmodel
from enhance.methods.core.levels import Array, DType
from enhance.methods.core.logmodel import Model
from enhance.methods.core.strips import Scene, Strip
from enhance.methods.core.transform import Averageable, Curve, Kernel, Report, Transform, flatten
from enhance.methods.settings import LogAffine


def fit(scene: Scene, settings: LogAffine) -> Transform:
    headroom = settings.limits.headroom
    if settings.gain is not None and settings.shift is not None:
        return Affine(float(settings.gain), -math.atanh(settings.shift) / 2, headroom)
    model = Model(scene.dtype, headroom)

    def measure(strip: Strip) -> Array:
        planes = model.moments(strip, settings.parameters == 3)
        weight = planes[0].size if strip.visible is None else cv2.countNonZero(strip.visible)
        return np.array([weight, *(cv2.sumElems(plane)[0] for plane in planes)])

    sums = (scene if settings.strict else scene.sampled()).sum(measure)
    gain, mean, saturation = map(float, logmodel.coefficients(sums, settings))
    tones = Affine(gain, mean, headroom)
    return tones if settings.parameters == 2 else SaturatingAffine(tones, saturation)


@dataclass
class Affine(Curve, Averageable):
    """Subtracts `mean` and multiplies by `gain`, on levels converted to the logarithmic model."""

    gain: float
    mean: float
    headroom: float

    def curve(self, x: Array, dtype: DType) -> Array:
        model = Model(dtype, self.headroom)
        return model.from_phi(self.gain * (model.phi(x) - self.mean))

    def report(self) -> Report:
        # The paper gives the shift on a scale from −1 to 1, so convert ours to that scale.
        return {"gain": self.gain, "shift": math.tanh(-2 * self.mean)}

    def to_numbers(self) -> Array:
        return SaturatingAffine(self, 1).to_numbers()


@dataclass
class SaturatingAffine(Averageable):
    """The transform with three parameters: `tones` maps luminosity, `saturation` scales chroma."""

    tones: Affine
    saturation: float

    def report(self) -> Report:
        return self.tones.report() | {"saturation": self.saturation}

    def to_numbers(self) -> Array:
        """Return the fit as one row. Gains are logarithms, so averaging gives a geometric mean."""
        return flatten(np.log(self.tones.gain), self.tones.mean, np.log(self.saturation))

    def kernel(self, scene: Scene) -> Kernel:
        if not scene.is_color:
            return self.tones.kernel(scene)
        gain = self.tones.gain
        model = Model(scene.dtype, self.tones.headroom, max(gain, self.saturation))
        terms = -4 * self.saturation, -4 * (gain - self.saturation) / 3, 4 * gain * self.tones.mean
        return lambda strip, out: model.affine(strip.pixels, *terms, out)


def from_numbers(row: Array, settings: LogAffine) -> Transform:
    tones = Affine(float(np.exp(row[0])), float(row[1]), settings.limits.headroom)
    return tones if settings.parameters == 2 else SaturatingAffine(tones, float(np.exp(row[2])))
