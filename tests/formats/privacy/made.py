"""Files that hide a secret in each place where one can stand."""

import io
import re
import struct
import zlib

from enhance.formats import codec
from enhance.metadata import exif, ifd, iptc, xmp
from enhance.metadata.ifd import IfdEntry
from enhance.picture import Source
from tests.commands import lines
from tests.formats.made import saved, through, with_segments
from tests.pictures import photo

NOTHING = ["apl", "--strength", "0"]  # It leaves the pixels alone, so nothing asks for encoding.
POLICIES = ["no-location", "credit", "none"]
PLACE = b"Atlantis"
DEGREES = struct.pack("<6I", 51, 1, 28, 1, 387654, 10000)
JPEG, PNG = saved(photo(), "JPEG"), saved(photo(), "PNG")
SPACES = {
    "dc": "http://purl.org/dc/elements/1.1/",
    "e": "http://ns.adobe.com/exif/1.0/",
    "ps": "http://ns.adobe.com/photoshop/1.0/",
    "core": "http://iptc.org/std/Iptc4xmpCore/1.0/xmlns/",
    "ext": "http://iptc.org/std/Iptc4xmpExt/2008-02-29/",
    "dji": "http://www.dji.com/drone-dji/1.0/",
    "plus": "http://ns.useplus.org/ldf/xmp/1.0/",
    "cc": "http://creativecommons.org/ns#",
    "xmp": "http://ns.adobe.com/xap/1.0/",
}


def text(value):
    return IfdEntry(ifd.ASCII, value + b"\0")


def block(first=None, inner=None, gps=True):
    tags = {271: text(b"Maker"), ifd.EXIF: {42033: text(b"Serial77")} | (inner or {})}
    position = {1: text(b"N"), 2: IfdEntry(ifd.RATIONAL, DEGREES), 28: text(b"ASCII\0\0\0" + PLACE)}
    return exif.build(tags | ({ifd.GPS: position} if gps else {}) | (first or {}), "<")


def packet(attributes="", elements="", padding=0):
    declared = " ".join(f'xmlns:{prefix}="{space}"' for prefix, space in SPACES.items())
    return (
        '<?xpacket begin="" id="W5M0MpCehiHzreSzNTczkc9d"?><x:xmpmeta xmlns:x="adobe:ns:meta/">'
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<rdf:Description rdf:about="" {declared} {attributes}>{elements}</rdf:Description>'
        f'</rdf:RDF></x:xmpmeta>{" " * padding}<?xpacket end="w"?>'
    ).encode()


def record(values):
    return b"".join(iptc.Dataset.of((2, number), value).whole for number, value in values.items())


def in_exif(data):
    return 0xE1, exif.PREFIX + data


def in_xmp(*arguments, **options):
    return 0xE1, xmp.PREFIX + packet(*arguments, **options)


def in_resource(kind, body):
    return 0xED, iptc.PHOTOSHOP + iptc.resource(kind, body)


def jpeg(*segments):
    return with_segments(JPEG, *segments)


def box(name, *parts):
    body = b"".join(parts)
    return struct.pack(">I4s", len(body) + 8, name) + body


def video(handler=b"vide"):
    track = box(b"trak", box(b"mdia", box(b"hdlr", bytes(8), handler, bytes(13))))
    notes = box(b"udta", box(b"\xa9xyz", b"+51.4774-000.0015/", PLACE), box(b"\xa9mak", b"Phone"))
    keys = box(b"meta", box(b"keys", b"com.apple.quicktime.location.name"), box(b"ilst", PLACE))
    frames = box(b"mdat", b"frames" * 40)
    return box(b"ftyp", b"mp42", bytes(12)) + frames + box(b"moov", track, notes, keys)


def samsung(**values):
    parts = [struct.pack("<4xI", len(name)) + name.encode() + v for name, v in values.items()]
    rows = (struct.pack("<4xII", len(b"".join(parts[n:])), len(p)) for n, p in enumerate(parts))
    index = b"SEFH" + struct.pack("<II", 106, len(parts)) + b"".join(rows)
    return b"".join(parts) + index + struct.pack("<I", len(index)) + b"SEFT"


def filtered(folder, data, policy, *options):
    """The result and its warnings."""
    result, line = through(folder, data, "--metadata", policy, *options, method=NOTHING)
    return result, line["warnings"]


def in_place(path, data, *options, code=0):
    path.write_bytes(data)
    return lines(*NOTHING, path, "--in-place", *options, code=code)[0]


def decoded(data):
    return codec.read(Source(io.BytesIO(data), 50))


def spelled_out(data):
    """A file's bytes, with what PNG's text holds compressed or in hexadecimal."""
    for found in re.finditer(rb"zTXt[^\0]+\0\0", data):
        inflated = zlib.decompressobj().decompress(data[found.end() :])
        data += inflated
        if b"Raw profile" in found[0]:
            data += bytes.fromhex(inflated.split(b"\n", 3)[3].decode())
    return data


def tells(data):
    data = spelled_out(data)
    return PLACE in data or DEGREES in data
