"""Each method's settings. A class's docstring and examples are its command's help.

`--help` imports this file, so it must load quickly: it imports neither NumPy nor OpenCV, and its
dataclasses omit `__eq__` and `__repr__`, which are slow to generate.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Literal, NamedTuple, get_args

# The upper limit of numeric settings. Their products must stay finite in float32.
LARGEST = 1_000_000

Sensitivity = Literal["low", "normal", "high", "always"]
FIXES = ("shadows", "haze", "cast", "fade", "noise")
Range = Literal["kurtosis", "skewness", "sigma"]  # the ways in which `mdr` measures a range
Color = Literal["scalar", "vector"]  # one curve for all channels, or a curve for each
PaperTone = Literal["white", "keep"]
Tones = Literal["color", "gray", "bilevel"]


class SettingError(ValueError):
    """A setting has a value that the method cannot use."""

    def __init__(self, name: str, problem: str) -> None:
        super().__init__(f"{name} {problem}")
        self.name, self.problem = name, problem


class Rule(NamedTuple):
    """Which values a setting accepts."""

    kind: type  # the value's type; `tuple` stands for two integers, and `list` for several names
    words: str = ""  # the accepted values in words, to complete the error message "... must be"
    holds: Callable[[Any], bool] = lambda value: True
    form: str = "NUMBER"  # the placeholder for the value in --help
    choices: tuple[Any, ...] = ()

    def check(self, name: str, value: Any) -> None:
        if self.kind is list:
            if not (isinstance(value, tuple) and all(isinstance(each, str) for each in value)):
                raise TypeError(f"{name} must be names, not {value!r}")
            shown = repr(",".join(value))
        elif self.choices or self.kind is bool:
            shown = repr(value)
        elif self.kind is tuple:
            is_pair = isinstance(value, tuple | list) and len(value) == 2
            if not (is_pair and all(_is_number("__index__", each) for each in value)):
                raise TypeError(f"{name} must be two whole numbers, not {value!r}")
            shown = f"{value[0]} and {value[1]}"
        elif _is_number("__float__", value):
            shown = f"{float(value):g}"
        else:
            raise TypeError(f"{name} must be a number, not {value!r}")
        if not self.holds(value):
            raise SettingError(name, f"must be {self.words}, not {shown}")


SWITCH = Rule(bool)
POSITIVE = Rule(float, f"above 0 and at most {LARGEST}", lambda v: 0 < v <= LARGEST)


def at_least(low: int) -> Rule:
    return Rule(float, f"from {low} to {LARGEST}", lambda v: low <= v <= LARGEST)


def one_of(*choices: object) -> Rule:
    words = [str(choice) for choice in choices]
    form = f"[{'|'.join(words)}]"
    return Rule(type(choices[0]), f"one of {', '.join(words)}", choices.__contains__, form, choices)


def setting(default: Any, rule: Rule, help: str, short: str = "") -> Any:
    """A dataclass field, from which the command makes its flag. None stands for "not given"."""
    return dataclasses.field(default=default, metadata={"rule": rule, "help": help, "short": short})


def _is_number(conversion: str, value: object) -> bool:
    return hasattr(value, conversion) and not isinstance(value, bool)


@dataclass(eq=False, repr=False)
class Method:
    """A method with its settings, checked on creation."""

    name: ClassVar[str]
    examples: ClassVar[tuple[str, ...]]
    fits: ClassVar[bool] = True  # whether the method can measure a picture at all
    # Whether the method brings every picture to one standard brightness, not just faulty ones.
    normalizes: ClassVar[bool] = True
    # The share of a slow change of light, such as dusk, that --series leaves uncorrected.
    trend_kept: ClassVar[float] = 0.25
    # Raise this number (63 at most) when a release changes the method's fit. A series with new
    # frames then measures its earlier frames again, so as not to mix the fits of two releases.
    revision: ClassVar[int] = 0

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None or field.default is not None:
                field.metadata["rule"].check(field.name, value)

    def in_use(self) -> dict[str, object]:
        """Each setting as a JSON value, with defaults filled in."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}

    @property
    def measures(self) -> bool:
        """Whether the method measures the picture, given these settings."""
        return self.fits

    @property
    def series_obstacle(self) -> str:
        """Return why --series cannot be used with these settings, or "" if it can."""
        return ""

    @property
    def is_strict(self) -> bool:
        return False

    @property
    def crops(self) -> bool:
        """Whether the picture is cropped to a sheet of paper before it is measured."""
        return False


