"""`enhance measure`, and the measures themselves."""

import json
import math
import os
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

from enhance.pixels import color, measures
from tests.commands import call
from tests.pictures import DTYPES, photo, sample, stored, write

CAT = sample("chelsea.png")
SPOILED = {
    "darker": CAT // 2,
    "shifted": np.roll(CAT, 2, axis=1),
    "banded": CAT // 32 * 32,
    "grey": (CAT // 32 * 32)[..., 1],
}
# PSNR and SSIM by scikit-image 0.26, with gaussian_weights=True, sigma=1.5 and
# use_sample_covariance=False.
BY_SCIKIT_IMAGE = {
    "darker": (12.3335102, 0.7145898),
    "shifted": (24.9178092, 0.6639445),
    "banded": (22.9602511, 0.7459069),
    "grey": (23.0108677, 0.7571839),
}


def measured(*arguments, code=0):
    output = call("measure", *arguments, "--json", code=code).stdout
    return {line["input"]: line for line in map(json.loads, output.splitlines())}


@pytest.mark.parametrize("name", SPOILED)
def test_psnr_and_ssim_agree_with_scikit_image(here, name):
    reference = write("ref.png", CAT[..., 1] if name == "grey" else CAT)
    line = measured(write("a.png", SPOILED[name]), "--reference", reference).popitem()[1]
    assert (line["psnr"], line["ssim"]) == pytest.approx(BY_SCIKIT_IMAGE[name], abs=1e-6)


@pytest.mark.parametrize("dtype", DTYPES)
def test_each_measure_is_its_formula_at_any_depth(dtype):
    x = (CAT / 255 * 1.5 - 0.2).clip(0, 1)
    x = stored(x, "uint8") / 255
    blue, green, red = cv2.split(x * 255)
    luma, a, b = 0.114 * blue + 0.587 * green + 0.299 * red, red - green, (red + green) / 2 - blue
    shares = np.unique(luma.round(), return_counts=True)[1] / luma.size
    expected = {
        "brightness": luma.mean() / 255,
        "contrast": luma.std() / 255,
        "entropy": -(shares * np.log2(shares)).sum(),
        "clipped_black": (x == 0).mean(),
        "clipped_white": (x == 1).mean(),
        "colorfulness": math.hypot(a.std(), b.std()) + 0.3 * math.hypot(a.mean(), b.mean()),
        "sharpness": cv2.Laplacian(luma, -1).var(),
    }
    assert measures.of(stored(x, dtype)) == pytest.approx(expected, rel=1e-4)


def test_the_table_has_a_row_a_picture_and_the_means_and_nothing_is_written(here):
    write("in/a.png", np.full((20, 20), 51, "uint8")), write("in/sub/b.png", np.zeros((1, 1), "u2"))
    head, *rows = (line.split() for line in call("measure", "-r", "in").stdout.splitlines())
    assert head[:3] == ["picture", "brightness", "contrast"]
    assert [row[:2] for row in rows] == [
        *(["in/a.png", "0.200"], ["in/sub/b.png", "0.000"], ["mean", "0.100"])
    ]
    assert os.listdir() == ["in"]
    assert "nan" in call("measure", "in/sub", "--reference", "in/sub").stdout


def test_references_go_by_path_and_stem_and_a_bad_one_fails_its_picture_alone(here):
    for name in "same", "sub/deep", "missing", "small", "twice", "broken":
        write(f"in/{name}.png", photo())
    write("ref/same.png", photo()), write("ref/small.png", photo()[1:])
    write("ref/sub/deep.tif", photo().astype("uint16") * 257 + 257)
    write("ref/twice.jpg", photo()), write("ref/twice.tif", photo())
    Path("ref/broken.png").write_text("no picture")
    found = measured("-r", "in", "--reference", "ref", code=1)
    assert (found["in/same.png"]["psnr"], found["in/same.png"]["ssim"]) == (None, pytest.approx(1))
    assert found["in/sub/deep.png"]["psnr"] == pytest.approx(20 * math.log10(255))
    assert found["in/sub/deep.png"]["reference"] == "ref/sub/deep.tif"
    assert {Path(name).stem: line["error"] for name, line in found.items() if line["error"]} == {
        "missing": "has no reference ref/missing.*",
        "small": "is 60x40, but its reference ref/small.png is 60x39",
        "twice": "has several references in ref: twice.jpg, twice.tif",
        "broken": "its reference ref/broken.png: not an image in a supported format",
    }
    assert len({tuple(line) for line in found.values()}) == 1


def test_it_takes_the_input_flags_and_a_pipe(here):
    write("in/a.png", photo()), write("in/b.png", photo(4)), Path("list").write_text("in/b.png\n")
    assert list(measured("in", "--exclude", "b.*")) == ["in/a.png"]
    assert list(measured("--files-from", "list")) == ["in/b.png"]
    assert "--max-pixels" in call("measure", "in", "--max-pixels", 0.001, code=1).stderr
    assert "mean" in call("measure", "-", input=Path("in/a.png").read_bytes()).stdout
    assert "2/2" in call("measure", "in", "--progress").stderr
    assert "--reference gone" in call("measure", "in", "--reference", "gone", code=2).stderr
    assert "give an INPUT" in call("measure", code=2).stderr


@pytest.mark.slow
def test_worker_processes_measure_as_one_thread_does(here):
    for number in range(70):
        write(f"in/{number}.png", photo(seed=number)), write(f"ref/{number}.png", photo())
    assert measured("in", "--reference=ref", "-j2") == measured("in", "--reference=ref", "-j1")


@pytest.mark.parametrize("scale", [1, 255, 4000])
@pytest.mark.parametrize("gain", [0.5, 2])
def test_floats_are_compared_on_the_range_of_the_reference(here, scale, gain):
    truth = np.linspace(0, scale, 1200, dtype="float32").reshape(30, 40)
    write("ref.tif", truth), write("a.tif", truth * gain)
    line = measured("a.tif", "--reference", "ref.tif")["a.tif"]
    error = np.mean((truth / scale * (gain - 1)) ** 2)
    assert line["psnr"] == pytest.approx(-10 * math.log10(error), abs=1e-3)
    assert line["ssim"] == pytest.approx(
        measures.ssim(truth / scale * gain, truth / scale), abs=1e-3
    )


@pytest.mark.parametrize("scale", [1, 255])
def test_floats_beside_integers_take_their_scale(here, scale):
    write("ref.png", CAT), write("a.tif", (CAT // 2).astype("float32") * (scale / 255))
    for one, other in ("a.tif", "ref.png"), ("ref.png", "a.tif"):
        psnr = measured(one, "--reference", other)[one]["psnr"]
        assert psnr == pytest.approx(BY_SCIKIT_IMAGE["darker"][0], abs=1e-3)


def test_colours_are_compared_as_their_profiles_show_them(here):
    adobe = color.adobe_rgb_profile()
    Image.fromarray(CAT[..., ::-1]).save("adobe.png", icc_profile=adobe)
    Image.fromarray(CAT[..., ::-1] // 2).save("dark.png", icc_profile=adobe)
    Image.fromarray(CAT[..., ::-1]).save("odd.jpg", icc_profile=b"no profile" * 20)
    write("numbers.png", CAT), write("looks.png", color.from_adobe_rgb(CAT))
    found = measured("numbers.png", "looks.png", "dark.png", "--reference", "adobe.png")
    assert found["numbers.png"]["psnr"] < 35
    assert found["looks.png"]["psnr"] > 50
    assert found["dark.png"]["psnr"] == pytest.approx(BY_SCIKIT_IMAGE["darker"][0])
    colorfulness = measured("adobe.png")["adobe.png"]["colorfulness"]
    assert colorfulness == pytest.approx(found["looks.png"]["colorfulness"], rel=0.01)
    said = call("measure", "looks.png", "--reference", "odd.jpg").stderr
    assert "looks.png: warning: its reference odd.jpg: its colour profile cannot be used" in said


def test_a_folder_without_pictures_is_named(here):
    write("full/a.png")
    (here / "empty").mkdir()
    assert "empty/: warning: no images found" in call("measure", "full", "empty").stderr
