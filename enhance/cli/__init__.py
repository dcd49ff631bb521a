"""The command line: the only layer that prints."""

from enhance.cli.group import main

__all__ = ["main"]
