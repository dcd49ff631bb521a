"""The command line, and the only layer that prints. It may import every other folder."""

from enhance.cli.group import main

__all__ = ["main"]
