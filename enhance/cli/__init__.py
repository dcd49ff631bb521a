"""The command line: the only layer that prints."""

from enhance.cli.commands import main

__all__ = ["main"]
