"""Words for calls that probably do not mean what they say."""

import os
import re
from collections.abc import Collection, Sequence


def about_quiet(words: Sequence[str], inputs: Collection[str] | None) -> str | None:
    """Other tools' -q is the quality. `inputs` is None if the words could not be parsed."""
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if inputs is None:
            match = re.fullmatch(r"-[rnv]*q=?([1-9]\d{0,2}%?)", word)
        elif re.fullmatch(r"-[rnv0]*q", word) and following in inputs:
            match = None if os.path.lexists(following) else re.fullmatch(r"(\d{1,3}%?)", following)
        else:
            continue
        if match:
            return f"-q means --quiet and takes no number; did you mean --quality {match[1]}?"
    return None


def about_command(words: Sequence[str], commands: Collection[str]) -> str | None:
    """For a call that starts with no command. None if the first word is a misspelt one."""
    import difflib
    import shlex

    from enhance.cli.console import printable

    first = words[0]
    if first.startswith("-") and first != "-":
        return "A method comes first, and its flags after it: enhance auto photos -o enhanced"
    if not os.path.lexists(first) and difflib.get_close_matches(first.lower(), commands):
        return None
    placed = any(word.startswith(("-o", "--output", "--in-place", "--check")) for word in words)
    short = words if len(words) <= 8 else [first]
    rest = "" if placed and short is words else " -o enhanced"
    if any(word in commands for word in words):
        return printable(f"No such command {first!r}. The method comes first, before the inputs.")
    return printable(
        f"No such command {first!r}. Name a method first: enhance auto {shlex.join(short)}{rest}"
    )
