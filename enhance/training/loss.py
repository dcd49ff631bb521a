"""The training loss. Each way in which a correction can make a picture worse has a term."""

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torch.nn.functional import relu

from enhance.methods.auto.parameters import KINDS
from enhance.training import model
from enhance.training.examples import Example
from enhance.training.model import Answers, luma

# The terms' weights were set by trial, on held-out pictures.
WEIGHTS = {
    "picture": 64,
    "subject": 30,
    "label": 4,
    "verdict": 4,
    "kinds": 0.7,
    "topics": 1,
    "field": 0.15,
}
_MAX_DARK_LUMA = 0.47  # A result with a higher mean luma is never too dark, whatever its labels.
# Removing a warm cast lowers red and raises blue. Green's gain should lie this share of the way
# from red's to blue's. At 0.5 warm rooms turn green, and at 0.3 pink.
_GREEN_COOLING = 0.39
_MAX_BLACK_LUMA = 0.1  # Brightening pixels that should be darker than this is penalised extra.
# A correction should stay within these limits, which are multiplied by each fault's severity.
# Cooling is log(blue's gain / red's gain). Greening is a shift towards green or magenta.
# fmt: off
#                            dark  bright backlit warm  tint  flat
_MIN_STOPS = torch.tensor(   [0.75, -1.5,  0.3,    0.1,  0,   -0.45])
_MIN_COOLING = torch.tensor( [-0.03, -0.1, -0.03,  0.18, -0.6, -0.08])
_MAX_COOLING = torch.tensor( [0.05,  0.08, 0.05,   0.5,  0.4,  0.06])
_MAX_GREENING = torch.tensor([0.01,  0.02, 0.01,   0.04, 0.3,  0.02])
# fmt: on


def terms(answers: Answers, example: Example, anchors: Tensor) -> dict[str, Tensor]:
    """Return each term of the loss for a batch, unweighted, under its name in WEIGHTS."""
    seen, fields = example.seen, answers.fields
    result = model.corrected(seen, answers.outputs, fields, anchors)
    is_backlit = example.kinds[:, KINDS.index("backlit")]
    has_topics = example.topics.any(1, keepdim=True)
    return {
        "picture": (_picture_error(result, seen, example.wanted) * example.wanted_weight).mean(),
        "subject": (_shadow_shortfall(result, seen, example.wanted) * is_backlit).mean(),
        "label": (_label_violation(result, seen, example.grades) * example.grades_weight).mean(),
        "verdict": cross_entropy(
            answers.fault, 0.003 + 0.994 * example.fault, example.fault_weight
        ),
        "kinds": cross_entropy(answers.kinds, example.kinds, example.kind_weights),
        "topics": ((answers.topics - example.topics).square() * has_topics).mean(),
        # Penalise local adjustments, which are slow to apply. The penalty is smooth at zero, since
        # an absolute value would switch them off before the network had learned to use them.
        "field": (fields.square().mean((1, 2, 3)) + 0.03**2).sqrt().mean(),
    }


def _picture_error(result: Tensor, seen: Tensor, wanted: Tensor) -> Tensor:
    """Return each picture's RMS error, in which harm counts more than too weak a correction."""
    error = result - wanted
    # Harm is any result outside the range from input to target: an overshoot, or the wrong way.
    harm = result - result.clamp(torch.minimum(seen, wanted), torch.maximum(seen, wanted))
    raised_black = relu(luma(error)) * (luma(wanted) < _MAX_BLACK_LUMA)
    color = error - luma(error)  # the error in colour alone, such as bleached skin or a cast
    squares = error.square() + 0.1 * harm.square() + raised_black.square() + 2 * color.square()
    # The square root keeps a few pictures with huge errors from outweighing the rest.
    return (squares.mean((1, 2)) + 1e-4).sqrt()


def _shadow_shortfall(result: Tensor, seen: Tensor, wanted: Tensor) -> Tensor:
    """Return how much darker than its target the result is, averaged over the shaded pixels."""
    is_shaded = luma(wanted) > luma(seen) + 0.02
    return (relu(luma(wanted) - luma(result)) * is_shaded).sum((1, 2)) / (is_shaded.sum((1, 2)) + 1)


def _label_violation(result: Tensor, seen: Tensor, grades: Tensor) -> Tensor:
    """Return how far the changes of brightness and colour miss what the fault labels require."""
    blue, green, red = ((result.mean(2) + 0.02) / (seen.mean(2) + 0.02)).log().T
    stops = 2.2 * ((luma(result).mean((1, 2)) + 0.01) / (luma(seen).mean((1, 2)) + 0.01)).log2()
    cooling, greening = blue - red, (green - red - _GREEN_COOLING * (blue - red)).abs()
    too_dark = relu(grades @ _MIN_STOPS - stops) * (luma(result).mean((1, 2)) < _MAX_DARK_LUMA)
    too_warm = relu(grades @ _MIN_COOLING - cooling)
    too_cool = relu(cooling - grades @ _MAX_COOLING)
    return 0.3 * too_dark + too_warm + too_cool + 2 * relu(greening - grades @ _MAX_GREENING)
