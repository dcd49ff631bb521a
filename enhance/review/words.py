"""Describe a fit or a file size in words for people. The exact numbers are in `--json`."""

import colorsys
import math
from collections.abc import Callable
from typing import Any

from enhance.batch.outcome import UNSURE_MARGIN
from enhance.methods.auto import findings

_FAULTS = {
    "dark": "dark",
    "bright": "too bright",
    "backlit": "backlit",
    "haze": "hazy",
    "flat": "flat",
    "cast": "colour cast",
    "tint": "colour cast",
    "noise": "grainy",
}
_FIX_WORDS = {"shadows": "shadows opened", "haze": "haze cleared", "cast": "cast taken out"}
_FIX_WORDS |= {"fade": "fading undone", "noise": "noise removed"}
# The kinds of picture that `auto` leaves alone, and the words for each.
_EXEMPT = {"graphic": "a graphic", "blank": "blank", "night": "a night scene", "page": "a page"}
# For each adjustment that `polish` adds: the smallest amount worth mentioning, and its wording.
_POLISH_WORDS = {"range": (0.03, "range widened"), "light": (0.08, "lightened")}
_POLISH_WORDS |= {"shadows": (0.1, "shadows opened"), "contrast": (0.05, "more contrast")}
_POLISH_WORDS |= {"clarity": (0.08, "more clarity"), "color": (0.04, "livelier colour")}
# Each hue's name. The key is the angle on the colour wheel, in degrees, at which that hue ends.
_HUES = {15: "red", 45: "orange", 75: "yellow", 160: "green", 195: "blue-green", 260: "blue"}
_HUES |= {285: "violet", 340: "magenta", 361: "red"}
_TONE_WORDS = {"gray": "grey", "bilevel": "black and white"}
_GAMMA = 2.2  # --strength blends gamma-encoded values, and stops are counted in linear light.
_MIN_FAULT_SCORE = 0.3  # Weaker faults are left out of a description, unless all are weak.


def describe(method: str, fit: dict[str, object] | None, strength: float = 1) -> str:
    """What was found and done, in a short line. It is empty if nothing was measured.

    >>> describe("auto", {"found": {"dark": 0.9}, "changed": True, "stops": 2.31})
    'dark: +2.3 stops'
    >>> describe("auto", {"found": {"dark": 0.9}, "changed": True, "stops": 2.31}, 0.5)
    'dark: +1.4 stops, at 50% strength'
    >>> describe("auto", {"found": {"graphic": 1}, "changed": False})
    'left alone: a graphic'
    >>> describe("mdr", {"changed": False})
    'left alone'
    """
    if fit is None:
        return ""
    if isinstance(later := fit.get("then"), list):
        first = describe(method, {key: fit[key] for key in fit if key != "then"}, strength)
        return f"{first}; then {len(later)} more step{'s' * (len(later) > 1)}"
    if fit.get("constant"):
        return "left alone: nothing to measure"
    if fit == {"changed": False}:  # A rule chose no method, or only the metadata was changed.
        return "left alone"
    if isinstance(pages := fit.get("pages"), list) and pages:
        fits = (page if isinstance(page, dict) else {} for page in pages)
        return _summarize_pages([describe(method, each, strength) for each in fits])
    if not strength and fit.get("changed") is False:
        return "left alone: at 0% strength"
    try:
        if strength == 1 or fit.get("changed") is False:
            return _DESCRIBERS[method](fit)
        return f"{_DESCRIBERS[method](_at_strength(fit, strength))}, at {strength:.0%} strength"
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        return "adjusted"  # An unexpected fit must not stop the run.


def size(count: int) -> str:
    """
    >>> size(999), size(1_234_567), size(45_600), size(999_999)
    ('999 B', '1.2 MB', '46 kB', '1.0 MB')
    """
    if count < 1000:
        return f"{count} B"
    value, units = count / 1000, ["kB", "MB", "GB", "TB", "PB"]
    while value >= 999.5 and len(units) > 1:
        value, units = value / 1000, units[1:]
    return f"{value:.{1 if value < 9.95 else 0}f} {units[0]}"


