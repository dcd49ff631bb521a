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

_HEIGHT = (1 - DOWN) / 2  # each pixel's height, from 0 at the bottom to 1 at the top
# The share of a lamp's warm tint that the target keeps. With none, warm rooms turn lavender.
_WARMTH_KEPT = 0.22
_BACKLIGHT_SHARE = 0.5  # The network undoes half of backlight, and the shadows fix does the rest.


class Fault(NamedTuple):
    seen: Array  # the faulty picture
    wanted: Array  # what a perfect correction would make of it
    kinds: tuple[str, ...]  # names from `parameters.KINDS`


class _GoodScenes:
    """Draws random pictures that have no fault."""

    def __init__(self, rng: Generator, pictures: Pictures) -> None:
        self._rng, self._pictures = rng, pictures

    def scene(self, mean: float = 0.46, pull: float = 0.5, sky: float = 0) -> Array:
        """Return a good picture with a mean near `mean`. `sky` is the chance of a white sky."""
        rng, index = self._rng, self._pictures.draw_target(self._rng)
        x = self._pictures.thumbnail(rng, index)
        x = scaled(x, np.exp(rng.normal(0, 0.025, 3)))
        x = saturated(x, 0 if rng.random() < 0.04 else np.exp(rng.normal(0.02, 0.15)))
        if self._pictures.labels[index].is_face:
            return retouched(rng, x, pull=0)  # Normalising the mean would lighten dark skin.
        if rng.random() >= sky:
            return retouched(rng, x, mean, pull)
        height = _HEIGHT + rng.uniform(0.2, 0.9) * (blotches(rng, int(rng.integers(3, 12))) - 0.5)
        color = rng.uniform(0.85, 1.05) * (1 - rng.random() ** 2 * np.array([0, 0.12, 0.25]))
        above = (height - rng.uniform(0.55, 0.9)) * 30
        x = retouched(rng, x, mean - 0.08, pull)
        return blend(x, color.clip(0, 1).astype(np.float32), above)

    def unedited(self, mean: float) -> Array:
        """Return a good picture as it might come from a camera, with its blacks slightly raised."""
        rng, floor = self._rng, 0.13 * self._rng.random() ** 1.5
        if rng.random() < 0.7:
            return scaled(self.scene(mean, 0.4, sky=0.4), 1 - floor, floor)
        x = self._pictures.thumbnail(rng, self._pictures.draw_target(rng))
        return scaled(s_curve(x, rng.uniform(-0.3, 0.1)), 1 - floor, floor)

    def with_sky(self) -> Array:
        return self._pictures.thumbnail(self._rng, self._pictures.draw_outdoors(self._rng), 0.7)

    def person(self, least: float = 0.16) -> tuple[Array, Array]:
        """Return a portrait of random position and size, and a mask of its head and shoulders."""
        rng, size = self._rng, least + self._rng.random() ** 1.8
        face = self._pictures.thumbnail(rng, self._pictures.draw_face(rng), 0.95)
        down, across = rng.uniform(-0.35, 0.2), rng.uniform(-0.5, 0.5)
        corner = SIDE / 2 * (np.array([[across], [down]]) + 1 - size)
        matrix = np.hstack([size * np.eye(2), corner])
        placed = cv2.warpAffine(face, matrix, (SIDE, SIDE), borderMode=cv2.BORDER_REFLECT)
        y, x = (DOWN - down) / size, (ACROSS - across) / size
        head = 1 - np.hypot(x / 0.5, (y + 0.1) / 0.7)
        body = np.minimum(y - 0.5, np.minimum(y * 1.5 - 0.4, 1) - abs(x))
        if rng.random() < 0.3:  # Imitate a distant or blurred face with a patch of skin colour.
            skin = face[SIDE // 3 : -SIDE // 3, SIDE // 3 : -SIDE // 3].mean((0, 1))
            clothes = np.full_like(placed, rng.uniform(0.1, 1) * rng.uniform(0.6, 1, 3))
            placed = blend(clothes, np.full_like(placed, skin), 20 * head + 1)
        return placed, 20 * np.maximum(head, body)


def make(rng: Generator, pictures: Pictures) -> tuple[Fault, float]:
    """Return a random simulated fault, and its weight in the "faulty or not" loss."""
    # Each generator's (probability, loss weight). Faults that real photos teach well weigh less.
    makers = {
        _everyday_faults: (0.12, 0.5),
        _tinted: (0.025, 2.5),
        _by_a_window: (0.02, 0.7),
        _under_exposed: (0.125, 0.4),
        _dim_portrait: (0.025, 0.1),
        _very_dark: (0.085, 0.8),
        _over_exposed: (0.2, 0.8),
        _washed_out: (0.025, 3),
        _backlit: (0.085, 0.2),
        _hazy: (0.08, 2.5),
        _under_water: (0.055, 0.5),
        _low_contrast: (0.085, 1.6),
        _faded_print: (0.01, 0.5),
        _dark_on_backdrop: (0.035, 0.1),
        _dimly_floodlit: (0.0125, 0.1),
        _faint_scan: (0.0125, 2),
    }
    maker = list(makers)[rng.choice(len(makers), p=[share for share, _ in makers.values()])]
    return maker(rng, _GoodScenes(rng, pictures)), makers[maker][1]


def _reexposed(rng: Generator, x: Array, stops: float, color: Array | float = 1) -> Array:
    if stops < 0 and rng.random() < 0.25:  # Sometimes scale plainly, as a photo editor does.
        return scaled(x, (color * 2**stops) ** (1 / 2.2)).clip(0, 1)
    camera = Camera(rng)
    light = camera.light(x)
    if stops < 0:  # Real lamps and skies are far brighter than white, so they stay bright.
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


def _everyday_faults(rng: Generator, scenes: _GoodScenes) -> Fault:
    """Simulate under-exposure, a colour cast and haze, alone or together, and often mild."""
    wanted, kinds = scenes.scene(), list[str]()
    stops = warmth = green = 0.0
    is_dark, is_warm, is_tinted, is_hazy = rng.random(4) < (0.45, 0.4, 0.25, 0.2)
    if is_warm:
        warmth, green = 0.2 + 0.65 * rng.random() ** 1.2, rng.normal(0, 0.06)
        stops = -0.4 * warmth  # Cameras expose less in warm light, to keep red from clipping.
        kinds.append("cast")
    elif is_tinted:
        angle = rng.uniform(1.2, 5.1)  # radians; any hue but that of warm light
        size = 0.12 + 0.5 * rng.random() ** 1.5
        warmth, green = size * np.cos(angle), 0.8 * size * np.sin(angle)
        kinds.append("tint")
    if is_dark or not (kinds or is_hazy):
        stops -= 0.6 + 1.8 * rng.random() ** 1.6
        kinds.append("dark")
    seen = _reexposed(rng, wanted, stops, light_color(warmth, green))
    if is_hazy:
        haze = rng.uniform(0.05, 0.22) * 2 ** (stops / 3)
        seen = scaled(seen, 1 - haze * rng.uniform(1, 1.8), haze * np.exp(rng.normal(0, 0.06, 3)))
        kinds.append("flat")
    if is_warm:
        wanted = scaled(wanted, light_color(_WARMTH_KEPT * warmth) ** (1 / 2.2))
    fault = Fault(seen, wanted, tuple(kinds))
    return _with_lamps(rng, fault) if is_dark and rng.random() < 0.2 else fault


def _under_exposed(rng: Generator, scenes: _GoodScenes) -> Fault:
    wanted = scenes.unedited(0.46) if rng.random() < 0.5 else scenes.scene(sky=0.4)
    if rng.random() < 0.1:
        return Fault(wanted ** np.float32(rng.uniform(1.9, 3)), wanted, ("dark",))
    fault = Fault(_reexposed(rng, wanted, -1 - 2.6 * rng.random()), wanted, ("dark",))
    return _with_lamps(rng, fault) if rng.random() < 0.3 else fault


def _dim_portrait(rng: Generator, scenes: _GoodScenes) -> Fault:
    """Simulate an under-exposed portrait, to teach that the colour of skin is not a colour cast."""
    person, is_shown = scenes.person(0.8)
    wanted = blend(saturated(scenes.scene(0.35), rng.random() ** 2), person, is_shown)
    return Fault(_reexposed(rng, wanted, -rng.uniform(1.5, 3.8)), wanted, ("dark",))


def _very_dark(rng: Generator, scenes: _GoodScenes) -> Fault:
    level = float(np.exp(rng.uniform(np.log(0.015), np.log(0.2))))
    # Raise the target's blacks, as a well-exposed picture of a dark room seldom has true black.
    floor = rng.uniform(0, 0.1) * float(np.interp(level, (0.07, 0.16), (1, 0)))
    wanted = saturated(scenes.scene(0.49, 0.7), rng.uniform(0.6, 1))
    wanted = scaled(wanted, rng.uniform(0.86, 1) - floor, floor)
    if rng.random() < 0.2:  # Sometimes darken by plain scaling, as software would.
        return Fault(wanted * (level / 0.4), wanted, ("dark",))
    seen = _reexposed(rng, wanted, 1.45 * float(np.log2(level / wanted.mean())))
    seen = seen * float(np.clip(level / (seen.mean() + 1e-4), 0.5, 1.2))
    # Offset each channel's black level slightly, and green the most, as a real sensor does.
    black = rng.normal(0, 0.0015, 3) + rng.random() * np.array([0, 0.002, 0])
    seen = saturated(scaled(seen, 1, black - rng.uniform(0, 0.005)), rng.uniform(0.9, 1.25))
    if rng.random() < 0.2:  # Sometimes raise the blacks, as lens flare does.
        seen += rng.uniform(0, 0.4) * level
    fault = Fault(seen, wanted, ("dark",))
    return _with_lamps(rng, fault) if rng.random() < 0.25 else fault


def _over_exposed(rng: Generator, scenes: _GoodScenes) -> Fault:
    wanted = s_curve(scenes.unedited(0.43), -0.12)
    seen = _reexposed(rng, wanted, 1 + 1.6 * rng.random() ** 1.2)
    # Vary the saturation, as raw converters do. Without this, the network learns to redden skin.
    return Fault(saturated(seen, rng.uniform(0.95, 1.35)), wanted, ("bright",))


def _washed_out(rng: Generator, scenes: _GoodScenes) -> Fault:
    """Simulate a picture washed out by a wrong gamma, which brightens the shadows most."""
    wanted = scenes.scene(rng.uniform(0.36, 0.44))
    seen = (wanted * rng.uniform(1, 1.3)).clip(0, 1) ** np.float32(rng.uniform(0.42, 0.6))
    return Fault(seen, wanted, ("bright", "flat"))


def _tinted(rng: Generator, scenes: _GoodScenes) -> Fault:
    """Simulate an obviously wrong white balance, such as green, magenta or blue."""
    wanted = saturated(scenes.scene(), rng.uniform(0.5, 1))
    tints = np.array([(0.5, 0, 1), (0.9, 0, 0.7), (0, 0.8, 0), (0, 0.35, 1)])
    loss = tints[rng.integers(len(tints))] * rng.uniform(0.35, 0.8) + rng.normal(0, 0.03, 3)
    return Fault(scaled(wanted, np.exp(-loss) * rng.uniform(0.9, 1.05)), wanted, ("tint",))


def _by_a_window(rng: Generator, scenes: _GoodScenes) -> Fault:
    """Simulate a room that is too dark because the camera exposed for the view through a window."""
    room, plane = scenes.scene(0.42), blotches(rng, 2) + rng.uniform(0, 1) * _HEIGHT
    window = (plane - np.quantile(plane[::4, ::4], rng.uniform(0.6, 0.88))) * 60
    span, stops = rng.uniform(0.15, 0.45), -rng.uniform(2.5, 6)
    view = scaled(scenes.scene(), span, rng.uniform(0.9, 1.05) - span)
    seen, wanted = (blend(room * 2 ** (each * stops / 2.2), view, window) for each in (1, 0.3))
    return Fault(seen, wanted, ("dark", "backlit"))


def _backlit(rng: Generator, scenes: _GoodScenes) -> Fault:
    """Simulate backlight: a bright sky or background, with a person or the foreground in shadow."""
    if rng.random() < 0.45:
        subject, is_shaded = scenes.person()
        background = _reexposed(rng, scenes.scene(sky=0.4), rng.uniform(0, 4))
        background = scaled(background, 1 - (glare := 0.8 * rng.random() ** 2), glare)
    else:
        subject = scenes.with_sky()
        luma = cv2.blur(subject @ LUMA, (3, 3)) + 0.25 * (_HEIGHT - 1)
        sky = float(np.median(luma[: SIDE // 4])) * rng.uniform(0.7, 0.95)
        is_shaded = cv2.medianBlur(((sky - luma) * rng.uniform(3, 8)).clip(0, 1), 5)
        background = s_curve(subject, -rng.uniform(0, 1.2))
    camera, stops = Camera(rng), -rng.uniform(1.2, 4.2)
    light = camera.light(subject)
    seen, wanted = (
        blend(background, camera.render(light * 2**each), is_shaded)
        for each in (stops, stops * (1 - _BACKLIGHT_SHARE))
    )
    flare = 0.08 * rng.random() ** 3
    return Fault(scaled(seen, 1 - flare, flare), wanted, ("backlit",))


def _dark_on_backdrop(rng: Generator, scenes: _GoodScenes) -> Fault:
    """Simulate an under-exposed product on a white or black backdrop that needs no correction."""
    product, inside = scenes.scene(), tones.blob(rng, rng.uniform(0.35, 1.2)) * 30
    is_white = rng.random() < 0.45
    backdrop = min(rng.uniform(0.93, 1.05), 1) if is_white else rng.uniform(0, 0.03)
    dark = _reexposed(rng, product, -rng.uniform(2, 3.3 if is_white else 5.5))
    flare = 0 if is_white else backdrop * rng.random() ** 0.3
    seen = blend(backdrop, dark + flare, inside)
    return Fault(seen, blend(backdrop, product, inside), ("dark",))


def _dimly_floodlit(rng: Generator, scenes: _GoodScenes) -> Fault:
    """Simulate a dim floodlit building at night. In the target, only the building is bright."""
    wall = float(np.exp(rng.uniform(np.log(0.05), np.log(0.8))))
    seen = choices.floodlit(rng, scenes.scene(), wall)
    return Fault(seen, seen * min(0.8 / wall, 0.42 / seen.mean()), ("dark",))


def _depth_map(rng: Generator, x: Array) -> Array:
    """Return a random depth map from 0 to 1. High or bright parts of the picture tend to be far."""
    light = cv2.blur(x @ LUMA, (9, 9))
    weights = rng.random(3, np.float32)
    far = 1.5 * weights[0] * _HEIGHT + weights[1] * blotches(rng, 4) + 1.5 * weights[2] * light
    return np.asarray((far - far.min()) / (np.ptp(far) + 1e-6))


def _hazy(rng: Generator, scenes: _GoodScenes) -> Fault:
    wanted = scenes.scene(0.45, sky=0.55)
    near = rng.uniform(0.3, 0.88)
    if rng.random() < 0.15:  # Sometimes simulate lens flare, a uniform white haze.
        return Fault(scaled(wanted, near, 1 - near), wanted, ("flat",))
    clear = as_bgr(near * np.exp(-(rng.uniform(0, 1) ** 1.5) * _depth_map(rng, wanted)))
    air = (1 - 0.45 * rng.random() ** 1.4) * np.exp(rng.normal(0, rng.choice([0.003, 0.035]), 3))
    return Fault(wanted * clear + scaled(1 - clear, air), wanted, ("haze",))


def _under_water(rng: Generator, scenes: _GoodScenes) -> Fault:
    # First build the target: nearly neutral sand and rock, with open water that stays coloured.
    x = scenes.scene(pull=0)
    x = scaled(x, (x.mean() / (np.array(cv2.mean(x)[:3]) + 0.02)) ** rng.uniform(0.5, 1))
    x = retouched(rng, saturated(x, rng.uniform(0.5, 1.1)), 0.45, 0.8)
    x = np.asarray(x + rng.uniform(0, 0.7) * (x - cv2.blur(x, (25, 25))))
    blue = rng.random()
    water = np.array([0.2 + 0.6 * blue**0.6, rng.uniform(0.4, 0.7), 0.55 * rng.random() ** 1.4])
    water *= rng.uniform(0.6, 1.1)
    water += rng.random() ** 2 * 0.7 * (water[1] - water)  # Muddy water is greyer.
    water[2] = min(water[2], water[1] * 1.05)
    far = _depth_map(rng, x)
    deep = scaled(as_bgr(0.5 + 0.8 * blotches(rng, 3)), water * (1.05, 0.85, 0.6))
    x = blend(x, deep, np.minimum((far - rng.uniform(0.2, 1.2)) * 2.5, 0.92))
    lows, highs = tones.quantiles(x)
    span = np.maximum(highs - lows, 0.45)
    wanted = scaled(x, 0.95 / span, 0.02 - 0.95 * lows / span).clip(0, 1)
    wanted[..., 2] **= np.float32(rng.uniform(1, 1.25))

    haze = rng.uniform(0.1, 0.7)
    clear = as_bgr((1 - haze) * np.exp(-rng.uniform(0, 0.7) * (far - 0.4))).clip(0, 1)
    lit = (water / water.max()) ** rng.uniform(0.3, 1) * rng.uniform(0.75, 1.15)
    lit[2] = max(lit[2], rng.uniform(0.15, 0.8))
    seen = scaled(wanted * clear, lit) + scaled(1 - clear, water)
    if rng.random() < 0.6:  # Near, sunlit or flash-lit things keep more of their true colour.
        seen = blend(seen, wanted, (wanted @ LUMA) ** 3 * (1 - 0.5 * far) * rng.uniform(0.2, 1))
    if rng.random() < 0.45:  # Imitate a camera's colour matrix, which subtracts green from red.
        _, green, red = cv2.mean(seen)[:3]
        seen[..., 2] -= rng.uniform(0.3, 1.25) * red / green * seen[..., 1]
        seen[..., 2] *= rng.uniform(1, 1.7)
    return Fault(seen, wanted, ("cast", "flat") if haze > 0.4 else ("cast",))


def _low_contrast(rng: Generator, scenes: _GoodScenes) -> Fault:
    """Simulate low contrast, as in an unprocessed raw file or a poor scan."""
    wanted = scaled(scenes.scene(0.48, 0.6), rng.uniform(0.85, 1.02), -0.02)
    seen = saturated(wanted, rng.uniform(0.65, 1))
    seen = s_curve(seen, rng.normal(0, 0.15), rng.uniform(0.7, 1))
    span = rng.uniform(0.5, 0.78) if rng.random() < 0.6 else rng.uniform(0.1, 0.5)
    black = rng.uniform(0, 0.08) if span > 0.5 else rng.uniform(0.05, 0.95 - span)
    return Fault(scaled(seen, span, black), wanted, ("flat",))


def _faded_print(rng: Generator, scenes: _GoodScenes) -> Fault:
    """Simulate an old print whose three dyes have faded by different amounts."""
    wanted = scenes.scene()
    black = rng.uniform(0.15, 0.35) + rng.normal(0, 0.05, 3) + rng.random() * np.array([0, 0, 0.12])
    white = np.minimum(rng.uniform(0.7, 0.95) + rng.normal(0, 0.05, 3), 1)
    seen = scaled(saturated(wanted, rng.uniform(0.6, 1)), white - black, black)
    return Fault(seen, wanted, ("flat", "tint"))


def _faint_scan(rng: Generator, scenes: _GoodScenes) -> Fault:
    """Simulate a scan of faint text, on paper that may be dim or yellowed."""
    ink, paper = tones.ink(rng), min(rng.uniform(0.25, 1.2), 1)
    faint = paper * rng.uniform(0.22, 0.75)
    paper_color = np.minimum(paper * (1 - rng.random() ** 3 * np.array([0.15, 0.05, 0])), 1)
    wanted = scaled(ink, 0.04 - max(paper, 0.96), max(paper, 0.96))
    return Fault(scaled(ink, faint - paper_color, paper_color), wanted, ("flat",))
