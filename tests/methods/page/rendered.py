"""Pages whose truth is known, and shadows to cast on them."""

from typing import NamedTuple

import cv2
import numpy as np

from tests.pictures import sample

HEIGHT, WIDTH = 1200, 900
FONT = cv2.FontFace("sans")
REGULAR = 400  # Without a weight, OpenCV goes on with the last one that it was given.
WORDS = "the light on paper falls evenly while a shadow keeps its print and every figure stays"
# Where each thing is on a page with figures.
PLACES = {
    "photograph": np.s_[150:370, 500:830],
    "highlighter": np.s_[444:476, 60:420],
    "grey cell": np.s_[594:686, 60:400],
    "blue cell": np.s_[594:686, 480:830],
    "bar": np.s_[800:850, 520:800],
    "photograph at the edge": np.s_[1000:1200, 0:300],
    "stamp": np.s_[1020:1160, 650:790],
    "heading": np.s_[20:120, 60:560],
}
PENCIL = np.s_[905:945, 60:840]


class Shot(NamedTuple):
    image: np.ndarray
    truth: np.ndarray
    words: list[str]


def page(seed=0, figures=True):
    """A white page, and the words of its body."""
    random, words = np.random.default_rng(seed), []
    image = np.full((HEIGHT, WIDTH, 3), 255, np.uint8)
    taken = np.zeros((HEIGHT, WIDTH), bool)
    if figures:
        image[PLACES["highlighter"]] = 110, 245, 255
        image[PLACES["grey cell"]] = 205
        image[PLACES["blue cell"]] = 245, 215, 180
        image[PLACES["bar"]] = 60, 50, 170
        image[PLACES["photograph"]] = sample("chelsea.png", (330, 220))
        image[PLACES["photograph at the edge"]] = sample("coffee.png", (300, 200))
        cv2.circle(image, (720, 1090), 62, (170, 70, 110), 7, cv2.LINE_AA)
        cv2.putText(image, "PAID", (675, 1104), (170, 70, 110), FONT, 38, 700)
        cv2.putText(image, "Report", (60, 105), (25, 25, 25), FONT, 110, 900)
        wave = np.c_[np.arange(70, 830), 925 + 12 * np.sin(np.arange(760) / 9)]
        cv2.polylines(image, [wave.astype(np.int32)], False, (210, 210, 210), 2, cv2.LINE_AA)
        for name in ("photograph", "bar", "photograph at the edge", "stamp"):
            taken[PLACES[name]] = True
        taken[PENCIL] = True
    for base in range(168, HEIGHT - 60, 30):
        left = 70
        while left < WIDTH - 150:
            word = str(random.choice(WORDS.split()))
            right = left + cv2.getTextSize((0, 0), word, (0, 0), FONT, 21, REGULAR)[2]
            if not taken[base - 26 : base + 14, left - 12 : right + 12].any():
                cv2.putText(image, word, (left, base), (30, 30, 30), FONT, 21, REGULAR)
                words.append(word)
            left = right + 10
    return image, words


def shadow(seed, blur):
    """The share of the light that a hand holds off each place. Every third one floats mid-page."""
    random, mask = np.random.default_rng(seed), np.zeros((HEIGHT, WIDTH), np.float32)
    palm = random.uniform(0.3, 0.7, 2) * (WIDTH, HEIGHT)
    way = random.uniform(0, 2 * np.pi)

    def limb(angle, length, width):
        end = palm + length * np.array([np.cos(angle), np.sin(angle)])
        cv2.line(mask, palm.astype(int), end.astype(int), 1, width)

    limb(way, 2000 if seed % 3 else 60, int(random.uniform(220, 340)))
    for turn in (-0.6, 0, 0.5):
        limb(way + np.pi + turn, random.uniform(220, 300), 60)
    return cv2.GaussianBlur(mask, (0, 0), blur)


def lit(truth, mask, seed=0):
    """Photograph a page under a warm lamp that falls off to one side, with a tinted shadow."""
    random = np.random.default_rng(seed)
    left = random.uniform(0.35, 0.6) * random.uniform(0.88, 1.12, 3)
    lamp = np.linspace(0.88, 0.72, truth.shape[1])[:, None] * (0.88, 0.96, 1)
    seen = truth * (lamp * (1 - mask[..., None] * (1 - left))).astype(np.float32)
    noise = 2 * random.standard_normal(truth.shape, np.float32)
    return np.rint(seen + noise).clip(0, 255).astype(np.uint8)


def shot(seed=0, blur=2, figures=True):
    truth, words = page(seed, figures)
    return Shot(lit(truth, shadow(seed, blur), seed), truth, words)


def faded(seed=0, depth=0.12, blur=0.6, is_back=False):
    """A page whose print is only `depth` darker than its paper. From the back it is mirrored."""
    truth, words = page(seed, False)
    truth = truth[:, ::-1] if is_back else truth
    ink = cv2.GaussianBlur((255 - truth) / np.float32(225), (0, 0), blur)
    ink = ink / ink.max() if is_back else ink
    return Shot(lit(255 * (1 - depth * ink), shadow(seed, 60) / 2, seed), truth, words)
