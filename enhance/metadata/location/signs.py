"""How a position shows: as coordinates in free text, in a name, and in bytes of unknown meaning."""

import base64
import functools
import re
from collections.abc import Iterator
from urllib.parse import unquote

from enhance.picture import Picture

_JIS = b"JIS\0"  # starts an EXIF UserComment in Japanese; writers differ on what follows
# Look-alikes become ASCII. The surrogates stand for bytes of Latin-1, Windows-1252 and Mac Roman.
_ALIKE = {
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
    "": "緯纬経经經",  # "latitude" and "longitude", which follow the hemisphere in CJK
}
_PLAIN = {ord(each): plain for plain, others in _ALIKE.items() for each in others}
_PLAIN |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # full-width forms

_DECIMAL = r"\d{1,3}[.,]\d{1,20}"
_SIXTIETHS = r"[0-5]?\d(?:[.,]\d{1,20})?"
_DEGREE = r" ?(?:°|(?i:deg(?:rees?)?\.?))"
_MINUTES = rf""" ?{_SIXTIETHS} ?(?:'|min\b|m)(?: ?{_SIXTIETHS} ?(?:"|''|sec\b|s)?)?"""
_SEXAGESIMAL = rf"\d{{1,3}}(?:{_DEGREE}|d){_MINUTES}"
# An angle that a hemisphere's letter is enough to vouch for. A bare whole number is not one.
_ANGLE = (
    rf"(?:{_SEXAGESIMAL}|{_DECIMAL}(?:{_DEGREE})?|\d{{1,3}}{_DEGREE}(?: ?{_SIXTIETHS}){{0,2}}"
    rf"|\d{{1,3}}(?:(?:[ :,-]|, ){_SIXTIETHS}['\"]?){{1,2}}|\d{{4,7}}(?:\.\d{{1,20}})?)"
)
# O is east in German, and west in the Romance languages.
_NORTH, _EAST = r"(?:[NS]|(?i:north|south|nord|sud))", r"(?:[EWO]|(?i:east|west|ost|o?u?est))"
_GAP = r"[ ,;/|+_]{0,6}(?:(?:and|-) )?"
_LATITUDE, _LONGITUDE = r"(?:lat|latitud(?:e|ine)?)", r"(?:lon|long|lng|longitud(?:e|ine)?)"
_IS = r"""[ "'.:=>(]{0,8}(?:[-+NSEW] ?)?"""
_SPELLINGS = [
    # With labels
    r"(?i:gps[ _]?(?:lat|lon|pos|coord))",
    rf"(?<![A-Za-z])(?i:{_LATITUDE}|{_LONGITUDE}){_IS}(?:\d{{1,3}}[.,]\d{{4}}|{_SEXAGESIMAL})",
    rf"""(?<![A-Za-z])(?i:(?!long\b)(?:{_LATITUDE}|{_LONGITUDE}))["']? {{0,3}}[:=>]{_IS}"""
    r"\d[\d.,]{0,20}(?![\d.,]| ?(?i:stop|ev))",
    rf"(?<![A-Za-z])(?i:{_LATITUDE}{_IS}\d.{{0,32}}?(?<![a-z]){_LONGITUDE}{_IS}\d)",
    # With hemispheres, after or before the numbers
    rf"(?<![\w.]){_ANGLE} ?{_NORTH}\.?{_GAP}{_ANGLE} ?{_EAST}(?![A-Za-z])",
    rf"(?<![\w.]){_ANGLE} ?{_EAST}\.?{_GAP}{_ANGLE} ?{_NORTH}(?![A-Za-z])",
    rf"(?<![A-Za-z]){_NORTH}:? ?{_ANGLE}{_GAP}{_EAST}:? ?{_ANGLE}",
    rf"(?<![A-Za-z]){_EAST}:? ?{_ANGLE}{_GAP}{_NORTH}:? ?{_ANGLE}",
    rf"(?<![\w.]){_DECIMAL}°? ?[ns]{_GAP}{_DECIMAL}°? ?[ew]\b",
    # In degrees and minutes, which need no hemisphere
    rf"(?<!\d){_SEXAGESIMAL}(?: ?[NS]\b|[NSns]?{_GAP}-?{_SEXAGESIMAL})",
    r"[-+]\d\d(?:\d\d){0,2}\.\d{2,20}[-+]\d{3}(?:\d\d){0,2}\.\d\d",  # ISO 6709
    r"[-+]\d\d(?:\d\d){0,2}[-+]\d{3}(?:\d\d){0,2}(?:[-+][\d.]{1,9})?(?:/(?!\d)|CRS)",
    r"\$G[A-Z](?:RMC|GGA|GLL),",  # NMEA
    r"\b[0-6]?\d[C-X] (?:\d{6}(?: ?m?E)?,? \d{7}|[A-Z]{2} \d{4,5} \d{4,5}\b)",  # UTM and MGRS
    r"\b[2-9C][2-9CFGHJMPQRV][2-9CFGHJMPQRVWX]{6}\+[2-9CFGHJMPQRVWX]{2}",  # a plus code
    # Links. A short one shows no numbers, and leads to the place all the same.
    r"(?i:\bgeo:[-+]?\d|google\.[a-z.]{2,6}/maps[/?]\S|maps\.(?:google|apple)\.[a-z.]{2,6}/\S"
    r"|goo\.gl/maps/|maps\.app\.goo\.gl/|osm\.org/go/|w3w\.co/\w)",
    r"[#?&/](?:map=)?\d\d?(?:\.\d\d?)?/-?\d\d?\.\d{2,20}/-?\d{1,3}\.\d\d|[?&]mlat=-?\d",
]
_NUMBER = r"[-+]?\d{1,3}[.,]\d{2,20}(?!\d|\.\d)"
_RUN = re.compile(rf"(?<![\d.]){_NUMBER}°?(?:[ ,;/|~_]{{1,4}}{_NUMBER}°?){{1,64}}", re.ASCII)
_CUE = re.compile(
    r"(?:\b(?:gps|geo\w*|location|position|coord\w*|koord\w*|standort|wgs.?84|lat\w*\W{0,3}l\w+)"
    r"\W{0,6}|[?&]\w{1,12}=|/@)\Z",
    re.IGNORECASE,
)
_UNIT = re.compile(r" ?(?:[%€$]|(?:[mcnkµ]?m|px|m?s|k?g|[kMG]?Hz|V|EV|dB|USD|EUR)\b(?! ?\d))")
_LINK = re.compile(r"https?://\S{1,2000}")
# No land lies within this many degrees of 0, 0, which is where fractions and colours would be.
_OPEN_SEA = 4.5
# A number that is as exact as a position. A time's seconds, a version and a DOI are not.
_EXACT = re.compile(
    r"(?<!\d)(?<!\d\.)(?<!\d:\d\d:)(?<!doi:)(?<!doi\.org/)(\d{1,3})[.,](\d{4,})(?!\d|\.\d)",
    re.ASCII,
)
_BASE64 = re.compile(rb"[A-Za-z0-9+/\s]{128,}(?:==?\s*)?")
_DATA_URI = re.compile(
    rb"\bdata:(?:[\w.+-]{1,64}/[\w.+-]{1,128})?(?:;[^\s,]{1,256})?,", re.IGNORECASE
)
_SHORTEST = 5  # characters, as in "lat=5"
# The stretches that could spell a position. Searching only these saves most of the time on binary.
_TEXT = re.compile(f"[ -~°€µ{''.join(map(chr, _PLAIN))}]{{{_SHORTEST},}}")


