"""EXIF, XMP and IPTC: blocks of bytes, whatever file they came from."""

LEVELS = ("all", "no-location", "credit", "none")  # of --metadata; each drops more than the last


def stricter(*levels: str) -> str:
    return max(levels, key=LEVELS.index)
