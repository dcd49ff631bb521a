"""Content credentials sign the whole file, and may repeat its position."""

from enhance.formats.picture import Picture
from enhance.formats.privacy.location import signs

NAME = "content credentials"
_COMPRESSED = b"brob"


def may_stay(manifest: bytes, is_unchanged: bool, report: Picture) -> bool:
    """Note their loss if not."""
    if not is_unchanged:
        report.lose(NAME, f"dropped its {NAME}, which sign the old metadata")
    elif _COMPRESSED in manifest or signs.is_suspect(manifest):
        signs.lose(report, NAME)
    return NAME not in report.losses
