"""Draw the pictures of the README and the docs: `python -m tests.benchmarks.picture`."""

import os
import tempfile
import textwrap
from pathlib import Path

import cv2
import numpy as np

import enhance
from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit
from enhance.methods.settings import Auto, Polish
from enhance.review import words
from tests.benchmarks.pages import recipe
from tests.browser import emulate, start_browser
from tests.commands import call
from tests.methods.page import rendered
from tests.pictures import ROOT, sample, stored, write

CAT, CUP, DUSK = (sample(name) / 255 for name in ("chelsea.png", "coffee.png", "rocket.jpg"))
DEPTH = np.linspace(0.35, 0.65, len(CUP))[:, None, None]
# By file: each column's title, pixels and method.
SHEETS = {
    "polish.jpg": tuple(
        ("enhance polish", sample(name) / 255, Polish())
        for name in ("rocket.jpg", "chelsea.png", "astronaut.jpg")
    ),
    "auto.jpg": (
        ("enhance auto", sample("made-dark.jpg") / 255, Auto()),
        ("enhance auto", sample("made-warm-and-dark.jpg") / 255, Auto()),
        ("enhance auto", sample("made-hazy.jpg") / 255, Auto()),
        ("enhance auto", DUSK, Auto()),
    ),
    "fixes.jpg": (
        (
            "--fix shadows",
            CUP * np.where(np.arange(600) < 380, 0.25, 1)[:, None],
            Auto(fix="shadows"),
        ),
        ("--fix haze", CUP * DEPTH + 0.85 * (1 - DEPTH), Auto(fix="haze")),
        ("--fix cast", CAT * (1.3, 1, 0.7), Auto(fix="cast")),
        ("--fix fade", CAT * (0.4, 0.55, 0.6) + (0.2, 0.33, 0.4), Auto(fix="fade")),
    ),
}
# By a paper's method: a sample that suits it, and the flags to try.
TRIED = {
    "mdr": ("made-hazy.jpg", "", "--color vector"),
    "apl": ("rocket.jpg", "--gamma 0.6", "--gamma 0.6 -k 4"),
    "logaffine": ("made-dark.jpg", "", "--parameters 3"),
    "fuzzy": ("made-backlit.jpg", "", "--windows 10x10"),
    "vhist": ("microaneurysms.png", "", "--max-step 8"),
}
HEIGHT, GAP, CAPTION, LEFT = 240, 12, 48, 96
PAPER, INK, FONT = (28, 24, 22), (240, 236, 234), cv2.FontFace("sans")


def column(title, before, method):
    before = stored(before, "uint8")
    transform = fit(method, Scene([before]))
    width = min(max(round(HEIGHT * before.shape[1] / len(before)), HEIGHT), 330)
    sheet = np.full((2 * (HEIGHT + GAP) + CAPTION, width + GAP, 3), PAPER, np.uint8)
    for row, image in enumerate((before, transform.apply(before))):
        scale = max(HEIGHT / len(image), width / image.shape[1]) + 0.01
        small = np.atleast_3d(
            cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        )
        sheet[GAP + row * (HEIGHT + GAP) :][:HEIGHT, :width] = small[:HEIGHT, :width]
    said = textwrap.shorten(
        words.describe(method.name, transform.report()), width // 7, placeholder=" …"
    )
    cv2.putText(sheet, said, (0, len(sheet) - 12), INK, FONT, 14)
    cv2.putText(sheet, title, (0, len(sheet) - 32), INK, FONT, 14)
    return sheet


def page_sheet():
    """A rendered page in a hand's shadow, beside what the recipe and `page` make of it."""
    before = rendered.shot(seed=2, blur=30).image
    shown = {"original": before, "divided by a closing": recipe(before, 15)}
    columns = []
    for title, image in (shown | {"enhance page": enhance.page(before)}).items():
        small = cv2.resize(image, (390, 520), interpolation=cv2.INTER_AREA)
        framed = cv2.copyMakeBorder(small, GAP, 32, GAP // 2, GAP // 2, 0, value=PAPER)
        cv2.putText(framed, title, (GAP // 2, len(framed) - 11), INK, FONT, 16, rendered.REGULAR)
        columns.append(framed)
    cv2.imwrite(str(ROOT / "docs/page.jpg"), np.hstack(columns), [cv2.IMWRITE_JPEG_QUALITY, 85])


def review_page():
    """A run over some samples, with a choice made."""
    os.mkdir("photos")
    shots = {"cat": CAT * 0.6, "cup": CUP * DEPTH + 0.85 * (1 - DEPTH), "dusk": DUSK}
    for name, x in shots.items():
        write(f"photos/{name}.jpg", stored(x, "uint8"))
    call("auto", "photos", "-o", "enhanced", "--update", "--report", "review.html")
    with start_browser() as browser:
        emulate(browser, 1280, 900)
        browser.get(Path("review.html").absolute().as_uri())
        browser.execute_script("document.querySelector('.choices [value=lighter]').click()")
        browser.save_screenshot(ROOT / "docs/report.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        review_page()
        os.chdir(ROOT)
    page_sheet()
    for name, (picture, *flags) in TRIED.items():
        tried = (f"--try={name} {each}" for each in flags)
        call("compare", f"sample_images/{picture}", "-o", f"docs/{name}.jpg", *tried)
    for name, columns in SHEETS.items():
        whole = np.hstack([column(*each) for each in columns])
        whole = cv2.copyMakeBorder(whole, 0, 0, LEFT, 0, 0, value=PAPER)
        for row, title in enumerate(("original", "result")):
            cv2.putText(
                whole, title, (GAP, GAP + HEIGHT // 2 + row * (HEIGHT + GAP)), INK, FONT, 18
            )
        cv2.imwrite(str(ROOT / "docs" / name), whole, [cv2.IMWRITE_JPEG_QUALITY, 90])
