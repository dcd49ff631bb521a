"""Judge `auto` blind: is a changed picture better or worse to someone who cannot tell which it is?

    python -m tests.benchmarks.blind make PICTURES FOLDER
    python -m tests.benchmarks.blind count FOLDER

`make` draws numbered pairs on sheets in FOLDER/sheets, and keeps the key beside them. A judge
who has seen only the sheets writes FOLDER/answers.txt, with a line such as "12 left" for each pair:
left, right or neither. `count` prints the shares, and draws the results that were judged worse.
"""

import json
import sys
from pathlib import Path

import cv2
import numpy as np

import enhance
from tests.benchmarks.quality import load, percent
from tests.benchmarks.tables import show
from tests.pictures import psnr

VISIBLE = 30  # dB
WIDTH, HEIGHT, GAP, COLUMNS, ROWS = 320, 250, 36, 2, 3
GREY = (118,) * 3


def tile(image):
    scale = min(WIDTH / image.shape[1], HEIGHT / len(image))
    small = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    return cv2.copyMakeBorder(small, 0, HEIGHT - len(small), 2, 2, cv2.BORDER_CONSTANT, value=GREY)


def draw(pairs, folder):
    """`pairs` maps a number to its left and right picture."""
    folder.mkdir(parents=True)
    numbers, size = list(pairs), (ROWS * (HEIGHT + GAP), COLUMNS * (2 * WIDTH + GAP), 3)
    for start in range(0, len(numbers), COLUMNS * ROWS):
        sheet = np.full(size, GREY, np.uint8)
        for index, number in enumerate(numbers[start : start + COLUMNS * ROWS]):
            both = np.hstack([tile(image) for image in pairs[number]])
            top, left = index // COLUMNS * (HEIGHT + GAP), index % COLUMNS * (2 * WIDTH + GAP)
            sheet[top + GAP :, left:][:HEIGHT, : both.shape[1]] = both
            cv2.putText(sheet, str(number), (left + 4, top + GAP - 6), 0, 0.8, (255,) * 3, 2)
        cv2.imwrite(str(folder / f"{numbers[start]:04}.png"), sheet)


def make(paths, folder, method=enhance.auto, seed=0):
    """Half of the results go on each side, since judges favour one."""
    rng = np.random.default_rng(seed)
    pairs = ((path, image, method(image)) for path in paths for image in [load(path)])
    changed = [each for each in pairs if psnr(*each[1:]) < VISIBLE]
    sides = rng.permutation(len(changed)) % 2
    shown, key = {}, {}
    for number, index in enumerate(rng.permutation(len(changed)), 1):
        (path, image, result), is_right = changed[index], sides[index]
        shown[number] = (image, result) if is_right else (result, image)
        key[number] = {"picture": str(path), "result": "right" if is_right else "left"}
    draw(shown, folder / "sheets")
    (folder / "key.json").write_text(json.dumps({"pictures": len(paths), "pairs": key}, indent=1))


def count(folder):
    """The number of pictures, and the numbers of the pairs by what the result was judged to be."""
    key = json.loads((folder / "key.json").read_text())
    answers = dict(
        line.split() for line in (folder / "answers.txt").read_text().splitlines() if line
    )
    if answers.keys() != key["pairs"].keys() or {*answers.values()} - {"left", "right", "neither"}:
        sys.exit(f"{folder / 'answers.txt'}: needs left, right or neither for every pair")
    judged = {"Better": {}, "Worse": {}, "Neither": {}}
    for number, pair in key["pairs"].items():
        names = {"neither": "Neither", pair["result"]: "Better"}
        judged[names.get(answers[number], "Worse")][int(number)] = pair["picture"]
    return key["pictures"], judged


if __name__ == "__main__":
    match sys.argv[1:]:
        case "make", pictures, folder:
            make(sorted(Path(pictures).rglob("*.jpg")), Path(folder))
        case "count", folder:
            total, judged = count(Path(folder))
            shares = [f"{len(each)}, {percent(len(each) / total)}" for each in judged.values()]
            show(["Pictures", *judged], [[str(total), *shares]])
            if not (worse := Path(folder, "worse")).exists():
                images = {number: load(path) for number, path in judged["Worse"].items()}
                draw({number: (x, enhance.auto(x)) for number, x in images.items()}, worse)
        case _:
            sys.exit(__doc__)
