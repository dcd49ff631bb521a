"""What people use today. As a script: `peers.py NAME SOURCE OUT THREADS`.

Each script imports only what it needs, and writes JPEG at quality 90 with 4:2:0 chroma.
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor


def imagemagick(program):
    """The start of a command line for `convert` or `mogrify`, or None if it is not installed."""
    import shutil

    if shutil.which("magick"):
        return ["magick"] if program == "convert" else ["magick", program]
    path = shutil.which(f"{program}-im6") or shutil.which(program)
    return path and [path]


def on_luma(equalize, image):
    import cv2

    planes = cv2.cvtColor(image, cv2.COLOR_BGR2YCrCb)
    cv2.insertChannel(equalize(cv2.extractChannel(planes, 0)), planes, 0)
    return cv2.cvtColor(planes, cv2.COLOR_YCrCb2BGR, planes)


def clahe(image):
    import cv2

    return on_luma(cv2.createCLAHE(2, (8, 8)).apply, image)


def by_opencv(change):
    import cv2

    cv2.setNumThreads(1)
    return lambda a, b: cv2.imwrite(b, change(cv2.imread(a)), [cv2.IMWRITE_JPEG_QUALITY, 90])


def by_pillow():
    from PIL import Image, ImageOps

    def run(source, output):
        image = Image.open(source)
        if image.mode == "I;16":  # `autocontrast` takes only 8 bits.
            low, high = image.getextrema()
            result = image.point(lambda x: (x - low) * (65535 / (high - low)))
        else:
            result = ImageOps.autocontrast(image, cutoff=1)
        options = {"JPEG": {"quality": 90}, "TIFF": {"tiffinfo": {317: 2}}}  # 317: the predictor
        result.save(output, **options.get(image.format, {}))

    return run


def by_vips():
    os.environ["VIPS_CONCURRENCY"] = "1"
    import pyvips

    def run(source, output):
        image = pyvips.Image.new_from_file(source, memory=True).hist_equal()
        image.jpegsave(output, Q=90, subsample_mode="on")

    return run


SCRIPTS = {
    "floor": lambda: by_opencv(lambda image: image),
    "clahe": lambda: by_opencv(clahe),
    "pillow": by_pillow,
    "vips": by_vips,
}

if __name__ == "__main__":
    script, source, out, threads = sys.argv[1:]
    work, names = SCRIPTS[script](), sorted(os.listdir(source))
    with ThreadPoolExecutor(int(threads)) as pool:
        list(pool.map(lambda name: work(f"{source}/{name}", f"{out}/{name}"), names))
