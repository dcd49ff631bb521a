"""Filter the faults that `auto` reports, so that they agree with what it did to the picture.

The network rates each fault separately, so it can call one picture both too dark and too bright.
"""

from collections.abc import Mapping

LEAST_STOPS = 0.05  # A smaller change of brightness is reported as none.
_SKIP_REASONS = ("graphic", "blank", "night", "page")  # why a picture may be left unchanged
_DIRECTION = {"dark": 1, "backlit": 1, "bright": -1}  # 1 if the correction brightens, else -1


def rounded(amounts: Mapping[str, float]) -> dict[str, float]:
    """Round each finding's amount to two decimals, and drop those that are too small to report."""
    return {name: round(float(v), 2) for name, v in amounts.items() if v >= 0.05}


def is_exempt(found: Mapping[str, float]) -> bool:
    """Whether the picture is a graphic or is blank. `auto` skips those at every sensitivity."""
    return max(found.get("graphic", 0), found.get("blank", 0)) >= 0.5


def reasons_to_skip(found: Mapping[str, float]) -> dict[str, float]:
    """Return only the findings that explain why a picture was left unchanged, such as "night"."""
    return {name: amount for name, amount in found.items() if name in _SKIP_REASONS}


def corrected_faults(found: Mapping[str, float], stops: float | None) -> dict[str, float]:
    """Drop the faults that contradict the brightness change, such as "bright" after brightening.

    If `stops` is None, the strongest fault decides the direction of the change.

    >>> corrected_faults({"dark": 0.4, "bright": 0.6, "haze": 0.5, "night": 0.1}, 0.7)
    {'dark': 0.4, 'haze': 0.5}
    """
    if stops is None:
        stops = _DIRECTION[max(_DIRECTION, key=lambda name: found.get(name, 0))]
    return {
        name: amount
        for name, amount in found.items()
        if name not in _SKIP_REASONS
        and (name not in _DIRECTION or _DIRECTION[name] * stops >= LEAST_STOPS)
    }
