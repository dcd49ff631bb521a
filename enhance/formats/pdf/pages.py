"""Which picture of a page is a scan, judged by what the page draws and where."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import pikepdf
from pikepdf import Matrix, Name, Rectangle

from enhance.formats.pdf import objects
from enhance.picture import FormatError

# The share of its page that a scan fills: with a stamp, and with no visible text at all.
_STAMPED_COVER, _BARE_COVER = 0.5, 0.25
_WHOLE_COVER = 0.99  # the same, to hide any text under it; page sizes are rounded
_MOST_LETTERS = 200  # of a stamp; with more that are visible, the page is typeset
_LOGO = 0.1  # the area of a scanner's logos, as a share of the scan's
_MOST_CONTENT = 16 << 20  # bytes of drawing commands; parsing takes many times their memory
_FILLING, _STROKING = (0, 2, 4, 6), (1, 2, 5, 6)  # text rendering modes
_OPAQUE = {"/ca": 1, "/BM": Name.Normal, "/SMask": Name("/None")}  # in a graphics state
_OPERATORS = "q Q cm gs scn SCN Do BI ID EI W W* BDC Tr Tj TJ ' \""


class Finding(NamedTuple):
    """A page has a scan to enhance, or a reason to leave what may be one, or neither."""

    scan: Any = None
    reason: str = ""


class _Ink(NamedTuple):
    """The part of the graphics state that decides what shows. A form inherits it."""

    mode: int = 0
    fills: bool = True  # False at an opacity of 0
    strokes: bool = True
    hides: bool = True  # False once a picture may be clipped, translucent, blended or optional

    @property
    def shows(self) -> bool:
        return (self.fills and self.mode in _FILLING) or (self.strokes and self.mode in _STROKING)


class _Placed(NamedTuple):
    image: Any
    box: Rectangle
    hides: bool  # whether it is sure to hide all that lies under its box
    earlier_letters: int = 0  # drawn before it, anywhere on the page

    @property
    def area(self) -> float:
        return self.box.width * self.box.height


@dataclass
class _Drawing:
    """What a page or a form shows, in its own coordinates."""

    pictures: dict[Hashable, _Placed] = field(default_factory=dict)  # each at its largest
    indirect: dict[Hashable, Any] = field(default_factory=dict)  # in patterns, masks, annotations
    letters: int = 0  # in an ink that shows, whatever their place and colour

    def add_picture(self, key: Hashable, placed: _Placed) -> None:
        if key not in self.pictures or placed.area > self.pictures[key].area:
            earlier = self.letters + placed.earlier_letters
            self.pictures[key] = placed._replace(earlier_letters=earlier)

    def add_form(self, form: "_Drawing", keys: Any, matrix: Matrix) -> None:
        matrix = _matrix(keys.get("/Matrix", [])) @ matrix
        for key, (image, box, hides, earlier) in form.pictures.items():
            hides = hides and "/OC" not in keys and _covers(Rectangle(keys.get("/BBox", box)), box)
            self.add_picture(key, _Placed(image, matrix.transform(box), hides, earlier))
        self.indirect |= form.indirect
        self.letters += form.letters

    def add_indirect(self, form: "_Drawing") -> None:
        self.indirect |= form.indirect | {key: each.image for key, each in form.pictures.items()}


class Survey:
    """Takes every page, since a picture may change only if all the pages that draw it agree."""

    def __init__(self) -> None:
        self._findings: list[Finding] = []
        self._fixed: set[Hashable] = set()  # pictures that are used as something other than a scan
        self._forms: dict[Hashable, _Drawing] = {}

    def add(self, page: pikepdf.Page) -> None:
        resources: Any = page.obj.get("/Resources", {})
        try:
            with objects.explained():
                contents = objects.listed(page.obj.get("/Contents"))
                drawing = self._draw(contents, resources, page.obj.objgen, _Ink())
                for form in _appearances(page):
                    drawing.add_indirect(self._form(form, resources, page.obj.objgen, _Ink()))
                finding = _judge(drawing, Rectangle(page.cropbox))
            others = {*drawing.pictures} - {getattr(finding.scan, "objgen", None)}
            self._fixed |= others | {*drawing.indirect}
        except FormatError as error:
            finding = Finding(reason=f"its content cannot be read: {error}")
            usable = objects.reachable(resources)
            self._fixed |= {each.objgen for each in usable if isinstance(each, pikepdf.Stream)}
        self._findings.append(finding)

    def findings(self) -> list[Finding]:
        shared = Finding(reason="its picture is also used elsewhere, where it must not change")
        return [
            shared if each.scan is not None and each.scan.objgen in self._fixed else each
            for each in self._findings
        ]

    def _form(self, form: Any, resources: Any, owner: Hashable, ink: _Ink) -> _Drawing:
        """Each form is walked once for each state that it inherits. `owner` names `resources`."""
        if "/Resources" in form:
            resources, owner = form.Resources, form.objgen
        if (key := (form.objgen, owner, ink)) not in self._forms:
            self._forms[key] = _Drawing()  # A form that draws itself adds nothing by that.
            try:
                self._forms[key] = self._draw([form], resources, owner, ink)
            except BaseException:
                del self._forms[key]
                raise
        return self._forms[key]

    def _draw(self, streams: list[Any], resources: Any, owner: Hashable, ink: _Ink) -> _Drawing:
        drawing, matrix, saved = _Drawing(), Matrix(), []
        for each in _instructions(streams):
            name, values, indirect = str(each.operator), each.operands, None
            if isinstance(each, pikepdf.ContentStreamInlineImage):
                drawing.add_picture(object(), _placed(each.iimage.obj, matrix, ink))
            elif name == "q":
                saved.append((matrix, ink))
            elif name == "Q":
                matrix, ink = saved.pop() if saved else (matrix, ink)
            elif name == "cm":
                matrix = _matrix(values) @ matrix
            elif name in ("W", "W*", "BDC"):
                ink = ink._replace(hides=ink.hides and name == "BDC" and Name.OC not in values)
            elif name == "Tr":
                ink = ink._replace(mode=int(values[0]))
            elif name == "gs":
                state = _named(resources, "/ExtGState", values)
                fills, strokes = state.get("/ca", ink.fills), state.get("/CA", ink.strokes)
                is_plain = all(state.get(key, plain) == plain for key, plain in _OPAQUE.items())
                ink = _Ink(ink.mode, fills > 0, strokes > 0, ink.hides and is_plain)
                mask = state.get("/SMask")
                indirect = mask.get("/G") if isinstance(mask, pikepdf.Dictionary) else None
            elif name in ("scn", "SCN"):
                indirect = _named(resources, "/Pattern", values)
            elif name == "Do":
                used = _named(resources, "/XObject", values)
                if used.get("/Subtype") == Name.Image:
                    drawing.add_picture(used.objgen, _placed(used, matrix, ink))
                elif used.get("/Subtype") == Name.Form:
                    drawing.add_form(self._form(used, resources, owner, ink), used, matrix)
            elif ink.shows:
                drawing.letters += _letters(values)
            if isinstance(indirect, pikepdf.Stream):
                drawing.add_indirect(self._form(indirect, resources, owner, _Ink()))
        return drawing


def _judge(drawing: _Drawing, page: Rectangle) -> Finding:
    """Only a page with no tonal picture, or with text and small ones, is left without a reason."""
    area, pictures = page.width * page.height, drawing.pictures.values()
    tonal = sorted((p for p in pictures if not _is_bilevel(p.image)), key=lambda p: -p.area)
    if not tonal:
        is_tonal = not all(map(_is_bilevel, drawing.indirect.values()))
        return Finding(reason="its picture is in a pattern, a mask or an annotation" * is_tonal)
    scan, *others = tonal
    filled = sum(each.area for each in tonal)
    stamp = _MOST_LETTERS if filled >= _STAMPED_COVER * area else 0
    is_hidden = scan.hides and _covers(scan.box, page)  # Some OCR layers lie under their scan.
    if drawing.letters - scan.earlier_letters > stamp or (scan.earlier_letters and not is_hidden):
        return Finding(reason="it has text that may be visible" * (filled >= _BARE_COVER * area))
    is_layered = any(p.area >= _STAMPED_COVER * area for p in pictures if p is not scan)
    has_strips = any(
        p.image.get(side) == scan.image.get(side) for p in others for side in ("/Width", "/Height")
    )
    if is_layered or has_strips or sum(each.area for each in others) > _LOGO * scan.area:
        return Finding(reason="it is made of several pictures")
    if scan.area < _BARE_COVER * area:
        return Finding(reason="its picture is too small a part of it to be taken for a scan")
    if not isinstance(scan.image, pikepdf.Stream):
        return Finding(reason="its scan is an inline image")
    return Finding(scan.image)


def _instructions(streams: list[Any]) -> Iterator[Any]:
    content = bytearray()
    for stream in (each for each in streams if each is not None):
        content += objects.decoded(stream, _MOST_CONTENT) + b"\n"
        if len(content) > _MOST_CONTENT:
            raise FormatError(f"it inflates to over {_MOST_CONTENT >> 20} MiB")
    with pikepdf.new() as scratch:
        yield from pikepdf.parse_content_stream(scratch.make_stream(bytes(content)), _OPERATORS)


def _appearances(page: pikepdf.Page) -> Iterator[Any]:
    """The forms that show a page's annotations. One such as a check box has a form a state."""
    for note in objects.listed(page.obj.get("/Annots")):
        looks: Any = note.get("/AP") if isinstance(note, pikepdf.Dictionary) else None
        normal = looks.get("/N") if isinstance(looks, pikepdf.Dictionary) else None
        forms = (
            dict(normal.items()).values() if isinstance(normal, pikepdf.Dictionary) else [normal]
        )
        yield from (form for form in forms if isinstance(form, pikepdf.Stream))


