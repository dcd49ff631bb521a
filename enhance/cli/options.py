"""The options that every method's command has. Each is a field, and its flag is made from that."""

import dataclasses
from typing import Any

import click

from enhance.cli import flags
from enhance.cli.flags import METHOD, PATH, Bounded
from enhance.formats import catalog
from enhance.formats.resizing.size import Size
from enhance.methods.settings import Auto, Method

_INPUT, _OUTPUT, _PICTURE = "Input", "Output", "Each output"
_RUNNING, _REPORTING = "Running", "Reporting"
_FORMATS: tuple[str, ...] = ("jpg", "png", "tif", "webp", "avif", "jxl", "jp2", "j2k")
_FORMATS += ("bmp", "gif", "pnm", "ppm", "pgm", "pfm")
# Typing both options of a pair is an error. Typing one sets the other's configured value aside.
CONFLICTS = {
    ("quiet", "verbose"): "-q and -v contradict each other",
    ("series", "fit_on"): "--series and --fit-on contradict each other",
    ("strip", "metadata"): "--strip is --metadata none; give one of them",
}


def _extension(name: str) -> str:
    extension = "." + name.lower().removeprefix(".")
    if catalog.BY_EXTENSION.get(extension) not in catalog.WRITABLE:
        raise ValueError(f"{name!r} is not one of {', '.join(_FORMATS)}")
    return extension


def _value(section: str, metavar: str, help: str, default: Any = None, **more: Any) -> Any:
    """`short` is a further name, and `offered` says which methods have it. The rest is Click's."""
    settings = {"section": section, "metavar": metavar or None, "help": help, **more}
    return dataclasses.field(default=default, metadata=settings)


def _switch(section: str, help: str, **more: Any) -> Any:
    return _value(section, "", help, False, is_flag=True, **more)


def _fitting(method: type[Method]) -> bool:
    return method.fits


@dataclasses.dataclass(eq=False, repr=False)
class Options:
    inputs: tuple[str, ...]
    exclude_from: str | None = None  # the folder of the configuration that gave `exclude`
    words: tuple[str, ...] = ()  # the call as it was typed, after the method's name

    fit_on: str | None = _value(
        METHOD,
        "IMAGE",
        "Measure this one picture and apply its transform to all inputs.",
        type=PATH,
        offered=_fitting,
    )
    series: bool = _switch(
        METHOD, "Take each folder's pictures as frames, and remove flicker.", offered=_fitting
    )
    strength: float = _value(
        METHOD, "NUMBER", "Blend the result with the original.", 1, type=Bounded(0, 1)
    )
    rules: str | None = _value(
        METHOD, "FILE", "Treat some pictures otherwise, as this TOML file says.", type=PATH
    )

    recursive: bool = _switch(_INPUT, "Descend into subfolders.", short="-r")
    exclude: tuple[str, ...] | None = _value(
        _INPUT, "PATTERN", "Leave out what matches, as in .gitignore; repeatable.", multiple=True
    )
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
    copy_rest: bool = _switch(_OUTPUT, "Copy what is not a picture, too.")
    prune: bool = _switch(_OUTPUT, "With --update, remove our outputs whose source is gone.")
    prune_stale: bool = _switch(
        _OUTPUT, "As --prune, and also those that this call no longer makes."
    )

    web: bool = _switch(_PICTURE, "Defaults for a site: small, sRGB, and --metadata credit.")
    resize: tuple[Size, ...] | None = _value(
        _PICTURE,
        "SIZE,...",
        "Shrink to 1600 (the longer side), 1600x900, 960x or x540.",
        type=flags.Several(Size.parse),
    )
    format: tuple[str, ...] | None = _value(
        _PICTURE,
        "FORMAT,...",
        f"Convert to {', '.join(_FORMATS)}.",
        type=flags.Several(_extension, _FORMATS),
    )
    name: str | None = _value(
        _PICTURE, "TEMPLATE", "Name it with {stem}, {size}, {ext} and {source_ext}."
    )
    depth: str | None = _value(
        _PICTURE, "8", "Reduce deeper samples to 8 bits.", type=click.Choice(["8"])
    )
    quality: tuple[tuple[str, int], ...] | None = _value(
        _PICTURE,
        "N",
        "Lossy quality, or avif=55,webp=78; by default, like the source's.",
        type=flags.ByName(
            flags.Whole(1, 100), lambda name: catalog.BY_EXTENSION[_extension(name)].name
        ),
    )
    metadata: str | None = _value(
        _PICTURE,
        "KEEP",
        "all, no-location, credit (author and licence) or none.",
        type=click.Choice(["all", "no-location", "credit", "none"], case_sensitive=False),
    )
    strip: bool = _switch(_PICTURE, "--metadata none: keep only colours and orientation.")
    preserve: bool = _switch(_PICTURE, "Keep each file's times and mode.")

    jobs: int | None = _value(
        _RUNNING,
        "N",
        "Cores to use; by default, all that this process may.",
        type=flags.Whole(1),
        short="-j",
    )
    scheduler: str | None = _value(
        _RUNNING, "ADDRESS", "Do the work on this Dask cluster, whose workers see the same files."
    )
    dry_run: bool = _switch(_RUNNING, "List what would be done, and create nothing.", short="-n")

    check: bool = _switch(
        _REPORTING,
        "Only list what would change, and exit with 1 if anything would.",
        offered=lambda method: method is Auto,
    )
    report: str | None = _value(
        _REPORTING, "FILE.html", "Write a page of before and after.", type=PATH
    )
    manifest: str | None = _value(
        _REPORTING, "FILE.json", "List every output, with a srcset for each format.", type=PATH
    )
    json: bool = _switch(_REPORTING, "Print one JSON line an output.")
    progress: bool | None = _value(
        _REPORTING, "", "Show the bar; by default, only on a terminal.", negated=True
    )
    quiet: bool = _switch(_REPORTING, "Print only errors.", short="-q")
    verbose: bool = _switch(_REPORTING, "Print a line a file, with what was found.", short="-v")


_FIELDS = {field.name: field for field in dataclasses.fields(Options) if field.metadata}


def parameters(method: type[Method]) -> list[click.Parameter]:
    names = [n for n, f in _FIELDS.items() if f.metadata.get("offered", lambda _: True)(method)]
    return [flags.inputs("inputs", metavar="INPUT..."), *map(option, names)]


def option(name: str, **changes: Any) -> click.Option:
    settings = {key: v for key, v in _FIELDS[name].metadata.items() if key != "offered"}
    return flags.make(name, _FIELDS[name].default, **settings | changes)
