"""Judge what is wrong with a picture, and by how much.

Every threshold is a pair: nothing happens up to the first value, and the whole correction from the
second. The first values lie just outside what well-exposed photographs measure. A correction aims
inside them, so a second pass finds little to do.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, SupportsFloat

import numpy as np

from enhance.methods import fuzzy, levels, survey
from enhance.methods.correction import Correction, Needless, Tones, shifted
from enhance.methods.levels import Array
from enhance.methods.strips import Scene
from enhance.methods.survey import Spread, Survey, quantile, strongest
from enhance.methods.transform import Transform

_DARK, _BLOWN = 0.15, 0.98
_LEAST_SAMPLES = 64  # Fewer are no scene.
_MOST_GAIN = 32  # Past this, 8 bits have too few levels left.
_MOST_SHIFT = 2.0  # a gain of 7 on shadows, or on what is nearly white
_LEAST_KEY = 0.26  # of a well-exposed picture; see `_key`
_UNNOTICED = 2 / 255  # less than re-encoding a JPEG would change
_WINDOWS = 8  # a side; their weights overlap so widely that they leave no halo


class Faults(NamedTuple):
    """Each is from 0 to 1."""

    haze: float  # nothing is black
    flat: float  # nothing is light, or all is alike
    cast: float  # the haze has the colour of water
    tint: float  # the light is not white, nor warm


def fit(scene: Scene) -> Transform:
    seen = survey.take(scene)
    if seen is None or len(seen.luma) < _LEAST_SAMPLES:
        return Needless({"blank": 1})
    reasons = _reasons_to_leave(seen)
    freedom = math.prod(1 - reason for reason in reasons.values())
    if not freedom:
        return Needless(_named(reasons))

    faults = _faults(seen)
    borrow, gain, offset = _stretch(seen, faults, freedom)
    # A few thousand samples are enough for a mean.
    few = slice(None, None, len(seen.luma) // 4000 | 1)
    colors = _with_borrowed_red(seen.colors[few], borrow)
    colors = (colors * gain + offset).clip(0, 1).astype(np.float32)

    dark, shift, spared = _brighten(seen, few, colors, freedom)
    bright = 0.0
    if not shift:
        bright, shift = _darken(seen, colors, faults, freedom)
    tones = Tones(gain, offset, np.full(3, shift))
    found = {"dark": dark, "bright": bright, **faults._asdict(), **reasons}
    found["backlit"] = 0 if spared is None else spared.max()

    ramp = np.linspace(0, 1, 256)
    curves = np.broadcast_to(tones.curve(ramp[:, None], scene.dtype), (256, 3))
    if np.abs(curves - ramp[:, None]).max() + borrow < _UNNOTICED:
        return Needless(_named(found))
    slope = np.interp(seen.luma[few], ramp, np.gradient(curves[:, 1], ramp)).mean()
    # Only noise that the correction itself has raised is smoothed, out to four deviations.
    grain = 4 * seen.noise * slope * _fade(slope, 2, 4)
    found["noise"] = _fade(grain, 1 / 255, 0.1)
    grain = float(grain) if found["noise"] else 0
    # Darkening pulls a channel that is nearly white far from the others, and would redden faces.
    saturation = 1 / (1 - 0.25 * min(shift, 0))
    return Correction(_named(found), tones, borrow, spared, saturation, grain)


def _fade(value: SupportsFloat, start: float, end: float) -> float:
    return min(max((float(value) - start) / (end - start), 0.0), 1.0)


def _named(amounts: dict[str, float]) -> dict[str, float]:
    return {name: round(float(v), 2) for name, v in amounts.items() if v >= 0.005}


def _brightness(colors: Array) -> float:
    """Halfway between luma and the strongest channel, as a pure red or blue is not dark."""
    return float((strongest(colors) + _luma(colors)).sum()) / (2 * len(colors))


def _key(colors: Array) -> float:
    """The squared mean root of luma: low where much is in deep shadow, however bright the rest."""
    return float(np.sqrt(_luma(colors)).mean()) ** 2


def _luma(colors: Array) -> Array:
    return colors @ np.array(levels.BT601, np.float32)


def _mean_color(seen: Survey) -> Array:
    return np.ones(len(seen.colors), np.float32) @ seen.colors / len(seen.colors) + 0.001


def _reasons_to_leave(seen: Survey) -> dict[str, float]:
    """Pictures that measure as faulty, and are as they should be."""
    blue, green, _ = _mean_color(seen)
    lights = _fade(seen.channels.at(0.9995).max(), 0.5, 0.75)
    darkness = np.mean(seen.plain & (seen.luma < _DARK))
    return {
        # Screenshots and drawings: a pixel is just like its neighbour, or quite unlike it.
        "graphic": _fade(seen.repeats, 0.42, 0.52) * _fade(seen.jumps, 0.1, 0.2),
        # Nothing but noise would come out of it; or it is mostly clear sky, and blue by right.
        "blank": max(
            _fade(seen.edges, 0.01, 0.002) * _fade(seen.plain.mean(), 0.8, 0.9),
            _fade(seen.plain.mean(), 0.75, 0.9) * _fade(blue / green, 1.05, 1.2),
        ),
        # Lights against a darkness with nothing in it. An under-exposed room has detail all over.
        "night": max(_fade(darkness, 0.55, 0.68) * lights, _fade(darkness, 0.85, 0.95)),
    }


def _faults(seen: Survey) -> Faults:
    darkest, shadows = seen.tones.at(0.0005)[0], seen.tones.at(0.01)[0]
    highlights, brightest = seen.channels.at(0.998), seen.channels.at(0.9995)
    blue, green, red = _mean_color(seen)

    # Warm light is usually why the picture was taken, so it is a lack of red that counts. A blue
    # that is stronger than green is the sky's; water and lamps tend to green.
    lack = 1 - red / max(blue, green)
    not_sky = _fade(green / blue, 0.88, 1)
    cast = _fade(shadows, 0.14, 0.22) * _fade(lack, 0, 0.08)
    cast *= max(not_sky, _fade(shadows, 0.25, 0.35), _fade(lack, 0.4, 0.6))
    # In clear air the highlights must agree. Foliage lacks red too, but blue even more.
    top_blue, top_green, top_red = brightest + 0.001
    cool = _fade(1 - top_red / max(top_blue, top_green), 0.1, 0.2) * _fade(lack, 0.03, 0.12)
    cool *= not_sky * _fade(blue / red, 0.55, 0.75)
    magenta = _fade(1 - top_green / min(top_blue, top_red), 0.1, 0.2) * _fade(green / red, 0.9, 0.8)
    haze = _fade(darkest, 0.08, 0.16)
    cast = max(cast, cool * haze)
    return Faults(
        haze=haze,
        flat=max(_fade(highlights.max(), 0.76, 0.6), _fade(seen.luma.std(), 0.135, 0.1)),
        cast=cast,
        tint=max(cool, magenta) * (1 - cast),
    )


def _with_borrowed_red(colors: Array, borrow: float) -> Array:
    if not borrow:
        return colors
    colors = colors.copy()
    colors[:, 2] = np.minimum(colors[:, 2] + borrow * colors[:, 1], 1)
    return colors


def _stretch(seen: Survey, faults: Faults, freedom: float) -> tuple[float, Array, Array]:
    """The share of green in red, then each channel's gain and offset."""
    borrow, amount = 0.0, freedom * max(faults.haze, faults.flat, faults.cast)
    brightest = seen.channels.at(0.9995) + 0.001
    # A channel that is under half the strongest has too little left to be trusted.
    balance = 1 + freedom * faults.tint * (np.minimum(brightest.max() / brightest, 2) - 1)
    if not amount:
        return 0, balance, np.zeros(3)
    lows, highs = balance * seen.channels.at(0.005), balance * seen.channels.at(0.998)
    low, high = np.full(3, lows.min()), np.full(3, highs.max())
    # Few scenes hold a pure white, so the lightest hundredth is brought only to a light grey, and
    # the few highlights above it stay short of white.
    white = min(0.8 * highs.max() / max(seen.tones.at(0.99)[0], 0.001), 0.9)
    if faults.cast:  # Each channel gets its own ends.
        _, green, red = seen.channels.at(0.99) - seen.channels.at(0.01)
        # Deep water leaves so little red that stretching it would give only noise.
        borrow = freedom * faults.cast * max(0.5 - red / max(green, 0.001), 0)
        channels = Spread(_with_borrowed_red(seen.colors, borrow), seen.weights)
        lows, highs = balance * channels.at(0.01), balance * channels.at(0.99)
        low, high = low + faults.cast * (lows - low), high + faults.cast * (highs - high)
        white += faults.cast * (_BLOWN - white)
    # Lowering the black point gives at most this much contrast. With a curve a channel, less: their
    # noise would become blotches of colour.
    low = np.minimum(low, high * (1 - 1 / (8 - 5 * faults.cast)))
    black = np.minimum(low, 0.01 + 0.02 * faults.cast)
    gain = (max(white, *high) - black) / np.maximum(high - low, 1 / _MOST_GAIN)
    return float(borrow), balance * (1 + amount * (gain - 1)), amount * (black - low * gain)


