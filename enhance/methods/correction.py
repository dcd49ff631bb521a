"""What `auto` does to a picture: a stretch, a shift in the logarithmic model, and denoising."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from enhance.methods import fuzzy, levels
from enhance.methods.levels import Array, DType, Image
from enhance.methods.strips import Scene, Strip
from enhance.methods.transform import Curve, Kernel, Report, Transform, Unchanged

_BLUR_SIZE, _BLUR_DEVIATION = 5, 1.3


def shifted(x: Array, shift: Array | float) -> Array:
    """Add `shift` to ln(x / (1 − x)): a gain of e^shift on shadows, with black and white fixed."""
    gained = x * np.exp(shift, dtype=x.dtype)
    return np.asarray(gained / (gained + 1 - x))


@dataclass
class Tones(Curve):
    """Each field has a value for each of B, G and R."""

    gain: Array
    offset: Array
    shift: Array

    def __post_init__(self) -> None:
        self.per_channel = bool(np.ptp([self.gain, self.offset, self.shift], axis=1).any())

    def curve(self, x: Array, dtype: DType) -> Array:
        part = slice(None) if self.per_channel else 0
        return shifted((x * self.gain[part] + self.offset[part]).clip(0, 1), self.shift[part])

    def report(self) -> Report:
        def by_channel(values: Array) -> list[float]:
            return [float(value) for value in values[::-1]]

        return {
            "black": by_channel(0 - self.offset / self.gain),
            "white": by_channel((1 - self.offset) / self.gain),
            "shadow_gain": by_channel(np.exp(self.shift)),
        }


@dataclass
class Correction(Transform):
    found: dict[str, float]  # how much of each fault there is, from 0 to 1
    tones: Tones
    borrow: float = 0  # the share of green that is first added to a red with too little in it
    spared: Array | None = None  # for each fuzzy window, how much of the shift it goes without
    saturation: float = 1
    grain: float = 0  # differences from the surroundings up to this size are smoothed away

    def __post_init__(self) -> None:
        self.halo = _BLUR_SIZE // 2 if self.grain else 0
        if self.spared is None:
            self.samples *= 2  # All its arrays are of the picture's own, smaller type.

    def report(self) -> Report:
        steps = {
            "red_from_green": self.borrow,
            "saturation": self.saturation,
            "denoise": self.grain,
        }
        return {"found": self.found, "changed": True} | self.tones.report() | steps

    def tone(self) -> Array | None:
        return self.tones.tone() if self.spared is None else None

    def kernel(self, scene: Scene) -> Kernel:
        toned = self.tones.kernel(scene) if self.spared is None else self._sparing(scene)
        mixer = np.array([[1, 0, 0], [0, 1, 0], [0, self.borrow, 1]])
        muter = self.saturation * np.eye(3) + (1 - self.saturation) * np.array(levels.BT601)

        def run(strip: Strip, out: Image) -> None:
            if self.borrow and scene.is_color:
                strip = strip._replace(pixels=cv2.transform(strip.pixels, mixer))
            if self.grain:
                noisy = np.empty_like(strip.pixels)
                toned(strip, noisy)
                _denoise(strip._replace(pixels=noisy), self.grain, out)
            else:
                toned(strip, out)
            if self.saturation != 1 and scene.is_color:
                cv2.transform(out, muter, out)
            if out.dtype.kind == "f":
                out.clip(0, 1, out=out)

        return run

    def _sparing(self, scene: Scene) -> Kernel:
        """Blends the tones with and without their shift. Writes the rows around a strip too."""
        assert self.spared is not None
        full = self.tones.kernel(scene)
        unshifted = replace(self.tones, shift=self.tones.shift - self.tones.shift.mean())
        plain = unshifted.kernel(scene)
        down, across = map(fuzzy.weights, scene.size, self.spared.shape)
        field = (self.spared @ across.T).astype(np.float32)

        def run(strip: Strip, out: Image) -> None:
            top = strip.rows.start - strip.core.start
            share, other = down[top : top + len(out)] @ field, np.empty_like(out)
            plain(strip, other)
            full(strip, out)
            if out.dtype == np.uint16:  # which blendLinear does not take
                out[:] = np.rint(out + levels.spread(share, out) * (other.astype(np.float32) - out))
            else:
                cv2.blendLinear(other, out, share, 1 - share, out)

        return run


@dataclass
class Needless(Unchanged):
    found: dict[str, float]
    needless = True

    def report(self) -> Report:
        return {"found": self.found, "changed": False}


def _denoise(strip: Strip, grain: float, out: Image) -> None:
    """Blur, but move no sample further than `grain`, so that edges stay."""
    size, own = (_BLUR_SIZE, _BLUR_SIZE), strip.pixels[strip.core]
    smooth = cv2.GaussianBlur(strip.pixels, size, _BLUR_DEVIATION)[strip.core]
    reach = np.full_like(own, levels.quantize(np.array(grain), own.dtype))
    if strip.visible is not None:  # What lies under transparency must not seep out.
        reach[cv2.erode(strip.visible, np.ones(size, np.uint8))[strip.core] == 0] = 0
    cv2.min(smooth, cv2.add(own, reach), smooth)
    cv2.max(smooth, cv2.subtract(own, reach, reach), out)
