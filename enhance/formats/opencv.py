"""OpenCV as a codec. It is given bytes, since it fails on non-ASCII file names on Windows."""

import contextlib
import os
from collections.abc import Sequence

import cv2
import numpy as np

from enhance.picture import Metadata, Pixels

_SENTINEL = np.frombuffer(bytes.fromhex("00ff5ac3019e7f20e811b64dfe02a937"), np.uint8)


def decode(data: bytes, flags: int = cv2.IMREAD_UNCHANGED) -> Pixels:
    """The pixels as stored: with their depth and alpha, and with no orientation applied."""
    pixels = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    if pixels is None:
        raise ValueError("its pixel data is cut short or invalid")
    return pixels


def decode_into(data: bytes, shape: tuple[int, ...]) -> Pixels:
    """Like `decode`, for 8 bits in a known shape, but without the copy that `imdecode` makes.

    Only `imread` can fill an existing array. It needs a path, so it is given an in-memory file.
    """
    if hasattr(os, "memfd_create"):
        with (
            contextlib.suppress(OSError, cv2.error),
            open(os.memfd_create("picture"), "wb") as file,
        ):
            file.write(data)
            file.flush()
            pixels = np.empty(shape, np.uint8)
            end = pixels.reshape(-1)[-len(_SENTINEL) :]
            end[:] = _SENTINEL  # `imread` fails silently, so check that it overwrites these bytes.
            filled = cv2.imread(f"/proc/self/fd/{file.fileno()}", pixels, cv2.IMREAD_UNCHANGED)
            if filled is pixels and (end != _SENTINEL).any():
                return pixels
    return decode(data)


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