def _brighten(
    seen: Survey, few: slice, colors: Array, freedom: float
) -> tuple[float, float, Array | None]:
    """How dark the stretched `colors` are, the shift that mends it, and what to spare of that."""
    # A wide darkness with nothing in it is not asking for light, and is left out by degrees.
    void = seen.plain[few] & (_luma(colors) < _DARK)
    lit = ~void | (np.arange(len(void)) % 31 >= 31 * _fade(void.mean(), 0.28, 0.42))
    if not lit.any():
        return 0, 0, None
    colors, places = colors[lit], seen.places[few][lit]
    now, key = _brightness(colors), _key(colors)
    dark = max(_fade(now, 0.29, 0.17), _fade(key, _LEAST_KEY, 0.19))
    dark = max(dark, _fade(_brightness(seen.colors[few][lit]), 0.2, 0.1))
    if not dark:
        return 0, 0, None
    # A scene with highlights is dusky by nature. One with none was simply given too little light,
    # unless it has no black either: then it was flat, and the stretch has done most of the work.
    aim = 0.39 + 0.13 * _fade(seen.tones.at(0.9995)[0], 0.6, 0.3)
    aim += (0.285 - aim) * _fade(seen.channels.at(0.005).min(), 0.02, 0.04)
    if aim <= now:
        return dark, 0, None

    spared, share = None, np.zeros((1, 1), np.float32)
    if backlit := _fade(np.mean(seen.luma > 0.7), 0.04, 0.12):
        down, across = (fuzzy.weights(256, _WINDOWS)[(256 * t).astype(int)] for t in places.T)
        light = (down.T * _luma(colors)) @ across / np.maximum(down.T @ across, 1e-9)
        spared = backlit * np.interp(light, (0.2, 0.5), (0, 1))
        share = ((down @ spared) * across).sum(axis=1, keepdims=True).astype(np.float32)

    def lifted(shift: float) -> Array:
        result = shifted(colors, shift)
        return result + share * (colors - result) if backlit else result

    shift = _solve(lambda s: _brightness(lifted(s)), now + dark * (aim - now), 0, _MOST_SHIFT)
    if shift == _MOST_SHIFT:  # Go on only as far as a second pass would.
        shift = _solve(lambda s: _key(lifted(s)), _LEAST_KEY - 0.01, shift, shift + 1)
    return dark, freedom * shift, spared


