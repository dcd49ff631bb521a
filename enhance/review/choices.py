"""The choices that the page offers for every picture, each as a rule relative to the call."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from enhance.batch.task import RunSettings, Treatment
from enhance.methods.settings import Photographic, Polish

_EXPOSURE_STOPS = 0.7  # of the choices "Lighter" and "Darker"


class Choice(NamedTuple):
    name: str
    key: str  # on the keyboard
    label: str
    meaning: str
    rule: Mapping[str, Any]  # the rule's settings, without its `files`


def offered(call: Treatment) -> list[Choice]:
    """The choices for a call. If two give the same treatment, the earlier counts as chosen."""
    method, strength = call.method, call.steps[0].strength
    full = {"strength": 1} if strength != 1 else {}
    names = [each.name for each in fields(Photographic)] if isinstance(method, Photographic) else []
    # A rule with another method than the call's inherits no settings, so it must repeat these.
    dials = {name: value for name in names if (value := getattr(method, name))}
    base, auto = "polish" if isinstance(method, Polish) else "auto", {"method": "auto"}

    def exposed(name: str, key: str, stops: float, way: str) -> Choice:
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
        exposed("lighter", "5", _EXPOSURE_STOPS, "up"),
        exposed("darker", "6", -_EXPOSURE_STOPS, "down"),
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
    """The rules that a page's choices go into, and how they get there."""

    path: str
    digest: str  # of the rules file's text; empty if there are none
    is_recorded: bool  # whether the record of --update knows which outputs the rules decided
    download: str  # the path to which the user must move the saved choices
    stamp: str  # the time of the last download that was merged into the rules file
    command: str  # the command line that applies saved choices
    caveat: str  # shown below the command
    choices: list[Choice]
    texts: Mapping[str, str]  # each choice's rule as TOML, by its name
    treatments: Mapping[str, Treatment]  # each choice's treatment, by its name
    treatment_for: Callable[[str], Treatment]  # what the rules file gives a picture's path
    applied: Callable[[str], Treatment]  # what this run gave a path; it may lack --rules
    settings: RunSettings

    def choice_of(self, treatment: Treatment) -> str:
        """The name of the choice that gives this treatment. Empty if none does."""
        steps = treatment.steps
        return next((name for name, each in self.treatments.items() if each.steps == steps), "")
