"""One command for each method, made from its settings, and one that compares them."""

import dataclasses
import inspect
from typing import Any

import click

from enhance.cli import call, flags
from enhance.cli.flags import Command
from enhance.methods.core.rules import SettingError
from enhance.methods.settings import METHODS


def make(name: str, summary: str) -> click.Command:
    if name == "compare":
        return _compare(summary)
    (kind,) = (method for method in METHODS if method.name == name)
    # A method's own settings come first, and those that it inherits after them.
    own = sorted(
        dataclasses.fields(kind), key=lambda f: (f.name not in vars(kind), f.name == "strict")
    )

    def run(**values: Any) -> None:
        try:
            method = kind(**{field.name: values.pop(field.name) for field in own})
        except SettingError as error:
            raise click.UsageError(f"{flags.name_of(error.name)} {error.problem}") from None

        from enhance.cli import batch

        batch.run(method, call.Call(**values))

    return Command(
        name,
        callback=run,
        params=[*map(flags.of_setting, own), *call.parameters(kind)],
        help=inspect.getdoc(kind),
        short_help=summary,
        epilog="\n".join(f"enhance {name} {example}" for example in kind.examples),
    )


def _compare(summary: str) -> click.Command:
    def run(images: tuple[str, ...], output: str, max_pixels: float) -> None:
        """Draw a contact sheet: a row for each picture, and a column for each method.

        Under each result is its histogram and, where one curve serves the whole picture, that
        curve.
        """
        from enhance.cli import compare

        compare.run(images, output, max_pixels)

    sheet = "The sheet's file, or - for a PNG on standard output."
    return Command(
        "compare",
        callback=run,
        params=[
            click.Argument(
                ["images"], nargs=-1, required=True, metavar="IMAGE...", type=flags.PATH
            ),
            flags.Option(
                ["-o", "--output"], type=flags.PATH, metavar="SHEET", required=True, help=sheet
            ),
            call.option("max_pixels", section="Options"),
        ],
        help=inspect.getdoc(run),
        short_help=summary,
        epilog="enhance compare dark.jpg hazy.jpg -o sheet.png",
    )
