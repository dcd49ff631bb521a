"""Print how close each method and each peer comes to reference pictures: `make quality DATA=…`.

DATA has `paired/SET/input` and `paired/SET/reference` with matching names; `well-exposed`,
whose pictures are their own references; and `good/SET`, whose pictures should not change.
With `open`, the sources that training leaves out are tried too.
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
from enhance.training.pictures import VALIDATION
from tests.benchmarks.peers import clahe, imagemagick, on_luma
from tests.benchmarks.tables import show
from tests.commands import METHOD_NAMES
from tests.pictures import psnr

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
        references = inputs.with_name("reference") if paired else inputs
        paths = sorted(inputs.glob("[!.]*"))
        if pairs := [(load(path), load(references / path.name)) for path in paths]:
            found[inputs.parent.name if paired else inputs.name] = pairs
    return found


def good(data):
    return [load(path) for path in sorted(data.glob("good/*/[!.]*"))]


def portraits(data):
    """Ordinary portraits, by group."""
    return {group.name: folder(group) for group in sorted(data.parent.glob("portraits/*/"))}


def folder(path):
    return [load(each) for each in sorted(path.glob("[!.]*"))]


def held_out(data):
    """Good pictures from the sources that training leaves out, and the same three stops darker."""
    images = [load(path) for name in VALIDATION for path in sorted(data.glob(f"open/{name}/[!.]*"))]
    return images, [(cv2.convertScaleAbs(image, alpha=2 ** (-3 / 2.2)), image) for image in images]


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


def ssim(a, b):
    """Wang et al. 2004, with its Gaussian window, averaged over B, G and R."""
    a, b = a / 255, b / 255

    def mean(x):
        return cv2.GaussianBlur(x, (11, 11), 1.5)[5:-5, 5:-5]

    product, squares = mean(a) * mean(b), mean(a) ** 2 + mean(b) ** 2
    light = (2 * product + 0.01**2) / (squares + 0.01**2)
    structure = (2 * (mean(a * b) - product) + 0.03**2) / (mean(a * a + b * b) - squares + 0.03**2)
    return float(np.mean(light * structure))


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


def scores(method, pairs):
    """The mean PSNR and the mean SSIM."""

    def score(pair):
        result = method(pair[0])
        return decibels(result, pair[1]), ssim(result, pair[1])

    with ThreadPoolExecutor(4) as pool:
        return np.mean(list(pool.map(score, pairs)), axis=0)


def main(data):
    pictures = sets(Path(data))
    if not pictures:
        sys.exit(f"{data}: has neither paired/*/input nor well-exposed; give a folder with DATA=")
    methods = peers() | {"`logaffine --strict`": partial(enhance.logaffine, strict=True)}
    methods |= {f"`{name}`": getattr(enhance, name) for name in METHOD_NAMES if name != "auto"}
    for level in ("low", "normal", "high", "always"):
        methods[f"`auto`, {level}"] = partial(enhance.auto, sensitivity=level)
    if images := good(Path(data)):
        unusual = f"Dark or light ({sum(map(is_dark_or_light, images))}), visibly"
        rows = [
            [name, *(f"{100 * s:.1f} %" for s in harm(f, images))] for name, f in methods.items()
        ]
        show(
            [f"Good pictures ({len(images)}) that change", "Visibly", "Heavily", unusual], rows[1:]
        )
    images, darkened = held_out(Path(data))
    if images:
        rows = [
            [name, f"{100 * harm(f, images)[0]:.1f} %", f"{scores(f, darkened)[0]:.1f}"]
            for name, f in methods.items()
            if name.startswith(("untouched", "Image", "Pillow", "`auto`"))
        ]
        show([f"Held out ({len(images)})", "Visibly changed", "PSNR when darkened, dB"], rows)
    found = {name: [scores(f, p) for p in pictures.values()] for name, f in methods.items()}
    heads = [f"{name} ({len(pairs)})" for name, pairs in pictures.items()]
    for index, (title, digits) in enumerate([("PSNR, dB", 1), ("SSIM", 2)]):
        rows = [[name, *(f"{s[index]:.{digits}f}" for s in row)] for name, row in found.items()]
        show([title, *heads], rows)


if __name__ == "__main__":
    main(sys.argv[1])
