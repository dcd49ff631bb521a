"""The choices that the review page offers for each picture, each defined by a rule."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from enhance.batch.task import RunSettings, Treatment
from enhance.methods.settings import Photographic, Polish

_EXPOSURE_STOPS = 0.7  # how far the choices "Lighter" and "Darker" change the exposure


class Choice(NamedTuple):
    name: str
    key: str  # the keyboard shortcut
    label: str
    meaning: str
    rule: Mapping[str, Any]  # the rule's settings, without its `files`


def offered(call: Treatment) -> list[Choice]:
    """List the choices for the review page. `call` is what the command line asks for."""
    method, strength = call.method, call.steps[0].strength
    full = {"strength": 1} if strength != 1 else {}
    names = [each.name for each in fields(Photographic)] if isinstance(method, Photographic) else []
    # A rule that changes the method loses the user's exposure, warmth and so on, so repeat them.
    dials = {name: value for name in names if (value := getattr(method, name))}
    base, auto = "polish" if isinstance(method, Polish) else "auto", {"method": "auto"}

    def exposure_choice(name: str, key: str, stops: float, way: str) -> Choice:
        exposure = round(min(max(dials.get("exposure", 0) + stops, -4), 4), 2)
        meaning = f"{base}, then {_EXPOSURE_STOPS} stops {way}."
        return Choice(name, key, name.capitalize(), meaning, {"method": base, "exposure": exposure})

    def fix(name: str, key: str, label: str, meaning: str) -> Choice:
        return Choice(name, key, label, meaning, auto | {"fix": [name]} | full)

    always, page = auto | {"sensitivity": "always"} | full, {"method": "page"} | full
    common = [
        Choice("default", "2", "Default", "What the command does with no rule.", {}),
        Choice("original", "1", "Original", "The picture as it came.", {"method": "none"}),
        Choice("gentler", "3", "Gentler", "Half of the default.", {"strength": strength / 2}),
        exposure_choice("lighter", "5", _EXPOSURE_STOPS, "up"),
        exposure_choice("darker", "6", -_EXPOSURE_STOPS, "down"),
        Choice("page", "P", "Clean page", "For paper: even light and a white ground.", page),
    ]
    if isinstance(method, Polish):
        return [
            *common,
            Choice("mend", "4", "Mend only", "auto, with no finish.", auto | dials),
        ]
    polish = {"method": "polish"} | dials | full
    return [
        *common,
        Choice("always", "4", "Mend anyway", "auto's whole correction, even in doubt.", always),
        Choice(
            "polish", "F", "Polish", "Mend, then finish its light, contrast and colour.", polish
        ),
        fix("shadows", "7", "Lift shadows", "For a dark subject against the light."),
        fix("haze", "8", "Clear haze", "For mist, or a veil of glare."),
        fix("cast", "9", "Remove cast", "For one colour that lies over everything."),
        fix("fade", "0", "Restore colour", "For a faded print or slide."),
    ]


class RulesFile(NamedTuple):
    """What the review page needs to know about the rules file that its choices are saved to."""

    path: str
    digest: str  # a hash of the rules file's text; empty if it is missing or empty
    is_recorded: bool  # whether --update's database tracks which outputs the rules made
    download: str  # the path to which the user must move the saved choices
    stamp: str  # when the choices last merged into the rules file were saved
    command: str  # the command line that applies saved choices
    caveat: str  # shown below the command
    choices: list[Choice]
    texts: Mapping[str, str]  # each choice's rule as TOML, by its name
    treatments: Mapping[str, Treatment]  # each choice's treatment, by its name
    treatment_for: Callable[[str], Treatment]  # returns the steps that the rules give a file
    applied: Callable[[str], Treatment]  # returns the steps that this run really used for a file
    settings: RunSettings

    def choice_of(self, treatment: Treatment) -> str:
        """Return the name of the choice that has the same steps as `treatment`, or "" if none."""
        steps = treatment.steps
        return next((name for name, each in self.treatments.items() if each.steps == steps), "")
