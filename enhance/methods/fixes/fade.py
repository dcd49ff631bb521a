"""To be written."""

from enhance.methods.core.transform import Transform
from enhance.methods.fixes.small import Small


def fit(small: Small) -> Transform | None:
    return None
