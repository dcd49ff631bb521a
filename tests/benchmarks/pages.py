"""How well `page` and the usual recipe clean pages: `make quality ONLY=pages`."""

import collections
import os
import shutil
import subprocess
import sys
from functools import partial

import cv2
import numpy as np

import enhance
from tests.benchmarks.tables import show
from tests.methods.page import rendered

WINDOWS = (7, 15, 31)
SEEDS = range(100, 112)  # of the rendered pages; tuning used seeds under 40


def shrunk(image, side):
    scale = side / max(image.shape[:2])
    return cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def recipe(image, window):
    """A grey closing on a 400-pixel copy, a median and a division."""
    ground = cv2.morphologyEx(shrunk(image, 400), cv2.MORPH_CLOSE, np.ones((window,) * 2, np.uint8))
    ground = cv2.resize(cv2.medianBlur(ground, window), image.shape[1::-1])
    return cv2.divide(image, np.maximum(ground, 1), scale=255)


def fitted_psnr(result, reference):
    """At 512 pixels, after fitting a line to each channel, as a reference is not white."""
    ours, theirs = (shrunk(each, 512).reshape(-1, 3).astype(float) for each in (result, reference))
    ours, theirs = ours - ours.mean(axis=0), theirs - theirs.mean(axis=0)
    slopes = (ours * theirs).sum(axis=0) / np.maximum((ours**2).sum(axis=0), 1e-9)
    return float(10 * np.log10(255**2 / np.mean((ours * slopes - theirs) ** 2)))


def f_measure(result, reference):
    """Of the ink that Otsu's threshold finds, in percent."""
    grey = cv2.cvtColor(result, cv2.COLOR_BGR2GRAY)
    found, ink = cv2.threshold(grey, 0, 1, cv2.THRESH_OTSU)[1] == 0, reference[..., 0] < 128
    return float(200 * (found & ink).sum() / (found.sum() + ink.sum()))


def words_read(image, words):
    """How many of a page's words Tesseract finds."""
    data = cv2.imencode(".pgm", cv2.cvtColor(image, cv2.COLOR_BGR2GRAY))[1].tobytes()
    env = os.environ | {"OMP_THREAD_LIMIT": "1"}  # Its threads spin for minutes on a busy machine.
    text = subprocess.check_output(
        ["tesseract", "-", "-"], input=data, stderr=subprocess.DEVNULL, env=env
    ).decode()
    return (collections.Counter(text.split()) & collections.Counter(words)).total()


def dark_share(result, truth):
    """The percentage of the print's pixels that are darker than half of white."""
    return float(100 * (cv2.cvtColor(result, cv2.COLOR_BGR2GRAY)[truth[..., 0] < 100] < 128).mean())


def pairs(folder):
    inputs, references = (sorted(folder.glob(f"{name}/[!.]*")) for name in ("input", "reference"))
    return [
        tuple(cv2.imread(str(p)) for p in pair) for pair in zip(inputs, references, strict=True)
    ]


def contestants():
    recipes = {f"Recipe, {window}": partial(recipe, window=window) for window in WINDOWS}
    ours = {"`page`": enhance.page, "Bilevel": partial(enhance.page, tones="bilevel")}
    return {"Untouched": np.copy, **recipes, **ours}


def mean(measure, method, each):
    return float(np.mean([measure(method(image), reference) for image, reference in each]))


def pages(data):
    hard, soft = ([rendered.shot(seed, blur, True) for seed in SEEDS] for blur in (2, 40))
    plain = [rendered.shot(seed, 2, False) for seed in SEEDS]
    faded = [rendered.faded(seed, 0.08 + 0.02 * (seed % 12)) for seed in SEEDS]
    backs = [rendered.faded(seed, 0.08 + 0.01 * (seed % 12), 2, True) for seed in SEEDS]
    dibco = pairs(data.parent / "pages/dibco")
    sets = {
        "Jung, dB": (fitted_psnr, pairs(data.parent / "pages/jung")),
        "DIBCO, F-measure": (f_measure, dibco),
        "The half that bilevel was not set on": (f_measure, dibco[1::2]),
        "Hard shadows on text, dB": (fitted_psnr, [each[:2] for each in plain]),
        "Hard, with figures, dB": (fitted_psnr, [each[:2] for each in hard]),
        "Soft, with figures, dB": (fitted_psnr, [each[:2] for each in soft]),
        "Faint print that is dark, %": (dark_share, [each[:2] for each in faded]),
        "Show-through that is dark, %": (dark_share, [each[:2] for each in backs]),
    }
    rows = [
        [title, str(len(each)), *(f"{mean(measure, f, each):.1f}" for f in contestants().values())]
        for title, (measure, each) in sets.items()
        if each
    ]
    if shutil.which("tesseract"):
        for name, some in ("Words", hard), ("Faint words", faded[::3]):
            counts = (
                sum(words_read(f(s.image), s.words) for s in some) for f in contestants().values()
            )
            title = f"{name} that Tesseract reads, of {sum(len(each.words) for each in some)}"
            rows.append([title, str(len(some)), *map(str, counts)])
    else:
        print("skipped Tesseract: not installed", file=sys.stderr)
    show(["Pages", "Count", *contestants()], rows)
