"""The options of a run. Each is declared once, for its flag, its help and its TOML key."""

import dataclasses
from typing import TYPE_CHECKING, Any

from enhance import catalog
from enhance.api import flags
from enhance.api.flags import METHOD, PATH, STRENGTH, SWITCH, Kind, Option, settings_of
from enhance.metadata import POLICIES
from enhance.methods.settings import Auto, Convert, Method, Page
from enhance.pixels.size import Size

if TYPE_CHECKING:
    from enhance.batch.task import Step

# The headings of the sections in --help.
_INPUT, _OUTPUT, _EACH_OUTPUT = "Input", "Output", "Each output"
_RUNNING, _REPORTING = "Running", "Reporting"
_FORMATS: tuple[str, ...] = ("jpg", "png", "tif", "webp", "avif", "jxl", "jp2", "j2k")
_FORMATS += ("bmp", "gif", "pnm", "ppm", "pgm", "pfm", "heic", "pdf")
_PRUNE_AFTER_MOVE_ERROR = "would remove the outputs of what --move-to has moved"
# Pairs of options that cannot be given together, each with its error message.
CONFLICTS = {
    ("quiet", "verbose"): "-q and -v contradict each other",
    ("series", "fit_on"): "--series and --fit-on contradict each other",
    ("strip", "metadata"): "--strip is --metadata none; give one of them",
    ("move_to", "prune"): f"--prune {_PRUNE_AFTER_MOVE_ERROR}",
    ("move_to", "prune_stale"): f"--prune-stale {_PRUNE_AFTER_MOVE_ERROR}",
}


def _to_extension(name: str) -> str:
    if (extension := "." + name.lower().removeprefix(".")) not in catalog.TARGETS:
        raise ValueError(f"{name!r} is not one of {', '.join(_FORMATS)}")
    return extension


def _value(section: str, metavar: str, help: str, default: Any = None, **more: Any) -> Any:
    """Declare a field of `Options`, with its help. `more` is passed on to its `Option`."""
    return dataclasses.field(
        default=default, metadata={"section": section, "metavar": metavar, "help": help, **more}
    )


def _switch(section: str, help: str, **more: Any) -> Any:
    return _value(section, "", help, False, kind=SWITCH, **more)


def _parse_step(text: str) -> "Step":
    from enhance.api import steps  # Imported late, which keeps a method's --help quick.

    return steps.parse(text)


def _parse_color(text: str) -> tuple[int, ...]:
    from PIL import ImageColor

    try:
        color = ImageColor.getrgb("#fff0" if text.lower() == "transparent" else text)
        return tuple(bytes((*color, 255)[:4]))  # `bytes` refuses the 300 in rgb(300, 0, 0).
    except ValueError:
        raise ValueError(
            f"{text!r} is not a colour such as white, '#f4f4f4' or transparent"
        ) from None


