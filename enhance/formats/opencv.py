"""OpenCV as a codec. It never sees a picture's own file name, so none can trouble it."""

import contextlib
import os
from collections.abc import Sequence

import cv2
import numpy as np

from enhance.picture import Metadata, Pixels

_UNWRITTEN = np.frombuffer(bytes.fromhex("00ff5ac3019e7f20e811b64dfe02a937"), np.uint8)


def decode(data: bytes, flags: int = cv2.IMREAD_UNCHANGED) -> Pixels:
    """The pixels as stored: their depth, their alpha, and not turned."""
    pixels = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    if pixels is None:
        raise ValueError("its pixel data is cut short or invalid")
    return pixels


def decode_into(data: bytes, shape: tuple[int, ...]) -> Pixels:
    """The same for 8 bits in a known shape, without the copy that `imdecode` makes as it returns.

    Only `imread` fills a given array, so it is handed a file in memory, where the system has those.
    """
    if hasattr(os, "memfd_create"):
        with (
            contextlib.suppress(OSError, cv2.error),
            open(os.memfd_create("picture"), "wb") as file,
        ):
            file.write(data)
            file.flush()
            pixels = np.empty(shape, np.uint8)
            end = pixels.reshape(-1)[-len(_UNWRITTEN) :]
            end[:] = _UNWRITTEN  # `imread` gives no other sign that it failed.
            filled = cv2.imread(f"/proc/self/fd/{file.fileno()}", pixels, cv2.IMREAD_UNCHANGED)
            if filled is pixels and (end != _UNWRITTEN).any():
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
