"""Enhance the scans in a PDF, and write pictures as PDFs. Needs the `pdf` extra (pikepdf)."""

from enhance import catalog
from enhance.picture import FormatError

try:
    import pikepdf  # noqa: F401
except ImportError:
    raise FormatError(catalog.NEEDS_PDF_EXTRA) from None
