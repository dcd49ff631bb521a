import os
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

import enhance
from enhance.methods.settings import FIXES
from enhance.picture import Frame
from enhance.pixels import measures
from enhance.review import comparison
from tests.commands import METHOD_NAMES, call, run
from tests.pictures import distance, photo, read, write


def place_of(part, sheet):
    errors = cv2.matchTemplate(sheet, part, cv2.TM_SQDIFF)
    top, left = np.unravel_index(errors.argmin(), errors.shape)
    assert distance(sheet[top : top + len(part), left : left + part.shape[1]], part) == 0
    return top, left


def test_a_row_has_the_original_and_every_methods_result(here):
    image = photo(size=(comparison.WIDTH, 90))
    call("compare", write("a.png", image), "-o", "sheet.png")
    names = [name for name in comparison.COLUMNS if name in METHOD_NAMES]
    assert sorted(names) == METHOD_NAMES
    results = [image, *(getattr(enhance, name)(image) for name in names)]
    results += [enhance.auto(image, fix=name) for name in FIXES]
    results.append(enhance.auto(image, sensitivity="always"))
    sheet = read("sheet.png")
    top, left = place_of(image, sheet[:, : 2 * comparison.WIDTH])
    for column, result in enumerate(results):
        place = sheet[top : top + 90, left + column * (comparison.WIDTH + 10) :][
            :, : comparison.WIDTH
        ]
        assert distance(place, result) == 0, column


def test_tried_steps_are_the_only_columns_and_have_their_words_and_measures(here, monkeypatch):
    image, written, write_text = photo(size=(comparison.WIDTH, 90)), [], cv2.putText
    monkeypatch.setattr(cv2, "putText", lambda *a: (written.append(a[1]), write_text(*a)))
    steps = "--try", "apl --gamma 0.5", "--try", "fuzzy --windows 10x10 --strength 0.5"
    call("compare", write("a.png", image), "-o", "sheet.png", *steps)
    sheet, lighter = read("sheet.png"), enhance.apl(image, gamma=0.5)
    results = image, lighter, enhance.fuzzy(image, windows=(10, 10), strength=0.5)
    assert [place_of(each, sheet)[1] // comparison.WIDTH for each in results] == [0, 1, 2]
    assert sheet.shape[1] < 4 * comparison.WIDTH
    assert all(step in " ".join(written) for step in steps[1::2])
    assert f"brightness {measures.of(lighter)['brightness']:.2f}," in " ".join(written)
    assert (
        "--try 'apl -x'" in call("compare", "a.png", "-o", "b.png", "--try=apl -x", code=2).stderr
    )


def test_panels_have_histograms_and_the_curves_of_global_methods():
    image = photo()
    original, *results = comparison.panels_of(Frame(image), 1, comparison.COLUMNS, None, [])
    assert (
        original.histograms[2].tolist()
        == np.bincount(image[..., 2].ravel() // 4, None, 64).tolist()
    )
    tones = {name: panel.tone for name, panel in zip(comparison.COLUMNS, results, strict=True)}
    assert [name for name in METHOD_NAMES if tones[name] is None] == ["apl", "fuzzy", "polish"]
    assert distance(tones["mdr"].astype("uint8")[image, 0], enhance.mdr(image)) == 0


@pytest.mark.slow
def test_any_picture_gets_a_row(here):
    write("in/deep.png", photo(4, "uint16")), write("in/float.tif", photo(1, "float32"))
    write("in/dot.png", photo()[:1, :1]), write("in/" + "é照" * 40 + ".png", photo(size=(2, 900)))
    write("in/clear.png", photo(4) * 0)
    call("compare", "in", "-o", "new/sheet.jpg")
    assert len(read("new/sheet.jpg")) > 5 * 170


@pytest.mark.slow
def test_a_picture_is_shown_the_right_way_up(here):
    image, exif = photo(size=(90, comparison.WIDTH)), Image.Exif()
    exif[274] = 6
    Image.fromarray(image[..., ::-1]).save("a.png", exif=exif)
    Path("sheet.png").write_bytes(
        run("compare", "-", "-o", "-", input=Path("a.png").read_bytes()).stdout
    )
    place_of(cv2.rotate(image, cv2.ROTATE_90_CLOCKWISE), read("sheet.png"))


def test_a_bad_file_is_named_and_left_out(photos):
    call("compare", "in/a.png", "-o", "expected.png")
    result = call("compare", "gone.png", "in/a.png", "-o", "sheet.png", code=1)
    assert result.stderr == "enhance: gone.png: no such file or directory\n"
    assert distance(read("sheet.png"), read("expected.png")) == 0
    call("compare", "gone.png", "-o", "none.png", code=1)
    assert not os.path.exists("none.png")


@pytest.mark.parametrize("output", ["in/a.png", "new/../in/a.png", "sheet.txt", "in"])
def test_a_wrong_output_is_refused(photos, output):
    before = Path("in/a.png").read_bytes()
    assert output in call("compare", "in", "-o", output, code=2).stderr
    assert Path("in/a.png").read_bytes() == before
