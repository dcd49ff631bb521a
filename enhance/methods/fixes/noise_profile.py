"""Measure a picture's noise at each frequency of a block's DCT, in the picture's flattest blocks.

A camera's noise is correlated over several pixels, so one number for all frequencies would miss
most of it. Even the flattest blocks may be textured, so a result counts only if it resembles noise.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from enhance.methods.core import levels
from enhance.methods.core.levels import Array, soft_step
from enhance.methods.core.sampling import spaced
from enhance.methods.core.strips import Scene

BLOCK = 16  # the side of a DCT block, in pixels
_INDEX = np.arange(BLOCK)
DCT = np.cos(np.pi * np.outer(_INDEX, _INDEX + 0.5) / BLOCK, dtype=np.float32)
DCT /= np.linalg.norm(DCT, axis=1, keepdims=True)
# The spatial frequency of each DCT coefficient, in half cycles per block.
FREQUENCY = np.hypot(_INDEX, _INDEX[:, None])
TO_YCC = np.array([levels.BT601, (0.5, -0.331264, -0.168736), (-0.081312, -0.418688, 0.5)])
TONES = np.linspace(0, 1, 65) ** 2  # the lumas at which noise is tabulated, denser in shadows

_CELL, _MAX_CELLS = 2 * BLOCK, 24  # Noise is measured in at most 24x24 cells of 2x2 blocks each.
_UNCLIPPED_LUMA = 1 / 255, 0.98  # Blocks outside this range are clipped, which hides their noise.
_FLAT_LUMA, _FLAT_COLOR = 0.33, 0.45  # Noise is measured in the flattest 33 % or 45 % of blocks.
_SHADING_FREQUENCY = 4.2  # Lower frequencies hold smooth shading as well as noise.
_MAX_TONE_FACTOR = 2  # Noise power varies with luma by at most this factor; any more is texture.

# Measures that tell noise from texture, each with its usual value for texture, then noise. Noise
# is about equally strong in all blocks and at all frequencies, and it also shows in colour.
_UNEVENNESS = 0.8, 0.5  # the standard deviation of the flat blocks' power, as a share of its mean
_LOW_TO_MID = 2.8, 1.5  # the amplitude at low frequencies, as a multiple of that at middle ones
_COLOR_TO_LUMA = 0.2, 0.36  # the amplitude in colour, as a multiple of that in luma
_HIGH_TO_MID = 0.6, 0.85  # the amplitude at high frequencies, as a multiple of that at middle ones
# JPEG noise would be mistaken for texture, so very faint detail always counts as noise. These are
# the limits for luma and for colour, as shares of the highlights' luma.
_FAINT_LUMA, _FAINT_COLOR = 0.016, 0.01


@dataclass(eq=False)
class NoiseProfile:
    luma: Array  # BLOCK x BLOCK: the noise's power in each DCT coefficient, for luma in [0, 1]
    color: Array  # the same for the chroma (Cb and Cr), measured at half size
    by_tone: Array  # how the noise's power varies with luma: a factor for each luma in `TONES`
    light: float  # the luma of the picture's highlights

    def deviations(self) -> tuple[float, float]:
        """The noise's standard deviation in luma and in colour."""
        return float(np.sqrt(self.luma.mean())), float(np.sqrt(self.color.mean()))


