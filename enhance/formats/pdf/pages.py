"""Find which picture on each PDF page is a scan, from what the page draws and where."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import pikepdf
from pikepdf import Matrix, Name, Rectangle

from enhance.formats.pdf import objects
from enhance.picture import FormatError

# A scan must cover this fraction of its page: half if text is drawn on it, otherwise a quarter.
_MIN_COVER_WITH_TEXT, _MIN_COVER = 0.5, 0.25
_FULL_COVER = 0.99  # Page sizes are rounded, so covering 99% of a page counts as all of it.
_MAX_OVERLAID_LETTERS = 200  # the most text on top of a scan, such as a date or a page number
_MAX_LOGO_SHARE = 0.1  # Other pictures on the page may total this fraction of the scan's area.
_MAX_CONTENT_BYTES = 16 << 20  # limit on a page's drawing commands, which are costly to parse
_FILLING, _STROKING = (0, 2, 4, 6), (1, 2, 5, 6)  # text rendering modes
_OPAQUE = {"/ca": 1, "/BM": Name.Normal, "/SMask": Name("/None")}  # settings that paint opaquely
_OPERATORS = "q Q cm gs scn SCN Do BI ID EI W W* BDC Tr Tj TJ ' \""


class Finding(NamedTuple):
    """The result for one page: its scan, or why a possible scan is skipped, or neither."""

    scan: Any = None
    reason: str = ""


class _State(NamedTuple):
    """The part of PDF's graphics state that decides what is visible. Form XObjects inherit it."""

    mode: int = 0
    fills: bool = True  # whether fills are visible, which they are not at an opacity of 0
    strokes: bool = True
    hides: bool = True  # whether an image drawn now would fully hide what lies under it

    @property
    def shows_text(self) -> bool:
        return (self.fills and self.mode in _FILLING) or (self.strokes and self.mode in _STROKING)


class _DrawnImage(NamedTuple):
    image: Any
    box: Rectangle
    hides: bool  # whether the image is sure to hide all that lies under its box
    earlier_letters: int = 0  # how many letters the page drew before this image

    @property
    def area(self) -> float:
        return self.box.width * self.box.height


@dataclass
class _Drawing:
    """What a page or a form XObject (a reusable drawing) draws, in its own coordinates."""

    # The images that are drawn directly. One that is drawn twice is recorded where it is largest.
    pictures: dict[Hashable, _DrawnImage] = field(default_factory=dict)
    # The images that are used inside patterns, masks and annotations.
    indirect: dict[Hashable, Any] = field(default_factory=dict)
    letters: int = 0  # how many letters are drawn visibly, in any position and colour

    def add_picture(self, key: Hashable, placed: _DrawnImage) -> None:
        if key not in self.pictures or placed.area > self.pictures[key].area:
            earlier = self.letters + placed.earlier_letters
            self.pictures[key] = placed._replace(earlier_letters=earlier)

    def add_form(self, form: "_Drawing", keys: Any, matrix: Matrix) -> None:
        matrix = _parse_matrix(keys.get("/Matrix", [])) @ matrix
        for key, (image, box, hides, earlier) in form.pictures.items():
            hides = hides and "/OC" not in keys and _covers(Rectangle(keys.get("/BBox", box)), box)
            self.add_picture(key, _DrawnImage(image, matrix.transform(box), hides, earlier))
        self.indirect |= form.indirect
        self.letters += form.letters

    def add_indirect(self, form: "_Drawing") -> None:
        """Record the images of a form that is used as a pattern, a mask or an annotation."""
        self.indirect |= form.indirect | {key: each.image for key, each in form.pictures.items()}


