"""The logarithmic affine transform in fuzzy windows: f' = Σ wᵢⱼ ⟨×⟩ ψᵢⱼ(f) (section 6).

    wᵢⱼ = pᵢⱼ^γ / Σ p^γ    a pixel's membership of a window, by Bernstein polynomials (equation 5.1)
    ψᵢⱼ = λ ⟨×⟩ (l ⟨+⟩ τ) ⟨+⟩ ω ⟨×⟩ chroma    the window's transform (6.2.1 to 6.2.3)

λ, τ and ω come from the window's weighted mean, variance and saturation (5.2 to 5.4).

Fuzzy Systems & A.I., Reports and Letters, vol. 10, nos. 1–2, 2004. The arithmetic is in
core/logmodel.py. tests/methods/literal.py has an unoptimised reference version, `fuzzy`.

For speed, w is split into a(y)·b(x). A statistic of all windows is then one product Aᵀ·X·B, and a
coefficient's value at every pixel is A·C·Bᵀ, made a strip at a time.
"""

import math
from dataclasses import dataclass

import numpy as np

from enhance.methods.core import logmodel, seams
from enhance.methods.core.levels import Array, DType, Image
from enhance.methods.core.logmodel import Coefficients, Model
from enhance.methods.core.sampling import SAMPLE_PIXELS
from enhance.methods.core.strips import WHOLE, Extent, Scene, Strip, as_extent
from enhance.methods.core.transform import Averageable, Kernel, Report, Transform, flatten
from enhance.methods.settings import Fuzzy

_MIN_SAMPLED_PIXELS_PER_WINDOW = 15_000


def fit(scene: Scene, settings: Fuzzy) -> Transform:
    model = Model(scene.dtype, settings.limits.headroom)
    # Scale each window's weights to a peak of 1 to avoid underflow. Weighted means stay the same.
    down, across = (
        _exp_or_zero(logs - np.maximum(logs.max(axis=0), -1e300), model.real)
        for logs in _log_weights(scene, settings)
    )
    down = down.astype(np.float64)

    def measure(strip: Strip) -> Array:
        columns = np.ascontiguousarray(across[strip.columns])
        rows = [plane @ columns for plane in model.moments(strip, settings.parameters == 3)]
        if strip.visible is None:
            weight = np.broadcast_to(columns.sum(axis=0, dtype=np.float64), rows[0].shape)
        else:
            weight = strip.visible.astype(model.real) @ columns
        return np.asarray(down[strip.rows].T @ np.array([weight, *rows], np.float64))

    if not settings.strict:
        windows = math.prod(settings.windows) * max(settings.crispness, 1) ** 2
        scene = scene.sampled(max(int(_MIN_SAMPLED_PIXELS_PER_WINDOW * windows), SAMPLE_PIXELS))
    grid = logmodel.coefficients(scene.sum(measure), settings)
    if not settings.strict and seams.wraps(scene):
        grid = Coefficients(*map(seams.joined, grid))
    return WindowedAffine(grid, settings, scene.extent)


@dataclass
class WindowedAffine(Averageable):
    """Brightness, contrast and saturation fitted per window, and blended between windows."""

    grid: Coefficients
    settings: Fuzzy
    extent: Extent  # the part of the picture that the windows span

    def report(self) -> Report:
        gain, mean, saturation = self.grid
        return {
            "gain": gain.tolist(),
            "shift": np.tanh(-2 * mean).tolist(),
            "saturation": saturation.tolist(),
        }

    def to_numbers(self) -> Array:
        gain, mean, saturation = self.grid
        return flatten(self.extent, np.log(gain), mean, np.log(saturation))

    def tone(self) -> None:
        return None  # The result depends on the pixel's position, so there is no one curve.

    def kernel(self, scene: Scene) -> Kernel:
        gain, mean, saturation = self.grid
        max_gain = math.inf if self.settings.strict else max(gain.max(), saturation.max())
        model = Model(scene.dtype, self.settings.limits.headroom, max_gain)
        down, across = (
            _exp_or_zero(logs, model.real)
            for logs in _log_weights(scene, self.settings, self.extent)
        )
        if not scene.is_color:
            saturation = gain
        scale, sum_scale, offset = (
            (-4 * grid @ across.T).astype(model.real)
            for grid in (saturation, (gain - saturation) / 3, -gain * mean)
        )
        needs_sum = sum_scale.any()

        def run(strip: Strip, out: Image) -> None:
            rows = down[strip.rows]
            sum_field = rows @ sum_scale if needs_sum else 0
            model.affine(strip.pixels, rows @ scale, sum_field, rows @ offset, out)

        return run


def from_numbers(row: Array, settings: Fuzzy) -> Transform:
    gain, mean, saturation = row[4:].reshape(3, *settings.windows)
    grid = Coefficients(np.exp(gain), mean, np.exp(saturation))
    return WindowedAffine(grid, settings, as_extent(row[:4]))


def weights(pixels: int, windows: int, span: tuple[float, float] = (0, 1)) -> Array:
    """Return each pixel's weight in each overlapping window along one axis. They sum to 1."""
    return _exp_or_zero(_log_bernstein(pixels, windows, 1, span), np.dtype(np.float32))


def _log_weights(scene: Scene, settings: Fuzzy, extent: Extent = WHOLE) -> list[Array]:
    """Return the log weights of the rows, then of the columns, each as a pixels × windows array."""
    return [
        _log_bernstein(pixels, int(windows), settings.crispness, span)
        for pixels, windows, span in zip(scene.size, settings.windows, extent, strict=True)
    ]


def _log_bernstein(pixels: int, windows: int, crispness: float, span: tuple[float, float]) -> Array:
    """Return the logarithm of each pixel's weight in each window along one axis (equation 5.1)."""
    degree, i = windows - 1, np.arange(windows)[:, None]
    first, end = (pixels * share for share in span)
    t = ((np.arange(pixels) - first) / max(end - 1 - first, 1)).clip(0, 1)
    binomials = np.array([[math.log(math.comb(degree, j))] for j in range(windows)])
    with np.errstate(divide="ignore", invalid="ignore"):
        rise = np.where(i > 0, i * np.log(t), 0)
        fall = np.where(i < degree, (degree - i) * np.log1p(-t), 0)
    logs = crispness * (binomials + rise + fall)
    logs -= logs.max(axis=0)
    return np.asarray(logs - np.log(np.exp(logs).sum(axis=0))).T


def _exp_or_zero(logs: Array, real: DType) -> Array:
    """Return exp(logs), with tiny values set to 0, since subnormal floats are slow to multiply."""
    floor = math.log(np.finfo(real).tiny) / 3
    return np.ascontiguousarray(np.where(logs > floor, np.exp(logs), 0), real)
