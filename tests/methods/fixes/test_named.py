"""What holds for every fix, and for several together."""

import numpy as np
import pytest

import enhance
from enhance.methods import apl
from enhance.methods.core import strips
from enhance.methods.core.strips import Scene
from enhance.methods.core.transform import Chain
from enhance.methods.fixes import small
from enhance.methods.settings import FIXES, Apl
from tests.commands import call, lines, statuses
from tests.pictures import DTYPES, distance, photo, psnr, read, sample, stored, write


def faulty(name):
    """A sample with that fault, from 0 to 1."""
    x = sample("coffee.png" if name == "shadows" else "chelsea.png", (300, 200)) / 255
    if name == "shadows":
        return np.vstack([np.full((70, 300, 3), 0.93), x[70:] * 0.25])
    if name == "noise":
        return x + np.random.default_rng(0).normal(0, 0.05, x.shape)
    if name == "haze":
        return 0.45 * x + 0.45
    return x * (1.25, 1, 0.6) if name == "cast" else x * (0.4, 0.55, 0.6) + (0.2, 0.3, 0.38)


@pytest.mark.parametrize("name", FIXES)
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.slow
def test_a_fix_does_the_same_at_any_depth_and_leaves_alpha(name, dtype):
    image = stored(faulty(name), "uint8")
    expected = enhance.auto(image, fix=name)
    assert psnr(expected, image) < 30
    deep = stored(np.dstack([image / 255, np.full(image.shape[:2], 0.5)]), dtype)
    result = enhance.auto(deep, fix=[name])
    assert psnr(result[..., :3], expected) > 40
    assert np.array_equal(result[..., 3], deep[..., 3])


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("size", [(1, 1), (2, 900), (900, 1), (9, 9), (60, 40)])
def test_any_shape_is_taken(channels, size):
    image = photo(channels, size=size)
    assert enhance.auto(image, fix=FIXES).shape == image.shape
    for level in (0, 128, 255):
        assert (enhance.auto(np.full_like(image, level), fix=FIXES) == level).all()


@pytest.mark.parametrize("name", FIXES)
def test_the_command_applies_a_fix_with_strength_check_and_update(here, name):
    image = stored(faulty(name), "uint8")
    arguments = "auto", write("in/a.png", image).parent, "--fix", name
    (line,) = lines(*arguments, "-o", "out", "--update", "--strength", 0.5)
    assert list(line["fit"]["fixes"]) == [name]
    assert distance(read("out/a.png"), enhance.auto(image, fix=name, strength=0.5)) == 0
    again = *arguments[:-1], f"{name.upper()}, {name}", "-o", "out", "--update", "--strength", 0.5
    assert statuses(*again) == ["skipped"]
    assert statuses(*arguments, "--check", code=1) == ["planned"]


@pytest.mark.parametrize("name", sorted({*FIXES} - {"noise"}))  # A flat picture has none.
def test_a_fit_for_other_pictures_leaves_no_trace_of_its_own_shapes(here, name):
    write("a.png", stored(faulty(name), "uint8")), write("flat.png", np.full((90, 90, 3), 70, "u1"))
    call("auto", "flat.png", "-o", "b.png", "--fix", name, "--fit-on", "a.png")
    assert np.ptp(read("b.png"), axis=(0, 1)).max() <= 1
    assert distance(read("b.png"), read("flat.png")) > 3


@pytest.mark.parametrize(
    ("flags", "words"), [("--fix glare", "any of shadows, haze"), ("--fix cast --series", "alone")]
)
def test_a_wrong_call_is_refused(photos, flags, words):
    assert words in call("auto", "in", "-o", "out", *flags.split(), code=2).stderr


def test_a_chain_of_local_steps_gives_what_they_do_in_turn():
    image = photo(size=(700, 500))
    steps = [apl.fit(Scene([image]), Apl(window=window)) for window in (5, 9)]
    assert distance(Chain(steps, {}).apply(image), steps[1].apply(steps[0].apply(image))) == 0


def test_rows_are_enlarged_as_the_whole_plane_would_be():
    import cv2

    plane = np.random.default_rng(0).random((7, 9), np.float32)
    rows = strips.enlarger(plane, (50, 60))
    whole = np.vstack([rows(slice(top, top + 10)) for top in range(0, 50, 10)])
    assert np.abs(whole - cv2.resize(plane, (60, 50))).max() < 1e-5


def test_a_frame_is_not_counted():
    framed = np.pad(sample(size=(400, 300)) // 3, ((50, 50), (56, 56), (0, 0)), constant_values=255)
    taken = small.take(Scene([framed]))
    assert taken.colors[taken.counted].max() < 0.4
    assert taken.counted.mean() > 0.55