def measure(scene: Scene, faint_share: float = 1, max_luma: float = 1) -> NoiseProfile | None:
    """Return the picture's noise profile, or None if too little of it is visible and unclipped.

    `faint_share`, from 0 to 1, is how much of any faint detail is taken for noise. Blocks with a
    luma above `max_luma` are not measured.
    """
    if (sample := _sample_cells(scene.content())) is None:
        return None
    luma, *colors = cv2.split(cv2.transform(sample, TO_YCC))
    powers, tones = _unclipped_blocks(_dct_powers(luma), luma, max_luma)
    blue, red = (_dct_powers(half_size(each)) for each in colors)
    color_powers, _ = _unclipped_blocks((blue + red) / 2, half_size(luma), max_luma)
    if len(powers) < 4 or not len(color_powers):
        return None
    flat, band = _flattest_blocks(powers, _FLAT_LUMA), _band(2, 9)
    own, color = flat.mean(axis=0) + 1e-14, _flattest_blocks(color_powers, _FLAT_COLOR).mean(axis=0)
    amplitude, color_amplitude = _band_rms(own, _band(3, 6)), _band_rms(color, _band(2, 4))

    # Gradients and straight edges fill the DCT's first row and column, so leave those out.
    oblique = np.outer(_INDEX, _INDEX) > 0
    slope = _band_rms(own, oblique & _band(0, 3)) / _band_rms(own, oblique & _band(3, 6))
    likeness = soft_step(slope, *_LOW_TO_MID)
    is_grey = np.array_equal(sample[..., 0], sample[..., 2])
    likeness *= likeness if is_grey else soft_step(color_amplitude / amplitude, *_COLOR_TO_LUMA)
    likeness *= soft_step((flat / own)[:, band].mean(axis=1).std(), *_UNEVENNESS)
    whiteness = _band_rms(own, _band(12, 24)) / _band_rms(own, _band(6, 9))
    likeness = max(likeness, soft_step(whiteness, *_HIGH_TO_MID))

    light = float(np.quantile(tones, 0.98))
    faint_luma, faint_color = faint_share * light * np.array([_FAINT_LUMA, _FAINT_COLOR])
    relative, quarters = (powers / own)[:, band].mean(axis=1), np.array_split(tones.argsort(), 4)
    factors = np.clip([np.quantile(relative[part], 0.25) for part in quarters], 1, _MAX_TONE_FACTOR)
    by_tone = np.interp(TONES, [np.median(tones[each]) for each in quarters], factors)
    own = _cap_low_frequencies(own) * min(likeness + faint_luma / amplitude, 1) ** 2
    color = _cap_low_frequencies(color) * min(likeness + faint_color / color_amplitude, 1) ** 2
    return NoiseProfile(own, color, by_tone, light)


def half_size(plane: Array) -> Array:
    return cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def multiply_blocks(matrix: Array, blocks: Array) -> Array:
    """Multiply the columns of each block by a matrix, and then its rows."""
    product: Array = (matrix @ blocks).reshape(-1, BLOCK) @ matrix.T.copy()
    return product.reshape(blocks.shape)


def _sample_cells(content: Scene) -> Array | None:
    """Return evenly spaced cells of the middle frame as a BGR mosaic. Hidden pixels are black."""
    frame = content.frames[len(content.frames) // 2]
    counts = [length // _CELL for length in frame.shape[:2]]
    if not all(counts):
        return None
    rows, columns = (
        (_CELL * spaced(count, min(count, _MAX_CELLS))[:, None] + np.arange(_CELL)).ravel()
        for count in counts
    )
    cells = np.vstack([frame[top : top + _CELL].take(columns, 1) for top in rows[::_CELL]])
    sample = levels.as_bgr(cells) / np.float32(levels.white(frame.dtype))
    if levels.channels(cells) in (2, 4):
        sample[cells[..., -1] == 0] = 0
    for box in content.hidden:
        down, across = rows.searchsorted(box[:2]), columns.searchsorted(box[2:])
        sample[slice(*down), slice(*across)] = 0
    return np.asarray(sample)


def _dct_powers(plane: Array) -> Array:
    """Return the squares of each block's DCT coefficients, shaped blocks x BLOCK x BLOCK."""
    c = multiply_blocks(DCT, plane.reshape(-1, BLOCK, plane.shape[1]))
    return np.square(c).reshape(len(c), BLOCK, -1, BLOCK).swapaxes(1, 2).reshape(-1, BLOCK, BLOCK)


def _unclipped_blocks(powers: Array, luma: Array, max_luma: float) -> tuple[Array, Array]:
    """Return the powers and mean lumas of the blocks that are neither too dark nor too bright."""
    tones = cv2.resize(luma, None, fx=1 / BLOCK, fy=1 / BLOCK, interpolation=cv2.INTER_AREA).ravel()
    counts = (tones > _UNCLIPPED_LUMA[0]) & (tones < min(_UNCLIPPED_LUMA[1], max_luma))
    return powers[counts], tones[counts]


def _flattest_blocks(powers: Array, share: float) -> Array:
    detail = powers[:, FREQUENCY >= 2].mean(axis=1)
    return np.asarray(powers[detail <= np.quantile(detail, share)])


def _band(low: float, high: float) -> Array:
    return np.asarray((low <= FREQUENCY) & (high > FREQUENCY))


def _band_rms(power: Array, band: Array) -> float:
    return float(np.sqrt(power[band].mean())) + 1e-9


def _cap_low_frequencies(power: Array) -> Array:
    ceiling = power[_band(_SHADING_FREQUENCY, _SHADING_FREQUENCY + 1)].mean()
    return np.where(FREQUENCY < _SHADING_FREQUENCY, np.minimum(power, ceiling), power)
