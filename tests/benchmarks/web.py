"""A table of docs/performance.md: `--web`'s files against libvips's, at the same score.

python -m tests.benchmarks.web PHOTOS

Both encode the same pixels, which are our resize, so the table compares encoders alone.
"""

import functools
import io
import sys
import time
from pathlib import Path

import imagecodecs
import numpy as np
import pyvips
from PIL import Image
from ssimulacra2 import compute_ssimulacra2

from enhance.catalog import AVIF, JPEG, JXL, PNG, WEBP
from enhance.formats import codec
from enhance.picture import Source, Target
from enhance.pixels import resize
from enhance.pixels.size import Size
from tests.benchmarks.tables import show

# By the longer side. The encoders were tuned on others; only the qualities were levelled on these.
SETS = {
    480: ["well-exposed/*.png"],
    960: [
        "unpaired/vonikakis/*.jpg",
        "../formats/exif-samples/hdr/*.jpg",
        "../formats/exif-samples/mobile/*.jpg",
        "../formats/exif-samples/tests/22-canon_tags.jpg",
    ],
}
MOZJPEG = dict.fromkeys(
    ("optimize_coding", "interlace", "trellis_quant", "overshoot_deringing", "optimize_scans"), True
)
# The quality to start from, and every saving that libvips offers for what we do ourselves.
LIBVIPS = {
    JPEG: (78, MOZJPEG | {"quant_table": 3, "subsample_mode": "on"}),
    WEBP: (80, {"effort": 6}),
    AVIF: (60, {"subsample_mode": "off", "tune": "iq", "effort": 3}),  # speed 6
}
STEP = 4


def written(picture, format):
    target = Target(format, metadata="none", web=True, is_resized=True)
    return b"".join(codec.write(picture.copy(), target))


@functools.lru_cache(maxsize=8)
def score(reference, data):
    return compute_ssimulacra2(io.BytesIO(reference), io.BytesIO(data))


def libvips_at(wanted, reference, format):
    """Its bytes at a score, between the two qualities on either side; and its seconds a file."""
    quality, options = LIBVIPS[format]
    image, trials = pyvips.Image.new_from_buffer(reference, ""), []
    while 1 <= quality <= 100:
        started = time.process_time()
        data = image.write_to_buffer(format.extensions[0], Q=quality, keep="none", **options)
        seconds = time.process_time() - started
        trials.append((score(reference, data), np.log(len(data))))
        scores, sizes = zip(*sorted(trials[-2:]), strict=True)
        if scores[0] <= wanted <= scores[-1]:
            return np.exp(np.interp(wanted, scores, sizes)), seconds
        quality += STEP if scores[-1] < wanted else -STEP
    raise ValueError(f"libvips does not reach a score of {wanted:.1f}")


def measure(picture, reference, format):
    started = time.process_time()
    data = written(picture, format)
    seconds, size = time.process_time() - started, len(data)
    if format is JXL:  # Pillow cannot read it, and libvips's wheel cannot write it.
        stream = io.BytesIO()
        Image.fromarray(imagecodecs.jpegxl_decode(data)).save(stream, "BMP")
        return score(reference, stream.getvalue()), size, seconds, np.nan, np.nan
    ours = score(reference, data)
    return ours, size, seconds, *libvips_at(ours, reference, format)


def rows(side, paths):
    results = {format: [] for format in (JPEG, WEBP, AVIF, JXL)}
    for path in paths:
        with path.open("rb") as stream:
            picture = resize.resized(codec.read(Source(stream, 500)), Size(side, side))
        picture.frames[0].metadata.icc = b""  # The score knows no profiles.
        reference = written(picture, PNG)
        for format, found in results.items():
            found.append(measure(picture, reference, format))
    for format, found in results.items():
        points, size, seconds, their_size, their_seconds = np.mean(found, axis=0)
        theirs = [f"{their_size / 1000:.1f}", f"{size / their_size:.3f}"]
        theirs = [*theirs, f"{1000 * their_seconds:.0f}"] if their_size > 0 else [""] * 3
        ours = [f"{points:.1f}", f"{size / 1000:.1f}", f"{1000 * seconds:.0f}"]
        yield [f"{len(paths)} at {side}", format.label, *ours, *theirs]


def main(photos):
    heads = ["Photographs", "Format", "Score", "kB", "ms", "libvips kB", "Ratio", "libvips ms"]
    table = []
    for side, patterns in SETS.items():
        table += rows(side, [p for each in patterns for p in sorted(Path(photos).glob(each))])
    show(heads, table)


if __name__ == "__main__":
    main(sys.argv[1])