def _at_strength(fit: Any, strength: float) -> Any:
    """Scale down the fit's exposure changes, in stops, to what remains at this `strength`."""

    def blended(stops: float) -> float:
        return round(_GAMMA * math.log2(1 + strength * (2 ** (stops / _GAMMA) - 1)), 1)

    return fit | {key: blended(fit[key]) for key in ("stops", "exposure") if key in fit}


def _summarize_pages(lines: list[str]) -> str:
    if len(lines) == 1:
        return lines[0]
    if len(set(lines)) == 1:
        return f"{len(lines)} pages, each {lines[0]}"
    changed = [n for n, line in enumerate(lines) if not line.startswith("left alone")]
    if not changed:
        return f"left alone: all {len(lines)} pages"
    return (
        f"{len(changed)} of {len(lines)} pages changed; page {changed[0] + 1}: {lines[changed[0]]}"
    )


def _describe_auto(fit: Any) -> str:
    dials = []
    if exposure := fit.get("exposure"):
        stops = f"{abs(exposure):g} {'stop' if abs(exposure) == 1 else 'stops'}"
        dials.append(f"{stops} {'lighter' if exposure > 0 else 'darker'}")
    if warmth := fit.get("warmth"):
        dials.append("warmer" if warmth > 0 else "cooler")
    if contrast := fit.get("contrast_dial"):
        dials.append("harder" if contrast > 0 else "softer")
    if saturation := fit.get("saturation_dial"):
        dials.append("more colourful" if saturation > 0 else "less colourful")
    corrections, made = _describe_corrections(fit), f"made {' and '.join(dials)}"
    return (
        corrections
        if not dials
        else made
        if corrections == "adjusted"
        else f"{corrections}; {made}"
    )


def _describe_corrections(fit: Any) -> str:
    found = fit.get("found") or {}
    ranked = sorted(found, key=lambda name: -found[name])
    if not fit["changed"]:
        return f"left alone: {_exemption(fit) or _why_left_alone(fit)}"
    # With --series, faults are averaged over frames, and may contradict this frame's correction.
    stops = _finite(fit["stops"]) if "stops" in fit else None
    faults = [name for name in ranked if name in findings.corrected_faults(found, stops)]
    named = [name for name in faults if found[name] >= _MIN_FAULT_SCORE][:4] or faults[:1]
    words = [word for name, word in _FAULTS.items() if name in named]
    words += [name.replace("_", " ") for name in named if name not in _FAULTS]
    words += [_FIX_WORDS[name] for name in fit.get("fixes", ())]
    if finish := fit.get("finish"):
        finish = finish | {"range": 1 - finish["white"] + finish["black"]}
        words += [word for key, (least, word) in _POLISH_WORDS.items() if finish[key] >= least]
    text = ", ".join(dict.fromkeys(words)) or "adjusted"
    if "colour cast" in words:
        text = text.replace("colour cast", f"{_cast_name(fit)} cast")
    return f"{text}: {stops:+.1f} stops" if stops and abs(stops) >= findings.LEAST_STOPS else text


def _exemption(fit: Any) -> str:
    """Name the picture's kind, such as "a graphic", if `auto` never corrects that kind."""
    found = fit.get("found") or {}
    name = max(_EXEMPT, key=lambda name: found.get(name, 0))
    return _EXEMPT[name] if found.get(name, 0) >= 0.5 else ""


def _why_left_alone(fit: Any) -> str:
    """Say why `auto` changed nothing, and name any fault that it almost corrected."""
    margin, suspicion = fit.get("margin", -math.inf), fit.get("suspicion") or {}
    if margin <= -UNSURE_MARGIN:
        return "no fault found"
    found = suspicion.get("found") or {}
    faults = _FAULTS.keys() & found.keys()
    fault = f", perhaps {_FAULTS[max(sorted(faults), key=found.__getitem__)]}" if faults else ""
    fault = fault.replace("colour cast", f"a {_cast_name(suspicion)} cast").replace(
        " a or", " an or"
    )
    return ("a close call" if margin < UNSURE_MARGIN else "too little to mend") + fault


