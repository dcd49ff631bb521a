"""What a picture's numbers mean, and which belong together. It may import `metadata`."""

from enhance.formats.picture import Span
from enhance.formats.samples.working import Working

__all__ = ["Span", "Working"]
