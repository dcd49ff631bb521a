"""The `enhance` command, and the only layer that prints.

Its own help loads none of the subcommands, and so is quick.
"""

import os
from typing import Any

import click

import enhance

_SECTIONS = {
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
SUMMARIES = {name: summary for each in _SECTIONS.values() for name, summary in each.items()}


class _Group(click.Group):
    def main(self, *arguments: Any, **settings: Any) -> Any:
        """Click would expand wildcards in every word on Windows, those of --exclude too."""
        settings["windows_expand_args"] = False
        return super().main(*arguments, **settings)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        from enhance.cli import commands

        return commands.make(cmd_name, SUMMARIES[cmd_name]) if cmd_name in SUMMARIES else None

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = list(args)
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            if not error.possibilities:
                ctx.fail(f"{error.message.rstrip('.')}. {_hint(words)}")
            raise

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in SUMMARIES and not ctx.resilient_parsing and (hint := _hint(args)):
            ctx.fail(hint)
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, SUMMARIES))
        for title, summaries in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), text) for name, text in summaries.items()])


def _hint(words: list[str]) -> str | None:
    from enhance.cli import hints

    return hints.about_command(words, SUMMARIES)


def _help_width() -> int:
    """Click would import `shutil` for this, a tenth of the time that the help takes."""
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
