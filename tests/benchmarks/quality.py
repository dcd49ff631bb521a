"""Print how near each method and peer comes to references: `make quality [DATA=…] [ONLY=…]`.

docs/quality.md describes DATA's folders. A table whose folders are missing is left out.
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageOps

import enhance
from enhance.pixels.measures import psnr, ssim
from enhance.training.pictures import Label, labels
from tests.benchmarks import faults
from tests.benchmarks.pages import pages
from tests.benchmarks.peers import clahe, imagemagick, on_luma
from tests.benchmarks.tables import show
from tests.commands import METHOD_NAMES

LONGEST_SIDE, MOST_DECIBELS = 640, 50


def load(path):
    image = cv2.imread(str(path))
    if image is None:
        sys.exit(f"{path}: missing, or not a picture")
    scale = LONGEST_SIDE / max(image.shape)
    size = [round(scale * side) for side in image.shape[1::-1]]
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA) if scale < 1 else image


def sets(data):
    """Each set's (input, reference) pairs, by name."""
    found = {}
    folders = sorted(data.glob("paired/*/input")) + sorted(data.parent.glob("faults/*/input"))
    for inputs in [*folders, data / "well-exposed"]:
        paired = inputs.name == "input"
        if each := pairs(inputs, inputs.with_name("reference") if paired else inputs):
            found[inputs.parent.name if paired else inputs.name] = each
    return found


def pairs(inputs, references):
    return [(load(path), load(references / path.name)) for path in sorted(inputs.glob("[!.]*"))]


def good(data):
    return [load(path) for path in sorted(data.glob("good/*/[!.]*"))]


def portraits(data):
    """Ordinary portraits, by group."""
    return {group.name: folder(group) for group in sorted(data.parent.glob("portraits/*/"))}


def folder(path):
    return [load(each) for each in sorted(path.glob("[!.]*"))]


def graded(top, labelled):
    """Labelled pictures in four groups: plain faults, mild ones, fine ones and choices."""
    groups = {"Plain faults": [], "Mild": [], "Fine": [], "Choices": []}
    for label in labelled:
        name = "Choices" if label.is_choice else ("Fine", "Mild", "Plain faults")[label.grade]
        groups[name].append(load(top / label.path))
    return groups


def everyday(data):
    rows = (data.parent / "everyday-labels.tsv").read_text().splitlines()
    return graded(data.parent / "everyday", (Label.parse(*row.split("\t")) for row in rows))


def held_out(data):
    """The snapshots that training leaves out, on which the thresholds are chosen."""
    return graded(data, (x for x in labels() if x.is_held_out and x.path.parts[0] == "snapshots"))


def is_dark_or_light(image):
    return not 0.25 <= cv2.cvtColor(image, cv2.COLOR_BGR2GRAY).mean() / 255 <= 0.75


def harm(method, images):
    """The shares that change visibly, heavily, and visibly among the dark and the light."""
    with ThreadPoolExecutor(4) as pool:
        kept = np.array(list(pool.map(lambda image: psnr(method(image), image), images)))
    unusual = kept[[is_dark_or_light(image) for image in images]]
    return (kept < 30).mean(), (kept < 20).mean(), (unusual < 30).sum() / max(len(unusual), 1)


def decibels(a, b):
    return min(psnr(a, b), MOST_DECIBELS)


def by_imagemagick(operators, image):
    command = [*imagemagick("convert"), "ppm:-", *operators.split(), "ppm:-"]
    data = cv2.imencode(".ppm", image)[1].tobytes()
    result = subprocess.run(command, input=data, capture_output=True, check=True).stdout
    return cv2.imdecode(np.frombuffer(result, np.uint8), cv2.IMREAD_COLOR)


def peers():
    found = {"untouched": lambda image: image}
    for operators in ("-normalize", "-auto-level -auto-gamma"):
        if imagemagick("convert"):
            found[f"ImageMagick `{operators}`"] = partial(by_imagemagick, operators)
        else:
            print(f"skipped ImageMagick `{operators}`: not installed", file=sys.stderr)
    return found | {
        "Pillow `autocontrast`, cutoff 1": lambda image: np.asarray(
            ImageOps.autocontrast(Image.fromarray(image), cutoff=1)
        ),
        "OpenCV CLAHE on luma": clahe,
        "OpenCV `equalizeHist` on luma": partial(on_luma, cv2.equalizeHist),
    }