_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_PLACE_WORD = re.compile(
    r"gps.*|lat|lon|lng|(?:lat|longt?|alt)itude|(?:sub|geo)?locations?|locality|city|country.*"
    r"|province.*|landmark|places?|geo|geotag.*|geohash|georef.*"
)
_PLACE_NAMES = {"state", "coverage", "spatial", "coordinates", "address", "worldregion"}
# Beside one of these words, a location is in the frame, and a latitude is that of an exposure.
_OTHER_SENSES = {"subject": "location", "focus": "location", "af": "location", "iso": "latitude"}
# A GPS directory's row for the latitude, after its N or S or before the longitude's row.
_GPS_ROWS = re.compile(
    rb"\x01\0\x02\0.\0\0\0[NS]\0..\x02\0[\x05\x0a]\0\x03\0\0\0"
    rb"|\0\x01\0\x02\0\0\0.[NS]\0..\0\x02\0[\x05\x0a]\0\0\0\x03"
    rb"|\x02\0\x05\0\x03\0\0\0.{4}(?:.{12})?\x04\0\x05\0\x03\0\0\0"
    rb"|\0\x02\0\x05\0\0\0\x03.{4}(?:.{12})?\0\x04\0\x05\0\0\0\x03",
    re.DOTALL,
)
_EMBEDDED = re.compile(
    rb"Exif\0\0(?:II|MM)|8BIM\x04\x04|\xa9xyz|:(?:City|Country|Location|Sublocation)"
)
_NOT_PLAIN = re.compile(rb"[^\0\t\r\n -~]|\d\.\d{4}")  # no text, or a number as exact as a position


CREDENTIALS = "content credentials"
_COMPRESSED = b"brob"


