"""Faults as cameras, air, water and age make them. Each maker returns an `Example`."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from enhance.methods.auto.features import SIDE
from enhance.methods.core.levels import Array
from enhance.training.pictures import LUMA, Pictures, bent, ends, saturated, scaled, smooth, triple

_LIGHT = np.concatenate([[0], np.geomspace(1e-5, 1e3, 300)]).astype(np.float32)
_UP = np.linspace(1, 0, SIDE, dtype=np.float32)[:, None]


class Example(NamedTuple):
    seen: Array
    wanted: Array
    kinds: tuple[str, ...]


def make(rng: Generator, pictures: Pictures) -> Example:
    makers = (
        _very_dark,
        _dim,
        _bright,
        _hazy,
        _under_water,
        _dull,
        _faded,
        _tinted,
        _backlit,
        _scanned,
    )
    shares = (0.19, 0.17, 0.175, 0.15, 0.12, 0.11, 0.02, 0.025, 0.03, 0.01)
    return makers[rng.choice(len(makers), p=shares)](rng, pictures.mid_toned(rng))


def finished(rng: Generator, x: Array, mean: float = 0.46, pull: float = 0.6) -> Array:
    """Mid-toned, with nearly the whole range in use: what a fault should be mended to."""
    lows, highs = ends(x)
    low, high = float(lows.min()), float(highs.max())
    black = low - (low - min(low, rng.uniform(0, 0.04))) * rng.uniform(0.5, 1)
    white = high + (max(high, rng.uniform(0.85, 1)) - high) * rng.uniform(0.5, 1)
    gain = min((white - black) / (high - low + 1e-3), 2)
    x = scaled(x, gain, black - low * gain).clip(0, 1)
    return bent(x, float(np.clip(pull * 5 * (mean - x.mean()), -0.9, 0.9)))


class _Camera:
    """A tone curve with a linear toe, a power in the middle and a shoulder."""

    def __init__(self, rng: Generator, shoulder: float) -> None:
        self._top = 1.004 + 2 * float((1 - shoulder) * rng.random()) ** 2
        self._power = float(rng.uniform(0.42, 0.52) + rng.uniform(0.3, 0.55) / self._top**2)
        self._toe = float(np.exp(rng.uniform(-6, -3.5)))
        self._table = np.interp(np.linspace(0, 1, 256), self.render(_LIGHT), _LIGHT)

    def render(self, light: Array) -> Array:
        raised = (light + self._toe) ** self._power - self._toe**self._power
        return np.asarray(self._top * raised / (1 + raised))

    def light(self, x: Array) -> Array:
        return cv2.LUT(cv2.convertScaleAbs(x, alpha=255), self._table.astype(np.float32))


def _exposed(rng: Generator, x: Array, stops: float, shoulder: float, uneven: float = 0) -> Array:
    camera = _Camera(rng, shoulder)
    light = camera.light(x)
    if stops < 0:  # A lamp or a sky was far brighter than the white to which it was clipped.
        start = rng.uniform(0.85, 0.98)
        over = ((x @ LUMA - start) / (1 - start)).clip(0, 1) * smooth(rng, 4)
        light *= triple(np.exp2(over * rng.uniform(0, 7)))
    if uneven:
        light *= triple(np.exp2(uneven * (smooth(rng, 3) - 0.5)))
    light = scaled(light, 2**stops * np.exp(rng.normal(0, 0.025, 3)))
    return camera.render(light).clip(0, 1)


def _with_lamps(rng: Generator, seen: Array, wanted: Array) -> None:
    for _ in range(rng.integers(1, 5)):
        corner = rng.integers(0, SIDE, 2)
        box = corner.tolist(), (corner + rng.integers(0, 6, 2)).tolist()
        cv2.rectangle(seen, *box, (rng.uniform(0.4, 1) * rng.uniform(0.85, 1, 3)).tolist(), -1)
        cv2.rectangle(wanted, *box, (1, 1, 1), -1)


def _very_dark(rng: Generator, x: Array) -> Example:
    # An indoor scene seldom holds a true black, and its long exposure shows that.
    wanted = finished(rng, saturated(x, rng.uniform(0.45, 1)), 0.46, 0.7)
    wanted = scaled(wanted, rng.uniform(0.86, 1) - (floor := rng.uniform(0, 0.11)), floor)
    level = float(np.exp(rng.uniform(np.log(0.015), np.log(0.22))))
    if rng.random() < 0.15:  # made dark by an editor or a driver
        return Example(wanted * (level / 0.4), wanted, ("dark",))
    stops = 1.45 * float(np.log2(level / wanted.mean()))
    seen = _exposed(rng, wanted, stops, rng.random(), rng.choice([0, 0, 2]) * rng.random())
    seen = seen * float(np.clip(level / (seen.mean() + 1e-4), 0.5, 1.2))
    # A sensor's black is a level or so off in each channel, and green comes through best.
    black = (
        rng.normal(0, 0.0015, 3) + rng.random() * np.array([0, 0.002, 0]) - rng.uniform(0, 0.005)
    )
    seen = saturated(scaled(seen, 1, black), rng.uniform(0.9, 1.25))
    if rng.random() < 0.2:  # flare, or a raw file's flat rendering
        seen += rng.uniform(0, 0.4) * level
    if rng.random() < 0.25:
        _with_lamps(rng, seen, wanted)
    return Example(seen, wanted, ("dark",))


def _with_sky(rng: Generator, x: Array) -> Array:
    """Published pictures seldom have the blank, overcast sky that snapshots do."""
    height = _UP + rng.uniform(0.2, 0.9) * (smooth(rng, int(rng.integers(3, 12))) - 0.5)
    sky = triple(((height - rng.uniform(0.55, 0.9)) * 30).clip(0, 1))
    color = np.minimum(
        rng.uniform(0.85, 1.05) * (1 - rng.random() ** 2 * np.array([0, 0.12, 0.25])), 1
    )
    return np.asarray(x + sky * (color.astype(np.float32) - x))


def outdoors(rng: Generator, x: Array, mean: float, share: float) -> Array:
    if rng.random() < share:
        return _with_sky(rng, finished(rng, x, mean - 0.08, 0.5))
    return finished(rng, x, mean, 0.4)


def _shot(rng: Generator, x: Array, mean: float) -> Array:
    """As a camera renders a scene: an editor has not yet set its black point."""
    x = outdoors(rng, x, mean, 0.4) if rng.random() < 0.7 else bent(x, rng.uniform(-0.4, 0.1))
    return scaled(x, 1 - (floor := 0.13 * rng.random() ** 1.5), floor)


def _dim(rng: Generator, x: Array) -> Example:
    wanted = _shot(rng, x, 0.45)
    if rng.random() < 0.1:
        return Example(wanted ** np.float32(rng.uniform(1.9, 3)), wanted, ("dark",))
    seen = _exposed(rng, wanted, -0.9 - 2.1 * rng.random() ** 1.3, rng.random() ** 0.5)
    if rng.random() < 0.15:
        _with_lamps(rng, seen, wanted)
    return Example(seen, wanted, ("dark",))


def _bright(rng: Generator, x: Array) -> Example:
    wanted = _shot(rng, x, 0.44)
    seen = _exposed(rng, wanted, 0.9 + 1.6 * rng.random() ** 1.4, rng.random() ** 0.5)
    # Raw converters keep more colour than a curve a channel does. Undoing that would redden skin.
    return Example(saturated(seen, rng.uniform(0.95, 1.35)), wanted, ("bright",))


def _distance(rng: Generator, x: Array) -> Array:
    """From 0 to 1. What is high in the picture, or light and smooth, tends to be far."""
    light = cv2.blur(x @ LUMA, (9, 9))
    weights = rng.random(3, np.float32)
    far = 1.5 * weights[0] * _UP + weights[1] * smooth(rng, 4) + 1.5 * weights[2] * light
    return np.asarray((far - far.min()) / (np.ptp(far) + 1e-6))


def _hazy(rng: Generator, x: Array) -> Example:
    wanted = outdoors(rng, x, 0.45, 0.55)
    near = rng.uniform(0.3, 0.85)
    clear = triple(near * np.exp(-(rng.uniform(0, 1) ** 1.5) * _distance(rng, wanted)))
    air = (1 - 0.45 * rng.random() ** 1.4) * np.exp(rng.normal(0, rng.choice([0.003, 0.035]), 3))
    seen = wanted * clear + scaled(1 - clear, air)
    return Example(seen, wanted, ("haze",))


def _under_water(rng: Generator, x: Array) -> Example:
    # Sand and rock are nearly neutral, and open water keeps its colour when the rest is mended.
    x = scaled(x, (x.mean() / (np.array(cv2.mean(x)[:3]) + 0.02)) ** rng.uniform(0.5, 1))
    x = finished(rng, saturated(x, rng.uniform(0.5, 1.1)), 0.45, 0.8)
    x = np.asarray(x + rng.uniform(0, 0.7) * (x - cv2.blur(x, (25, 25))))
    blue = rng.random()
    water = np.array([0.2 + 0.6 * blue**0.6, rng.uniform(0.4, 0.7), 0.55 * rng.random() ** 1.4])
    water *= rng.uniform(0.6, 1.1)
    water += rng.random() ** 2 * 0.7 * (water[1] - water)  # Silt is grey.
    water[2] = min(water[2], water[1] * 1.05)
    far = _distance(rng, x)
    open_water = triple(((far - rng.uniform(0.2, 1.2)) * 2.5).clip(0, 0.92))
    deep = scaled(triple(0.5 + 0.8 * smooth(rng, 3)), water * (1.05, 0.85, 0.6))
    x = x + open_water * (deep - x)
    lows, highs = ends(x)
    reach = np.maximum(highs - lows, 0.45)
    wanted = scaled(x, 0.95 / reach, 0.02 - 0.95 * lows / reach).clip(0, 1)
    wanted[..., 2] **= np.float32(rng.uniform(1, 1.25))

    veil = rng.uniform(0.1, 0.7)
    clear = triple((1 - veil) * np.exp(-rng.uniform(0, 0.7) * (far - 0.4))).clip(0, 1)
    lit = (water / water.max()) ** rng.uniform(0.3, 1) * rng.uniform(0.75, 1.15)
    lit[2] = max(lit[2], rng.uniform(0.15, 0.8))
    seen = scaled(wanted * clear, lit) + scaled(1 - clear, water)
    if rng.random() < 0.6:  # What is near, sunlit or under a flash has kept more of its light.
        seen += (wanted - seen) * triple(
            (wanted @ LUMA) ** 3 * (1 - 0.5 * far) * rng.uniform(0.2, 1)
        )
    if rng.random() < 0.45:  # A camera's colour matrix takes green from a weak red, down to none.
        _, green, red = cv2.mean(seen)[:3]
        seen[..., 2] -= rng.uniform(0.3, 1.25) * red / green * seen[..., 1]
        seen[..., 2] *= rng.uniform(1, 1.7)
    return Example(seen, wanted, ("cast", "haze") if veil > 0.4 else ("cast",))


def _dull(rng: Generator, x: Array) -> Example:
    """A raw file before any curve, a poor scan, a screen behind glass."""
    wanted = scaled(finished(rng, x, 0.48, 0.6), rng.uniform(0.85, 1.02), -0.02)
    seen = bent(saturated(wanted, rng.uniform(0.65, 1)), rng.normal(0, 0.15), rng.uniform(0.7, 1))
    reach = rng.uniform(0.5, 0.78) if rng.random() < 0.65 else rng.uniform(0.1, 0.5)
    black = rng.uniform(0, 0.08) if reach > 0.5 else rng.uniform(0.05, 0.95 - reach)
    return Example(
        scaled(seen, reach, black), wanted, ("flat", "haze") if black > 0.15 else ("flat",)
    )


def _faded(rng: Generator, x: Array) -> Example:
    """A print whose dyes have aged, each at its own pace."""
    wanted = finished(rng, x)
    black = rng.uniform(0.15, 0.35) + rng.normal(0, 0.05, 3) + rng.random() * np.array([0, 0, 0.12])
    white = np.minimum(rng.uniform(0.7, 0.95) + rng.normal(0, 0.05, 3), 1)
    seen = scaled(saturated(wanted, rng.uniform(0.6, 1)), white - black, black)
    return Example(seen, wanted, ("haze", "tint"))


def _tinted(rng: Generator, x: Array) -> Example:
    """A wrong white balance. Warm light is left out: it is usually why the picture was taken."""
    wanted = finished(rng, x)
    ways = np.array([(0.5, 0, 1), (0.9, 0, 0.7), (0, 0.8, 0), (0, 0.35, 1)])
    loss = ways[rng.integers(len(ways))] * rng.uniform(0.3, 0.75) + rng.normal(0, 0.03, 3)
    return Example(scaled(wanted, np.exp(-loss) * rng.uniform(0.9, 1.05)), wanted, ("tint",))


def _backlit(rng: Generator, x: Array) -> Example:
    """Exposed for a window or a sky, with all else in shadow."""
    wanted = finished(rng, x, 0.4)
    shadow = _exposed(rng, wanted, -rng.uniform(2, 4), rng.random())
    if rng.random() < 0.3:  # Or the light falls off across the scene.
        lit = triple((2.5 * smooth(rng, 2) - rng.uniform(0.8, 1.5)).clip(0, 1))
        return Example(shadow + lit * (wanted - shadow), wanted, ("dark", "backlit"))
    plane = smooth(rng, 3) + rng.uniform(0, 1.5) * _UP
    window = triple(
        ((plane - np.quantile(plane[::4, ::4], rng.uniform(0.6, 0.88))) * 25).clip(0, 1)
    )
    outside = scaled(
        wanted[::-1].copy(), reach := rng.uniform(0.15, 0.45), rng.uniform(0.9, 1.05) - reach
    )
    seen, wanted = (v + window * (outside - v) for v in (shadow, wanted))
    return Example(seen, wanted, ("dark", "backlit"))


def page(rng: Generator) -> Array:
    """Where the ink is, from 0 to 1, on a page of print."""
    top, left = rng.integers(2, 20, 2)
    lines = np.arange(SIDE) % rng.uniform(3, 7) < 2.5
    ink = (rng.random((SIDE, SIDE)) * rng.uniform(2, 5) - rng.uniform(1.2, 1.8)).clip(0, 1)
    ink *= lines[:, None] * (rng.random((SIDE, SIDE)) < rng.uniform(0.3, 0.8))
    ink[:top] = ink[-rng.integers(2, 40) :] = ink[:, :left] = ink[:, -rng.integers(2, 30) :] = 0
    return triple((ink / (ink.max() + 1e-6)).astype(np.float32))


def _scanned(rng: Generator, x: Array) -> Example:
    ink, paper = page(rng), rng.uniform(0.45, 1)
    faint = rng.uniform(0.25, paper - 0.12)
    paper_color = np.minimum(paper * (1 - rng.random() ** 3 * np.array([0.15, 0.05, 0])), 1)
    wanted = scaled(ink, 0.04 - max(paper, 0.96), max(paper, 0.96))
    return Example(scaled(ink, faint - paper_color, paper_color), wanted, ("flat",))
