"""Draw the README's picture: `python -m tests.benchmarks.picture`."""

import cv2
import numpy as np

from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit
from enhance.methods.settings import Auto
from enhance.review import words
from tests.pictures import ROOT, sample

# What each is, its pixels, and the sensitivity.
COLUMNS = (
    ("a retina; --sensitivity always", sample("microaneurysms.png"), "always"),
    ("darkened for this picture", sample("chelsea.png") // 5, "normal"),
    ("dusk", sample("rocket.jpg"), "normal"),
)
HEIGHT, GAP, CAPTION, LEFT = 240, 12, 48, 96
PAPER, INK, FONT = (28, 24, 22), (240, 236, 234), cv2.FontFace("sans")


def column(title, before, sensitivity):
    transform = fit(Auto(sensitivity), Scene([before]))
    width = min(max(round(HEIGHT * before.shape[1] / len(before)), HEIGHT), 330)
    sheet = np.full((2 * (HEIGHT + GAP) + CAPTION, width + GAP, 3), PAPER, np.uint8)
    for row, image in enumerate((before, transform.apply(before))):
        scale = max(HEIGHT / len(image), width / image.shape[1]) + 0.01
        small = np.atleast_3d(
            cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        )
        sheet[GAP + row * (HEIGHT + GAP) :][:HEIGHT, :width] = small[:HEIGHT, :width]
    cv2.putText(
        sheet, words.describe("auto", transform.report()), (0, len(sheet) - 12), INK, FONT, 14
    )
    cv2.putText(sheet, title, (0, len(sheet) - 32), INK, FONT, 14)
    return sheet


if __name__ == "__main__":
    whole = cv2.copyMakeBorder(
        np.hstack([column(*each) for each in COLUMNS]), 0, 0, LEFT, 0, 0, value=PAPER
    )
    for row, title in enumerate(("original", "auto")):
        cv2.putText(whole, title, (GAP, GAP + HEIGHT // 2 + row * (HEIGHT + GAP)), INK, FONT, 18)
    cv2.imwrite(str(ROOT / "docs/auto.jpg"), whole, [cv2.IMWRITE_JPEG_QUALITY, 90])