def _darken(seen: Survey, colors: Array, faults: Faults, freedom: float) -> tuple[float, float]:
    """How over-exposed the stretched `colors` are, and the shift that mends it."""
    # Snow is bright too: it takes blown highlights or a lack of black to make that a fault.
    blown = _fade(np.mean(strongest(seen.colors) > _BLOWN), 0.02, 0.08)
    bright = _fade(_brightness(colors), 0.54, 0.63) * max(blown, faults.haze * (1 - faults.cast))
    bright *= 1 - _fade(seen.light_border, 0.55, 0.8)  # a page, or a backdrop
    if not bright:
        return 0, 0
    # What is blown stays so; the darker part tells how far to go. If even that is light, so was
    # the scene.
    luma = _luma(colors)
    darker = colors[luma <= quantile(luma, float(np.mean(luma < _BLOWN)) / 2)]
    aim = 0.19 + 0.16 * _fade(seen.tones.at(0.01)[0], 0.15, 0.3)
    shift = _solve(lambda shift: _brightness(shifted(darker, shift)), aim, -_MOST_SHIFT, 0)
    return bright, freedom * bright * shift


def _solve(rising: Callable[[float], float], aim: float, low: float, high: float) -> float:
    """Where between `low` and `high` a smooth function comes nearest to `aim`."""
    points = np.linspace(low, high, 6)
    return float(np.interp(aim, [rising(point) for point in points], points))
