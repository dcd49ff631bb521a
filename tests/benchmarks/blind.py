"""Judge a method blind: is its result better or worse to someone who cannot tell which it is?

    python -m tests.benchmarks.blind make PICTURES FOLDER [METHOD [RIVAL]]
    python -m tests.benchmarks.blind count FOLDER

`make` draws numbered pairs on sheets in FOLDER/sheets, and keeps the key beside them. A pair is a
picture and its result, or the results of two methods. Two controls are mixed in: identical pairs,
and a garish version. A judge who has seen only the sheets writes FOLDER/answers.txt, with a line
such as "12 left" for each pair: left, right or neither. `count` prints the shares, and draws the
results that were judged worse, each to the right of what beat it.

Ask the judge which version the photographer would rather keep, as a careful editor would see it:
natural skin, clean whites, detail at both ends, the mood kept. Punchier is not better in itself.
"""

import json
import shutil
import sys
from pathlib import Path

import cv2
import numpy as np

import enhance
from tests.benchmarks.quality import load, percent
from tests.benchmarks.tables import show

WIDTH, HEIGHT, GAP, COLUMNS, ROWS = 380, 290, 30, 2, 3
GREY = (118,) * 3
CONTROLS = 0.08  # of each kind, for every real pair


def garish(image):
    x = image / 255
    x = 0.5 + 1.35 * (x - 0.5)
    luma = (x @ (0.114, 0.587, 0.299))[..., None]
    return np.rint(255 * (luma + 1.6 * (x - luma)).clip(0, 1)).astype(np.uint8)


def tile(image):
    scale = min(WIDTH / image.shape[1], HEIGHT / len(image))
    way = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
    small = cv2.resize(image, None, fx=scale, fy=scale, interpolation=way)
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


def make(paths, folder, method=enhance.auto, rival=np.copy, seed=0):
    """Half of the results go on each side, since judges favour one. Equal ones are not shown."""
    rng, images = np.random.default_rng(seed), {path: load(path) for path in paths}
    pairs = [("result", path, rival(image), method(image)) for path, image in images.items()]
    pairs = [each for each in pairs if not np.array_equal(*each[2:])]
    count = round(CONTROLS * len(pairs))
    for kind, control in ("identical", np.copy), ("garish", garish):
        chosen = (paths[index] for index in rng.permutation(len(paths))[:count])
        pairs += [(kind, path, images[path], control(images[path])) for path in chosen]
    sides, shown, key = rng.permutation(len(pairs)) % 2, {}, {}
    (folder / "pairs").mkdir(parents=True)
    for number, index in enumerate(rng.permutation(len(pairs)), 1):
        (kind, path, other, result), is_right = pairs[index], sides[index]
        shown[number] = (other, result) if is_right else (result, other)
        key[number] = {"picture": str(path), "kind": kind, "result": ("left", "right")[is_right]}
        cv2.imwrite(str(folder / f"pairs/{number}.png"), np.hstack([other, result]))
    draw(shown, folder / "sheets")
    (folder / "key.json").write_text(json.dumps({"pictures": len(paths), "pairs": key}, indent=1))


def count(folder, kind="result"):
    """The number of pictures, and the numbers of the pairs by what the result was judged to be."""
    key = json.loads((folder / "key.json").read_text())
    answers = dict(
        line.split() for line in (folder / "answers.txt").read_text().splitlines() if line
    )
    if answers.keys() != key["pairs"].keys() or {*answers.values()} - {"left", "right", "neither"}:
        sys.exit(f"{folder / 'answers.txt'}: needs left, right or neither for every pair")
    judged = {"Better": {}, "Worse": {}, "Neither": {}}
    pairs = {number: pair for number, pair in key["pairs"].items() if pair["kind"] == kind}
    for number, pair in pairs.items():
        names = {"neither": "Neither", pair["result"]: "Better"}
        judged[names.get(answers[number], "Worse")][int(number)] = pair["picture"]
    return key["pictures"] if kind == "result" else len(pairs), judged


def report(folder):
    rows = []
    for kind in "result", "identical", "garish":
        total, judged = count(folder, kind)
        shares = [f"{len(each)}, {percent(len(each) / max(total, 1))}" for each in judged.values()]
        rows.append([kind, str(total), *shares])
    show(["Pairs", "Pictures", *judged], rows)
    shutil.rmtree(folder / "worse", ignore_errors=True)
    losers = {n: cv2.imread(str(folder / f"pairs/{n}.png")) for n in count(folder)[1]["Worse"]}
    draw({number: np.hsplit(both, 2) for number, both in losers.items()}, folder / "worse")


if __name__ == "__main__":
    match sys.argv[1:]:
        case "make", pictures, folder, *names:
            methods = (getattr(enhance, name) for name in names)
            make(sorted(Path(pictures).rglob("*.jpg")), Path(folder), *methods)
        case "count", folder:
            report(Path(folder))
        case _:
            sys.exit(__doc__)