@dataclasses.dataclass(eq=False, repr=False)
class Options:
    """All the options of one run, given or configured. `config.resolve` builds it."""

    method: Method
    inputs: tuple[str, ...]
    exclude_from: str | None = None  # the folder of the config file, if that file set `exclude`
    words: tuple[str, ...] = ()  # the command-line arguments that follow the method's name

    fit_on: str | None = _value(
        METHOD,
        "IMAGE",
        "Measure this one picture and apply its transform to all inputs.",
        kind=PATH,
    )
    series: bool = _switch(METHOD, "Take each folder's pictures as frames, and remove flicker.")
    strength: float = _value(METHOD, STRENGTH.metavar, STRENGTH.help, 1, kind=STRENGTH.kind)
    then: "tuple[Step, ...] | None" = _value(
        METHOD,
        "STEP",
        "Go on with another method, as in 'apl --gamma 1 -k 3'; repeatable.",
        kind=Kind(_parse_step),
        is_repeatable=True,
    )
    rules: str | None = _value(
        METHOD, "FILE", "Treat some pictures otherwise, as this TOML file says.", kind=PATH
    )

    recursive: bool = _switch(_INPUT, "Descend into subfolders.", short="-r")
    exclude: tuple[str, ...] | None = _value(
        _INPUT,
        "PATTERN",
        "Leave out what matches, as in .gitignore; repeatable.",
        is_repeatable=True,
    )
    files_from: str | None = _value(
        _INPUT, "FILE", "Read paths from FILE, one a line; - is standard input.", kind=PATH
    )
    null: bool = _switch(_INPUT, "Paths in that list are separated by NUL.", short="-0")
    root: str | None = _value(
        _INPUT, "DIR", "Mirror every input's path from this folder.", kind=PATH
    )
    max_pixels: float = _value(
        _INPUT,
        "MP",
        "Refuse a file with more megapixels than this, all frames counted.",
        500,
        kind=flags.number("x>0", lambda x: x > 0),
    )

    output: str | None = _value(
        _OUTPUT,
        "OUT",
        "A folder, which mirrors the input tree; for one picture, also a file or -.",
        kind=PATH,
        short="-o",
    )
    in_place: bool = _switch(_OUTPUT, "Replace the inputs.")
    backup: str | None = _value(
        _OUTPUT, "DIR", "First copy whatever is about to be replaced to this folder.", kind=PATH
    )
    move_to: str | None = _value(
        _OUTPUT, "DIR", "Move each source here once its outputs are on disk.", kind=PATH
    )
    update: bool = _switch(_OUTPUT, "Do only what is new or changed.")
    no_clobber: bool = _switch(_OUTPUT, "Keep outputs that exist.")
    copy_rest: bool = _switch(_OUTPUT, "Copy what is not a picture, too.")
    prune: bool = _switch(_OUTPUT, "With --update, remove our outputs whose source is gone.")
    prune_stale: bool = _switch(
        _OUTPUT, "As --prune, and also those that this call no longer makes."
    )

    web: bool = _switch(_EACH_OUTPUT, "Defaults for a site: small, sRGB, and --metadata credit.")
    resize: tuple[Size, ...] | None = _value(
        _EACH_OUTPUT,
        "SIZE,...",
        "Shrink to 1600 (the longer side), 1600x900, 960x or x540.",
        kind=flags.several(Size.parse),
    )
    fill: str | None = _value(
        _EACH_OUTPUT,
        "HOW",
        "Make it exactly that size: crop (to the subject), center or pad.",
        kind=flags.choice("crop", "center", "pad"),
    )
    background: tuple[int, ...] | None = _value(
        _EACH_OUTPUT,
        "COLOR",
        "Pad with white, '#f4f4f4' or transparent; by default, its backdrop.",
        kind=Kind(_parse_color, takes_list=False),
    )
    # The output formats as extensions, such as ".jpg". An empty string keeps the input's format.
    format: tuple[str, ...] | None = _value(
        _EACH_OUTPUT,
        "FORMAT,...",
        f"Convert to {', '.join(_FORMATS)}. With keep, each has its own, HEIC too.",
        kind=flags.several(
            lambda name: "" if name.lower() == "keep" else _to_extension(name), (*_FORMATS, "keep")
        ),
    )
    name: str | None = _value(
        _EACH_OUTPUT, "TEMPLATE", "Name it with {stem}, {size}, {ext} and {source_ext}."
    )
    depth: str | None = _value(
        _EACH_OUTPUT, "8", "Reduce deeper samples to 8 bits.", kind=flags.choice("8")
    )
    quality: tuple[tuple[str, int], ...] | None = _value(
        _EACH_OUTPUT,
        "N",
        "Lossy quality, or avif=55,webp=78; by default, like the source's.",
        kind=flags.by_format(
            flags.number("1<=x<=100", lambda x: 1 <= x <= 100, is_whole=True, percent_of=100),
            lambda name: catalog.TARGETS[_to_extension(name)].name,
        ),
    )
    metadata: str | None = _value(
        _EACH_OUTPUT,
        "KEEP",
        "all, no-location, credit (author and licence) or none.",
        kind=flags.choice(*POLICIES),
    )
    strip: bool = _switch(_EACH_OUTPUT, "Another name for --metadata none.")
    preserve: bool = _switch(_EACH_OUTPUT, "Keep each file's times and mode.")

    jobs: int | None = _value(
        _RUNNING,
        "N",
        "Cores to use; by default, all that this process may.",
        kind=flags.number("x>=1", lambda x: x >= 1, is_whole=True),
        short="-j",
    )
    scheduler: str | None = _value(
        _RUNNING, "ADDRESS", "Do the work on this Dask cluster, whose workers see the same files."
    )
    dry_run: bool = _switch(_RUNNING, "List what would be done, and create nothing.", short="-n")
    config: str | None = _value(
        _RUNNING,
        "FILE",
        "Take defaults from FILE, not from [tool.enhance] in ./pyproject.toml.",
        kind=PATH,
    )

    check: bool = _switch(
        _REPORTING, "Only list what would change, and exit with 1 if anything would."
    )
    report: str | None = _value(
        _REPORTING, "FILE.html", "Write a page of before and after.", kind=PATH
    )
    manifest: str | None = _value(
        _REPORTING, "FILE.json", "List every output, with a srcset for each format.", kind=PATH
    )
    json: bool = _switch(_REPORTING, "Print one JSON line an output.")
    progress: bool | None = _value(
        _REPORTING,
        "",
        "Show the bar; by default, only on a terminal.",
        kind=SWITCH,
        has_negation=True,
    )
    quiet: bool = _switch(_REPORTING, "Print only errors.", short="-q")
    verbose: bool = _switch(_REPORTING, "Print a line a file, with what was found.", short="-v")


# The options that the methods have in common, by name.
SHARED = {
    field.name: Option(field.name, field.default, **field.metadata)
    for field in dataclasses.fields(Options)
    if field.metadata
}


def of_method(method: type[Method]) -> dict[str, Option]:
    """The options that a method's command accepts, by name: its own settings, then shared ones."""
    found = settings_of(method) | SHARED
    if not method.fits:
        del found["fit_on"], found["series"]
    if method is not Auto:
        del found["check"]
    if method is Convert:
        del found["strength"], found["then"]
    if method is Page:
        found["series"] = found["series"]._replace(is_hidden=True)
    return found
