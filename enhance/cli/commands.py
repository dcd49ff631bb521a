"""The subcommands. Their flags are made from the options, and turned into `Options`."""

import inspect
from collections.abc import Collection
from typing import Any

import click
from click.core import ParameterSource

from enhance.api import flags, options
from enhance.api.flags import Option, settings_of
from enhance.api.options import Options
from enhance.batch.outcome import CallError
from enhance.cli import hints
from enhance.methods.settings import COMMANDS, METHODS, Method, NoMethod

_WORDS = "enhance.words"  # in a context's `meta`, its arguments as they were typed
# What -h lists, after a method's own settings.
_COMMON = "recursive", "output", "in_place", "backup", "update", "web", "resize", "report"
_COMPARED = "Add PSNR and SSIM against this file, or a folder's of the same path and stem."
_REFERENCE = Option("reference", None, "Options", "PATH", _COMPARED, flags.PATH)


def make(name: str, summary: str) -> click.Command:
    if name == "compare":
        return _compare(summary)
    if name == "measure":
        return _measure(summary)
    kind = COMMANDS[name]

    def run(**_: Any) -> None:
        from enhance.cli import printer

        printer.run(resolved(kind, click.get_current_context()))

    return _Command(
        name,
        callback=run,
        params=[_inputs("inputs", "INPUT..."), *map(_Flag, options.of_method(kind).values())],
        common={*settings_of(kind), *_COMMON, *["format", "metadata"] * (name == "convert")},
        help=inspect.getdoc(kind),
        short_help=summary,
        epilog="\n".join(f"enhance {name} {example}" for example in kind.examples),
    )


def resolved(kind: type[Method], ctx: click.Context) -> Options:
    """The call that a parsed command line makes, with its configured defaults."""
    from enhance.api import config
    from enhance.cli.console import printable

    typed = {
        name: value
        for name, value in ctx.params.items()
        if ctx.get_parameter_source(name) is ParameterSource.COMMANDLINE or name == "inputs"
    }
    words = ctx.meta[_WORDS]
    if "quiet" in typed and (hint := hints.about_quiet(words, typed["inputs"])):
        ctx.fail(hint)
    try:
        return config.resolve(kind, typed | {"words": words})
    except config.ConfigError as error:
        raise _FileMistake(printable(str(error))) from None
    except CallError as error:
        ctx.fail(printable(str(error)))


def _compare(summary: str) -> click.Command:
    def run(images: tuple[str, ...], output: str, max_pixels: float, **more: Any) -> None:
        """Draw a contact sheet: a row for each picture, and a column for each method and fix.

        Under each result is its histogram and, where one curve serves the whole picture, that
        curve, and its measures. With --try, the columns are just those steps. With --reference,
        it also prints a row of means for each column.
        """
        from enhance.cli import compare

        compare.run(images, output, max_pixels, more["try"], more["reference"])

    shared = options.of_method(METHODS[0])
    sheet = "The sheet's file, or - for a PNG on standard output."
    tried = "Draw this step, spelled as for --then; repeatable."
    return _Command(
        "compare",
        callback=run,
        params=[
            _inputs("images", "IMAGE...", required=True),
            _Flag(
                shared["output"]._replace(section="Options", metavar="SHEET", help=sheet),
                required=True,
            ),
            _Flag(Option("try", None, "Options", "STEP", tried, is_repeatable=True)),
            _Flag(_REFERENCE),
            _Flag(shared["max_pixels"]._replace(section="Options")),
        ],
        help=inspect.getdoc(run),
        short_help=summary,
        epilog="enhance compare dark.jpg hazy.jpg -o sheet.png\n"
        "enhance compare dark.jpg -o sheet.png --try 'apl --gamma 0.5' --try vhist",
    )


