"""`page --crop` on photographs with known corners: `python -m tests.benchmarks.desk DATA`."""

import sys
from pathlib import Path

import cv2
import numpy as np

import enhance
from enhance.methods.page import outline
from tests.benchmarks.pages import words_read
from tests.benchmarks.tables import show
from tests.methods.page import rendered


def overlaps(data):
    """By name: the overlap with the true sheet, and the share of that sheet which is lost."""
    found = {}
    for name, *numbers in map(str.split, (data / "desk-corners.tsv").read_text().splitlines()):
        corners = outline.corners(cv2.imread(str(data / "desk" / name)))
        found[name] = overlap(outline.WHOLE if corners is None else corners, np.float32(numbers))
    return found


def overlap(corners, truth):
    ours, true = (np.float32(each).reshape(4, 2) * 1000 for each in (corners, truth))
    shared, area = cv2.intersectConvexConvex(ours, true)[0], cv2.contourArea(true)
    return shared / (cv2.contourArea(ours) + area - shared), 1 - shared / area


def on_a_desk(page, seed, size=(2000, 2000)):
    """A page that lies askew and is seen at a slant, and its corners."""
    rng = np.random.default_rng(seed)
    angle, half = rng.uniform(0.15, 0.4) * rng.choice([-1, 1]), np.array(page.shape[1::-1])
    turn = np.array([(np.cos(angle), np.sin(angle)), (-np.sin(angle), np.cos(angle))])
    corners = 0.5 + (outline.WHOLE - 0.5) * 0.7 * half / half.max() @ turn
    corners += rng.uniform(-0.03, 0.03, (4, 2))
    grain = cv2.resize(rng.normal(0, 6, (200, 10)), size)[..., None]
    desk = (rng.uniform(40, 130, 3) + grain).clip(0, 255).astype(np.uint8)
    matrix = cv2.getPerspectiveTransform(
        np.float32(outline.WHOLE * half), np.float32(corners * size)
    )
    return cv2.warpPerspective(page, matrix, size, desk, borderMode=cv2.BORDER_TRANSPARENT), corners


if __name__ == "__main__":
    scores = overlaps(Path(sys.argv[1]))
    show(
        ["Photograph", "Overlap", "Lost"],
        [[n, *(f"{x:.1%}" for x in s)] for n, s in scores.items()],
    )
    shots = [rendered.shot(seed, blur=30) for seed in range(200, 204)]
    photos = [on_a_desk(shot.image, seed)[0] for seed, shot in enumerate(shots)]
    counts = [
        sum(
            words_read(method(photo), shot.words) for photo, shot in zip(photos, shots, strict=True)
        )
        for method in (np.copy, enhance.page, lambda image: enhance.page(image, crop=True))
    ]
    total = sum(len(shot.words) for shot in shots)
    show(["Words", "Untouched", "`page`", "`page --crop`"], [list(map(str, [total, *counts]))])
