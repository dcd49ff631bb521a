"""EXIF, XMP and IPTC: blocks of bytes, whatever file they came from."""

# The values of --metadata. Each drops more than the one before.
POLICIES = ("all", "no-location", "credit", "none")


def stricter(*policies: str) -> str:
    return max(policies, key=POLICIES.index)
