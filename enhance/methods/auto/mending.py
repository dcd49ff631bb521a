"""Turn the network's answer for a faulty picture into any amount of a safe correction."""

from dataclasses import replace

import numpy as np

from enhance.methods.auto import bounds, network, parameters
from enhance.methods.auto.correction import Correction, Tones
from enhance.methods.auto.features import Features
from enhance.methods.auto.network import Prediction
from enhance.methods.auto.subjects import paper
from enhance.methods.auto.thumbnail import Thumbnail
from enhance.methods.core.levels import Array
from enhance.methods.core.ramps import ramp

# Smaller changes than these are skipped: nobody sees them, and each costs a pass over the picture.
_UNNOTICED_FIELD, _UNNOTICED_SATURATION = 0.04, 0.03


class Mending:
    def __init__(self, verdict: Prediction, shown: Features, seen: Thumbnail) -> None:
        """The correction is the mean of the verdict's own and that of the first training stage."""
        first = network.predict(shown)
        self._predicted = verdict._replace(
            outputs=(verdict.outputs + first.outputs) / 2,
            fields=(verdict.fields + first.fields) / 2,
        )
        self._anchors, self._seen, self._paper = shown.anchors, seen, paper.likeness(seen)

    def bearable(self, noise: float) -> float:
        """How much of the correction would not ruin the picture, from 0 to 1."""
        return bounds.share(lambda share: self._decoded(share)[1], self._seen, noise, self._paper)

    def correction(self, amount: float) -> tuple[Tones, Correction]:
        """`amount` of it, without denoising, and the curves within that."""
        tones, correction = self._decoded(amount)
        tones = bounds.with_black(tones, self._seen, self._paper)
        return tones, bounds.with_skin(replace(correction, tones=tones), self._seen.thinned())

    def _decoded(self, amount: float) -> tuple[Tones, Correction]:
        return decoded(self._predicted, self._anchors, amount)


def decoded(predicted: Prediction, anchors: Array, amount: float) -> tuple[Tones, Correction]:
    """`amount` of a correction just as the network has it, and the curves within that."""
    numbers = parameters.decode(predicted.outputs, anchors, amount, np)
    tones = Tones(parameters.Parameters(*(np.round(value, 5) for value in numbers)))
    fields = amount * predicted.fields
    # The fields and the saturation fade out near their thresholds, so that similar pictures get
    # similar results.
    fields *= ramp(np.sqrt(np.square(fields).mean()), _UNNOTICED_FIELD, 1.5 * _UNNOTICED_FIELD)
    change = float(tones.parameters.saturation[0]) - 1
    saturation = 1 + change * ramp(abs(change), _UNNOTICED_SATURATION, 1.5 * _UNNOTICED_SATURATION)
    borrow, local = float(tones.parameters.borrow[0]), fields if fields.any() else None
    return tones, Correction({}, tones, borrow, local, saturation=saturation)