def _named(resources: Any, kind: str, operands: Any) -> Any:
    """The resource that an operator names, or {}. A name is bytes, and need not be UTF-8."""
    name = operands[-1] if len(operands) else None
    return resources[kind].get(name, {}) if isinstance(name, Name) and kind in resources else {}


def _letters(operands: Any) -> int:
    parts = (part for each in operands for part in objects.listed(each))
    return sum(len(bytes(part).strip()) for part in parts if isinstance(part, pikepdf.String))


def _matrix(numbers: Any) -> Matrix:
    if len(numbers) not in (0, 6) or not all(isinstance(n, int | Decimal) for n in numbers):
        raise FormatError("a matrix does not consist of six numbers")
    return Matrix(*map(float, numbers))


def _placed(image: Any, matrix: Matrix, ink: _Ink) -> _Placed:
    return _Placed(image, matrix.transform(Rectangle(0, 0, 1, 1)), ink.hides and "/OC" not in image)


def _covers(upper: Rectangle, lower: Rectangle) -> bool:
    both = upper & lower  # Rectangles that lie apart give negative sides.
    return max(both.width, 0) * both.height >= _WHOLE_COVER * lower.width * lower.height


def _is_bilevel(image: Any) -> bool:
    return bool(image.get("/ImageMask")) or image.get("/BitsPerComponent") == 1