def _describe_polish(fit: Any) -> str:
    return (
        _describe_auto(fit)
        if fit["changed"]
        else f"left alone: {_exemption(fit) or 'lacks nothing'}"
    )


def _cast_name(fit: Any) -> str:
    """Name the colour of the cast: the colour that the correction turns into mid-grey."""
    if not all(key in fit for key in ("black", "white", "shadow_gain")):
        return "colour"
    power = 1 / fit.get("contrast", 1)
    red, green, blue = (
        black + (white - black) / (1 + gain**power)
        for black, white, gain in zip(fit["black"], fit["white"], fit["shadow_gain"], strict=True)
    )
    return _hue_name(max(red - fit.get("red_from_green", 0) * green, 0), green, blue) or "colour"


def _hue_name(red: float, green: float, blue: float) -> str:
    """The name of a colour's hue; empty for a grey."""
    hue, saturation, _ = colorsys.rgb_to_hsv(*(max(_finite(v), 0) for v in (red, green, blue)))
    return next(name for end, name in _HUES.items() if 360 * hue < end) if saturation > 0.03 else ""


def _describe_mdr(fit: Any) -> str:
    if "range" in fit:
        return f"tones {_percent_range(*fit['range'])} stretched to the full range"
    cast = _hue_name(*(sum(fit[name]) / 2 for name in ("red", "green", "blue")))
    return f"{f'{cast} cast: ' if cast else ''}each colour stretched to the full range"


def _describe_affine(fit: Any) -> str:
    """Describe the shift and gain of `logaffine`, or their range over the windows of `fuzzy`."""
    shifts = _flattened(fit["shift"])
    moves = ["brightened"] * (max(shifts) > 0.05) + ["darkened"] * (min(shifts) < -0.05)
    parts = [" and ".join(moves) + " in parts" * (len(moves) > 1)] if moves else []
    for key, name in ("gain", "contrast"), ("saturation", "colour"):
        if key in fit:
            values = _flattened(fit[key])
            ends = dict.fromkeys(f"×{end:.1f}" for end in (min(values), max(values)))
            parts.append(f"{name} {' to '.join(ends)}")
    return ", ".join(parts)


def _describe_vhist(fit: Any) -> str:
    low, high = (end / 255 for end in fit["output_range"])
    return f"tones {_percent_range(*fit['range'])} spread evenly over {_percent_range(low, high)}"


def _describe_page(fit: Any) -> str:
    if not fit["changed"]:
        return f"left alone: {'a clean page' if fit['is_page'] else 'no page found'}"
    cropped = [_describe_crop(corners)] if (corners := fit.get("corners")) else []
    made = [f"made {_TONE_WORDS[fit['tones']]}"] if "tones" in fit else []
    if "ink_gamma" not in fit:
        return ", ".join(cropped + ["no page found"] * (bool(made) and not fit["is_page"]) + made)
    evened = [f"paper at {_percent_range(*fit['light'])} evened"]
    evened += ["faint print darkened"] * ("faint" in fit)
    kept = ["figures kept"] * (fit["kept"] >= 0.01 and fit.get("tones") != "bilevel")
    return ", ".join(cropped + evened + kept + made)


def _describe_crop(corners: list[list[float]]) -> str:
    """Say "straightened" if no corner of the sheet lies inside the picture, else "cropped"."""
    is_whole = all(min(corner) <= 0 or max(corner) >= 1 for corner in corners)
    return "straightened" if is_whole else "cropped"


def _percent_range(low: float, high: float) -> str:
    return "–".join(str(round(100 * min(max(_finite(end), 0), 1))) for end in (low, high)) + "%"


def _flattened(value: Any) -> list[float]:
    if isinstance(value, list):
        return [number for item in value for number in _flattened(item)]
    return [_finite(value)]


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError(value)
    return value


_DESCRIBERS: dict[str, Callable[[Any], str]] = {
    "auto": _describe_auto,
    "polish": _describe_polish,
    "mdr": _describe_mdr,
    "apl": lambda fit: "tones and detail adjusted as set",
    "logaffine": _describe_affine,
    "fuzzy": _describe_affine,
    "vhist": _describe_vhist,
    "page": _describe_page,
}
