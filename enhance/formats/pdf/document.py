"""Open a PDF, check it for damage, and save it with a check that nothing was lost."""

import hashlib
import io
import re

import pikepdf

from enhance.formats.pdf import objects
from enhance.picture import FormatError

_DAMAGED_MESSAGE = "damaged PDF: {}; try to repair it with `qpdf OLD.pdf NEW.pdf`"
_OBJECT_HEADER = re.compile(rb"(?<!\d)(\d{1,9})\s+\d+\s+obj\b")
_REFERENCE = re.compile(rb"(?<!\d)(\d{1,9})\s+\d+\s+R\b")
_FILE_END = re.compile(rb".*startxref\s+\d+\s*(%%EOF)?", re.DOTALL)
_PADDING = b"\0\t\n\f\r \x1a\xff"  # white space, DOS's end-of-file byte, and erased flash memory
_TEXT_END = re.compile(rb"endobj|stream|\Z")  # ends an object's text, before any stream data


class Document:
    def __init__(self, data: bytes) -> None:
        """Open a PDF. Raise if it needs repair, as qpdf would drop the objects it cannot find."""
        self.is_signed = b"/ByteRange" in data  # A signature's dictionary is never compressed.
        end = found.end() if (found := _FILE_END.match(data)) else len(data)
        self.has_appended_data = bool(data[end:].strip(_PADDING))
        # Drop appended data. But if it holds objects, it is a truncated update that qpdf must see.
        if not _OBJECT_HEADER.search(data, end):
            data = data[:end]
        with objects.as_format_error(_DAMAGED_MESSAGE):
            self._pdf = _open(data)
            self._warnings = self._pdf.get_warnings()
            if self._warnings and _has_only_wrong_size(self._pdf, data):
                self._warnings.clear()
            if self._pdf.is_encrypted:
                raise pikepdf.PasswordError
            self.pages = list(self._pdf.pages)
            self.unsaved_parts = _unsaved_parts(self._pdf, data)
            if unindexed := _unindexed_objects(self._pdf, data):
                flaw = f"object {min(unindexed)} is in use, but missing from its index"
                if data.count(b"startxref") == 1:  # Otherwise an update may have deleted it.
                    raise FormatError(f"damaged PDF: {flaw}; save a copy from a viewer")
                self._warnings.append(flaw)
            if (flaw := self.flaw()) and _digest(self._pdf) != _digest(_open(data, repair=True)):
                raise FormatError(_DAMAGED_MESSAGE.format(flaw))

    def flaw(self) -> str:
        """The first warning about the file's structure so far, or "" if there is none."""
        self._warnings += self._pdf.get_warnings()
        return objects.qpdf_message(self._warnings[0]) if self._warnings else ""

    def to_bytes(self) -> bytes:
        """Save the PDF to bytes, and check by reading them back that nothing was lost."""
        stream = io.BytesIO()
        with objects.as_format_error(_DAMAGED_MESSAGE):
            expected = _digest(self._pdf)
            self._pdf.save(
                stream,
                deterministic_id=True,
                fix_metadata_version=False,
                compress_streams=False,
                stream_decode_level=pikepdf.StreamDecodeLevel.none,
            )
            if _digest(_open(data := stream.getvalue())) != expected:
                raise FormatError(_DAMAGED_MESSAGE.format("a part of it would be lost in saving"))
        return data


def _open(data: bytes, repair: bool = False) -> pikepdf.Pdf:
    pdf = pikepdf.open(io.BytesIO(data), attempt_recovery=repair)
    len(pdf.objects)  # qpdf reads an object, and warns of its damage, only when it is asked for.
    return pdf


def _unsaved_parts(pdf: pikepdf.Pdf, data: bytes) -> list[str]:
    """Name the invisible parts of the file, such as earlier revisions, that saving drops."""
    has_prefix = bool(data[: max(data.find(b"%PDF-"), 0)].strip(_PADDING))
    is_revised = "/Prev" in pdf.trailer
    # A linearised file has that link from the start, and states the length of its first revision.
    if b"/Linearized" in data[:1024] and (length := re.search(rb"/L\s+(\d{1,18})", data[:1024])):
        is_revised = b"startxref" in data[int(length[1]) :]
    return ["data before its header"] * has_prefix + ["earlier revisions"] * is_revised


def _has_only_wrong_size(pdf: pikepdf.Pdf, data: bytes) -> bool:
    """Whether the PDF's only fault is a wrong /Size (object count), as pdfunite writes it."""
    highest, _ = max(pdf.get_xref_table())
    stated = rb"/Size\s+%d\b" % pdf.trailer.Size
    try:
        return not _open(re.sub(stated, b"/Size %d" % (highest + 1), data)).get_warnings()
    except pikepdf.PdfError:  # The corrected /Size has more digits, which broke the offsets.
        return False


def _unindexed_objects(pdf: pikepdf.Pdf, data: bytes) -> set[int]:
    """The numbers of objects that are stored and referred to, but not in the cross-reference table.

    Viewers search for such an object, whereas qpdf takes it for null without a warning.
    """
    table, start, used = pdf.get_xref_table(), max(data.find(b"%PDF-"), 0), set[int]()
    for entry in table.values():
        if entry.offset and (end := _TEXT_END.search(data, start + entry.offset)):
            used.update(map(int, _REFERENCE.findall(data, start + entry.offset, end.start())))
    missing = used - {number for (number, _), entry in table.items() if entry.offset != 0}
    return missing and missing & set(map(int, _OBJECT_HEADER.findall(data)))


def _digest(pdf: pikepdf.Pdf) -> bytes:
    """Hash a PDF's content, in a way that ignores how its objects are numbered and packed."""
    digest = hashlib.sha256()
    # qpdf inflates the document's XMP as it saves, so only its presence can be compared.
    xmp = pdf.Root.get("/Metadata")
    for start in (pdf.Root, pdf.trailer.get("/Info")):
        for each in objects.reachable(start, opaque=xmp):
            if isinstance(each, pikepdf.Stream):
                digest.update(each.read_raw_bytes())
            elif isinstance(each, pikepdf.Name | pikepdf.String):
                digest.update(each.unparse(resolved=True))
            elif not isinstance(each, pikepdf.Object):
                digest.update(ascii(each).encode())
            digest.update(b"\n")
    return digest.digest()
