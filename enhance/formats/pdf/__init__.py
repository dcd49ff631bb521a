"""The scans in a PDF, and pictures as PDFs, through the `pdf` extra. Nothing is rendered."""

from enhance import catalog
from enhance.picture import FormatError

try:
    import pikepdf  # noqa: F401
except ImportError:
    raise FormatError(catalog.NEEDS_PDF_EXTRA) from None
