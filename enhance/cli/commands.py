"""One command for each method, made from its settings, and one that compares them."""

import dataclasses
import inspect
import os
from collections.abc import Iterator
from typing import Any, TypeAlias

import click
from click.core import ParameterSource

from enhance.cli import flags, hints, options
from enhance.cli.flags import Command
from enhance.methods.core.rules import SettingError
from enhance.methods.settings import METHODS, Method

_CONFIG = "enhance.config"  # in a context's `meta`, the file that its defaults came from
_WORDS = "enhance.words"  # and its arguments
Parsed: TypeAlias = tuple[Method, options.Options]


class _MethodCommand(Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Parse twice, since what was typed decides which configured defaults hold."""
        ctx.meta[_WORDS] = tuple(args)
        try:
            values, _, given = self.make_parser(ctx).parse_args(list(args))
        except click.NoSuchOption:
            if hint := hints.about_quiet(args, None):
                ctx.fail(hint)
            raise
        typed = {p.name: values[p.name] for p in given if p.name and isinstance(p, click.Option)}
        inputs = values.get("inputs")
        typed["inputs"] = flags.expanded(inputs if isinstance(inputs, tuple | list) else ())
        if not ctx.resilient_parsing and self.get_help_option(ctx) not in given:
            from enhance.cli import config

            if "quiet" in typed and (hint := hints.about_quiet(args, typed["inputs"])):
                ctx.fail(hint)
            ctx.default_map = config.defaults(ctx, typed, _parameters_of_all_methods)
            ctx.meta[_CONFIG] = typed.get("config", config.DEFAULT_FILE)
        return super().parse_args(ctx, args)


def make(name: str, summary: str) -> click.Command:
    if name == "compare":
        return _compare(summary)
    (kind,) = (method for method in METHODS if method.name == name)

    def run(**values: Any) -> None:
        from enhance.cli import printer

        printer.run(*parsed(values))

    return _MethodCommand(
        name,
        callback=run,
        params=_parameters(kind),
        help=inspect.getdoc(kind),
        short_help=summary,
        epilog="\n".join(f"enhance {name} {example}" for example in kind.examples),
    )


def parsed(values: dict[str, Any]) -> Parsed:
    """Sort the current command's values into its method's settings and the other options."""
    ctx = click.get_current_context()
    (kind,) = (method for method in METHODS if method.name == ctx.command.name)
    try:
        method = kind(**{field.name: values.pop(field.name) for field in _settings(kind)})
    except SettingError as error:
        raise click.UsageError(f"{_origin(error.name)} {error.problem}") from None
    if ctx.get_parameter_source("exclude") is ParameterSource.DEFAULT_MAP:
        values["exclude_from"] = os.path.dirname(ctx.meta[_CONFIG]) or os.curdir
    _spare_settings(values, ctx.meta.get(_CONFIG))
    return method, options.Options(**values, words=ctx.meta[_WORDS])


def _spare_settings(values: dict[str, Any], config: str | None) -> None:
    """Refuse a report or a manifest that would replace a file which tells the run what to do."""
    from enhance.batch.system.files import identity_of

    read = {name: values.get(name) for name in ("rules", "files_from", "fit_on")}
    for written in ("report", "manifest"):
        if not (values[written] and (identity := identity_of(values[written]))):
            continue
        for name, path in (read | {"config": config}).items():
            if path and identity_of("/dev/stdin" if path == "-" else path) == identity:
                raise click.UsageError(
                    f"--{written} {click.format_filename(values[written])}: would overwrite the "
                    f"file of {flags.name_of(name)}; choose another name"
                )


def _settings(kind: type[Method]) -> list[dataclasses.Field[Any]]:
    """A method's own settings come first, and those that it inherits after them."""
    return sorted(
        dataclasses.fields(kind), key=lambda f: (f.name not in vars(kind), f.name == "strict")
    )


def _parameters(kind: type[Method]) -> list[click.Parameter]:
    shared = options.parameters(kind)
    last = max(at for at, p in enumerate(shared) if getattr(p, "section", "") == "Running")
    config = flags.Option(
        ["--config"],
        section="Running",
        type=flags.PATH,
        metavar="FILE",
        is_eager=True,
        expose_value=False,
        help="Take defaults from FILE, not from [tool.enhance] in ./pyproject.toml.",
    )
    shared.insert(last + 1, config)
    return [*map(flags.of_setting, _settings(kind)), *shared]


def _parameters_of_all_methods() -> Iterator[click.Parameter]:
    for kind in METHODS:
        yield from _parameters(kind)


def _origin(setting: str) -> str:
    """A setting's flag, or its file and key if its value was configured."""
    ctx, flag = click.get_current_context(), flags.name_of(setting)
    if ctx.get_parameter_source(setting) is ParameterSource.DEFAULT_MAP:
        return f"{click.format_filename(ctx.meta[_CONFIG])}: {flag[2:]}:"
    return flag


def _compare(summary: str) -> click.Command:
    def run(images: tuple[str, ...], output: str, max_pixels: float) -> None:
        """Draw a contact sheet: a row for each picture, and a column for each method and fix.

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
            flags.inputs("images", metavar="IMAGE...", required=True),
            flags.Option(
                ["-o", "--output"], type=flags.PATH, metavar="SHEET", required=True, help=sheet
            ),
            options.option("max_pixels", section="Options"),
        ],
        help=inspect.getdoc(run),
        short_help=summary,
        epilog="enhance compare dark.jpg hazy.jpg -o sheet.png",
    )
