"""The quality for a lossy format. Each has a scale of its own, so equal numbers look unlike."""

from enhance.formats.catalog import AVIF, JPEG, JXL, WEBP
from enhance.formats.picture import Picture, Target

# Photographs get about the same SSIMULACRA 2 score from each: see tests/benchmarks/web.py.
PHOTOGRAPH = {JPEG: 77, WEBP: 80, AVIF: 60, JXL: 76}
# Ringing that foliage would hide is plain to see around text.
DRAWING = {JPEG: 88, WEBP: 90, AVIF: 70, JXL: 90}
# A drawing is worth this many times the bytes of a lossy file. If it needs more, it is mostly
# shading or holds photographs.
_LOSSLESS_WORTH = 2


def of(target: Target, is_drawing: bool) -> int:
    return target.quality or (DRAWING if is_drawing else PHOTOGRAPH)[target.format]


def better(crisp: memoryview, lossy: memoryview, picture: Picture, is_drawing: bool) -> memoryview:
    """A drawing's lossless file, unless it is far the heavier or outgrows the source."""
    worth = min(_LOSSLESS_WORTH * lossy.nbytes, len(picture.data)) if is_drawing else 0
    return crisp if crisp.nbytes <= max(worth, lossy.nbytes) else lossy
