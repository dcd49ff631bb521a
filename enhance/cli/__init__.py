"""The `enhance` command, and the only layer that prints.

A subcommand is loaded only when it is named, which keeps `enhance --help` quick. A method's run
starts in `commands.run`; `compare` and `measure` each have a module.
"""

import os
from typing import Any

import click

import enhance

_HELP_SECTIONS = {
    "Commands": {
        "polish": "Photographs: makes each look its best, as a phone would.",
        "auto": "Any picture: mends only faults. For backlight, --fix shadows.",
        "page": "Photographed pages, receipts, whiteboards: clean, even paper.",
        "convert": "Resizes, converts and filters metadata; changes no tone.",
    },
    "The papers' methods": {
        "mdr": "Flat or hazy pictures, scans, colour casts: a linear stretch.",
        "apl": "Soft or slightly dark pictures, X-rays: gamma that sharpens.",
        "logaffine": "Very dark or very bright pictures: exposure without clipping.",
        "fuzzy": "Uneven light: logaffine, region by region.",
        "vhist": "Detail lost in shadows: restrained histogram equalisation.",
    },
    "Looking at results": {
        "compare": "Draw every method's result, or your own steps, side by side.",
        "measure": "Print brightness, contrast and more; PSNR and SSIM too.",
    },
}
SUMMARIES = {name: summary for each in _HELP_SECTIONS.values() for name, summary in each.items()}
_METHOD_FIRST_HINT = "A method comes first, and its flags after it: enhance auto photos -o enhanced"


class _Group(click.Group):
    def main(self, *arguments: Any, **settings: Any) -> Any:
        """Stop Click from expanding wildcards on Windows, which would break --exclude patterns."""
        settings["windows_expand_args"] = False
        return super().main(*arguments, **settings)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in SUMMARIES:
            return None
        if cmd_name == "compare":
            from enhance.cli.compare import command
        elif cmd_name == "measure":
            from enhance.cli.measure import command
        else:
            from enhance.cli import commands

            command = commands.method_command(cmd_name)
        command.short_help = SUMMARIES[cmd_name]  # for shell completion
        return command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            if not error.possibilities:
                ctx.fail(f"{error.message.rstrip('.')}. {_METHOD_FIRST_HINT}")
            raise

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in SUMMARIES and not ctx.resilient_parsing:
            from enhance.cli import console, hints

            hint = hints.unknown_command_hint(args, SUMMARIES)
            ctx.fail(console.printable(f"No such command {args[0]!r}. {hint}"))
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, SUMMARIES))
        for title, summaries in _HELP_SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), text) for name, text in summaries.items()])


def _help_width() -> int:
    """Return the help's width. Click would import `shutil` to find it, which slows --help."""
    try:
        return max(min(os.get_terminal_size().columns or 80, 80) - 2, 50)
    except OSError:
        return 78


@click.group(
    cls=_Group,
    context_settings={"help_option_names": ["-h", "--help"], "terminal_width": _help_width()},
)
@click.version_option(enhance.__version__, prog_name="enhance", message="%(prog)s %(version)s")
def main() -> None:
    """Enhance dark, flat or washed-out pictures, a folder at a time.

    \b
      enhance polish photos -o enhanced
      enhance auto photos -o mended

    An INPUT is a file, a folder, or - for standard input. Exits with 0 if nothing failed, 1 if a
    file did, and 2 for a wrong call.
    """
