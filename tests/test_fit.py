"""`enhance.fit`: measure once, and map other pictures."""

import json
import pickle

import numpy as np
import pytest
from PIL import Image

import enhance
from tests.commands import METHOD_NAMES, lines
from tests.pictures import distance, photo, read, write

DARK, OTHER = photo() // 3, photo(4, "uint16", (33, 50), seed=1)


@pytest.mark.parametrize("name", [name for name in METHOD_NAMES if name != "apl"])
def test_it_maps_and_reports_as_fit_on_does_after_pickling(here, name):
    fitted = pickle.loads(pickle.dumps(enhance.fit(DARK, name, strength=0.8)))
    flags = "--fit-on", write("dark.png", DARK), "--strength", 0.8
    (line,) = lines(name, write("other.png", OTHER), "-o", "out.png", *flags)
    assert distance(fitted.apply(OTHER), read("out.png")) == 0
    assert json.loads(json.dumps([fitted.report, fitted.settings])) == [
        line["fit"],
        line["settings"],
    ]


def test_channels_and_pillow_images_give_the_same_colours():
    rgb, expected = np.ascontiguousarray(DARK[..., ::-1]), enhance.mdr(DARK, color="vector")
    for image, channels in (DARK, "bgr"), (rgb, "rgb"), (Image.fromarray(rgb), "bgr"):
        fitted = enhance.fit(image, "mdr", color="vector", channels=channels)
        assert distance(fitted.apply(DARK, channels="bgr"), expected) == 0
        assert distance(np.asarray(fitted.apply(Image.fromarray(rgb)))[..., ::-1], expected) == 0
    assert (
        distance(enhance.fit(rgb, "apl", channels="rgb").apply(rgb)[..., ::-1], enhance.apl(DARK))
        == 0
    )


def test_mistakes_raise_as_in_the_other_functions():
    for error, arguments, settings in (
        (ValueError, (DARK, "sharpen"), {}),
        (ValueError, (DARK, "mdr"), {"strength": 2}),
        (TypeError, (DARK, "mdr"), {"gamma": 2}),
        (TypeError, ([1], "mdr"), {}),
    ):
        with pytest.raises(error):
            enhance.fit(*arguments, **settings)
