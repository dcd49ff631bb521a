"""The formats: how each is recognised and what it can hold. Loads no codec."""

import os
import re
from typing import NamedTuple


class Format(NamedTuple):
    name: str  # also the name of its module
    label: str
    extensions: tuple[str, ...]  # the first is the one that new files get
    holds: frozenset[str]

    @property
    def media_type(self) -> str:
        others = {"j2k": "j2c", "pnm": "x-portable-anymap", "pfm": "x-portable-floatmap"}
        return "application/pdf" if self is PDF else f"image/{others.get(self.name, self.name)}"


def _format(name: str, label: str, extensions: str, holds: str) -> Format:
    return Format(name, label, tuple(extensions.split()), frozenset(holds.split()))


_EMBEDDED = "exif xmp icc"
JPEG = _format("jpeg", "JPEG", ".jpg .jpeg .jpe .jfif .mpo", f"{_EMBEDDED} iptc text grey")
PNG = _format(
    "png",
    "PNG",
    ".png .apng",
    f"{_EMBEDDED} iptc text grey alpha grey-alpha deep animation color cicp",
)
TIFF = _format(
    "tiff", "TIFF", ".tif .tiff .btf", f"{_EMBEDDED} iptc text grey alpha grey-alpha deep pages"
)
WEBP = _format("webp", "WebP", ".webp", f"{_EMBEDDED} alpha animation")
AVIF = _format("avif", "AVIF", ".avif .avifs", f"{_EMBEDDED} grey alpha deep animation cicp")
_CHANNELS = "grey alpha grey-alpha deep"
JXL = _format("jxl", "JPEG XL", ".jxl", f"{_EMBEDDED} {_CHANNELS} animation cicp")
JP2 = _format("jp2", "JPEG 2000", ".jp2 .jpf .jpx", f"{_EMBEDDED} iptc text {_CHANNELS}")
J2K = _format("j2k", "bare JPEG 2000", ".j2k .j2c .jpc", f"text {_CHANNELS}")
BMP = _format("bmp", "BMP", ".bmp .dib", "icc alpha")
GIF = _format("gif", "GIF", ".gif", "text alpha animation")
PNM = _format("pnm", "PNM", ".pnm .ppm .pgm .pbm", "text grey deep")
PFM = _format("pfm", "PFM", ".pfm", "grey deep")
HEIF = _format("heif", "HEIC", ".heic .heif .hif", f"{_EMBEDDED} grey alpha deep cicp")
PDF = _format("pdf", "PDF", ".pdf", f"xmp icc {_CHANNELS} pages")

WRITABLE = (JPEG, PNG, TIFF, WEBP, AVIF, JXL, JP2, J2K, BMP, GIF, PNM, PFM, HEIF)
BY_EXTENSION = {extension: f for f in WRITABLE for extension in f.extensions}
TARGETS = BY_EXTENSION | {".pdf": PDF}  # A PDF is written, but never read as a picture.
SIGNATURE_SIZE = 64
PDF_SIGNATURE = b"%PDF-"
NEEDS_PDF_EXTRA = "a PDF needs the pdf extra: pip install '.[pdf]' in the project's folder"
JP2_SIGNATURE = b"\0\0\0\x0cjP  \r\n\x87\n"
RAW_EXTENSIONS = frozenset(
    f".{name}"
    for names in (
        "3fr arq arw cr2 cr3 crw dcr dcs dng eip erf fff gpr iiq k25 kdc mdc mef mos mrw",
        "nef nrw orf ori pef ptx raf raw rw2 rwl sr2 srf srw x3f",
    )
    for name in names.split()
)
_RAW = re.compile(
    rb"(?:II\*\0|MM\0\*).{4}(?:CR\x02\0|\xba\xb0\xac\xbb|IIII.waR|MMMMRaw)"  # Canon, Phase One
    rb"|IIR[OS]|MMOR|IIU\0|FUJIFILM|\0MRM|FOVb"  # Olympus, Panasonic, Fujifilm, Minolta, Sigma
    rb"|.{4}ftypcrx |II.{4}HEAPCCDR",  # Canon's CR3 and CRW
    re.DOTALL,
)
# Pictures that no module reads, by what a summary calls them.
UNREAD = dict.fromkeys(RAW_EXTENSIONS, "camera raw") | {".psd": "PSD", ".psb": "PSD"}
UNREAD |= {f".{n}": n.upper() for n in ("exr", "hdr", "tga", "xcf", "jxr", "dcm", "fits", "pcx")}
# Files that a run names when it passes them over, since somebody may expect them among its results.
PASSED_OVER = UNREAD | {".pdf": "PDF"}
_VIDEOS, _SIDECARS = "mp4 mov m4v 3gp avi mkv webm mts m2ts mpg", "xmp aae json thm"
# What phones and cameras keep beside their pictures, by what a summary calls it.
COMPANIONS = {f".{name}": "video" for name in _VIDEOS.split()}
COMPANIONS |= {f".{name}": "sidecar" for name in _SIDECARS.split()}


def extension(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def is_pdf(path: str, data: bytes | None = None) -> bool:
    """By a file's name, or by a pipe's `data`."""
    return extension(path) == ".pdf" if data is None else data.startswith(PDF_SIGNATURE)


def is_raw(head: bytes, extension: str = "") -> bool:
    """Whether its start or its name gives camera raw away. Some shows only in its directories."""
    named = extension in RAW_EXTENSIONS and bool(head) and identify(head) in (TIFF, None)
    return named or bool(_RAW.match(head))


def identify(head: bytes) -> Format | None:
    """The format of a file that starts with `head`."""
    if head.startswith(b"\xff\xd8\xff"):
        return JPEG
    if head.startswith(b"\x89PNG\r\n\x1a\n"):
        return PNG
    if head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return TIFF
    if head.startswith(b"RIFF") and head[8:12] == b"WEBP":
        return WEBP
    if head.startswith((b"GIF87a", b"GIF89a")):
        return GIF
    if head.startswith(b"BM") and head[15:18] == b"\0\0\0":
        return BMP
    if head.startswith(b"P") and head[2:3] and head[2] in b" \t\r\n#":
        return PNM if head[1] in b"123456" else PFM if head[1] in b"Ff" else None
    if head.startswith((b"\xff\x0a", b"\0\0\0\x0cJXL \r\n\x87\n")):
        return JXL
    if head.startswith(JP2_SIGNATURE):
        return JP2
    if head.startswith(b"\xff\x4f\xff\x51"):
        return J2K
    if head[4:8] == b"ftyp":
        brands = {head[at : at + 4] for at in range(8, min(len(head), head[3]), 4)}
        if brands & {b"avif", b"avis"}:
            return AVIF
        if brands & {b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1"}:
            return HEIF
    return None