def _slider_setting(help: str) -> Any:
    return setting(0.0, Rule(float, "from -1 to 1", lambda v: -1 <= v <= 1, "-1..1"), help)


@dataclass(eq=False, repr=False, kw_only=True)
class Photographic(Method):
    """The base of `auto` and `polish`, with the manual adjustments that follow either."""

    normalizes, trend_kept = False, 0.5
    exposure: float = setting(
        0.0,
        Rule(float, "from -4 to 4", lambda v: -4 <= v <= 4, "STOPS"),
        "Then lighten or darken every picture.",
    )
    warmth: float = _slider_setting("Then warm or cool every picture.")
    contrast: float = _slider_setting("Then raise or lower every picture's contrast.")
    saturation: float = _slider_setting("Then raise or lower its colour; -1 is grey.")


@dataclass(eq=False, repr=False)
class Polish(Photographic):
    """Mend faults, then give each photograph what it lacks of range, light, contrast and colour.

    A photograph that lacks nothing is copied, and so are screenshots, diagrams and pages. -v tells
    what was done.
    """

    name = "polish"
    examples = ("photos -o out", "photos -o out --strength 0.6", "trip -o out --saturation 0.2")


@dataclass(eq=False, repr=False)
class Auto(Photographic):
    """Tell a fault of exposure, range or colour from a choice, and correct only the fault.

    A picture that needs nothing is copied as it is. -v tells what was found and done.
    """

    name = "auto"
    revision = 3
    # How much more readily than usual a picture is corrected, in log odds.
    threshold_offset: ClassVar[float] = 0
    examples = ("photos -o out", "dive -o out --sensitivity always", "backlit -o out --fix shadows")
    # None means "normal", unless `fix` is given: then only the named fixes are applied.
    sensitivity: Sensitivity | None = setting(
        None,
        one_of(*get_args(Sensitivity)),
        "How readily a picture is taken for faulty; always is for a folder known to be.  "
        "[default: normal]",
    )
    fix: Sequence[str] | None = setting(
        None,
        Rule(list, f"any of {', '.join(FIXES)}", set(FIXES).issuperset, "NAME,...", FIXES),
        f"Mend just these, or with --sensitivity these too: {', '.join(FIXES)}.",
    )

    def __post_init__(self) -> None:
        names = self.fix.split(",") if isinstance(self.fix, str) else self.fix
        if isinstance(names, Iterable):  # Sorted, so that --update ignores the names' order.
            self.fix = tuple(sorted({str(name).strip().lower() for name in names} - {""})) or None
        super().__post_init__()
        if self.sensitivity == "normal" and not self.fix:
            self.sensitivity = None

    def in_use(self) -> dict[str, object]:
        default = None if self.fix else "normal"
        return super().in_use() | {"sensitivity": self.sensitivity or default}

    @property
    def series_obstacle(self) -> str:
        message = "--fix measures each picture alone; leave out --series, or use --fit-on"
        return message if self.fix else ""


@dataclass(eq=False, repr=False)
class Published(Method):
    """The base of the five methods that come from published papers."""

    strict: bool = setting(
        False, SWITCH, "The paper to the letter: every pixel counted, no guards."
    )

    @property
    def is_strict(self) -> bool:
        return self.strict


