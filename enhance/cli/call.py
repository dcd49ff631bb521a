"""The options that every method's command has. Each is a field, and its flag is made from that."""

import dataclasses
from typing import Any

import click

from enhance.cli import flags
from enhance.cli.flags import METHOD, PATH, Bounded
from enhance.methods.settings import Method

_INPUT, _OUTPUT, _RUNNING, _REPORTING = "Input", "Output", "Running", "Reporting"
_FORMATS = (
    "jpg",
    "jpeg",
    "png",
    "tif",
    "tiff",
    "webp",
    "avif",
    "bmp",
    "gif",
    "pnm",
    "ppm",
    "pgm",
    "pfm",
)


def _value(section: str, metavar: str, help: str, default: Any = None, **more: Any) -> Any:
    """`short` is a further name, and `offered` says which methods have it. The rest is Click's."""
    settings = {"section": section, "metavar": metavar or None, "help": help, **more}
    return dataclasses.field(default=default, metadata=settings)


def _switch(section: str, help: str, **more: Any) -> Any:
    return _value(section, "", help, False, is_flag=True, **more)


def _fitting(method: type[Method]) -> bool:
    return method.fits


@dataclasses.dataclass(eq=False, repr=False)
class Call:
    inputs: tuple[str, ...]

    fit_on: str | None = _value(
        METHOD,
        "IMAGE",
        "Measure this one picture and apply its transform to all inputs.",
        type=PATH,
        offered=_fitting,
    )
    strength: float = _value(
        METHOD, "NUMBER", "Blend the result with the original.", 1, type=Bounded(0, 1)
    )

    recursive: bool = _switch(_INPUT, "Descend into subfolders.", short="-r")
    files_from: str | None = _value(
        _INPUT, "FILE", "Read paths from FILE, one a line; - is standard input.", type=PATH
    )
    null: bool = _switch(_INPUT, "Paths in that list are separated by NUL.", short="-0")
    root: str | None = _value(
        _INPUT, "DIR", "Mirror every input's path from this folder.", type=PATH
    )
    max_pixels: float = _value(
        _INPUT,
        "MP",
        "Refuse a file with more megapixels than this, all frames counted.",
        500,
        type=Bounded(0, min_open=True),
    )

    output: str | None = _value(
        _OUTPUT,
        "OUT",
        "A folder, which mirrors the input tree; for one picture, also a file or -.",
        type=PATH,
        short="-o",
    )
    in_place: bool = _switch(_OUTPUT, "Replace the inputs.")
    backup: str | None = _value(
        _OUTPUT, "DIR", "First copy whatever is about to be replaced to this folder.", type=PATH
    )
    update: bool = _switch(_OUTPUT, "Do only what is new or changed.")
    no_clobber: bool = _switch(_OUTPUT, "Keep outputs that exist.")
    format: str | None = _value(
        _OUTPUT,
        "FORMAT",
        f"Convert to {', '.join(_FORMATS)}.",
        type=click.Choice(_FORMATS, case_sensitive=False),
    )
    quality: int | None = _value(
        _OUTPUT,
        "N",
        "Lossy quality; without it a JPEG keeps its own and lossless stays lossless.",
        type=click.IntRange(1, 100),
    )
    strip: bool = _switch(_OUTPUT, "Remove metadata, but for colours and orientation.")
    preserve: bool = _switch(_OUTPUT, "Keep each file's times and mode.")

    jobs: int | None = _value(
        _RUNNING,
        "N",
        "Cores to use; by default, all that this process may.",
        type=click.IntRange(1),
        short="-j",
    )
    scheduler: str | None = _value(
        _RUNNING, "ADDRESS", "Do the work on this Dask cluster, whose workers see the same files."
    )
    dry_run: bool = _switch(_RUNNING, "List what would be done, and create nothing.", short="-n")

    json: bool = _switch(_REPORTING, "Print one JSON line a file on standard output.")
    progress: bool | None = _value(
        _REPORTING, "", "Show the bar; by default, only on a terminal.", negated=True
    )
    quiet: bool = _switch(_REPORTING, "Print only errors.", short="-q")
    verbose: bool = _switch(_REPORTING, "Print a line a file, with what was measured.", short="-v")


_FIELDS = {field.name: field for field in dataclasses.fields(Call) if field.metadata}


def parameters(method: type[Method]) -> list[click.Parameter]:
    names = [n for n, f in _FIELDS.items() if f.metadata.get("offered", lambda _: True)(method)]
    inputs = click.Argument(["inputs"], nargs=-1, metavar="INPUT...", type=PATH)
    return [inputs, *map(option, names)]


def option(name: str, **changes: Any) -> click.Option:
    settings = {key: v for key, v in _FIELDS[name].metadata.items() if key != "offered"}
    return flags.make(name, _FIELDS[name].default, **settings | changes)