def may_tell_position(text: bytes | str, allows_numbers: bool = False) -> bool:
    """Of a caption, a keyword or a property.

    Coordinates can be split and labelled in endless ways, so one number that could be either half
    is enough, unless the field holds measurements or credit. An embedded file counts as well.
    """
    data = _encoded(text)
    for run in _BASE64.findall(data):  # Phones embed whole pictures, with their own EXIF.
        digits = run.translate(None, b"= \t\r\n\f\v")
        if is_suspect(base64.b64decode(digits[: len(digits) // 4 * 4])):
            return True
        if run == data and b" " not in run:  # Only with spaces can it be a caption as well.
            return False
    return bool(_DATA_URI.search(data)) or any(
        _spells_position(each) or (not allows_numbers and _has_exact_number(each))
        for each in _stretches(data)
    )


def has_coordinates(text: bytes | str) -> bool:
    """Only what is surely a position, as binary data has many numbers that are none."""
    return any(map(_spells_position, _stretches(_encoded(text))))


def _encoded(text: bytes | str) -> bytes:
    return text.encode(errors="surrogateescape") if isinstance(text, str) else text


def _stretches(data: bytes) -> Iterator[str]:
    for reading in _readings(data) if len(data) >= _SHORTEST else ():
        for found in _TEXT.finditer(reading):
            yield _LINK.sub(lambda link: unquote(link[0]), found[0]).translate(_PLAIN)


def _spells_position(text: str) -> bool:
    return bool(_spelled().search(text)) or any(map(_is_position, _RUN.finditer(text)))


def _has_exact_number(text: str) -> bool:
    """In a longer text a fraction is passed over, as a position on land has a larger half."""
    return any(
        (int(number[1]) or number[0] == text.strip("+- |"))
        and int(number[1]) <= 180
        and len(number[2].rstrip("0")) > 2
        and not _UNIT.match(text, number.end())
        for number in _EXACT.finditer(text)
    )


@functools.cache
def _spelled() -> re.Pattern[str]:
    """Compiling this takes as long as resizing a photograph, and many runs meet no text."""
    return re.compile("|".join(_SPELLINGS), re.ASCII)


def _readings(data: bytes) -> Iterator[str]:
    """Writers misstate their encoding or state none, so each likely one is tried."""
    # A null ends a word, such as the name of the character set that starts a UserComment.
    yield data.replace(b"\0", b"|").decode(errors="surrogateescape")
    if b"\0" in data:
        wide = data.replace(b"UNICODE\0", b"||||")  # The charset's name would read as text.
        for order in ("utf-16-le", "utf-16-be"):
            yield wide.decode(order, "replace").replace("\0", "")  # UTF-32 is read so too.
    if data.startswith(_JIS):
        yield from (data[8:].decode(n, "replace") for n in ("iso2022_jp", "shift_jis", "euc_jp"))
        yield (b"\x1b$B" + data[8:]).decode("iso2022_jp", "replace")  # bare JIS X 0208


def _is_position(run: re.Match[str]) -> bool:
    """Whether decimal numbers in a row are a latitude and a longitude, in either order."""
    written = [each.replace(",", ".") for each in re.findall(_NUMBER, run[0])]
    numbers, text = [abs(float(each)) for each in written], run.string
    low, high = sorted(numbers[:2])
    if low > 90 or high > 180:
        return False
    if _CUE.search(text, max(run.start() - 32, 0), run.start()) and high > 1:
        return True
    if high < _OPEN_SEA or _UNIT.match(text, run.end()):
        return False
    # A third number may be a height. More are measurements, unless they are points of a track.
    if len(numbers) > 3 and max(abs(numbers[n] - numbers[n + 2]) for n in (0, 1)) > 0.5:
        return False
    decimals = sorted((each.partition(".")[2] for each in written[:2]), key=len)
    if len(decimals[0]) < 3 or all(len(each.rstrip("0")) < 3 for each in decimals):
        return False  # Prices, times and settings are this round.
    return len(decimals[1]) > 3 or "-" in run[0] or "°" in run[0]  # Three may be thousands.


def names_place(name: str) -> bool:
    """Whether a property or a keyword, in any vendor's spelling, is about a place on Earth."""
    words = {word.lower() for word in _WORD.findall(name)}
    words -= {_OTHER_SENSES.get(word, "") for word in words}
    return name.lower() in _PLACE_NAMES or any(map(_PLACE_WORD.fullmatch, words))


def has_gps_directory(data: bytes) -> bool:
    return bool(_GPS_ROWS.search(data))


def is_suspect(data: bytes) -> bool:
    """Whether bytes hold a position, or a block of metadata that could."""
    return has_gps_directory(data) or bool(_EMBEDDED.search(data)) or has_coordinates(data)


def is_plain(data: bytes) -> bool:
    """Whether bytes of unknown meaning can be seen to hold no position: only text can."""
    return not _NOT_PLAIN.search(data) and not is_suspect(data)


def lose(picture: Picture, content: str) -> None:
    picture.lose(content, f"dropped its {content}, which may hold a position")


def credentials_may_stay(manifest: bytes, is_unchanged: bool, report: Picture) -> bool:
    """Note their loss if not."""
    if not is_unchanged:
        report.lose(CREDENTIALS, f"dropped its {CREDENTIALS}, which sign the old metadata")
    elif _COMPRESSED in manifest or is_suspect(manifest):
        lose(report, CREDENTIALS)
    return CREDENTIALS not in report.losses
