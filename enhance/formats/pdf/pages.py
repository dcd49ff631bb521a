"""Which picture of a page is a scan, judged by what the page draws and where."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pikepdf
from pikepdf import Matrix, Name, Rectangle

from enhance.formats.pdf import objects
from enhance.picture import FormatError

# The share of its page that a scan fills: with a stamp, and with no visible text at all.
_STAMPED_COVER, _BARE_COVER = 0.5, 0.25
_MOST_LETTERS = 200  # of a stamp; with more that are visible, the page is typeset
_LOGO = 0.1  # the area of a scanner's logos, as a share of the scan's
_MOST_CONTENT = 16 << 20  # bytes of drawing commands; parsing takes many times their memory
_FILLING, _STROKING = (0, 2, 4, 6), (1, 2, 5, 6)  # text rendering modes
_OPERATORS = "q Q cm gs scn SCN Do BI ID EI BT Tm Td TD Tr Tj TJ ' \""


class Finding(NamedTuple):
    """A page has a scan to enhance, or a reason to leave what may be one, or neither."""

    scan: Any = None
    reason: str = ""


class _Ink(NamedTuple):
    """The part of the graphics state that decides whether text shows. A form inherits it."""

    mode: int = 0
    fills: bool = True  # False at an opacity of 0
    strokes: bool = True

    @property
    def shows(self) -> bool:
        return (self.fills and self.mode in _FILLING) or (self.strokes and self.mode in _STROKING)


class _Placed(NamedTuple):
    image: Any
    box: Rectangle

    @property
    def area(self) -> float:
        return self.box.width * self.box.height


@dataclass
class _Drawing:
    """What a page or a form shows, in its own coordinates."""

    pictures: dict[Hashable, _Placed] = field(default_factory=dict)  # each at its largest
    indirect: dict[Hashable, Any] = field(default_factory=dict)  # in patterns, masks, annotations
    text: list[tuple[float, float, int]] = field(default_factory=list)  # x, y and visible letters

    @property
    def letters(self) -> int:
        return sum(count for _, _, count in self.text)

    def add_picture(self, key: Hashable, placed: _Placed) -> None:
        """Text that starts under the picture counts as hidden, as some OCR layers are."""
        left, bottom, right, top = placed.box.llx, placed.box.lly, placed.box.urx, placed.box.ury
        self.text = [t for t in self.text if not (left <= t[0] <= right and bottom <= t[1] <= top)]
        if key not in self.pictures or placed.area > self.pictures[key].area:
            self.pictures[key] = placed

    def add_form(self, form: "_Drawing", matrix: Matrix) -> None:
        """The form's text becomes one entry, or nested forms would multiply the entries."""
        for key, (image, box) in form.pictures.items():
            self.add_picture(key, _Placed(image, matrix.transform(box)))
        self.indirect |= form.indirect
        if form.text:
            self.text.append((*matrix.transform(form.text[0][:2]), form.letters))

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
        drawing, matrix, line, saved = _Drawing(), Matrix(), Matrix(), []
        for each in _instructions(streams):
            name, values, indirect = str(each.operator), each.operands, None
            if isinstance(each, pikepdf.ContentStreamInlineImage):
                drawing.add_picture(object(), _placed(each.iimage.obj, matrix))
            elif name == "q":
                saved.append((matrix, ink))
            elif name == "Q":
                matrix, ink = saved.pop() if saved else (matrix, ink)
            elif name == "cm":
                matrix = _matrix(values) @ matrix
            elif name in ("BT", "Tm"):
                line = _matrix(values)
            elif name in ("Td", "TD"):
                line = _matrix([1, 0, 0, 1, *values]) @ line
            elif name == "Tr":
                ink = ink._replace(mode=int(values[0]))
            elif name == "gs":
                state = _named(resources, "/ExtGState", values)
                fills, strokes = state.get("/ca", ink.fills), state.get("/CA", ink.strokes)
                ink, mask = _Ink(ink.mode, fills > 0, strokes > 0), state.get("/SMask")
                indirect = mask.get("/G") if isinstance(mask, pikepdf.Dictionary) else None
            elif name in ("scn", "SCN"):
                indirect = _named(resources, "/Pattern", values)
            elif name == "Do":
                used = _named(resources, "/XObject", values)
                if used.get("/Subtype") == Name.Image:
                    drawing.add_picture(used.objgen, _placed(used, matrix))
                elif used.get("/Subtype") == Name.Form:
                    inner = _matrix(used.get("/Matrix", [])) @ matrix
                    drawing.add_form(self._form(used, resources, owner, ink), inner)
            elif ink.shows and (letters := _letters(values)):
                drawing.text.append((*matrix.transform((line.e, line.f)), letters))
            if isinstance(indirect, pikepdf.Stream):
                drawing.add_indirect(self._form(indirect, resources, owner, _Ink()))
        return drawing


def _judge(drawing: _Drawing, page: Rectangle) -> Finding:
    """A page that is typeset, or has only black and white pictures, needs nothing."""
    area, letters, pictures = page.width * page.height, drawing.letters, drawing.pictures.values()
    tonal = sorted((p for p in pictures if not _is_bilevel(p.image)), key=lambda p: -p.area)
    is_filled = sum(each.area for each in tonal) >= _STAMPED_COVER * area
    if letters > (_MOST_LETTERS if is_filled else 0):
        return Finding()
    if not tonal:
        is_tonal = not all(map(_is_bilevel, drawing.indirect.values()))
        return Finding(reason="its picture is in a pattern, a mask or an annotation" * is_tonal)
    scan, *others = tonal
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
    return Matrix(*map(float, numbers))


def _placed(image: Any, matrix: Matrix) -> _Placed:
    return _Placed(image, matrix.transform(Rectangle(0, 0, 1, 1)))


def _is_bilevel(image: Any) -> bool:
    return bool(image.get("/ImageMask")) or image.get("/BitsPerComponent") == 1