def scores(method, each):
    """The mean PSNR and the mean SSIM."""

    def score(pair):
        result = method(pair[0])
        return decibels(result, pair[1]), ssim(result, pair[1])

    with ThreadPoolExecutor(4) as pool:
        return np.mean(list(pool.map(score, each)), axis=0)


def contestants():
    found = peers() | {
        f"`{name}`": getattr(enhance, name) for name in METHOD_NAMES if name not in ("auto", "page")
    }
    levels = ("low", "normal", "high", "always")
    return found | {f"`auto`, {each}": partial(enhance.auto, sensitivity=each) for each in levels}


def percent(share):
    return f"{100 * share:.1f} %"


def verdicts(data):
    for title, groups in {"Everyday": everyday(data), "Held out": held_out(data)}.items():
        heads = [f"{name} ({len(each)})" for name, each in groups.items()]
        rows = [
            [name, *(percent(harm(f, each)[0]) for each in groups.values())]
            for name, f in contestants().items()
            if name != "untouched"
        ]
        show([f"{title}: changed visibly", *heads], rows)


def leaving(data):
    images, groups = good(data), portraits(data)
    faces = [image for group in groups.values() for image in group]
    others = {"Portraits": faces} if faces else {}
    if images:
        heads = [f"Good pictures ({len(images)}) that change", "Visibly", "Heavily"]
        heads += [f"Dark or light ({sum(map(is_dark_or_light, images))})"]
        heads += [f"{name} ({len(each)})" for name, each in others.items()]
        rows = [
            [name, *map(percent, [*harm(f, images), *(harm(f, o)[0] for o in others.values())])]
            for name, f in contestants().items()
            if name != "untouched"
        ]
        show(heads, rows)
    if groups:
        counts = [f"{harm(enhance.auto, g)[0] * len(g):.0f} of {len(g)}" for g in groups.values()]
        show(["Portraits", *groups], [["Changed by `auto`", *counts]])


def mending(data, pictures=None):
    pictures = pictures or sets(data)
    found = {name: [scores(f, p) for p in pictures.values()] for name, f in contestants().items()}
    heads = [f"{name} ({len(each)})" for name, each in pictures.items()]
    for index, (title, digits) in enumerate([("PSNR, dB", 1), ("SSIM", 2)] * bool(pictures)):
        rows = [[name, *(f"{s[index]:.{digits}f}" for s in row)] for name, row in found.items()]
        show([title, *heads], rows)


def fixes(data):
    paired, images = sets(data), good(data)
    backlit = folder(data.parent / "faults/backlit")

    def mean(each):
        return lambda method: f"{scores(method, each)[0]:.1f}"

    def opening(method):
        return "; ".join(f"{figure:.2f}" for figure in faults.backlight(method, backlit))

    measures = {
        "shadows": ("Backlight", backlit, opening),
        "haze": ("`reside`", hazy := paired.get("reside"), mean(hazy)),
        "cast": ("`white-balance`", tinted := paired.get("white-balance"), mean(tinted)),
        "fade": ("Good pictures, faded", images, mean(faults.faded(images))),
    }
    rows = []
    for name, (title, pictures, measure) in measures.items():
        if pictures and images:
            fix = partial(enhance.auto, fix=name)
            methods = np.copy, partial(enhance.auto, sensitivity="always"), fix
            figures = [*map(measure, methods), percent(harm(fix, images)[0])]
            rows.append([f"`{name}`", f"{title} ({len(pictures)})", *figures])
    heads = ["`--fix`", "Pictures", "Untouched", "`always`", "The fix", "Good ones that it changes"]
    show(heads, rows)


def final(data):
    """Run only by name, once the weights and thresholds are settled, so that it stays unseen."""
    folders = sorted(data.parent.glob("faults/final/*/input"))
    found = {each.parent.name: pairs(each, each.with_name("reference")) for each in folders}
    if not found:
        sys.exit(f"{data.parent / 'faults/final'}: has no pairs")
    mending(data, found | {"both": [pair for each in found.values() for pair in each]})


PARTS = {part.__name__: part for part in (verdicts, leaving, mending, fixes, pages, final)}

if __name__ == "__main__":
    data, *names = sys.argv[1:]
    if not sets(Path(data)):
        sys.exit(f"{data}: has neither paired/*/input nor well-exposed; give a folder with DATA=")
    if unknown := set(names) - PARTS.keys():
        sys.exit(f"no part called {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    for name in names or [name for name in PARTS if name != "final"]:
        PARTS[name](Path(data))
