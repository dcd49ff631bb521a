"""How often a square crop keeps a face: `python -m tests.benchmarks.subject DATA`.

Each portrait is laid off centre on a wide and on a tall photograph. The crop's numbers were chosen
on none of these pictures. It needs pyvips.
"""

import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np

import enhance
from tests.benchmarks.tables import show

SIDE, BOX = 360, 180  # pixels: a background's shorter side, and the crop's
FACE = 0.2, 0.8  # the part of a portrait, across and down, that counts as its face
KEPT = 0.9  # the share of the face that must be in the crop


def placed(portrait, background, is_tall, rng):
    """The picture, and where its face starts and ends along the longer side."""
    length = round(SIDE * rng.choice([1.5, 16 / 9, 2]))
    size = (SIDE, length) if is_tall else (length, SIDE)
    scale = max(size[0] / background.shape[1], size[1] / background.shape[0]) + 0.01
    picture = cv2.resize(background, None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC)
    picture = picture[: size[1], : size[0]].astype(np.float32)
    side = round(SIDE * rng.uniform(0.3, 0.65))
    along = round(rng.uniform(0, 0.3) * (length - side))
    along = length - side - along if rng.random() < 0.5 else along
    across = rng.integers(SIDE - side)
    top, left = (along, across) if is_tall else (across, along)
    # The portrait fades out in a circle, as a square's hard edges would give its place away.
    radius = np.hypot(*np.meshgrid(*[np.linspace(-1, 1, side)] * 2))
    opacity = np.clip((1 - radius) / 0.2, 0, 1)[..., None]
    part = picture[top : top + side, left : left + side]
    part += opacity * (cv2.resize(portrait, (side, side), interpolation=cv2.INTER_AREA) - part)
    return picture.astype(np.uint8), [along + side * share for share in FACE]


def keeps(start, face):
    return min(face[1], start + SIDE) - max(face[0], start) >= KEPT * (face[1] - face[0])


def start_of(crop, picture):
    """Where a crop was taken along the longer side, found from its pixels."""
    small = cv2.resize(picture, None, fx=BOX / SIDE, fy=BOX / SIDE, interpolation=cv2.INTER_AREA)
    small = cv2.copyMakeBorder(small, 0, 1, 0, 1, cv2.BORDER_REPLICATE)
    return max(cv2.minMaxLoc(cv2.matchTemplate(small, crop, cv2.TM_SQDIFF))[2]) * SIDE / BOX


def main(data, here):
    import pyvips

    rng, cases = np.random.default_rng(0), []
    backgrounds = sorted([*(data / "everyday").glob("*.*"), *(data / "photos/good").glob("*/*.*")])
    backgrounds = iter(rng.permutation(backgrounds))
    for folder in "in", "attention":
        (here / folder).mkdir()
    for path in sorted((data / "portraits").glob("*/*.*")):
        for shape in "wide", "tall":
            pair = (cv2.imread(str(each)) for each in (path, next(backgrounds)))
            picture, face = placed(*pair, shape == "tall", rng)
            name = f"{len(cases)}.png"
            cv2.imwrite(str(here / "in" / name), picture)
            theirs = pyvips.Image.thumbnail(str(here / "in" / name), BOX, crop="attention")
            theirs.write_to_file(str(here / "attention" / name))
            cases.append((name, face, ("all", shape, path.parent.name)))
    for fill in "crop", "center":
        enhance.run(here / "in", output=here / fill, strength=0, resize=BOX, fill=fill)
    tallies = {}
    for name, face, groups in cases:
        picture, *crops = (
            cv2.imread(str(here / each / name)) for each in ("in", "crop", "attention", "center")
        )
        kept = [keeps(start_of(crop, picture), face) for crop in crops]
        for group in groups:
            tallies.setdefault(group, []).append(kept)
    rows = [[k, str(len(v)), *(f"{x:.0%}" for x in np.mean(v, 0))] for k, v in tallies.items()]
    show(["Faces kept", "Pictures", "`crop`", "libvips `attention`", "`center`"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))
