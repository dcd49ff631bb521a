"""Generate pictures that are dark, pale or tinted on purpose, which `auto` should not correct."""

import cv2
import numpy as np
from numpy.random import Generator

from enhance.methods.auto.features import SIDE
from enhance.methods.core.levels import Array
from enhance.training import tones
from enhance.training.pictures import Pictures
from enhance.training.tones import (
    ACROSS,
    DOWN,
    LUMA,
    as_bgr,
    blend,
    blob,
    blotches,
    retouched,
    s_curve,
    saturated,
    scaled,
)


def make(rng: Generator, pictures: Pictures) -> tuple[Array, float]:
    """Return a random picture that needs no correction, and the loss weight for changing it."""
    # Each generator's (probability, loss weight). The weight is high where a change does most harm.
    makers = {
        _under_white_sky: (0.16, 0.02),
        _on_backdrop: (0.28, 0.05),
        _spotlit: (0.11, 0.03),
        floodlit: (0.1, 0.5),
        _night_lights: (0.13, 0.08),
        _colored_light: (0.09, 0.05),
        _plain_landscape: (0.09, 0.05),
        _printed_page: (0.04, 0.5),
    }
    maker = list(makers)[rng.choice(len(makers), p=[share for share, _ in makers.values()])]
    scene = retouched(rng, pictures.thumbnail(rng, pictures.draw_target(rng)), pull=0.3)
    return maker(rng, scene).clip(0, 1), makers[maker][1]


def _under_white_sky(rng: Generator, x: Array) -> Array:
    """Add a clipped white sky to a well-exposed picture. It should not count as over-exposure."""
    roughness, cells = rng.uniform(0.2, 0.9), int(rng.integers(3, 12))
    height = (1 - DOWN) / 2 + roughness * (blotches(rng, cells) - 0.5)
    land = s_curve(x, rng.uniform(-0.5, 0.2))
    return blend(land, np.ones_like(x), (height - rng.uniform(0.4, 0.8)) * 30)


def _on_backdrop(rng: Generator, x: Array) -> Array:
    """Return a random cut-out of x on a white, a light or a black backdrop."""
    level = rng.choice([1, rng.uniform(0.85, 1), 0, rng.uniform(0, 0.08)], p=(0.35, 0.25, 0.2, 0.2))
    x = s_curve(x, rng.uniform(-0.3, 0.8)) if level > 0.5 else x
    backdrop = float(level) * (1 - float(rng.choice([0, 0.1])) * as_bgr(blotches(rng, 2)))
    return blend(backdrop, x, blob(rng, rng.uniform(0.25, 0.9)) * rng.uniform(6, 40))


def _spotlit(rng: Generator, x: Array) -> Array:
    """Return a low-key picture: the subject is fully lit, and the rest fades into darkness."""
    x = s_curve(x, rng.uniform(-0.6, 0), rng.uniform(1, 1.6))
    light = (blob(rng, rng.uniform(0.4, 1)) * rng.uniform(2, 6)).clip(rng.uniform(0, 0.12), 1)
    x = x * as_bgr(light)
    x = scaled(x, min(rng.uniform(0.75, 1.1) / (tones.quantiles(x)[1].max() + 0.01), 2)).clip(0, 1)
    return saturated(x, 0) if rng.random() < 0.25 else x


def floodlit(rng: Generator, x: Array, level: float | None = None) -> Array:
    """Return a night scene that shows little but a floodlit tower or facade."""
    half_width, half_height = np.exp(rng.uniform(-4, -0.9)), rng.uniform(0.3, 0.7)
    down, across = rng.normal(0, 0.2, 2).tolist()
    inside = (abs(ACROSS - across) < half_width) & (abs(DOWN - down) < half_height)
    wall = (level or rng.uniform(0.6, 0.9)) * (1 - rng.random() * (1 - x[::-1]) * 0.7)
    wall = scaled(wall, tones.light_color(rng.uniform(0, 0.25)))
    return blend(x * rng.uniform(0.02, 0.12), wall, inside.astype(np.float32))


def _night_lights(rng: Generator, scene: Array) -> Array:
    """Return a dark night scene with fireworks, lightning, stars or a moon."""
    sky = as_bgr(blotches(rng, 3)) * (rng.random(3) * 0.35 * rng.random() ** 1.5).astype(np.float32)
    x = np.zeros((SIDE, SIDE, 3), np.float32)
    for _ in range(rng.integers(1, 5)):
        centre, color = rng.integers(10, SIDE - 10, 2), rng.uniform(0.3, 1.3, 3)
        color = (color / color.max() * rng.uniform(0.8, 1.5)).tolist()
        kind = rng.random()
        if kind < 0.35:
            for end in centre + rng.normal(0, rng.uniform(4, 16), (rng.integers(8, 40), 2)):
                start = ((centre + end) // 2).astype(int).tolist()
                cv2.line(x, start, end.astype(int).tolist(), color)
        elif kind < 0.55:
            path = centre + np.cumsum(rng.normal((0, 4), 3, (14, 2)), axis=0) - (0, 30)
            cv2.polylines(x, [path.astype(np.int32)], False, color)
        elif kind < 0.75:
            cv2.circle(x, centre.tolist(), int(rng.integers(2, 16)), color, -1)
        else:
            x[rng.random((SIDE, SIDE)) < np.exp(rng.uniform(-7, -3.2))] = color
    x *= as_bgr(0.5 + 0.7 * blotches(rng, 24))
    glow = cv2.blur(cv2.blur(x, (15, 15)), (15, 15)) * rng.uniform(0, 2.5)
    land = scene**2 * as_bgr((rng.uniform(0, 1.4) < DOWN) * np.float32(0.15))
    return np.asarray(sky + x + glow + land)


def _colored_light(rng: Generator, x: Array) -> Array:
    """Return x under stage lights or by a fire: strong colour, true blacks, clipped highlights."""
    x = s_curve(x, rng.uniform(-1.3, 0), rng.uniform(1, 1.6))
    hues = np.array([(1, 0.1, 1), (1, 0.1, 0.6), (1, 0.3, 0.05), (0.05, 0.1, 1), (0.05, 0.3, 1)])
    color = (hues[rng.integers(len(hues))] + rng.normal(0, 0.06, 3)).clip(0, 1)
    burnt = as_bgr((x @ LUMA) ** 4) * rng.uniform(0.2, 1)
    return np.asarray(scaled(saturated(x, 0.5), color * rng.uniform(1, 1.3)) + burnt)


def _plain_landscape(rng: Generator, x: Array) -> Array:
    """Return a wide sky, sea, sand or snow, with a small cut-out of x in it, or none."""
    colors = np.array([(0.8, 0.55, 0.3), (0.85, 0.7, 0.55), (0.8, 0.78, 0.76), (0.5, 0.62, 0.7)])
    color = colors[rng.integers(len(colors))] * rng.uniform(0.75, 1.15) + rng.normal(0, 0.03, 3)
    slope = as_bgr(blotches(rng, int(rng.integers(2, 6))))
    field = scaled(slope, rng.uniform(0, 0.2), color - 0.05)
    return blend(field, x, blob(rng, rng.uniform(-0.1, 0.5)) * 30)


def _printed_page(rng: Generator, x: Array) -> Array:
    paper = rng.uniform(0.92, 1)
    return scaled(tones.ink(rng), rng.uniform(0, 0.15) - paper, paper)
