"""Read and edit EXIF, XMP and IPTC blocks, independently of the file format."""

# The values of --metadata. Each drops more than the one before.
POLICIES = ("all", "no-location", "credit", "none")


def stricter(*policies: str) -> str:
    return max(policies, key=POLICIES.index)
