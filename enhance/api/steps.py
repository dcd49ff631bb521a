"""Parse a step as `--then` and `--try` take it: a method's name, and then its own flags."""

import shlex
from collections.abc import Iterator
from typing import Any

from enhance.api.flags import STRENGTH, SWITCH, Option, flag_of, settings_of
from enhance.batch.task import Step
from enhance.methods.settings import METHODS, SettingError

_METHODS = {kind.name: kind for kind in METHODS}


def parse(text: str) -> Step:
    """Parse a step such as 'apl -k 3'. Raises ValueError, with the text in its message.

    >>> step = parse("apl --gamma=1 -k3 --strength 50%")
    >>> step.method.gamma, step.method.sharpness, step.strength
    (1.0, 3.0, 0.5)
    """
    try:
        name, *words = shlex.split(text) or [""]
        if name not in _METHODS:
            raise ValueError(f"a step starts with one of {', '.join(_METHODS)}")
        values = dict(_parse_flags(words, [*settings_of(_METHODS[name]).values(), STRENGTH]))
        strength = values.pop("strength", 1)
        return Step(_METHODS[name](**values), float(strength))
    except SettingError as error:
        raise ValueError(f"{text!r}: {flag_of(error.name)} {error.problem}") from None
    except ValueError as error:
        raise ValueError(f"{text!r}: {error}") from None


def _parse_flags(words: list[str], own: list[Option]) -> Iterator[tuple[str, Any]]:
    flags = {flag: each for each in own for flag in (each.flag, each.short) if flag}
    negations = {f"--no-{each.flag[2:]}": each for each in own if each.has_negation}
    rest = iter(words)
    for word in rest:
        flag, is_attached, value = (
            word.partition("=") if word[:2] == "--" else (word[:2], *[word[2:]] * 2)
        )
        if not (option := flags.get(flag) or negations.get(flag)):
            raise ValueError(f"{word} is none of its flags: {', '.join(each.flag for each in own)}")
        if option.kind is SWITCH:
            if is_attached:
                raise ValueError(f"{flag} takes no value")
            yield option.name, flag not in negations
        elif (given := value if is_attached else next(rest, None)) is None:
            raise ValueError(f"{flag} needs a value")
        else:
            try:
                yield option.name, option.parse(given)
            except ValueError as error:
                raise ValueError(f"{flag}: {error}") from None
