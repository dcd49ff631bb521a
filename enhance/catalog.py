"""The image formats: how each is recognised and what it can store. This imports no codec."""

import os
import re
from typing import NamedTuple


class Format(NamedTuple):
    name: str  # also the name of the format's module in `enhance.formats`
    label: str
    extensions: tuple[str, ...]  # the first is the one that new files get
    holds: frozenset[str]  # the features it can store, such as "exif" or "deep" (over 8 bits)

    @property
    def media_type(self) -> str:
        others = {"j2k": "j2c", "pnm": "x-portable-anymap", "pfm": "x-portable-floatmap"}
        return "application/pdf" if self is PDF else f"image/{others.get(self.name, self.name)}"


def _format(name: str, label: str, extensions: str, holds: str) -> Format:
    return Format(name, label, tuple(extensions.split()), frozenset(holds.split()))


_METADATA = "exif xmp icc"
JPEG = _format("jpeg", "JPEG", ".jpg .jpeg .jpe .jfif .mpo", f"{_METADATA} iptc text grey")
PNG = _format(
    "png",
    "PNG",
    ".png .apng",
    f"{_METADATA} iptc text grey alpha grey-alpha deep animation color cicp",
)
TIFF = _format(
    "tiff", "TIFF", ".tif .tiff .btf", f"{_METADATA} iptc text grey alpha grey-alpha deep pages"
)
WEBP = _format("webp", "WebP", ".webp", f"{_METADATA} alpha animation")
AVIF = _format("avif", "AVIF", ".avif .avifs", f"{_METADATA} grey alpha deep animation cicp")
_ALL_SAMPLE_LAYOUTS = "grey alpha grey-alpha deep"
JXL = _format("jxl", "JPEG XL", ".jxl", f"{_METADATA} {_ALL_SAMPLE_LAYOUTS} animation cicp")
JP2 = _format("jp2", "JPEG 2000", ".jp2 .jpf .jpx", f"{_METADATA} iptc text {_ALL_SAMPLE_LAYOUTS}")
J2K = _format("j2k", "bare JPEG 2000", ".j2k .j2c .jpc", f"text {_ALL_SAMPLE_LAYOUTS}")
BMP = _format("bmp", "BMP", ".bmp .dib", "icc alpha")
GIF = _format("gif", "GIF", ".gif", "text alpha animation")
PNM = _format("pnm", "PNM", ".pnm .ppm .pgm .pbm", "text grey deep")
PFM = _format("pfm", "PFM", ".pfm", "grey deep")
HEIF = _format("heif", "HEIC", ".heic .heif .hif", f"{_METADATA} grey alpha deep cicp")
PDF = _format("pdf", "PDF", ".pdf", f"xmp icc {_ALL_SAMPLE_LAYOUTS} pages")

WRITABLE = (JPEG, PNG, TIFF, WEBP, AVIF, JXL, JP2, J2K, BMP, GIF, PNM, PFM, HEIF)
BY_EXTENSION = {extension: f for f in WRITABLE for extension in f.extensions}
TARGETS = BY_EXTENSION | {".pdf": PDF}  # the formats that can be written, by extension
SIGNATURE_SIZE = 64
PDF_SIGNATURE = b"%PDF-"
NEEDS_PDF_EXTRA = "a PDF needs the pdf extra: pip install '.[pdf]' in the project's folder"
JP2_SIGNATURE = b"\0\0\0\x0cjP  \r\n\x87\n"
_SIGNATURES = {
    JPEG: rb"\xff\xd8\xff",
    PNG: rb"\x89PNG\r\n\x1a\n",
    TIFF: rb"II[*+]\0|MM\0[*+]",
    WEBP: rb"RIFF.{4}WEBP",
    GIF: rb"GIF8[79]a",
    BMP: rb"BM.{13}\0\0\0",
    PNM: rb"P[1-6][ \t\r\n#]",
    PFM: rb"P[Ff][ \t\r\n#]",
    JXL: rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n",
    JP2: re.escape(JP2_SIGNATURE),
    J2K: rb"\xff\x4f\xff\x51",
}
RAW_EXTENSIONS = frozenset(
    f".{name}"
    for names in (
        "3fr arq arw cr2 cr3 crw dcr dcs dng eip erf fff gpr iiq k25 kdc mdc mef mos mrw",
        "nef nrw orf ori pef ptx raf raw rw2 rwl sr2 srf srw x3f",
    )
    for name in names.split()
)
_RAW_SIGNATURE = re.compile(
    rb"(?:II\*\0|MM\0\*).{4}(?:CR\x02\0|\xba\xb0\xac\xbb|IIII.waR|MMMMRaw)"  # Canon, Phase One
    rb"|IIR[OS]|MMOR|IIU\0|FUJIFILM|\0MRM|FOVb"  # Olympus, Panasonic, Fujifilm, Minolta, Sigma
    rb"|.{4}ftypcrx |II.{4}HEAPCCDR",  # Canon's CR3 and CRW
    re.DOTALL,
)
# Picture formats that we cannot read: each extension, and its name in the summary.
UNREAD = dict.fromkeys(RAW_EXTENSIONS, "camera raw") | {".psd": "PSD", ".psb": "PSD"}
UNREAD |= {f".{n}": n.upper() for n in ("exr", "hdr", "tga", "xcf", "jxr", "dcm", "fits", "pcx")}
# The types of skipped files that a run's summary mentions, since a user may expect results.
PASSED_OVER = UNREAD | {".pdf": "PDF"}
_VIDEOS, _SIDECARS = "mp4 mov m4v 3gp avi mkv webm mts m2ts mpg", "xmp aae json thm"
# Files that cameras keep beside their pictures: each extension, and its name in the summary.
COMPANIONS = {f".{name}": "video" for name in _VIDEOS.split()}
COMPANIONS |= {f".{name}": "sidecar" for name in _SIDECARS.split()}


def extension(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def is_pdf(path: str, data: bytes | None = None) -> bool:
    """Whether an input is a PDF, judged by a file's name or by a pipe's `data`."""
    return extension(path) == ".pdf" if data is None else data.startswith(PDF_SIGNATURE)


def is_raw(head: bytes, extension: str = "") -> bool:
    """Whether a file's first bytes or its extension show that it is a camera raw file."""
    named = extension in RAW_EXTENSIONS and bool(head) and identify(head) in (TIFF, None)
    return named or bool(_RAW_SIGNATURE.match(head))


def identify(head: bytes) -> Format | None:
    """The format of a file that starts with `head`."""
    for format, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return format
    if head[4:8] == b"ftyp":
        brands = {head[at : at + 4] for at in range(8, min(len(head), head[3]), 4)}
        if brands & {b"avif", b"avis"}:
            return AVIF
        if brands & {b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1"}:
            return HEIF
    return None
