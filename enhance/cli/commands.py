"""One command for each method, and one that compares them."""

import dataclasses
from collections.abc import Callable
from typing import Any, get_args

import click

from enhance.cli import options
from enhance.cli.group import SUMMARIES, main
from enhance.cli.options import Command, number, option, pair
from enhance.methods import settings
from enhance.methods.settings import Apl, Auto, Fuzzy, LogAffine, Mdr, Method, VHist


def _command(name: str, examples: str) -> Callable[[Callable[..., None]], click.Command]:
    return main.command(name, cls=Command, short_help=SUMMARIES[name], epilog=examples)


@_command(
    "auto",
    "enhance auto photos -o out\nenhance auto frames -o out --fit-on frames/0001.png",
)
@option(
    "--sensitivity",
    type=click.Choice(get_args(settings.Sensitivity)),
    default=Auto.sensitivity,
    help="How readily a picture is taken for faulty; always is for a folder known to be.",
)
@options.fit_on
@options.batch
def auto(**values: Any) -> None:
    """Measure exposure, range, cast, uneven light and noise, and correct what is wrong.

    A picture that needs nothing is copied as it is. -v tells what was found and done.
    """
    _run(Auto, values)


@_command(
    "mdr",
    "enhance mdr scans -o out\nenhance mdr --color vector dive.jpg -o dive-clear.jpg",
)
@option(
    "--range",
    type=click.Choice(get_args(settings.Range)),
    default=Mdr.range,
    help="How the range is measured; kurtosis clips least.",
)
@option(
    "--color",
    type=click.Choice(get_args(settings.Color)),
    default=Mdr.color,
    help="scalar keeps hue; vector stretches each channel and removes a cast.",
)
@options.strict
@options.fit_on
@options.batch
def mdr(**values: Any) -> None:
    """Stretch each picture's mean dynamic range over the full scale."""
    _run(Mdr, values)


@_command(
    "apl",
    """\
enhance apl photos -o out
enhance apl photos -o out --gamma 0.5                 # under-exposed
enhance apl photos -o out -k 10                       # X-ray
enhance apl photos -o out -c 1.5 --gamma 1.5          # bright
enhance apl photos -o out -c 1.3 --gamma 1.2 -k 1.4   # landscape
enhance apl photos -o out -c 2 --gamma 2 -k 3         # sharpen
enhance apl photos -o out -c 2 --gamma 1.5 -k -1      # smooth""",
)
@number("-c", "--brightness", default=Apl.brightness, help="Scales the result.")
@number("--gamma", default=Apl.gamma, help="Below 1 brightens, above 1 darkens.")
@number("-k", "--sharpness", default=Apl.sharpness, help="Above 0 sharpens, below 0 smooths.")
@option("--window", type=int, default=Apl.window, metavar="N", help="Side of the local mean; odd.")
@options.strict
@options.batch
def apl(**values: Any) -> None:
    """Apply a power law that adapts to each pixel's surroundings."""
    _run(Apl, values)


@_command(
    "logaffine",
    "enhance logaffine dark -o out\nenhance logaffine dark -o out --gain 2.37 --shift 0.71",
)
@options.parameters(LogAffine.parameters)
@option("--gain", type=float, metavar="NUMBER", help="Apply this gain instead of fitting one.")
@option("--shift", type=float, metavar="NUMBER", help="The shift for --gain, between -1 and 1.")
@options.guards
@options.strict
@options.fit_on
@options.batch
def logaffine(**values: Any) -> None:
    """Set brightness and contrast by one affine transform in a logarithmic model."""
    _run(LogAffine, values)


@_command(
    "fuzzy",
    "enhance fuzzy backlit -o out\nenhance fuzzy backlit -o out --windows 10x10",
)
@pair("--windows", "ROWSxCOLS", Fuzzy.windows, "How many windows; more is more local.")
@number("--crispness", default=Fuzzy.crispness, help="Higher makes the windows overlap less.")
@options.parameters(Fuzzy.parameters)
@options.guards
@options.strict
@options.fit_on
@options.batch
def fuzzy(**values: Any) -> None:
    """Fit the logarithmic affine transform in overlapping windows, and blend the results."""
    _run(Fuzzy, values)


@_command(
    "vhist",
    "enhance vhist frames -o out\nenhance vhist frames -o out --focus 192:255",
)
@pair("--focus", "LOW:HIGH", VHist.focus, "The levels to bring out, on the 0-255 scale.")
@number("--focus-weight", default=VHist.focus_weight, help="Extra weight of those levels.")
@number("--edge-weight", default=VHist.edge_weight, help="Extra weight of pixels on edges.")
@number("--edge-threshold", default=VHist.edge_threshold, help="The Laplacian that makes an edge.")
@number("--max-step", default=VHist.max_step, help="Cap on one level's share of the range.")
@pair("--output-range", "LOW:HIGH", VHist.output_range, "The darkest and brightest output.")
@option(
    "--boundary-control/--no-boundary-control",
    default=VHist.boundary_control,
    help="Narrow the range so that colours do not clip.",
)
@options.strict
@options.fit_on
@options.batch
def vhist(**values: Any) -> None:
    """Equalise luma by a histogram that gives more weight to edges and to chosen levels."""
    _run(VHist, values)


@_command(
    "compare",
    "enhance compare dark.jpg hazy.jpg -o sheet.png",
)
@options.compare
def compare(images: tuple[str, ...], output: str, max_pixels: float) -> None:
    """Draw a contact sheet: a row for each picture, and a column for each method.

    Under each result is its histogram and, where one curve serves the whole picture, that curve.
    """
    from enhance.cli import compare

    compare.run(images, output, max_pixels)


def _run(kind: type[Method], values: dict[str, Any]) -> None:
    own = {f.name: values.pop(f.name) for f in dataclasses.fields(kind) if f.name in values}
    try:
        method = kind(**own)
    except settings.SettingError as error:
        raise click.UsageError(f"--{error.name.replace('_', '-')} {error.problem}") from None

    from enhance.cli import batch

    batch.run(method, batch.Call(**values))
