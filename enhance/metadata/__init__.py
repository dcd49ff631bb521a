"""EXIF, XMP and IPTC: blocks of bytes, whatever file they came from."""

POLICIES = ("all", "no-location", "credit", "none")  # of --metadata; each drops more than the last


def stricter(*policies: str) -> str:
    return max(policies, key=POLICIES.index)
