"""The choices that the page offers for every picture, each as a rule relative to the call."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from enhance.batch.task import Treatment
from enhance.methods.settings import Auto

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
    exposure = method.exposure if isinstance(method, Auto) else 0
    auto, whole = {"method": "auto"}, {"strength": 1} if strength != 1 else {}

    def exposed(stops: float) -> dict[str, Any]:
        return auto | {"exposure": round(min(max(exposure + stops, -4), 4), 2)}

    def fix(name: str, key: str, label: str, meaning: str) -> Choice:
        return Choice(name, key, label, meaning, auto | {"fix": [name]} | whole)

    always, page = auto | {"sensitivity": "always"} | whole, {"method": "page"} | whole
    return [
        Choice("default", "2", "Default", "What the command does with no rule.", {}),
        Choice("original", "1", "Original", "The picture as it came.", {"method": "none"}),
        Choice(
            "gentler", "3", "Gentler", "Half of the default.", {"strength": strength * _GENTLER}
        ),
        Choice("always", "4", "Mend anyway", "auto's whole correction, even in doubt.", always),
        Choice("lighter", "5", "Lighter", f"auto, then {_STOPS} stops up.", exposed(_STOPS)),
        Choice("darker", "6", "Darker", f"auto, then {_STOPS} stops down.", exposed(-_STOPS)),
        fix("shadows", "7", "Lift shadows", "For a dark subject against the light."),
        fix("haze", "8", "Clear haze", "For mist, or a veil of glare."),
        fix("cast", "9", "Remove cast", "For one colour that lies over everything."),
        fix("fade", "0", "Restore colour", "For a faded print or slide."),
        Choice("page", "P", "Clean page", "For paper: even light and a white ground.", page),
    ]


class RulesFile(NamedTuple):
    """The rules that a page's choices go into, and how they get there."""

    path: str
    digest: str  # of the rules that this run obeys; empty if there are none
    download: str  # where the saved choices belong
    stamp: str  # of the last saved choices that the rules have taken in
    command: str
    caveat: str
    choices: list[Choice]
    texts: Mapping[str, str]  # each choice's rule as TOML, by its name
    treatments: Mapping[str, Treatment]  # what each choice comes to, by its name
    treatment_for: Callable[[str], Treatment]  # given a picture's path

    def in_force(self, path: str) -> str:
        """The name of the choice that the rules give a picture. Empty if they give it another."""
        steps = self.treatment_for(path).steps
        return next((name for name, each in self.treatments.items() if each.steps == steps), "")
