"""What people use today. As a script: `peers.py NAME SOURCE OUT THREADS`.

Each script imports only what it needs, keeps its heap as the command does, and writes JPEG at
quality 90 with the source's chroma subsampling.
"""

import gc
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


def bilateral(image):
    import cv2

    return cv2.bilateralFilter(image, 9, 30, 3)


def non_local_means(image):
    import cv2

    return cv2.fastNlMeansDenoisingColored(image, None, 5, 7)


def sampling(path):
    """A JPEG's luma sampling factors, as one byte."""
    with open(path, "rb") as file:
        file.seek(2)
        while (head := file.read(4))[1] not in (0xC0, 0xC1, 0xC2):
            file.seek(int.from_bytes(head[2:], "big") - 2, 1)
        return file.read(8)[7]


def by_opencv(change):
    import cv2

    cv2.setNumThreads(1)
    options = [cv2.IMWRITE_JPEG_QUALITY, 90, cv2.IMWRITE_JPEG_SAMPLING_FACTOR]
    flags = cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION
    return lambda a, b: cv2.imwrite(
        b, change(cv2.imread(a, flags)), [*options, sampling(a) << 16 | 0x1111]
    )


def by_pillow():
    from PIL import Image, ImageOps

    def run(source, output):
        image = Image.open(source)
        if image.mode == "I;16":  # `autocontrast` takes only 8 bits.
            low, high = image.getextrema()
            result = image.point(lambda x: (x - low) * (65535 / (high - low)))
        else:
            result = ImageOps.autocontrast(image, cutoff=1)
        options = {"tiffinfo": {317: 2}} if image.format == "TIFF" else {}  # 317: the predictor
        if image.format in ("JPEG", "MPO"):
            options = {"quality": 90, "subsampling": {0x11: 0, 0x21: 1}.get(sampling(source), 2)}
        result.save(output, **options)

    return run


def by_vips():
    os.environ["VIPS_CONCURRENCY"] = "1"
    import pyvips

    def run(source, output):
        image = pyvips.Image.new_from_file(source, memory=True).hist_equal()
        image.jpegsave(output, Q=90, subsample_mode="on")

    return run


def thumbnails(sizes, formats):
    """It enhances nothing. The largest size is decoded once, and the others are made from it."""
    os.environ["VIPS_CONCURRENCY"] = "1"
    import pyvips

    def run(source, output):
        image = pyvips.Image.thumbnail(source, sizes[0], size="down")
        image = image.copy_memory() if len(sizes) > 1 else image
        for size in sizes:
            small = image if size == sizes[0] else image.thumbnail_image(size).copy_memory()
            for format, options in formats.items():
                small.write_to_file(f"{output}-{size}.{format}", **options)

    return run


JPEG = {"jpg": {"Q": 90, "subsample_mode": "on"}}  # libvips has no 4:2:2.
SCRIPTS = {
    "thumbnail": lambda: thumbnails([1600], JPEG),
    "site": lambda: thumbnails([1920, 960, 480], JPEG | {"webp": {"Q": 85}}),
    "floor": lambda: by_opencv(lambda image: image),
    "clahe": lambda: by_opencv(clahe),
    "bilateral": lambda: by_opencv(bilateral),
    "non-local means": lambda: by_opencv(non_local_means),
    "pillow": by_pillow,
    "vips": by_vips,
}

if __name__ == "__main__":
    script, source, out, threads = sys.argv[1:]
    from enhance.batch.system import runtime

    runtime._keep_freed_memory()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.disable()
    work, names = SCRIPTS[script](), sorted(os.listdir(source))
    gc.freeze()
    gc.enable()
    with ThreadPoolExecutor(int(threads)) as pool:
        list(pool.map(lambda name: work(f"{source}/{name}", f"{out}/{name}"), names))
