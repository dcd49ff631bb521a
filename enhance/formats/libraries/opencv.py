"""OpenCV as a codec. It sees only bytes, so no file name can trouble it."""

from collections.abc import Sequence

import cv2
import numpy as np

from enhance.formats.picture import Metadata, Pixels


def decode(data: bytes) -> Pixels:
    """The pixels as stored: their depth, their alpha, and not turned."""
    pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("its pixel data is cut short or invalid")
    return pixels


def encode(
    extension: str, pixels: Pixels, options: Sequence[int] = (), metadata: Metadata | None = None
) -> memoryview:
    if metadata is None:
        done, data = cv2.imencode(extension, pixels, options)
    else:
        blocks = {
            cv2.IMAGE_METADATA_EXIF: metadata.exif,
            cv2.IMAGE_METADATA_XMP: metadata.xmp,
            cv2.IMAGE_METADATA_ICCP: metadata.icc,
        }
        kinds = [kind for kind, block in blocks.items() if block]
        arrays = [np.frombuffer(blocks[kind], np.uint8) for kind in kinds]
        done, data = cv2.imencodeWithMetadata(extension, pixels, kinds, arrays, options)
    if not done:
        raise ValueError("the encoder refused it")
    return data.ravel().data