class ScanFinder:
    """Finds the scanned image on each page. Call `add` for every page, and then `findings`.

    All pages are needed first, because an image that is also used elsewhere must not be changed.
    """

    def __init__(self) -> None:
        self._findings: list[Finding] = []
        self._protected: set[Hashable] = set()  # pictures that are also used other than as a scan
        self._forms: dict[Hashable, _Drawing] = {}

    def add(self, page: pikepdf.Page) -> None:
        resources: Any = page.obj.get("/Resources", {})
        try:
            with objects.as_format_error():
                contents = objects.as_list(page.obj.get("/Contents"))
                drawing = self._draw(contents, resources, page.obj.objgen, _State())
                for form in _annotation_forms(page):
                    drawing.add_indirect(
                        self._draw_form(form, resources, page.obj.objgen, _State())
                    )
                finding = _find_scan(drawing, Rectangle(page.cropbox))
            others = {*drawing.pictures} - {getattr(finding.scan, "objgen", None)}
            self._protected |= others | {*drawing.indirect}
        except FormatError as error:
            finding = Finding(reason=f"its content cannot be read: {error}")
            usable = objects.reachable(resources)
            self._protected |= {each.objgen for each in usable if isinstance(each, pikepdf.Stream)}
        self._findings.append(finding)

    def findings(self) -> list[Finding]:
        shared = Finding(reason="its picture is also used elsewhere, where it must not change")
        return [
            shared if each.scan is not None and each.scan.objgen in self._protected else each
            for each in self._findings
        ]

    def _draw_form(self, form: Any, resources: Any, owner: Hashable, state: _State) -> _Drawing:
        """Return what a form XObject draws. `owner` stands for `resources` in the cache's key."""
        if "/Resources" in form:
            resources, owner = form.Resources, form.objgen
        if (key := (form.objgen, owner, state)) not in self._forms:
            self._forms[key] = _Drawing()  # This ends the recursion of a form that draws itself.
            try:
                self._forms[key] = self._draw([form], resources, owner, state)
            except BaseException:
                del self._forms[key]
                raise
        return self._forms[key]

    def _draw(self, streams: list[Any], resources: Any, owner: Hashable, state: _State) -> _Drawing:
        """Follow the drawing commands in `streams`, and record the images and text they draw."""
        drawing, matrix, saved = _Drawing(), Matrix(), []
        for each in _parse_content(streams):
            name, values, indirect = str(each.operator), each.operands, None
            if isinstance(each, pikepdf.ContentStreamInlineImage):
                drawing.add_picture(object(), _drawn_image(each.iimage.obj, matrix, state))
            elif name == "q":
                saved.append((matrix, state))
            elif name == "Q":
                matrix, state = saved.pop() if saved else (matrix, state)
            elif name == "cm":
                matrix = _parse_matrix(values) @ matrix
            elif name in ("W", "W*", "BDC"):
                is_plain = name == "BDC" and Name.OC not in values
                state = state._replace(hides=state.hides and is_plain)
            elif name == "Tr":
                state = state._replace(mode=int(values[0]))
            elif name == "gs":
                given = _resource(resources, "/ExtGState", values)
                fills, strokes = given.get("/ca", state.fills), given.get("/CA", state.strokes)
                is_plain = all(given.get(key, plain) == plain for key, plain in _OPAQUE.items())
                state = _State(state.mode, fills > 0, strokes > 0, state.hides and is_plain)
                mask = given.get("/SMask")
                indirect = mask.get("/G") if isinstance(mask, pikepdf.Dictionary) else None
            elif name in ("scn", "SCN"):
                indirect = _resource(resources, "/Pattern", values)
            elif name == "Do":
                used = _resource(resources, "/XObject", values)
                if used.get("/Subtype") == Name.Image:
                    drawing.add_picture(used.objgen, _drawn_image(used, matrix, state))
                elif used.get("/Subtype") == Name.Form:
                    drawing.add_form(self._draw_form(used, resources, owner, state), used, matrix)
            elif state.shows_text:
                drawing.letters += _count_letters(values)
            if isinstance(indirect, pikepdf.Stream):
                drawing.add_indirect(self._draw_form(indirect, resources, owner, _State()))
        return drawing


