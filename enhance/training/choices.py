"""Pictures that are as their maker wanted, above all those that measure like a fault."""

from collections.abc import Callable

import cv2
import numpy as np
from numpy.random import Generator

from enhance.methods.auto.features import SIDE
from enhance.methods.core.levels import Array
from enhance.training.faults import finished, outdoors, page
from enhance.training.pictures import LUMA, Pictures, bent, ends, saturated, scaled, smooth, triple

_DOWN, _ACROSS = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j].astype(np.float32)


def make(rng: Generator, pictures: Pictures) -> Array:
    makers: tuple[Callable[[Generator, Pictures], Array], ...] = (
        _as_published,
        _snapshot,
        _cut_out,
        _spotlit,
        _lights,
        _colored_light,
        _plain_field,
    )
    makers += (_printed,)
    maker = makers[rng.choice(len(makers), p=(0.52, 0.23, 0.09, 0.035, 0.045, 0.04, 0.03, 0.01))]
    return maker(rng, pictures).clip(0, 1)


def _as_published(rng: Generator, pictures: Pictures) -> Array:
    return bent(pictures.any(rng), rng.normal(0, 0.1), np.exp(rng.normal(0.02, 0.08)))


def _snapshot(rng: Generator, pictures: Pictures) -> Array:
    """What a fault is mended to must count as good, or a second pass would go on."""
    x = outdoors(rng, pictures.mid_toned(rng), 0.46, 0.3)
    return scaled(x, rng.uniform(0.85, 1.08), rng.uniform(-0.03, 0.05))


def _blob(rng: Generator, radius: float) -> Array:
    """Above 0 inside a random shape near the middle."""
    down, across = rng.normal(0, 0.22, 2).astype(np.float32)
    aspect = float(np.exp(rng.normal(0, 0.35)))
    distance = np.hypot((_DOWN - down) * aspect, (_ACROSS - across) / aspect)
    return np.asarray(radius * (0.5 + smooth(rng, int(rng.integers(3, 9)))) - distance)


def _cut_out(rng: Generator, pictures: Pictures) -> Array:
    """A subject on a white, a light or a black backdrop."""
    level = rng.choice([1, rng.uniform(0.85, 1), 0, rng.uniform(0, 0.08)], p=(0.35, 0.25, 0.2, 0.2))
    subject = pictures.any(rng) if level > 0.5 else finished(rng, pictures.mid_toned(rng))
    if level > 0.5:
        subject = bent(subject, rng.uniform(0, 0.8))
    backdrop = float(level) * (1 - float(rng.choice([0, 0.1])) * triple(smooth(rng, 2)))
    inside = triple((_blob(rng, rng.uniform(0.25, 0.9)) * rng.uniform(6, 40)).clip(0, 1))
    return np.asarray(backdrop + inside * (subject - backdrop))


def _spotlit(rng: Generator, pictures: Pictures) -> Array:
    """Low key: the subject has its full light, and the rest falls away."""
    x = bent(finished(rng, pictures.mid_toned(rng)), rng.uniform(-0.6, 0), rng.uniform(1, 1.6))
    light = (_blob(rng, rng.uniform(0.4, 1)) * rng.uniform(2, 6)).clip(rng.uniform(0, 0.12), 1)
    x = x * triple(light)
    x = scaled(x, min(rng.uniform(0.75, 1.1) / (ends(x)[1].max() + 0.01), 2)).clip(0, 1)
    return saturated(x, 0) if rng.random() < 0.25 else x


def _lights(rng: Generator, pictures: Pictures) -> Array:
    """Fireworks, lightning, flames, stars and a moon, against a night with little in it."""
    sky = triple(smooth(rng, 3)) * (rng.random(3) * 0.35 * rng.random() ** 1.5).astype(np.float32)
    x = np.zeros((SIDE, SIDE, 3), np.float32)
    for _ in range(rng.integers(1, 5)):
        centre, color = rng.integers(10, SIDE - 10, 2), rng.uniform(0.3, 1.3, 3)
        color = (color / color.max() * rng.uniform(0.8, 1.5)).tolist()
        kind = rng.random()
        if kind < 0.35:
            for end in centre + rng.normal(0, rng.uniform(4, 16), (rng.integers(8, 40), 2)):
                cv2.line(
                    x, ((centre + end) // 2).astype(int).tolist(), end.astype(int).tolist(), color
                )
        elif kind < 0.55:
            path = centre + np.cumsum(rng.normal((0, 4), 3, (14, 2)), axis=0) - (0, 30)
            cv2.polylines(x, [path.astype(np.int32)], False, color)
        elif kind < 0.8:
            cv2.circle(x, centre.tolist(), int(rng.integers(2, 16)), color, -1)
        else:
            x[rng.random((SIDE, SIDE)) < rng.uniform(0.003, 0.04)] = color
    x *= triple(0.5 + 0.7 * smooth(rng, 24))
    glow = cv2.blur(cv2.blur(x, (15, 15)), (15, 15)) * rng.uniform(0, 2.5)
    ground = pictures.any(rng) ** 2 * triple((rng.uniform(0, 1.4) < _DOWN) * np.float32(0.15))
    return np.asarray(sky + x + glow + ground)


def _colored_light(rng: Generator, pictures: Pictures) -> Array:
    """A stage, a fire or a sunset: strong colour with true blacks, and highlights that burn out."""
    x = bent(finished(rng, pictures.mid_toned(rng)), rng.uniform(-1.3, 0), rng.uniform(1, 1.6))
    hues = np.array([(1, 0.1, 1), (1, 0.1, 0.6), (1, 0.3, 0.05), (0.05, 0.1, 1), (0.05, 0.45, 1)])
    hues = np.vstack([hues, (0.35, 0.65, 1), (0.55, 0.8, 1)])
    color = (hues[rng.integers(len(hues))] + rng.normal(0, 0.06, 3)).clip(0, 1)
    burnt = triple((x @ LUMA) ** 4) * rng.uniform(0.2, 1)
    return np.asarray(scaled(saturated(x, 0.5), color * rng.uniform(1, 1.3)) + burnt)


def _plain_field(rng: Generator, pictures: Pictures) -> Array:
    """A small subject in a wide sky, sea, sand or snow."""
    colors = np.array([(0.8, 0.55, 0.3), (0.85, 0.7, 0.55), (0.8, 0.78, 0.76), (0.5, 0.62, 0.7)])
    color = colors[rng.integers(len(colors))] * rng.uniform(0.75, 1.15) + rng.normal(0, 0.03, 3)
    field = scaled(
        triple(smooth(rng, int(rng.integers(2, 6)))), rng.uniform(0.03, 0.2), color - 0.05
    )
    inside = triple((_blob(rng, rng.uniform(0.12, 0.5)) * 30).clip(0, 1))
    return np.asarray(field + inside * (finished(rng, pictures.mid_toned(rng)) - field))


def _printed(rng: Generator, pictures: Pictures) -> Array:
    paper = rng.uniform(0.92, 1)
    return scaled(page(rng), rng.uniform(0, 0.15) - paper, paper)