@dataclass(eq=False, repr=False)
class Mdr(Published):
    """Stretch each picture's mean dynamic range over the full scale."""

    name = "mdr"
    examples = ("scans -o out", "--color vector dive.jpg -o dive-clear.jpg")
    range: Range = setting(
        "kurtosis", one_of(*get_args(Range)), "How the range is measured; kurtosis clips least."
    )
    color: Color = setting(
        "scalar",
        one_of(*get_args(Color)),
        "scalar keeps hue; vector stretches each channel and removes a cast.",
    )


@dataclass(eq=False, repr=False)
class Apl(Published):
    """Apply a power law that adapts to each pixel's surroundings."""

    name, fits = "apl", False
    examples = (
        "photos -o out",
        "photos -o out --gamma 0.5                 # under-exposed",
        "photos -o out -k 10                       # X-ray",
        "photos -o out -c 1.5 --gamma 1.5          # bright",
        "photos -o out -c 1.3 --gamma 1.2 -k 1.4   # landscape",
        "photos -o out -c 2 --gamma 2 -k 3         # sharpen",
        "photos -o out -c 2 --gamma 1.5 -k -1      # smooth",
    )
    brightness: float = setting(1.0, POSITIVE, "Scales the result.", "-c")
    gamma: float = setting(0.8, POSITIVE, "Below 1 brightens, above 1 darkens.")
    sharpness: float = setting(2.0, at_least(-LARGEST), "Above 0 sharpens, below 0 smooths.", "-k")
    window: int = setting(
        5,
        # A larger window could overflow the 32-bit sums that OpenCV uses for 8-bit pixels.
        Rule(int, "odd, from 3 to 2001", lambda v: 3 <= v <= 2001 and v % 2 == 1, "N"),
        "Side of the local mean; odd.",
    )


class Limits(NamedTuple):
    """Limits that keep the logarithmic model from spoiling ordinary photographs."""

    headroom: float = 0.03
    max_gain: float = 8.0
    max_saturation: float = 1.2


def _limit_setting(default: float, rule: Rule, help: str) -> Any:
    return setting(None, rule, f"{help}  [default: {default:g}]")


def _parameters_setting(default: int) -> Any:
    return setting(default, one_of(2, 3), "2 fits brightness and contrast; 3 fits saturation too.")


