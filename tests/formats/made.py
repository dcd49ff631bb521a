"""Small files that the tests make."""

import io
import re
import struct
import zlib

import numpy as np
import tifffile
from PIL import Image, ImageCms, ImageSequence

from tests.commands import IDENTITY, lines
from tests.pictures import photo, sample

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def saved(image, format, **options):
    stream = io.BytesIO()
    image = Image.fromarray(image) if isinstance(image, np.ndarray) else image
    image.save(stream, format, **options)
    return stream.getvalue()


def tiff(*pages, **options):
    stream = io.BytesIO()
    file_options = {key: options.pop(key) for key in ("bigtiff", "byteorder") if key in options}
    with tifffile.TiffWriter(stream, **file_options) as writer:
        for page in pages:
            writer.write(page, metadata=None, software=False, **options)
    return stream.getvalue()


def scene(channels=1, size=(150, 100)):
    """A photograph in [0, 1], with values between the levels of 8 bits."""
    x = sample("coffee.png", size) + np.random.default_rng(0).uniform(0, 1, (*size[::-1], 3))
    return (x[..., 1] if channels == 1 else x) / 256


def middle(values):
    """The width of the middle 96 %."""
    return np.ptp(np.percentile(values.astype(float), [2, 98]))


def chunk(name, body):
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))


def with_chunks(png, *chunks):
    return png[:33] + b"".join(chunk(*each) for each in chunks) + png[33:]


def with_segments(jpeg, *segments):
    packed = (struct.pack(">BBH", 255, marker, len(body) + 2) + body for marker, body in segments)
    return jpeg[:20] + b"".join(packed) + jpeg[20:]


def animation(format, **options):
    """Three frames, of 50, 120 and 200 ms. They share a corner, and differ in brightness."""
    frames = []
    for gain in (0.5, 1, 1.5):
        pixels = (photo(1) * gain).astype(np.uint8)
        pixels[:16, :16] = 80
        frames.append(Image.fromarray(pixels).convert("RGB"))
    options |= {"save_all": True, "append_images": frames[1:], "duration": [50, 120, 200]}
    return saved(frames[0], format, **options)


def frames(data):
    """Each frame's RGBA and duration, as Pillow sees them."""
    return [
        (np.array(frame.convert("RGBA")), frame.info.get("duration"))
        for frame in ImageSequence.Iterator(Image.open(io.BytesIO(data)))
    ]


def through(folder, data, *options, method=IDENTITY, name="picture", code=0):
    """Run a file through the command. Return the output's bytes and the JSON line."""
    (folder / name).write_bytes(data)
    (line,) = lines(*method, folder / name, "-o", folder / "out", *options, code=code)
    if code:
        assert not list((folder / "out").iterdir())
        return None, line
    with open(line["output"], "rb") as file:
        return file.read(), line


def opened(data):
    return Image.open(io.BytesIO(data))


def unmarked(packet):
    return re.sub(rb' xmlns:enhance="[^"]*" enhance:Enhanced="True"', b"", packet)
