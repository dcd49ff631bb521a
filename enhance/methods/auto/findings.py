"""Keep what `auto` says it found in step with what it did. This needs no NumPy.

The network rates each kind of fault on its own, so it can name opposite ones for one picture.
"""

from collections.abc import Mapping

LEAST_STOPS = 0.05  # A smaller change of brightness is reported as none.
_REASONS = ("graphic", "blank", "night", "page")  # reasons for leaving a picture unchanged
_DIRECTION = {"dark": 1, "backlit": 1, "bright": -1}  # how each fault's correction moves brightness


def rounded(amounts: Mapping[str, float]) -> dict[str, float]:
    """The amounts to two decimals, without those that are too small to report."""
    return {name: round(float(v), 2) for name, v in amounts.items() if v >= 0.05}


def is_exempt(found: Mapping[str, float]) -> bool:
    """Whether the picture is a graphic or a blank, which no sensitivity would change."""
    return max(found.get("graphic", 0), found.get("blank", 0)) >= 0.5


def reasons_for_leaving(found: Mapping[str, float]) -> dict[str, float]:
    """What to report of an unchanged picture. Faults too slight to correct are left out."""
    return {name: amount for name, amount in found.items() if name in _REASONS}


def corrected_faults(found: Mapping[str, float], stops: float | None) -> dict[str, float]:
    """The faults that a change of `stops` corrects. If None, the strongest fault sets its sign.

    >>> corrected_faults({"dark": 0.4, "bright": 0.6, "haze": 0.5, "night": 0.1}, 0.7)
    {'dark': 0.4, 'haze': 0.5}
    """
    if stops is None:
        stops = _DIRECTION[max(_DIRECTION, key=lambda name: found.get(name, 0))]
    return {
        name: amount
        for name, amount in found.items()
        if name not in _REASONS
        and (name not in _DIRECTION or _DIRECTION[name] * stops >= LEAST_STOPS)
    }
