"""Options that commands share, defined once, and their grouping in the help."""

import math
import re
from collections.abc import Callable
from typing import Any

import click

from enhance.methods.settings import Guards

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

MAX_MEGAPIXELS = 500
_FORMATS = "jpg jpeg png tif tiff webp avif bmp gif pnm ppm pgm pfm"


class Option(click.Option):
    def __init__(self, *args: Any, section: str, **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.section = section


class Command(click.Command):
    """Lists its options in sections, in the order in which they were declared."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        title = "Options"
        for parameter in self.get_params(ctx):
            title = parameter.section if isinstance(parameter, Option) else title
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                sections.setdefault(title, []).append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for line in (self.epilog or "").splitlines():
                formatter.write(f"  {line}\n")


class Pair(click.ParamType):  # type: ignore[type-arg]  # generic only in recent Click
    """Two whole numbers, such as 3x3."""

    name = "pair"

    def __init__(self, separator: str) -> None:
        self.separator = separator

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[int, int]:
        match = re.fullmatch(rf"(\d{{1,9}}){self.separator}(\d{{1,9}})", value, re.IGNORECASE)
        if not match:
            self.fail(f"{value!r} is not of the form {param.metavar}", param, ctx)
        return int(match[1]), int(match[2])


class Bounded(click.FloatRange):
    """Click's own range lets NaN through."""

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        number = float(super().convert(value, param, ctx))
        if math.isnan(number):
            self.fail("nan is not a number", param, ctx)
        return number


def option(*names: str, section: str = "Method options", **settings: Any) -> Decorator:
    settings.setdefault("show_default", "default" in settings)
    return click.option(*names, cls=Option, section=section, **settings)


def number(*names: str, default: float, help: str, metavar: str = "NUMBER") -> Decorator:
    return option(*names, type=float, default=default, metavar=metavar, help=help)


def pair(name: str, metavar: str, default: tuple[int, int], help: str) -> Decorator:
    separator = "x" if "x" in metavar else ":"
    shown = separator.join(map(str, default))
    return option(name, type=Pair(separator), metavar=metavar, default=shown, help=help)


def together(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _path(**settings: Any) -> click.Path:
    """Completes file names, and leaves every check to the run, where one bad file stops nothing."""
    return click.Path(readable=False, **settings)


def _section(title: str, *rows: tuple[str, str, dict[str, Any]]) -> Decorator:
    return together(
        *(option(*names.split(), section=title, help=help, **more) for names, help, more in rows)
    )


def _guard(name: str, help: str) -> Decorator:
    default = Guards._field_defaults[name.replace("-", "_")]
    return option(f"--{name}", type=float, metavar="NUMBER", help=f"{help}  [default: {default:g}]")


def parameters(default: int) -> Decorator:
    help = "2 fits brightness and contrast; 3 fits saturation too."
    return option("--parameters", type=int, metavar="[2|3]", default=default, help=help)


_FLAG: dict[str, Any] = {"is_flag": True}

guards = together(
    _guard("headroom", "Margin kept from black and white, where the model explodes."),
    _guard("max-gain", "Cap on the contrast gain."),
    _guard("max-saturation", "Cap on the saturation gain, as a multiple of the contrast gain."),
)
strict = option(
    "--strict", **_FLAG, help="The paper to the letter: every pixel counted, no guards."
)
fit_on = option(
    "--fit-on",
    type=_path(),
    metavar="IMAGE",
    help="Measure this one picture and apply its transform to all inputs.",
)
_max_pixels = (
    "--max-pixels",
    "Refuse a file with more megapixels than this, all frames counted.",
    {"type": Bounded(0, min_open=True), "default": MAX_MEGAPIXELS, "metavar": "MP"},
)

compare = together(
    click.argument("images", nargs=-1, required=True, metavar="IMAGE...", type=_path()),
    _section(
        "Options",
        (
            "-o --output",
            "The sheet's file, or - for a PNG on standard output.",
            {"type": _path(), "metavar": "SHEET", "required": True},
        ),
        _max_pixels,
    ),
)
batch = together(
    click.argument("inputs", nargs=-1, metavar="INPUT...", type=_path()),
    option(
        "--strength",
        type=Bounded(0, 1),
        default=1,
        metavar="NUMBER",
        help="Blend the result with the original.",
    ),
    _section(
        "Input",
        ("-r --recursive", "Descend into subfolders.", _FLAG),
        (
            "--files-from",
            "Read paths from FILE, one a line; - is standard input.",
            {"type": _path(), "metavar": "FILE"},
        ),
        ("-0 --null", "Paths in that list are separated by NUL.", _FLAG),
        _max_pixels,
    ),
    _section(
        "Output",
        (
            "-o --output",
            "A folder, which mirrors the input tree; for one picture, also a file or -.",
            {"type": _path(), "metavar": "OUT"},
        ),
        ("--in-place", "Replace the inputs.", _FLAG),
        ("--update", "Do only what is new or changed.", _FLAG),
        ("--no-clobber", "Keep outputs that exist.", _FLAG),
        (
            "--format",
            f"Convert to {', '.join(_FORMATS.split())}.",
            {"type": click.Choice(_FORMATS.split(), case_sensitive=False), "metavar": "FORMAT"},
        ),
        (
            "--quality",
            "Lossy quality; without it a JPEG keeps its own and lossless stays lossless.",
            {"type": click.IntRange(1, 100), "metavar": "N"},
        ),
        ("--strip", "Remove metadata, but for colours and orientation.", _FLAG),
        ("--preserve", "Keep each file's times and mode.", _FLAG),
    ),
    _section(
        "Running",
        (
            "-j --jobs",
            "Cores to use; by default, all that this process may.",
            {"type": click.IntRange(1), "metavar": "N"},
        ),
        (
            "--scheduler",
            "Do the work on this Dask cluster, whose workers see the same files.",
            {"metavar": "ADDRESS"},
        ),
        ("-n --dry-run", "List what would be done, and create nothing.", _FLAG),
    ),
    _section(
        "Reporting",
        ("--json", "Print one JSON line a file on standard output.", _FLAG),
        (
            "--progress/--no-progress",
            "Show the bar; by default, only on a terminal.",
            {"default": None, "show_default": False},
        ),
        ("-q --quiet", "Print only errors.", _FLAG),
        ("-v --verbose", "Print a line a file, with what was measured.", _FLAG),
    ),
)
