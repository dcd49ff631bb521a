"""Each method's settings: their defaults and their valid ranges.

Every method's help reads this file, so it loads neither NumPy nor OpenCV (`fit` does), and its
classes go without the methods that `dataclass` is slow to write.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, get_args

if TYPE_CHECKING:
    from enhance.methods.strips import Scene
    from enhance.methods.transform import Transform

Range = Literal["kurtosis", "skewness", "sigma"]
Sensitivity = Literal["low", "normal", "high", "always"]
Color = Literal["scalar", "vector"]

# Far past any useful value, and small enough that products of settings stay finite in float32.
_LARGEST = 1_000_000


class SettingError(ValueError):
    """A setting has a value that the method cannot use."""

    def __init__(self, name: str, problem: str) -> None:
        super().__init__(f"{name} {problem}")
        self.name, self.problem = name, problem


class Guards(NamedTuple):
    """What keeps the logarithmic model from spoiling ordinary photographs."""

    headroom: float = 0.03
    max_gain: float = 8.0
    max_saturation: float = 1.2


@dataclass(eq=False, repr=False)
class Method:
    """A method with its settings, checked on creation."""

    name: ClassVar[str]
    strict: bool = False

    def fit(self, scene: Scene) -> Transform:
        """Measure a picture, or all the frames of an animation together."""
        raise NotImplementedError

    def _number(self, name: str, rule: str, holds: Callable[[Any], bool]) -> None:
        value = getattr(self, name)
        if not _is_number(value):
            raise TypeError(f"{name} must be a number, not {value!r}")
        if not holds(value):
            raise SettingError(name, f"must be {rule}, not {value:g}")

    def _positive(self, name: str) -> None:
        self._number(name, f"above 0 and at most {_LARGEST}", lambda v: 0 < v <= _LARGEST)

    def _between(self, name: str, low: int, high: int = _LARGEST) -> None:
        self._number(name, f"from {low} to {high}", lambda v: low <= v <= high)

    def _one_of(self, name: str, *choices: object) -> None:
        value = getattr(self, name)
        if value not in choices:
            raise SettingError(
                name, f"must be one of {', '.join(map(str, choices))}, not {value!r}"
            )

    def _pair(self, name: str, rule: str, holds: Callable[[int, int], bool]) -> None:
        value = getattr(self, name)
        if not (isinstance(value, tuple | list) and len(value) == 2 and all(map(_is_whole, value))):
            raise TypeError(f"{name} must be two whole numbers, not {value!r}")
        if not holds(*value):
            raise SettingError(name, f"must be {rule}, not {value[0]} and {value[1]}")


def _is_number(value: object) -> bool:
    return hasattr(value, "__float__") and not isinstance(value, bool)


def _is_whole(value: object) -> bool:
    return hasattr(value, "__index__") and not isinstance(value, bool)


@dataclass(eq=False, repr=False)
class Auto(Method):
    name = "auto"
    sensitivity: Sensitivity = "normal"

    def __post_init__(self) -> None:
        self._one_of("sensitivity", *get_args(Sensitivity))

    def fit(self, scene: Scene) -> Transform:
        from enhance.methods.auto import judge

        return judge.fit(scene, self)


@dataclass(eq=False, repr=False)
class Mdr(Method):
    name = "mdr"
    range: Range = "kurtosis"
    color: Color = "scalar"

    def __post_init__(self) -> None:
        self._one_of("range", *get_args(Range))
        self._one_of("color", *get_args(Color))

    def fit(self, scene: Scene) -> Transform:
        from enhance.methods import mdr

        return mdr.fit(scene, self)


@dataclass(eq=False, repr=False)
class Apl(Method):
    name = "apl"
    brightness: float = 1.0
    gamma: float = 0.8
    sharpness: float = 2.0
    window: int = 5

    def __post_init__(self) -> None:
        self._positive("brightness")
        self._positive("gamma")
        self._between("sharpness", -_LARGEST)
        # OpenCV sums 8-bit windows in 32 bits, which holds 2901² bright pixels.
        self._number("window", "odd, from 3 to 2001", lambda v: 3 <= v <= 2001 and v % 2 == 1)

    def fit(self, scene: Scene) -> Transform:
        from enhance.methods import apl

        return apl.transform(self)


@dataclass(eq=False, repr=False)
class Logarithmic(Method):
    """What the two methods of the logarithmic model share. A guard of None is not given."""

    parameters: int = 2
    headroom: float | None = None
    max_gain: float | None = None
    max_saturation: float | None = None

    def __post_init__(self) -> None:
        self._one_of("parameters", 2, 3)
        for name in self._given_guards():
            if self.strict:
                raise SettingError(name, "cannot be given in strict mode, which has no guards")
            if name == "headroom":
                self._number(name, "at least 0 and below 0.5", lambda v: 0 <= v < 0.5)
            else:
                self._positive(name)

    def _given_guards(self) -> dict[str, float]:
        return {name: v for name in Guards._fields if (v := getattr(self, name)) is not None}

    @property
    def guards(self) -> Guards:
        return Guards(0.0, math.inf, math.inf) if self.strict else Guards(**self._given_guards())


@dataclass(eq=False, repr=False)
class LogAffine(Logarithmic):
    name = "logaffine"
    gain: float | None = None
    shift: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gain is None and self.shift is None:
            return
        if self.shift is None:
            raise SettingError("gain", "needs a shift as well (0 for none)")
        if self.gain is None:
            raise SettingError("shift", "needs a gain as well (1 for none)")
        if self.parameters == 3:
            raise SettingError("parameters", "must be 2 when gain and shift are given")
        self._positive("gain")
        self._number("shift", "above -1 and below 1", lambda v: -1 < v < 1)

    def fit(self, scene: Scene) -> Transform:
        from enhance.methods import logaffine

        return logaffine.fit(scene, self)


@dataclass(eq=False, repr=False)
class Fuzzy(Logarithmic):
    name = "fuzzy"
    parameters: int = 3
    windows: tuple[int, int] = (3, 3)
    crispness: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._pair("windows", "from 1 to 256 each way", lambda *n: min(n) >= 1 and max(n) <= 256)
        self._positive("crispness")

    def fit(self, scene: Scene) -> Transform:
        from enhance.methods import fuzzy

        return fuzzy.fit(scene, self)


@dataclass(eq=False, repr=False)
class VHist(Method):
    name = "vhist"
    focus: tuple[int, int] = (0, 63)
    focus_weight: float = 2.0
    edge_weight: float = 1.0
    edge_threshold: float = 24.0
    max_step: float = 2.0
    output_range: tuple[int, int] = (0, 255)
    boundary_control: bool = True

    def __post_init__(self) -> None:
        self._pair("focus", "two levels from 0 to 255, in order", lambda a, b: 0 <= a <= b <= 255)
        self._pair("output_range", "two rising levels from 0 to 255", lambda a, b: 0 <= a < b < 256)
        for name in ("focus_weight", "edge_weight", "edge_threshold"):
            self._between(name, 0)
        self._number("max_step", "above 0", lambda v: v > 0)

    def fit(self, scene: Scene) -> Transform:
        from enhance.methods import vhist

        return vhist.fit(scene, self)
