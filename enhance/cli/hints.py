"""Hints for command lines that probably do not mean what they say."""

import os
import re
from collections.abc import Collection, Sequence

from enhance import catalog

# Formats that we cannot write. If -o ends in one, the user probably meant a file, not a folder.
_UNWRITABLE_FORMATS = (
    "psd psb xcf kra eps svg jxr exr hdr tga ico icns dds qoi pcx dcm fits "
    "mp4 mov mkv avi webm zip tar gz tgz 7z html json txt"
)
_UNDO_HINT = "To undo --in-place, copy the originals back from the folder of its --backup."
# Hints for words that people expect to be commands, but that are not.
_MISSING_COMMAND_HINTS = {
    "undo": _UNDO_HINT,
    "revert": _UNDO_HINT,
    "restore": f"{_UNDO_HINT} For faded prints, use: enhance auto --fix fade",
    "resize": "Use: enhance convert photos -o small --resize 1600",
}


def quiet_flag_hint(words: Sequence[str], inputs: Collection[str] | None) -> str | None:
    """Suggest --quality for `-q 80`. `inputs` is None if the command line could not be parsed."""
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


def unknown_command_hint(words: Sequence[str], commands: Collection[str]) -> str:
    """Advice for a first word that is not a command: it may be a typo, or an existing input."""
    import difflib
    import shlex

    first = words[0]
    if first != "-" and not os.path.lexists(first):
        close = difflib.get_close_matches(first.lower(), commands, n=1, cutoff=0.65)
        guess = f"Did you mean {close[0]!r}?" if close else f"Choose one of {', '.join(commands)}."
        return _MISSING_COMMAND_HINTS.get(first.lower(), guess)
    if any(word in commands for word in words):
        return "The method comes first, before the inputs."
    has_output = any(word.startswith(("-o", "--output", "--in-place", "--check")) for word in words)
    shown = words if len(words) <= 8 else [first]
    rest = "" if has_output and shown is words else " -o enhanced"
    return f"Name a method first: enhance auto {shlex.join(shown)}{rest}"


def about_output(output: str) -> str | None:
    """A warning if -o will make a folder whose name looks like a flag or a file."""
    if output.endswith(("/", os.sep)) or os.path.isdir(output):
        return None
    extension = catalog.extension(output)
    if re.match(r"--?[^\W\d][^/]*$|-0$", output):
        why = "it looks like a flag, but -o takes the next word"
    elif extension in catalog.BY_EXTENSION or catalog.is_pdf(output):
        why = "a file can hold only one result"
    elif extension in catalog.RAW_EXTENSIONS or extension[1:] in _UNWRITABLE_FORMATS.split():
        why = f"{extension} is not a format that can be written"
    else:
        return None
    return f"-o {output} makes a folder of that name: {why}; end it with / if you mean a folder"
