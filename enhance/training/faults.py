"""Simulated faults of cameras, lamps, haze, water and age, each with its correct picture.

They are made only from pictures that are labelled fine. The ranges of the random numbers were
chosen by eye, by comparison with real snapshots that have each fault.
"""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from enhance.methods.auto.features import SIDE
from enhance.methods.core.levels import Array
from enhance.training import choices, tones
from enhance.training.pictures import Pictures
from enhance.training.tones import (
    ACROSS,
    DOWN,
    LUMA,
    Camera,
    as_bgr,
    blend,
    blotches,
    light_color,
    retouched,
    s_curve,
    saturated,
    scaled,
)

_UP = (1 - DOWN) / 2  # each pixel's height, from 0 at the bottom to 1 at the top
# The share of a lamp's colour that a correction keeps. With none kept, warm rooms turn lavender.
_WARMTH_KEPT = 0.22
_BACKLIGHT_SHARE = 0.5  # The network undoes this share of backlight, and the shadows fix the rest.


class Fault(NamedTuple):
    seen: Array  # the faulty picture
    wanted: Array  # what a perfect correction would make of it
    kinds: tuple[str, ...]  # names from `parameters.KINDS`


class _Scenes:
    """Draws random pictures that have no fault."""

    def __init__(self, rng: Generator, pictures: Pictures) -> None:
        self._rng, self._pictures = rng, pictures

    def scene(self, mean: float = 0.46, pull: float = 0.5, sky: float = 0) -> Array:
        """A scene moved towards the level `mean` by `pull`. `sky` is the chance of a white sky."""
        rng, index = self._rng, self._pictures.draw_target(self._rng)
        x = self._pictures.thumbnail(rng, index)
        x = scaled(x, np.exp(rng.normal(0, 0.025, 3)))
        x = saturated(x, 0 if rng.random() < 0.04 else np.exp(rng.normal(0.02, 0.15)))
        if self._pictures.labels[index].is_face:
            return retouched(rng, x, pull=0)  # One mean level for faces would lighten dark skin.
        if rng.random() >= sky:
            return retouched(rng, x, mean, pull)
        height = _UP + rng.uniform(0.2, 0.9) * (blotches(rng, int(rng.integers(3, 12))) - 0.5)
        color = rng.uniform(0.85, 1.05) * (1 - rng.random() ** 2 * np.array([0, 0.12, 0.25]))
        above = (height - rng.uniform(0.55, 0.9)) * 30
        x = retouched(rng, x, mean - 0.08, pull)
        return blend(x, color.clip(0, 1).astype(np.float32), above)

    def shot(self, mean: float) -> Array:
        """A scene as a camera renders it: no editor has set its black point."""
        rng, floor = self._rng, 0.13 * self._rng.random() ** 1.5
        if rng.random() < 0.7:
            return scaled(self.scene(mean, 0.4, sky=0.4), 1 - floor, floor)
        x = self._pictures.thumbnail(rng, self._pictures.draw_target(rng))
        return scaled(s_curve(x, rng.uniform(-0.3, 0.1)), 1 - floor, floor)

    def outdoors(self) -> Array:
        return self._pictures.thumbnail(self._rng, self._pictures.draw_outdoors(self._rng), 0.7)

    def person(self, least: float = 0.16) -> tuple[Array, Array]:
        """A portrait of random position and size, and a mask of its head and shoulders."""
        rng, size = self._rng, least + self._rng.random() ** 1.8
        face = self._pictures.thumbnail(rng, self._pictures.draw_face(rng), 0.95)
        down, across = rng.uniform(-0.35, 0.2), rng.uniform(-0.5, 0.5)
        corner = SIDE / 2 * (np.array([[across], [down]]) + 1 - size)
        matrix = np.hstack([size * np.eye(2), corner])
        placed = cv2.warpAffine(face, matrix, (SIDE, SIDE), borderMode=cv2.BORDER_REFLECT)
        y, x = (DOWN - down) / size, (ACROSS - across) / size
        head = 1 - np.hypot(x / 0.5, (y + 0.1) / 0.7)
        body = np.minimum(y - 0.5, np.minimum(y * 1.5 - 0.4, 1) - abs(x))
        if rng.random() < 0.3:  # Far away or out of focus, a face is just a patch of skin.
            skin = face[SIDE // 3 : -SIDE // 3, SIDE // 3 : -SIDE // 3].mean((0, 1))
            clothes = np.full_like(placed, rng.uniform(0.1, 1) * rng.uniform(0.6, 1, 3))
            placed = blend(clothes, np.full_like(placed, skin), 20 * head + 1)
        return placed, 20 * np.maximum(head, body)


def make(rng: Generator, pictures: Pictures) -> tuple[Fault, float]:
    """A random fault, and its weight in the loss of the verdict, which is "faulty or not"."""
    # Each maker's probability and loss weight, low where the teacher's real examples are better.
    makers = {
        _everyday: (0.12, 0.5),
        _tinted: (0.025, 2.5),
        _by_a_window: (0.02, 0.7),
        _dim: (0.125, 0.4),
        _dim_portrait: (0.025, 0.1),
        _very_dark: (0.085, 0.8),
        _bright: (0.2, 0.8),
        _washed_out: (0.025, 3),
        _backlit: (0.085, 0.2),
        _hazy: (0.08, 2.5),
        _under_water: (0.055, 0.5),
        _dull: (0.085, 1.6),
        _faded: (0.01, 0.5),
        _dark_on_backdrop: (0.035, 0.1),
        _dimly_floodlit: (0.0125, 0.1),
        _scanned: (0.0125, 2),
    }
    maker = list(makers)[rng.choice(len(makers), p=[share for share, _ in makers.values()])]
    return maker(rng, _Scenes(rng, pictures)), makers[maker][1]


def _exposed(rng: Generator, x: Array, stops: float, color: Array | float = 1) -> Array:
    if stops < 0 and rng.random() < 0.25:  # A raw converter's or an editor's curve has no toe.
        return scaled(x, (color * 2**stops) ** (1 / 2.2)).clip(0, 1)
    camera = Camera(rng)
    light = camera.light(x)
    if stops < 0:  # A clipped lamp or sky was far brighter than white, so it stays bright.
        start = rng.uniform(0.75, 0.98)
        over = ((x @ LUMA - start) / (1 - start)).clip(0, 1) * blotches(rng, 4)
        light *= as_bgr(np.exp2(over * rng.uniform(0, 6)))
    return camera.render(scaled(light, color * 2**stops * np.exp(rng.normal(0, 0.02, 3))))


def _with_lamps(rng: Generator, fault: Fault) -> Fault:
    for _ in range(rng.integers(1, 5)):
        corner = rng.integers(0, SIDE, 2)
        box = corner.tolist(), (corner + rng.integers(0, 6, 2)).tolist()
        color = rng.uniform(0.4, 1) * rng.uniform(0.85, 1, 3)
        cv2.rectangle(fault.seen, *box, color.tolist(), -1)
        cv2.rectangle(fault.wanted, *box, (1, 1, 1), -1)
    return fault


def _everyday(rng: Generator, scenes: _Scenes) -> Fault:
    """Too little light, a light's colour and a veil, alone or together, and often mild."""
    wanted, kinds = scenes.scene(), list[str]()
    stops = warmth = green = 0.0
    is_dark, is_warm, is_tinted, is_veiled = rng.random(4) < (0.45, 0.4, 0.25, 0.2)
    if is_warm:
        warmth, green = 0.2 + 0.65 * rng.random() ** 1.2, rng.normal(0, 0.06)
        stops = -0.4 * warmth  # A camera holds back the exposure, to keep red from clipping.
        kinds.append("cast")
    elif is_tinted:
        angle = rng.uniform(1.2, 5.1)  # radians; any hue but that of warm light
        size = 0.12 + 0.5 * rng.random() ** 1.5
        warmth, green = size * np.cos(angle), 0.8 * size * np.sin(angle)
        kinds.append("tint")
    if is_dark or not (kinds or is_veiled):
        stops -= 0.6 + 1.8 * rng.random() ** 1.6
        kinds.append("dark")
    seen = _exposed(rng, wanted, stops, light_color(warmth, green))
    if is_veiled:
        veil = rng.uniform(0.05, 0.22) * 2 ** (stops / 3)
        seen = scaled(seen, 1 - veil * rng.uniform(1, 1.8), veil * np.exp(rng.normal(0, 0.06, 3)))
        kinds.append("flat")
    if is_warm:
        wanted = scaled(wanted, light_color(_WARMTH_KEPT * warmth) ** (1 / 2.2))
    fault = Fault(seen, wanted, tuple(kinds))
    return _with_lamps(rng, fault) if is_dark and rng.random() < 0.2 else fault


def _dim(rng: Generator, scenes: _Scenes) -> Fault:
    wanted = scenes.shot(0.46) if rng.random() < 0.5 else scenes.scene(sky=0.4)
    if rng.random() < 0.1:
        return Fault(wanted ** np.float32(rng.uniform(1.9, 3)), wanted, ("dark",))
    fault = Fault(_exposed(rng, wanted, -1 - 2.6 * rng.random()), wanted, ("dark",))
    return _with_lamps(rng, fault) if rng.random() < 0.3 else fault


def _dim_portrait(rng: Generator, scenes: _Scenes) -> Fault:
    """An under-exposed portrait. The skin's colour must not be taken for a colour cast."""
    person, is_shown = scenes.person(0.8)
    wanted = blend(saturated(scenes.scene(0.35), rng.random() ** 2), person, is_shown)
    return Fault(_exposed(rng, wanted, -rng.uniform(1.5, 3.8)), wanted, ("dark",))


def _very_dark(rng: Generator, scenes: _Scenes) -> Fault:
    level = float(np.exp(rng.uniform(np.log(0.015), np.log(0.2))))
    # A long exposure of a dark room seldom holds a true black.
    floor = rng.uniform(0, 0.1) * float(np.interp(level, (0.07, 0.16), (1, 0)))
    wanted = saturated(scenes.scene(0.49, 0.7), rng.uniform(0.6, 1))
    wanted = scaled(wanted, rng.uniform(0.86, 1) - floor, floor)
    if rng.random() < 0.2:  # made dark by an editor or a driver
        return Fault(wanted * (level / 0.4), wanted, ("dark",))
    seen = _exposed(rng, wanted, 1.45 * float(np.log2(level / wanted.mean())))
    seen = seen * float(np.clip(level / (seen.mean() + 1e-4), 0.5, 1.2))
    # A sensor's black is a level or so off in each channel, and green comes through best.
    black = rng.normal(0, 0.0015, 3) + rng.random() * np.array([0, 0.002, 0])
    seen = saturated(scaled(seen, 1, black - rng.uniform(0, 0.005)), rng.uniform(0.9, 1.25))
    if rng.random() < 0.2:  # flare, or a raw file's flat rendering
        seen += rng.uniform(0, 0.4) * level
    fault = Fault(seen, wanted, ("dark",))
    return _with_lamps(rng, fault) if rng.random() < 0.25 else fault


def _bright(rng: Generator, scenes: _Scenes) -> Fault:
    wanted = s_curve(scenes.shot(0.43), -0.12)
    seen = _exposed(rng, wanted, 1 + 1.6 * rng.random() ** 1.2)
    # Raw converters keep highlights saturated. A network that never saw that would redden skin.
    return Fault(saturated(seen, rng.uniform(0.95, 1.35)), wanted, ("bright",))


def _washed_out(rng: Generator, scenes: _Scenes) -> Fault:
    """A picture washed out by a wrong gamma, which lifts the shadows most."""
    wanted = scenes.scene(rng.uniform(0.36, 0.44))
    seen = (wanted * rng.uniform(1, 1.3)).clip(0, 1) ** np.float32(rng.uniform(0.42, 0.6))
    return Fault(seen, wanted, ("bright", "flat"))


def _tinted(rng: Generator, scenes: _Scenes) -> Fault:
    """A plainly wrong white balance: green, magenta or cold."""
    wanted = saturated(scenes.scene(), rng.uniform(0.5, 1))
    tints = np.array([(0.5, 0, 1), (0.9, 0, 0.7), (0, 0.8, 0), (0, 0.35, 1)])
    loss = tints[rng.integers(len(tints))] * rng.uniform(0.35, 0.8) + rng.normal(0, 0.03, 3)
    return Fault(scaled(wanted, np.exp(-loss) * rng.uniform(0.9, 1.05)), wanted, ("tint",))


def _by_a_window(rng: Generator, scenes: _Scenes) -> Fault:
    """A room that is exposed for the view outside."""
    room, plane = scenes.scene(0.42), blotches(rng, 2) + rng.uniform(0, 1) * _UP
    window = (plane - np.quantile(plane[::4, ::4], rng.uniform(0.6, 0.88))) * 60
    span, stops = rng.uniform(0.15, 0.45), -rng.uniform(2.5, 6)
    view = scaled(scenes.scene(), span, rng.uniform(0.9, 1.05) - span)
    seen, wanted = (blend(room * 2 ** (each * stops / 2.2), view, window) for each in (1, 0.3))
    return Fault(seen, wanted, ("dark", "backlit"))


def _backlit(rng: Generator, scenes: _Scenes) -> Fault:
    """Exposed for a sky or a window, with a person or all else in shadow."""
    if rng.random() < 0.45:
        subject, is_shaded = scenes.person()
        ground = _exposed(rng, scenes.scene(sky=0.4), rng.uniform(0, 4))
        ground = scaled(ground, 1 - (glare := 0.8 * rng.random() ** 2), glare)
    else:
        subject = scenes.outdoors()
        luma = cv2.blur(subject @ LUMA, (3, 3)) + 0.25 * (_UP - 1)
        sky = float(np.median(luma[: SIDE // 4])) * rng.uniform(0.7, 0.95)
        is_shaded = cv2.medianBlur(((sky - luma) * rng.uniform(3, 8)).clip(0, 1), 5)
        ground = s_curve(subject, -rng.uniform(0, 1.2))
    camera, stops = Camera(rng), -rng.uniform(1.2, 4.2)
    light = camera.light(subject)
    seen, wanted = (
        blend(ground, camera.render(light * 2**each), is_shaded)
        for each in (stops, stops * (1 - _BACKLIGHT_SHARE))
    )
    flare = 0.08 * rng.random() ** 3
    return Fault(scaled(seen, 1 - flare, flare), wanted, ("backlit",))


def _dark_on_backdrop(rng: Generator, scenes: _Scenes) -> Fault:
    """A product that got too little light, on a backdrop that is white or black as it should be."""
    product, inside = scenes.scene(), tones.blob(rng, rng.uniform(0.35, 1.2)) * 30
    is_white = rng.random() < 0.45
    backdrop = min(rng.uniform(0.93, 1.05), 1) if is_white else rng.uniform(0, 0.03)
    dark = _exposed(rng, product, -rng.uniform(2, 3.3 if is_white else 5.5))
    flare = 0 if is_white else backdrop * rng.random() ** 0.3
    seen = blend(backdrop, dark + flare, inside)
    return Fault(seen, blend(backdrop, product, inside), ("dark",))


def _dimly_floodlit(rng: Generator, scenes: _Scenes) -> Fault:
    """A dim night scene, which may be brightened only until its floodlit building is bright."""
    wall = float(np.exp(rng.uniform(np.log(0.05), np.log(0.8))))
    seen = choices.floodlit(rng, scenes.scene(), wall)
    return Fault(seen, seen * min(0.8 / wall, 0.42 / seen.mean()), ("dark",))


def _distance(rng: Generator, x: Array) -> Array:
    """A random depth map from 0 to 1. High or bright parts of the picture tend to be far."""
    light = cv2.blur(x @ LUMA, (9, 9))
    weights = rng.random(3, np.float32)
    far = 1.5 * weights[0] * _UP + weights[1] * blotches(rng, 4) + 1.5 * weights[2] * light
    return np.asarray((far - far.min()) / (np.ptp(far) + 1e-6))


def _hazy(rng: Generator, scenes: _Scenes) -> Fault:
    wanted = scenes.scene(0.45, sky=0.55)
    near = rng.uniform(0.3, 0.88)
    if rng.random() < 0.15:  # flare, which is white and even
        return Fault(scaled(wanted, near, 1 - near), wanted, ("flat",))
    clear = as_bgr(near * np.exp(-(rng.uniform(0, 1) ** 1.5) * _distance(rng, wanted)))
    air = (1 - 0.45 * rng.random() ** 1.4) * np.exp(rng.normal(0, rng.choice([0.003, 0.035]), 3))
    return Fault(wanted * clear + scaled(1 - clear, air), wanted, ("haze",))


def _under_water(rng: Generator, scenes: _Scenes) -> Fault:
    # Sand and rock are nearly neutral, and open water keeps its colour when the rest is mended.
    x = scenes.scene(pull=0)
    x = scaled(x, (x.mean() / (np.array(cv2.mean(x)[:3]) + 0.02)) ** rng.uniform(0.5, 1))
    x = retouched(rng, saturated(x, rng.uniform(0.5, 1.1)), 0.45, 0.8)
    x = np.asarray(x + rng.uniform(0, 0.7) * (x - cv2.blur(x, (25, 25))))
    blue = rng.random()
    water = np.array([0.2 + 0.6 * blue**0.6, rng.uniform(0.4, 0.7), 0.55 * rng.random() ** 1.4])
    water *= rng.uniform(0.6, 1.1)
    water += rng.random() ** 2 * 0.7 * (water[1] - water)  # Silt is grey.
    water[2] = min(water[2], water[1] * 1.05)
    far = _distance(rng, x)
    deep = scaled(as_bgr(0.5 + 0.8 * blotches(rng, 3)), water * (1.05, 0.85, 0.6))
    x = blend(x, deep, np.minimum((far - rng.uniform(0.2, 1.2)) * 2.5, 0.92))
    lows, highs = tones.quantiles(x)
    span = np.maximum(highs - lows, 0.45)
    wanted = scaled(x, 0.95 / span, 0.02 - 0.95 * lows / span).clip(0, 1)
    wanted[..., 2] **= np.float32(rng.uniform(1, 1.25))

    veil = rng.uniform(0.1, 0.7)
    clear = as_bgr((1 - veil) * np.exp(-rng.uniform(0, 0.7) * (far - 0.4))).clip(0, 1)
    lit = (water / water.max()) ** rng.uniform(0.3, 1) * rng.uniform(0.75, 1.15)
    lit[2] = max(lit[2], rng.uniform(0.15, 0.8))
    seen = scaled(wanted * clear, lit) + scaled(1 - clear, water)
    if rng.random() < 0.6:  # Near, sunlit or flash-lit things keep more of their true colour.
        seen = blend(seen, wanted, (wanted @ LUMA) ** 3 * (1 - 0.5 * far) * rng.uniform(0.2, 1))
    if rng.random() < 0.45:  # A camera's colour matrix subtracts green from red, down to zero.
        _, green, red = cv2.mean(seen)[:3]
        seen[..., 2] -= rng.uniform(0.3, 1.25) * red / green * seen[..., 1]
        seen[..., 2] *= rng.uniform(1, 1.7)
    return Fault(seen, wanted, ("cast", "flat") if veil > 0.4 else ("cast",))


def _dull(rng: Generator, scenes: _Scenes) -> Fault:
    """Low contrast: a raw file before any curve, a poor scan, a screen behind glass."""
    wanted = scaled(scenes.scene(0.48, 0.6), rng.uniform(0.85, 1.02), -0.02)
    seen = saturated(wanted, rng.uniform(0.65, 1))
    seen = s_curve(seen, rng.normal(0, 0.15), rng.uniform(0.7, 1))
    span = rng.uniform(0.5, 0.78) if rng.random() < 0.6 else rng.uniform(0.1, 0.5)
    black = rng.uniform(0, 0.08) if span > 0.5 else rng.uniform(0.05, 0.95 - span)
    return Fault(scaled(seen, span, black), wanted, ("flat",))


def _faded(rng: Generator, scenes: _Scenes) -> Fault:
    """A print whose dyes have aged, each at its own pace."""
    wanted = scenes.scene()
    black = rng.uniform(0.15, 0.35) + rng.normal(0, 0.05, 3) + rng.random() * np.array([0, 0, 0.12])
    white = np.minimum(rng.uniform(0.7, 0.95) + rng.normal(0, 0.05, 3), 1)
    seen = scaled(saturated(wanted, rng.uniform(0.6, 1)), white - black, black)
    return Fault(seen, wanted, ("flat", "tint"))


def _scanned(rng: Generator, scenes: _Scenes) -> Fault:
    """Faint print, on paper that may be dim or yellowed."""
    ink, paper = tones.ink(rng), min(rng.uniform(0.25, 1.2), 1)
    faint = paper * rng.uniform(0.22, 0.75)
    paper_color = np.minimum(paper * (1 - rng.random() ** 3 * np.array([0.15, 0.05, 0])), 1)
    wanted = scaled(ink, 0.04 - max(paper, 0.96), max(paper, 0.96))
    return Fault(scaled(ink, faint - paper_color, paper_color), wanted, ("flat",))
