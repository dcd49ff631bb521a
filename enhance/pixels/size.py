"""Requested output sizes. This module avoids importing NumPy, which is slow to load."""

import re
from collections.abc import Sequence
from typing import NamedTuple

# Shrinking in the decoder is blurry, so the decoded picture stays this much larger than the result.
_MIN_FINAL_RATIO = 1.2
_MIN_DECODED_SIDE = 512  # `auto` and the previews need this many pixels on the longer side.


class Size(NamedTuple):
    """The box that a picture, as it is shown, must fit in. A side of 0 has no limit."""

    width: int
    height: int

    @classmethod
    def parse(cls, text: str) -> "Size":
        """
        >>> Size.parse("1600"), Size.parse("960x"), Size.parse("16 × 9px")
        (Size(width=1600, height=1600), Size(width=960, height=0), Size(width=16, height=9))
        """
        side = r"\s*([1-9]\d{0,8})?\s*(?:px)?\s*"
        match = re.fullmatch(rf"{side}(?:([x×]){side})?", text.lower())
        if not match or not (match[1] or match[3]):
            raise ValueError(f"{text!r} is not a size such as 1600, 1600x900, 960x or x540")
        return cls(int(match[1] or 0), int((match[3] if match[2] else match[1]) or 0))

    @property
    def label(self) -> str:
        return "x".join(str(side) for side in dict.fromkeys(self) if side)

    def of(self, width: int, height: int) -> tuple[int, int]:
        """Return a picture's size once shrunk to fit this box, with its aspect ratio kept."""
        return _scaled(width, height, min(self._scale(width, height), 1))

    def fit_or_enlarge(self, width: int, height: int) -> tuple[int, int]:
        """Return a picture's size once shrunk or enlarged to fit this box."""
        return _scaled(width, height, self._scale(width, height))

    def _scale(self, width: int, height: int) -> float:
        return min((self.width or width) / width, (self.height or height) / height)


class Cover(Size):
    """A box that the resized picture must cover completely; the excess is cropped later."""

    def _scale(self, width: int, height: int) -> float:
        return max(self.width / width, self.height / height)


class Fill(NamedTuple):
    """How --fill crops or pads a picture to exactly the size of its box."""

    mode: str  # crop, center or pad
    background: tuple[int, ...] | None = None  # red, green, blue and alpha, in 8 bits

    def size_before_fill(self, box: Size) -> Size:
        """Return the box that a picture is resized to before it is cropped or padded."""
        return box if self.mode == "pad" else Cover(*box)


def _scaled(width: int, height: int, scale: float) -> tuple[int, int]:
    return max(int(width * scale + 0.5), 1), max(int(height * scale + 0.5), 1)


def reduction_for(sizes: Sequence[Size], height: int, width: int) -> int:
    """By how much a decoder may shrink a picture that is then resized to each of `sizes`.

    The picture may yet be turned upright, so each size is tried both ways round.

    >>> reduction_for([Size(1600, 1600)], 3000, 4000), reduction_for([Size(480, 0)], 3000, 4000)
    (2, 4)
    >>> reduction_for([Size(64, 64)], 3000, 4000), reduction_for([Size(64, 64)], 4000, 6000)
    (4, 8)
    """
    turns = (width, height), (height, width)
    longest = max(max(size.of(*each)) for size in sizes for each in turns)
    spare = max(width, height) / max(_MIN_FINAL_RATIO * longest, _MIN_DECODED_SIDE)
    return next((each for each in (8, 4, 2) if each <= spare), 1)
