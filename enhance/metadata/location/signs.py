"""Detect a geographic location: in free text, in a property's name, or in unknown bytes."""

import base64
import re
from collections.abc import Iterator
from urllib.parse import unquote

from enhance.picture import Picture

_JIS_PREFIX = b"JIS\0"  # starts a Japanese EXIF UserComment, in any of four encodings
# Before a search, the characters in each value are replaced by its key. The surrogates stand for
# bytes in Latin-1, CP1252 or Mac Roman, which are not valid UTF-8.
_LOOK_ALIKES = {
    "°": "\xba\u02da\udcb0\udcba\udca1度",
    "'": "\u2032\u2018\u2019\xb4`\x92\udc92\udcb4分",
    '"': "\u2033\u201c\u201d\x94\udc94秒",
    "-": "\u2212\u2013",
    " ": "\xa0\u2009\u202f\u3000\udca0\t\r\n",
    ",": "、",
    "N": "北",
    "S": "南",
    "E": "東东",
    "W": "西",
    "": "緯纬経经經",  # Chinese and Japanese for "latitude" and "longitude"
}
_TO_ASCII = {ord(each): plain for plain, others in _LOOK_ALIKES.items() for each in others}
_TO_ASCII |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # full-width forms

_DECIMAL = r"\d{1,3}[.,]\d{1,20}"
_UNDER_60 = r"[0-5]?\d(?:[.,]\d{1,20})?"
_DEGREE = r" ?(?:°|(?i:deg(?:rees?)?\.?))"
_MINUTES_AND_SECONDS = rf""" ?{_UNDER_60} ?(?:'|min\b|m)(?: ?{_UNDER_60} ?(?:"|''|sec\b|s)?)?"""
_DEG_MIN_SEC = rf"\d{{1,3}}(?:{_DEGREE}|d){_MINUTES_AND_SECONDS}"
# An angle that is a coordinate if N, S, E or W stands beside it. A bare "12" is not enough.
_ANGLE = (
    rf"(?:{_DEG_MIN_SEC}|{_DECIMAL}(?:{_DEGREE})?|\d{{1,3}}{_DEGREE}(?: ?{_UNDER_60}){{0,2}}"
    rf"|\d{{1,3}}(?:(?:[ :,-]|, ){_UNDER_60}['\"]?){{1,2}}|\d{{4,7}}(?:\.\d{{1,20}})?)"
)
# O is east in German, and west in the Romance languages.
_NORTH, _EAST = r"(?:[NS]|(?i:north|south|nord|sud))", r"(?:[EWO]|(?i:east|west|ost|o?u?est))"
_SEPARATOR = r"[ ,;/|+_]{0,6}(?:(?:and|-) )?"
_LATITUDE, _LONGITUDE = r"(?:lat|latitud(?:e|ine)?)", r"(?:lon|long|lng|longitud(?:e|ine)?)"
_AFTER_LABEL = r"""[ "'.:=>(]{0,8}(?:[-+NSEW] ?)?"""
_COORDINATE_PATTERNS = [
    # Numbers that are labelled as latitude or longitude
    r"(?i:gps[ _]?(?:lat|lon|pos|coord))",
    rf"(?<![A-Za-z])(?i:{_LATITUDE}|{_LONGITUDE}){_AFTER_LABEL}(?:\d{{1,3}}[.,]\d{{4}}|{_DEG_MIN_SEC})",
    rf"""(?<![A-Za-z])(?i:(?!long\b)(?:{_LATITUDE}|{_LONGITUDE}))["']? {{0,3}}[:=>]{_AFTER_LABEL}"""
    r"\d[\d.,]{0,20}(?![\d.,]| ?(?i:stop|ev))",
    rf"(?<![A-Za-z])(?i:{_LATITUDE}{_AFTER_LABEL}\d.{{0,32}}?(?<![a-z]){_LONGITUDE}{_AFTER_LABEL}\d)",
    # Pairs of angles with N, S, E or W after or before the numbers
    rf"(?<![\w.]){_ANGLE} ?{_NORTH}\.?{_SEPARATOR}{_ANGLE} ?{_EAST}(?![A-Za-z])",
    rf"(?<![\w.]){_ANGLE} ?{_EAST}\.?{_SEPARATOR}{_ANGLE} ?{_NORTH}(?![A-Za-z])",
    rf"(?<![A-Za-z]){_NORTH}:? ?{_ANGLE}{_SEPARATOR}{_EAST}:? ?{_ANGLE}",
    rf"(?<![A-Za-z]){_EAST}:? ?{_ANGLE}{_SEPARATOR}{_NORTH}:? ?{_ANGLE}",
    rf"(?<![\w.]){_DECIMAL}°? ?[ns]{_SEPARATOR}{_DECIMAL}°? ?[ew]\b",
    # Degrees and minutes: one angle followed by N or S, or two angles in a row
    rf"(?<!\d){_DEG_MIN_SEC}(?: ?[NS]\b|[NSns]?{_SEPARATOR}-?{_DEG_MIN_SEC})",
    r"[-+]\d\d(?:\d\d){0,2}\.\d{2,20}[-+]\d{3}(?:\d\d){0,2}\.\d\d",  # ISO 6709
    r"[-+]\d\d(?:\d\d){0,2}[-+]\d{3}(?:\d\d){0,2}(?:[-+][\d.]{1,9})?(?:/(?!\d)|CRS)",
    r"\$G[A-Z](?:RMC|GGA|GLL),",  # NMEA
    r"\b[0-6]?\d[C-X] (?:\d{6}(?: ?m?E)?,? \d{7}|[A-Z]{2} \d{4,5} \d{4,5}\b)",  # UTM and MGRS
    r"\b[2-9C][2-9CFGHJMPQRV][2-9CFGHJMPQRVWX]{6}\+[2-9CFGHJMPQRVWX]{2}",  # a plus code
    # Links to maps. A shortened link shows no numbers, but still leads to the location.
    r"(?i:\bgeo:[-+]?\d|google\.[a-z.]{2,6}/maps[/?]\S|maps\.(?:google|apple)\.[a-z.]{2,6}/\S"
    r"|goo\.gl/maps/|maps\.app\.goo\.gl/|osm\.org/go/|w3w\.co/\w)",
    r"[#?&/](?:map=)?\d\d?(?:\.\d\d?)?/-?\d\d?\.\d{2,20}/-?\d{1,3}\.\d\d|[?&]mlat=-?\d",
]
# Compiled only on first use, because compiling is slow and many runs have no text to search.
_COORDINATES = "(?a)" + "|".join(_COORDINATE_PATTERNS)
_NUMBER = r"[-+]?\d{1,3}[.,]\d{2,20}(?!\d|\.\d)"
# Two or more decimal numbers in a row, such as "48.8584, 2.2945".
_DECIMALS = re.compile(rf"(?<![\d.]){_NUMBER}°?(?:[ ,;/|~_]{{1,4}}{_NUMBER}°?){{1,64}}", re.ASCII)
_POSITION_LABEL = re.compile(
    r"(?:\b(?:gps|geo\w*|location|position|coord\w*|koord\w*|standort|wgs.?84|lat\w*\W{0,3}l\w+)"
    r"\W{0,6}|[?&]\w{1,12}=|/@)\Z",
    re.IGNORECASE,
)
_UNIT = re.compile(r" ?(?:[%€$]|(?:[mcnkµ]?m|px|m?s|k?g|[kMG]?Hz|V|EV|dB|USD|EUR)\b(?! ?\d))")
_URL = re.compile(r"https?://\S{1,2000}")
# No land lies this close to 0° N 0° E, so a smaller pair of numbers is a fraction or a colour.
_MIN_LAND_DEGREES = 4.5
# A number with four or more decimals, like a coordinate. Seconds, versions and DOIs are excluded.
_PRECISE_NUMBER = re.compile(
    r"(?<!\d)(?<!\d\.)(?<!\d:\d\d:)(?<!doi:)(?<!doi\.org/)(\d{1,3})[.,](\d{4,})(?!\d|\.\d)",
    re.ASCII,
)
_BASE64 = re.compile(rb"[A-Za-z0-9+/\s]{128,}(?:==?\s*)?")
_DATA_URI = re.compile(
    rb"\bdata:(?:[\w.+-]{1,64}/[\w.+-]{1,128})?(?:;[^\s,]{1,256})?,", re.IGNORECASE
)
_MIN_TEXT_LENGTH = 5  # characters that a position needs, as in "lat=5"
# Runs of characters that could spell coordinates. Searching only these is quick on binary data.
_TEXT_RUN = re.compile(f"[ -~°€µ{''.join(map(chr, _TO_ASCII))}]{{{_MIN_TEXT_LENGTH},}}")


