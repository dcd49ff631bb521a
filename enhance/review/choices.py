"""The choices that the page offers for every picture, each as a rule relative to the call."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from enhance.batch.task import RunSettings, Treatment
from enhance.methods.settings import Photographic, Polish

_GENTLER, _STOPS = 0.5, 0.7


class Choice(NamedTuple):
    name: str
    key: str  # on the keyboard
    label: str
    meaning: str
    rule: Mapping[str, Any]  # without its files


def offered(call: Treatment) -> list[Choice]:
    """Of two that come to the same, the earlier is shown as the one in force."""
    method, strength = call.method, call.steps[0].strength
    whole = {"strength": 1} if strength != 1 else {}
    dials = {
        each.name: getattr(method, each.name)
        for each in fields(Photographic)
        if isinstance(method, Photographic)
    }
    base, auto = "polish" if isinstance(method, Polish) else "auto", {"method": "auto"}

    def exposed(name: str, key: str, stops: float, way: str) -> Choice:
        exposure = round(min(max(dials.get("exposure", 0) + stops, -4), 4), 2)
        meaning = f"{base}, then {_STOPS} stops {way}."
        return Choice(name, key, name.capitalize(), meaning, {"method": base, "exposure": exposure})

    def fix(name: str, key: str, label: str, meaning: str) -> Choice:
        return Choice(name, key, label, meaning, auto | {"fix": [name]} | whole)

    always, page = auto | {"sensitivity": "always"} | whole, {"method": "page"} | whole
    # A rule with another method than the call's inherits none of its settings.
    turned = {name: value for name, value in dials.items() if value}
    common = [
        Choice("default", "2", "Default", "What the command does with no rule.", {}),
        Choice("original", "1", "Original", "The picture as it came.", {"method": "none"}),
        Choice(
            "gentler", "3", "Gentler", "Half of the default.", {"strength": strength * _GENTLER}
        ),
        exposed("lighter", "5", _STOPS, "up"),
        exposed("darker", "6", -_STOPS, "down"),
        Choice("page", "P", "Clean page", "For paper: even light and a white ground.", page),
    ]
    if isinstance(method, Polish):
        return [*common, Choice("mend", "4", "Mend only", "auto, with no finish.", auto | turned)]
    polish = {"method": "polish"} | turned | whole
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
    digest: str  # of the rules in that file; empty if there are none
    is_recorded: bool  # whether the record of --update knows which outputs they decided
    download: str  # where the saved choices belong
    stamp: str  # of the last saved choices that the rules have taken in
    command: str
    caveat: str
    choices: list[Choice]
    texts: Mapping[str, str]  # each choice's rule as TOML, by its name
    treatments: Mapping[str, Treatment]  # what each choice comes to, by its name
    treatment_for: Callable[[str], Treatment]  # by the rules in that file, given a picture's path
    applied: Callable[[str], Treatment]  # the same by this run, which may lack --rules
    settings: RunSettings

    def choice_of(self, treatment: Treatment) -> str:
        """The name of the choice that comes to a treatment. Empty if none does."""
        steps = treatment.steps
        return next((name for name, each in self.treatments.items() if each.steps == steps), "")