def _measure(summary: str) -> click.Command:
    def run(reference: str | None, csv: bool, means: bool, **typed: Any) -> None:
        """Print each picture's brightness, contrast and other measures, and each folder's means.

        It writes no picture.
        """
        from enhance.cli import measure

        measure.run(Options(NoMethod(), **typed), reference, csv, means)

    shared = options.of_method(METHODS[0])
    taken = [_REFERENCE]
    taken += [each for each in shared.values() if each.section == shared["recursive"].section]
    taken += [shared["jobs"], shared["scheduler"]]
    taken += [
        shared["json"]._replace(help="Print one JSON line a picture."),
        shared["json"]._replace(name="csv", help="Print CSV, with a row for each picture."),
        shared["json"]._replace(name="means", help="Print only each input folder's means."),
        shared["progress"],
    ]
    return _Command(
        "measure",
        callback=run,
        params=[_inputs("inputs", "INPUT..."), *map(_Flag, taken)],
        help=inspect.getdoc(run),
        short_help=summary,
        epilog="enhance measure photos\nenhance measure mdr-out apl-out --reference truth --csv",
    )


def _inputs(name: str, metavar: str, required: bool = False) -> click.Argument:
    return click.Argument(
        [name],
        nargs=-1,
        type=click.Path(readable=False),
        callback=lambda ctx, _, words: flags.input_paths(words),
        metavar=metavar,
        required=required,
    )


class _FileMistake(click.ClickException):
    """A wrong call whose cause is in a file, so the command's usage would not help."""

    exit_code = 2


class _Type(click.ParamType):  # type: ignore[type-arg]  # generic only in recent Click
    name = "value"

    def __init__(self, kind: flags.Kind) -> None:
        self._kind = kind

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            return self._kind.parse(str(value))
        except ValueError as error:
            self.fail(str(error), param, ctx)

    def shell_complete(self, ctx: Any, param: Any, incomplete: str) -> Any:
        is_path = self._kind is flags.PATH
        like = click.Path() if is_path else click.Choice(self._kind.choices, case_sensitive=False)
        return like.shell_complete(ctx, param, incomplete)


class _Flag(click.Option):
    def __init__(self, option: Option, **more: Any) -> None:
        self.option, default = option, option.default
        if isinstance(default, tuple):
            default = ("x" if "x" in option.metavar else ":").join(map(str, default))
        if default is not None or option.has_negation:
            more |= {
                "default": default,
                "show_default": default is not None and default is not False,
            }
        if option.kind is flags.SWITCH:
            more["is_flag"] = True
        else:
            more |= {"type": _Type(option.kind), "metavar": option.metavar}
        name = option.flag + f"/--no-{option.flag[2:]}" * option.has_negation
        names = [option.short, name] if option.short else [name]
        more["hidden"] = option.is_hidden
        super().__init__(names, help=option.help, multiple=option.is_repeatable, **more)

    def get_help_extra(self, ctx: click.Context) -> Any:
        limits = self.option.kind.limits
        return {**super().get_help_extra(ctx), **({"range": limits} if limits else {})}


class _Command(click.Command):
    """Lists its options in sections, in the order in which they were declared.

    If it names its `common` ones, -h lists only those.
    """

    def __init__(self, name: str, common: Collection[str] = (), **more: Any) -> None:
        super().__init__(name, **more)
        self._common = common

    def _is_brief(self, ctx: click.Context) -> bool:
        return bool(self._common and ctx.meta.get(_WORDS) and "--help" not in ctx.meta[_WORDS])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_WORDS] = words = tuple(args)
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption:
            has_quiet = any(each.name == "quiet" for each in self.params)
            if has_quiet and (hint := hints.about_quiet(words, None)):
                ctx.fail(hint)
            raise

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        title = "Options"
        for parameter in self.get_params(ctx):
            if self._is_brief(ctx) and parameter.name not in self._common:
                continue
            title = parameter.option.section if isinstance(parameter, _Flag) else title
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                sections.setdefault(title, []).append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)
        if self._is_brief(ctx):
            formatter.write("\n--help lists all the options.\n")

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for line in (self.epilog or "").splitlines():
                formatter.write(f"  {line}\n")
