"""Open the shadows that the network's correction leaves blocked.

The network lightens a backlit picture all over, so its sky bleaches before its subject shows. There
a part of the correction is taken back, and the shadows' specialist does that part in its place.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from enhance.methods.auto.correction import Correction, from_numbers
from enhance.methods.auto.subjects import heads
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core import levels
from enhance.methods.core.chain import Chain
from enhance.methods.core.levels import Array
from enhance.methods.core.ramps import ramp
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Kernel, Report
from enhance.methods.fixes import small
from enhance.methods.fixes.shadows import HIGHLIGHTS, SHADOWS, Lift, Survey
from enhance.methods.fixes.small import Small

_SIDE = 128  # Every corrected picture is measured, so the copy is smaller than for a named fix.
_LEAST_PIXELS = 64
_FLOOR, _BACKLIT_FLOOR = 0.22, 0.27  # under the mean luma of the shadows
_MOST_TAKEN_BACK = 0.65
_ONSET = 0.03, 0.09  # the correction's root mean square, over which the finish fades in
_UNNOTICED_GAIN = 1.1  # A smaller lift is not worth a pass over the picture.
_SPARED = 1.2  # Where the shadows have gained this much, no face among them has lost.
_UNNOTICED_LOSS = 1.01  # But one that gives a subject its light back is, from this ratio on.


@dataclass(kw_only=True)
class Finished(Correction):
    """A correction, and then a lift."""

    lift: Lift

    def __post_init__(self) -> None:
        super().__post_init__()
        self.samples = min(self.samples, self.lift.samples)

    @property
    def halo(self) -> int:
        """The lift reads rows that the correction has made, each from rows of its own."""
        return self._own_halo + self.lift.halo

    @halo.setter
    def halo(self, rows: int) -> None:
        self._own_halo = rows

    def report(self) -> Report:
        return super().report() | {"fixes": {"shadows": self.lift.report()}}

    def to_numbers(self) -> Array | None:
        return None  # A lift follows one picture's edges, so it cannot be averaged with others.

    def around_shrinking(self, ratio: float) -> None:
        return None  # The lift would show the rounding.

    def tone(self) -> Array | None:
        return None

    def kernel(self, scene: Scene) -> Kernel:
        chain = Chain([Correction(**_values(self)), self.lift], {})
        if scene.dtype != np.uint8:
            return chain.kernel(scene)
        # The lift would multiply the error of rounding to 8 bits in between, so 16 are used.
        deep = chain.kernel(Scene([np.broadcast_to(np.uint16(0), scene.frames[0].shape)]))
        return lambda strip, out: deep(strip._replace(pixels=strip.pixels * np.uint16(257)), out)


def is_needless(correction: Correction, seen: Thumbnail) -> bool:
    """Whether the samples show, with a margin, that `finish` would change nothing."""
    if seen.visible is not None or correction.fields is not None:
        return False
    colors = seen.thinned().colors
    was, now = (
        np.sort(levels.mix(each, levels.BT601), axis=None)
        for each in (colors, correction.tones.apply(colors))
    )
    shadows, highlights = int(SHADOWS * was.size), round(HIGHLIGHTS * was.size)
    dark, bright = was[:shadows].mean(), was[-highlights:].mean()
    is_open = now[:shadows].mean() > _FLOOR + 0.04
    # These limits lie under those at which `finish` starts to see backlight.
    return bool(is_open and bright < (0.65 if dark > 0.24 else 0.55))


def finish(correction: Correction, scene: Scene, content: Scene) -> Correction:
    """`scene` is the whole picture, and `content` what lies within any frame."""
    copy = small.take(scene, side=_SIDE, content=content)
    if copy.counted.sum() < _LEAST_PIXELS:
        return correction
    was, now = Survey(copy), Survey(_corrected(copy, correction))
    backlight = ramp(was.bright, 0.6, 0.76) * ramp(was.dark, 0.2, 0.14)
    amount = _amount(was, now, backlight)
    reached = now.mean(was.shadows)
    floor = _FLOOR + backlight * (_BACKLIT_FLOOR - _FLOOR)
    restored = list(_undarkened(was, now))
    goals = [(was.shadows, reached + amount * max(floor - reached, 0)), *restored]
    kept = correction
    if taken_back := _MOST_TAKEN_BACK * backlight * amount:
        kept = _share(correction, 1 - taken_back)
        now = Survey(_corrected(copy, kept))
    if all(goal <= now.mean(part) for part, goal in goals):
        return correction
    lift = now.lift(*goals, raised=max(now.mean(was.shadows) / (was.dark + 0.001), 1))
    is_darkened = any(goal > _UNNOTICED_LOSS * now.mean(part) for part, goal in restored)
    if lift.gain < _UNNOTICED_GAIN and not is_darkened:
        return correction
    # The stops are adjusted, not measured anew, as the correction's come from other samples.
    added = small.stops(_corrected(copy, correction), now.small.after(lift))
    return Finished(**_values(replace(kept, stops=round(correction.stops + added, 2))), lift=lift)


def _amount(was: Survey, now: Survey, backlight: float) -> float:
    """How far, from 0 to 1, the shadows are to be raised to their floor."""
    # Shadows that the network has tripled were not overlooked: if still dark, the scene is dusk.
    overlooked = ramp(now.mean(was.shadows) / (was.dark + 0.001), 3, 2)
    # A picture that was dark all over has no shadows, and a bound may have kept it dark.
    amount = max(backlight, overlooked * (now.dark < _FLOOR) * ramp(was.bright, 0.15, 0.3))
    amount *= ramp(small.change(was.small, now.small), *_ONSET)
    if not amount:
        return 0
    return amount * ramp(was.massed(), 0.65, 0.95) * was.substance() * (1 - was.subject().lit)


def _undarkened(was: Survey, now: Survey) -> Iterator[tuple[Array, float]]:
    """Goals that keep what stands against the light from getting darker.

    The network may take a bright sky for over-exposure, and darken the whole picture.
    """
    if not (bright := ramp(was.bright, 0.7, 0.85)):
        return
    subject, deep = was.subject(), ramp(was.dark, 0.24, 0.2)
    # In a picture that is light all over, only a solid shape is a subject.
    solid = subject.backlit and subject.backlit * max(deep, ramp(was.massed(), 0.55, 0.7))
    parts = [(was.shadows, bright * deep), (subject.dark, solid)]
    if now.mean(was.shadows) < _SPARED * was.dark:
        parts += [(part, bright * sureness) for part, sureness in heads.backlit(was)]
    for part, sureness in parts:
        if sureness:
            yield part, now.mean(part) + sureness * (was.mean(part) - now.mean(part))


def _corrected(copy: Small, correction: Correction) -> Small:
    return copy.after(replace(correction, grain=0))  # Shrinking has already averaged out the noise.


def _share(correction: Correction, share: float) -> Correction:
    """A weighted mean of the correction and of none."""
    own = correction.to_numbers()
    assert own is not None  # Only a series merges another curve into the tones.
    part = from_numbers(share * own)
    assert isinstance(part, Correction)
    return replace(part, found=correction.found, place=correction.place, margin=correction.margin)


def _values(correction: Correction) -> dict[str, Any]:
    return {field.name: getattr(correction, field.name) for field in fields(Correction)}