_CAMEL_CASE_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_LOCATION_WORD = re.compile(
    r"gps.*|lat|lon|lng|(?:lat|longt?|alt)itude|(?:sub|geo)?locations?|locality|city|country.*"
    r"|province.*|landmark|places?|geo|geotag.*|geohash|georef.*"
)
_LOCATION_NAMES = {"state", "coverage", "spatial", "coordinates", "address", "worldregion"}
# After the key, the value is not a geographic word, as in "SubjectLocation" or "ISO latitude".
_NOT_PLACES = {"subject": "location", "focus": "location", "af": "location", "iso": "latitude"}
# Matches the raw bytes of an EXIF GPSLatitude entry and a neighbouring entry, in either byte order.
_GPS_ENTRIES = re.compile(
    rb"\x01\0\x02\0.\0\0\0[NS]\0..\x02\0[\x05\x0a]\0\x03\0\0\0"
    rb"|\0\x01\0\x02\0\0\0.[NS]\0..\0\x02\0[\x05\x0a]\0\0\0\x03"
    rb"|\x02\0\x05\0\x03\0\0\0.{4}(?:.{12})?\x04\0\x05\0\x03\0\0\0"
    rb"|\0\x02\0\x05\0\0\0\x03.{4}(?:.{12})?\0\x04\0\x05\0\0\0\x03",
    re.DOTALL,
)
_EMBEDDED_METADATA = re.compile(
    rb"Exif\0\0(?:II|MM)|8BIM\x04\x04|\xa9xyz|:(?:City|Country|Location|Sublocation)"
)
_BINARY_OR_PRECISE = re.compile(rb"[^\0\t\r\n -~]|\d\.\d{4}")  # binary, or 4+ decimals


