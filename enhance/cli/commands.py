"""Build and run each method's command. Also has the Click classes that all commands use."""

import contextlib
import inspect
import sys
from collections.abc import Collection
from typing import Any

import click
from click.core import ParameterSource

from enhance.api import flags, options
from enhance.api.flags import Option, settings_of
from enhance.api.options import Options
from enhance.batch.outcome import CallError
from enhance.cli import hints
from enhance.methods.settings import COMMANDS, Method

_RAW_ARGUMENTS_KEY = "enhance.words"  # the `ctx.meta` key that holds the raw arguments
# The options that the short help, -h, lists after a method's own settings.
_COMMON = "recursive", "output", "in_place", "backup", "update", "web", "resize", "report"
_REFERENCE_HELP = "Add PSNR and SSIM against this file, or a folder's of the same path and stem."
REFERENCE = Option("reference", None, "Options", "PATH", _REFERENCE_HELP, flags.PATH)


def run(call: Options) -> None:
    """Run a method's command, or `convert`, and exit."""
    from enhance.api.run import carry_out
    from enhance.cli import console
    from enhance.cli.printer import Printer

    with console.command(call.jobs) as signals:
        if "-" in call.inputs and sys.stdin.isatty():
            raise CallError("standard input is a terminal; pipe a picture in")
        with contextlib.closing(Printer(call)) as printer:
            carry_out(call, printer, signals)
    sys.exit(printer.exit_code)


def method_command(name: str) -> "Command":
    kind = COMMANDS[name]
    return Command(
        name,
        callback=lambda **_: run(resolved(kind, click.get_current_context())),
        params=[inputs_argument(), *map(Flag, options.of_method(kind).values())],
        common={*settings_of(kind), *_COMMON, *["format", "metadata"] * (name == "convert")},
        help=inspect.getdoc(kind),
        epilog="\n".join(f"enhance {name} {example}" for example in kind.examples),
    )


def resolved(kind: type[Method], ctx: click.Context) -> Options:
    """Build the run's `Options` from the parsed command line and the configured defaults."""
    from enhance.api import config
    from enhance.cli.console import printable

    typed = {
        name: value
        for name, value in ctx.params.items()
        if ctx.get_parameter_source(name) is ParameterSource.COMMANDLINE or name == "inputs"
    }
    words = ctx.meta[_RAW_ARGUMENTS_KEY]
    if "quiet" in typed and (hint := hints.quiet_flag_hint(words, typed["inputs"])):
        ctx.fail(hint)
    try:
        return config.resolve(kind, typed | {"words": words})
    except config.ConfigError as error:
        raise _ConfigFileError(printable(str(error))) from None
    except CallError as error:
        ctx.fail(printable(str(error)))


def inputs_argument(metavar: str = "INPUT...", required: bool = False) -> click.Argument:
    return click.Argument(
        ["inputs"],
        nargs=-1,
        type=click.Path(readable=False),
        callback=lambda ctx, _, words: flags.input_paths(words),
        metavar=metavar,
        required=required,
    )


class _ConfigFileError(click.ClickException):
    """An error in the configuration file. Unlike a usage error, it does not print the usage."""

    exit_code = 2


class _ValueType(click.ParamType):  # type: ignore[type-arg]  # generic only in recent Click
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


class Flag(click.Option):
    """A Click option that is built from one of our `Option` descriptions."""

    def __init__(self, option: Option, **more: Any) -> None:
        self.option, default = option, option.default
        if isinstance(default, tuple):
            default = ("x" if "x" in option.metavar else ":").join(map(str, default))
        if default is not None or option.has_negation:
            more["default"] = default
        more["show_default"] = default is not None and default is not False
        if option.kind is flags.SWITCH:
            more["is_flag"] = True
        else:
            more |= {"type": _ValueType(option.kind), "metavar": option.metavar}
        name = option.flag + f"/--no-{option.flag[2:]}" * option.has_negation
        names = [option.short, name] if option.short else [name]
        more["hidden"] = option.is_hidden
        super().__init__(names, help=option.help, multiple=option.is_repeatable, **more)

    def get_help_extra(self, ctx: click.Context) -> Any:
        limits = self.option.kind.limits
        return {**super().get_help_extra(ctx), **({"range": limits} if limits else {})}


class Command(click.Command):
    """A command whose help has sections. If `common` names options, -h lists only those."""

    def __init__(self, name: str, common: Collection[str] = (), **more: Any) -> None:
        super().__init__(name, **more)
        self._common = common

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_RAW_ARGUMENTS_KEY] = words = tuple(args)
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption:
            has_quiet = any(each.name == "quiet" for each in self.params)
            if has_quiet and (hint := hints.quiet_flag_hint(words, None)):
                ctx.fail(hint)
            raise

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        title, words = "Options", ctx.meta.get(_RAW_ARGUMENTS_KEY)
        is_short = self._common and words and "--help" not in words
        for parameter in self.get_params(ctx):
            if is_short and parameter.name not in self._common:
                continue
            title = parameter.option.section if isinstance(parameter, Flag) else title
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                sections.setdefault(title, []).append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)
        if is_short:
            formatter.write("\n--help lists all the options.\n")

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for line in (self.epilog or "").splitlines():
                formatter.write(f"  {line}\n")