@dataclass(eq=False, repr=False)
class Logarithmic(Published):
    """The base of `logaffine` and `fuzzy`, which both compute on logarithmic levels."""

    parameters: int = _parameters_setting(2)
    headroom: float | None = _limit_setting(
        Limits().headroom,
        Rule(float, "at least 0 and below 0.5", lambda v: 0 <= v < 0.5),
        "Margin kept from black and white, where the model explodes.",
    )
    max_gain: float | None = _limit_setting(
        Limits().max_gain, POSITIVE, "Cap on the contrast gain."
    )
    max_saturation: float | None = _limit_setting(
        Limits().max_saturation,
        POSITIVE,
        "Cap on the saturation gain, as a multiple of the contrast gain.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self._given_limits() if self.strict else ():
            raise SettingError(name, "cannot be given in strict mode, which has no guards")

    def in_use(self) -> dict[str, object]:
        return super().in_use() | self.limits._asdict()

    def _given_limits(self) -> dict[str, float]:
        return {name: v for name in Limits._fields if (v := getattr(self, name)) is not None}

    @property
    def limits(self) -> Limits:
        """Return the caps on gain and the headroom in force. Strict mode has none."""
        return Limits(0.0, math.inf, math.inf) if self.strict else Limits(**self._given_limits())


@dataclass(eq=False, repr=False)
class LogAffine(Logarithmic):
    """Set brightness and contrast by one affine transform in a logarithmic model."""

    name = "logaffine"
    examples = ("dark -o out", "dark -o out --gain 2.37 --shift 0.71")
    gain: float | None = setting(None, POSITIVE, "Apply this gain instead of fitting one.")
    shift: float | None = setting(
        None,
        Rule(float, "above -1 and below 1", lambda v: -1 < v < 1),
        "The shift for --gain, between -1 and 1.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gain is not None and self.shift is None:
            raise SettingError("gain", "needs a shift as well (0 for none)")
        if self.gain is None and self.shift is not None:
            raise SettingError("shift", "needs a gain as well (1 for none)")
        if self.gain is not None and self.parameters == 3:
            raise SettingError("parameters", "must be 2 when gain and shift are given")

    @property
    def measures(self) -> bool:
        return self.gain is None


@dataclass(eq=False, repr=False)
class Fuzzy(Logarithmic):
    """Fit the logarithmic affine transform in overlapping windows, and blend the results."""

    name = "fuzzy"
    examples = ("uneven -o out", "uneven -o out --windows 10x10")
    parameters: int = _parameters_setting(3)
    windows: tuple[int, int] = setting(
        (3, 3),
        Rule(tuple, "from 1 to 256 each way", lambda v: 1 <= min(v) <= max(v) <= 256, "ROWSxCOLS"),
        "How many windows; more is more local.",
    )
    crispness: float = setting(1.0, POSITIVE, "Higher makes the windows overlap less.")


@dataclass(eq=False, repr=False)
class VHist(Published):
    """Equalise luma by a histogram that gives more weight to edges and to chosen levels."""

    name = "vhist"
    revision = 2
    examples = ("frames -o out", "frames -o out --focus 192:255")
    focus: tuple[int, int] = setting(
        (0, 63),
        Rule(
            tuple,
            "two levels from 0 to 255, in order",
            lambda v: 0 <= v[0] <= v[1] < 256,
            "LOW:HIGH",
        ),
        "The levels to bring out, on the 0-255 scale.",
    )
    focus_weight: float = setting(2.0, at_least(0), "Extra weight of those levels.")
    edge_weight: float = setting(1.0, at_least(0), "Extra weight of pixels on edges.")
    edge_threshold: float = setting(24.0, at_least(0), "The Laplacian that makes an edge.")
    max_step: float = setting(
        2.0, Rule(float, "above 0", lambda v: v > 0), "Cap on one level's share of the range."
    )
    output_range: tuple[int, int] = setting(
        (0, 255),
        Rule(
            tuple, "two rising levels from 0 to 255", lambda v: 0 <= v[0] < v[1] < 256, "LOW:HIGH"
        ),
        "The darkest and brightest output.",
    )
    boundary_control: bool = setting(True, SWITCH, "Narrow the range so that colours do not clip.")


@dataclass(eq=False, repr=False)
class Page(Method):
    """Take shadows and uneven light off a photographed page, and keep its figures.

    A page that is clean already, or a picture that is no page, changes only as --tones asks.
    """

    name = "page"
    examples = ("photos -o out", "photos -o out --crop", "scan.pdf -o clean.pdf --paper keep")
    paper: PaperTone = setting(
        "white",
        one_of(*get_args(PaperTone)),
        "white whitens the paper; keep evens it in its own tone.",
    )
    crop: bool = setting(False, SWITCH, "Cut the sheet out and straighten it; in doubt, keep all.")
    tones: Tones = setting(
        "color",
        one_of(*get_args(Tones)),
        "gray drops the colour; bilevel is pure black and white, and far smaller.",
    )

    @property
    def series_obstacle(self) -> str:
        return "page measures each picture's own shadows; leave out --series, or use --fit-on"

    @property
    def crops(self) -> bool:
        return self.crop


@dataclass(eq=False, repr=False)
class NoMethod(Method):
    """Leave the pixels alone. Only a rule can ask for it."""

    name, fits = "none", False


@dataclass(eq=False, repr=False)
class Convert(NoMethod):
    """Resize pictures, change their format or filter their metadata, and change no tone."""

    name = "convert"
    examples = ("photos -o out --resize 1600 --format webp", "photos -o out --strip")


METHODS: tuple[type[Method], ...] = (Auto, Polish, Mdr, Apl, LogAffine, Fuzzy, VHist, Page)
COMMANDS = {kind.name: kind for kind in METHODS} | {Convert.name: Convert}  # all that write files