CREDENTIALS = "content credentials"
_BROTLI_BOX = b"brob"  # a Brotli-compressed box, whose content cannot be searched


def may_tell_position(text: bytes | str, allows_numbers: bool = False) -> bool:
    """Whether a caption, a keyword or a property could give a position.

    Coordinates can be split and labelled in endless ways, so one number that could be a latitude
    or a longitude counts, unless the field `allows_numbers`. An embedded file counts as well.
    """
    data = _as_bytes(text)
    for run in _BASE64.findall(data):  # Phones embed whole pictures, with their own EXIF.
        digits = run.translate(None, b"= \t\r\n\f\v")
        if may_hold_location(base64.b64decode(digits[: len(digits) // 4 * 4])):
            return True
        if run == data and b" " not in run:  # All of it is base64, so there is no text to search.
            return False
    return bool(_DATA_URI.search(data)) or any(
        _contains_coordinates(each) or (not allows_numbers and _has_precise_number(each))
        for each in _text_runs(data)
    )


def has_coordinates(text: bytes | str) -> bool:
    """Whether the data clearly spells out coordinates. A single precise number does not count."""
    return any(map(_contains_coordinates, _text_runs(_as_bytes(text))))


def _as_bytes(text: bytes | str) -> bytes:
    return text.encode(errors="surrogateescape") if isinstance(text, str) else text


def _text_runs(data: bytes) -> Iterator[str]:
    for decoded in _decodings(data) if len(data) >= _MIN_TEXT_LENGTH else ():
        for found in _TEXT_RUN.finditer(decoded):
            yield _URL.sub(lambda link: unquote(link[0]), found[0]).translate(_TO_ASCII)


def _contains_coordinates(text: str) -> bool:
    return bool(re.search(_COORDINATES, text) or any(map(_is_position, _DECIMALS.finditer(text))))


def _has_precise_number(text: str) -> bool:
    """Whether the text has a number with enough decimals to be a latitude or a longitude."""
    return any(
        (int(number[1]) or number[0] == text.strip("+- |"))
        and int(number[1]) <= 180
        and len(number[2].rstrip("0")) > 2
        and not _UNIT.match(text, number.end())
        for number in _PRECISE_NUMBER.finditer(text)
    )


def _decodings(data: bytes) -> Iterator[str]:
    """Decode data in each likely encoding, because writers misstate theirs or state none."""
    # Treat NUL as a separator: in a UserComment, NULs follow the character set's name.
    yield data.replace(b"\0", b"|").decode(errors="surrogateescape")
    if b"\0" in data:
        wide = data.replace(b"UNICODE\0", b"||||")  # Hide the charset name from the search.
        for order in ("utf-16-le", "utf-16-be"):
            yield wide.decode(order, "replace").replace("\0", "")  # Dropping NULs covers UTF-32.
    if data.startswith(_JIS_PREFIX):
        yield from (data[8:].decode(n, "replace") for n in ("iso2022_jp", "shift_jis", "euc_jp"))
        yield (b"\x1b$B" + data[8:]).decode("iso2022_jp", "replace")  # JIS X 0208 with no escape


def _is_position(run: re.Match[str]) -> bool:
    """Whether decimal numbers in a row are a latitude and a longitude, in either order."""
    written = [each.replace(",", ".") for each in re.findall(_NUMBER, run[0])]
    numbers, text = [abs(float(each)) for each in written], run.string
    low, high = sorted(numbers[:2])
    if low > 90 or high > 180:
        return False
    if _POSITION_LABEL.search(text, max(run.start() - 32, 0), run.start()) and high > 1:
        return True
    if high < _MIN_LAND_DEGREES or _UNIT.match(text, run.end()):
        return False
    # Four or more numbers are coordinates only if the pairs are close together, as in a GPS track.
    if len(numbers) > 3 and max(abs(numbers[n] - numbers[n + 2]) for n in (0, 1)) > 0.5:
        return False
    decimals = sorted((each.partition(".")[2] for each in written[:2]), key=len)
    if len(decimals[0]) < 3 or all(len(each.rstrip("0")) < 3 for each in decimals):
        return False  # Numbers with so few decimals are prices, times or settings.
    # Three digits after the separator may be thousands, as in "12.500, 13.750 visitors".
    return len(decimals[1]) > 3 or "-" in run[0] or "°" in run[0]


def is_location_name(name: str) -> bool:
    """Whether a property or a keyword, in any vendor's spelling, is about a geographic location."""
    words = {word.lower() for word in _CAMEL_CASE_WORD.findall(name)}
    words -= {_NOT_PLACES.get(word, "") for word in words}
    return name.lower() in _LOCATION_NAMES or any(map(_LOCATION_WORD.fullmatch, words))


def has_gps_directory(data: bytes) -> bool:
    return bool(_GPS_ENTRIES.search(data))


def may_hold_location(data: bytes) -> bool:
    """Whether bytes hold a position, or a block of metadata that could."""
    return has_gps_directory(data) or bool(_EMBEDDED_METADATA.search(data)) or has_coordinates(data)


def is_harmless_text(data: bytes) -> bool:
    """Whether unknown bytes are plain text with no position. Binary data could hide one."""
    return not _BINARY_OR_PRECISE.search(data) and not may_hold_location(data)


def lose(picture: Picture, content: str) -> None:
    """Report that `content` was dropped because it might hold a position."""
    picture.lose(content, f"dropped its {content}, which may hold a position")


def credentials_may_stay(manifest: bytes, is_unchanged: bool, report: Picture) -> bool:
    """Whether C2PA content credentials can be kept. If not, the loss is recorded on `report`."""
    if not is_unchanged:
        report.lose(CREDENTIALS, f"dropped its {CREDENTIALS}, which sign the old metadata")
    elif _BROTLI_BOX in manifest or may_hold_location(manifest):
        lose(report, CREDENTIALS)
    return CREDENTIALS not in report.losses