def _find_scan(drawing: _Drawing, page: Rectangle) -> Finding:
    """Return the page's scan, or the reason why its pictures are not taken for one."""
    area, pictures = page.width * page.height, drawing.pictures.values()
    tonal = sorted((p for p in pictures if not _is_bilevel(p.image)), key=lambda p: -p.area)
    if not tonal:
        is_tonal = not all(map(_is_bilevel, drawing.indirect.values()))
        return Finding(reason="its picture is in a pattern, a mask or an annotation" * is_tonal)
    scan, *others = tonal
    filled = sum(each.area for each in tonal)
    allowed = _MAX_OVERLAID_LETTERS if filled >= _MIN_COVER_WITH_TEXT * area else 0
    is_hidden = scan.hides and _covers(scan.box, page)  # A full-page scan may cover OCR text.
    if drawing.letters - scan.earlier_letters > allowed or (scan.earlier_letters and not is_hidden):
        return Finding(reason="it has text that may be visible" * (filled >= _MIN_COVER * area))
    is_layered = any(p.area >= _MIN_COVER_WITH_TEXT * area for p in pictures if p is not scan)
    has_strips = any(
        p.image.get(side) == scan.image.get(side) for p in others for side in ("/Width", "/Height")
    )
    if is_layered or has_strips or sum(each.area for each in others) > _MAX_LOGO_SHARE * scan.area:
        return Finding(reason="it is made of several pictures")
    if scan.area < _MIN_COVER * area:
        return Finding(reason="its picture is too small a part of it to be taken for a scan")
    if not isinstance(scan.image, pikepdf.Stream):
        return Finding(reason="its scan is an inline image")
    return Finding(scan.image)


def _parse_content(streams: list[Any]) -> Iterator[Any]:
    content = bytearray()
    for stream in (each for each in streams if each is not None):
        content += objects.decode_stream(stream, _MAX_CONTENT_BYTES) + b"\n"
        if len(content) > _MAX_CONTENT_BYTES:
            raise FormatError(f"it inflates to over {_MAX_CONTENT_BYTES >> 20} MiB")
    with pikepdf.new() as scratch:
        yield from pikepdf.parse_content_stream(scratch.make_stream(bytes(content)), _OPERATORS)


def _annotation_forms(page: pikepdf.Page) -> Iterator[Any]:
    """Yield the form XObjects that draw a page's annotations; a check box has one per state."""
    for note in objects.as_list(page.obj.get("/Annots")):
        looks: Any = note.get("/AP") if isinstance(note, pikepdf.Dictionary) else None
        normal = looks.get("/N") if isinstance(looks, pikepdf.Dictionary) else None
        by_state = normal if isinstance(normal, pikepdf.Dictionary) else {"": normal}
        yield from (form for _, form in by_state.items() if isinstance(form, pikepdf.Stream))


def _resource(resources: Any, kind: str, operands: Any) -> Any:
    """Look up the resource named by an operator's last operand. Returns {} if there is none."""
    name = operands[-1] if len(operands) else None
    return resources[kind].get(name, {}) if isinstance(name, Name) and kind in resources else {}


def _count_letters(operands: Any) -> int:
    parts = (part for each in operands for part in objects.as_list(each))
    return sum(len(bytes(part).strip()) for part in parts if isinstance(part, pikepdf.String))


def _parse_matrix(numbers: Any) -> Matrix:
    if len(numbers) not in (0, 6) or not all(isinstance(n, int | Decimal) for n in numbers):
        raise FormatError("a matrix does not consist of six numbers")
    return Matrix(*map(float, numbers))


def _drawn_image(image: Any, matrix: Matrix, state: _State) -> _DrawnImage:
    box = matrix.transform(Rectangle(0, 0, 1, 1))
    return _DrawnImage(image, box, state.hides and "/OC" not in image)


def _covers(upper: Rectangle, lower: Rectangle) -> bool:
    both = upper & lower  # Rectangles that lie apart give negative sides.
    return max(both.width, 0) * both.height >= _FULL_COVER * lower.width * lower.height


def _is_bilevel(image: Any) -> bool:
    return bool(image.get("/ImageMask")) or image.get("/BitsPerComponent") == 1
