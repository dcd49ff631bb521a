"""`page --tones`, and faint print."""

import functools
import pickle

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.core.transform import Chain
from enhance.methods.fitting import fit
from enhance.methods.settings import Page
from enhance.review.words import describe
from tests.benchmarks.pages import dark_share, f_measure
from tests.methods.page import rendered
from tests.methods.page.rendered import FONT, HEIGHT, PLACES, REGULAR, WIDTH, lit
from tests.pictures import sample, stored

TEXT, FIGURES = rendered.page(figures=False)[0], rendered.page()[0]
NO_SHADOW = np.zeros((HEIGHT, WIDTH), np.float32)
SHOT, TRUTH, _ = rendered.shot(2, 60)
faded = functools.cache(rendered.faded)
bilevel = functools.partial(enhance.page, tones="bilevel")


def fitted(image, tones="color", paper="white"):
    return fit(Page(paper, tones=tones), Scene([image]))


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_tones_keep_shape_type_and_alpha(dtype, channels):
    part = SHOT[400:700, :400]
    planes = [part[..., 1] if channels < 3 else part]
    planes += [np.full(part.shape[:2], 200)] * (channels % 2 == 0)
    image, count = stored(np.dstack(planes) / 255, dtype), 1 if channels < 3 else 3
    gray, two = enhance.page(image, tones="gray"), bilevel(image)
    for result in gray, two:
        assert (result.shape, result.dtype) == (image.shape, image.dtype)
        assert np.ptp(result[..., :count], axis=2).max() == 0
        assert np.array_equal(result[..., count:], image[..., count:])
    assert np.unique(two[..., :count]).tolist() == [0, stored(1, dtype)]
    assert len(np.unique(gray)) > 100


def test_bilevel_keeps_the_print_on_cells_and_highlighter_and_fills_what_is_dark():
    result = bilevel(SHOT)
    for name in "highlighter", "grey cell", "blue cell", "heading", "stamp":
        assert f_measure(result[PLACES[name]], TRUTH[PLACES[name]][..., 1:]) > 80, name
    assert result[PLACES["bar"]].mean() < 5


def test_bilevel_keeps_grey_and_coloured_print_beside_black():
    truth = TEXT.copy()
    for top, color in (40, (170, 170, 170)), (90, (40, 150, 255)):
        cv2.putText(truth, rendered.WORDS, (60, top), color, FONT, 21, REGULAR)
    result = bilevel(lit(truth, NO_SHADOW))[:120]
    assert (result[truth[:120].min(axis=2) < 180] == 0).mean() > 0.9


def test_bilevel_drops_sharp_show_through_behind_dark_print():
    back = 255 - 0.22 * (255 - TEXT[:, ::-1])
    result = bilevel(lit(TEXT * back / 255, NO_SHADOW))
    only_back = (back < 220) & (cv2.erode(TEXT, np.ones((9, 9))) == 255)
    assert (result[only_back.all(axis=2)] == 0).mean() < 0.02


def test_a_dark_boards_writing_becomes_black_on_white():
    board = np.full_like(TEXT, (50, 70, 40))
    for top in range(100, 1100, 100):
        cv2.putText(board, "chalk on a board", (60, top), (235,) * 3, FONT, 70, REGULAR)
    assert f_measure(bilevel(lit(board, NO_SHADOW)), 255 - board) > 85


@pytest.mark.parametrize("tones", ["gray", "bilevel"])
@pytest.mark.parametrize("image", [SHOT, FIGURES, sample("coffee.png")], ids=range(3))
def test_any_picture_gets_its_tones_once(image, tones):
    transform = fitted(image, tones)
    assert not transform.needless
    assert (transform.report()["changed"], transform.report()["tones"]) == (True, tones)
    assert fitted(transform.apply(image), tones).needless


def test_the_words_say_what_was_made_and_of_what():
    def words(image, tones):
        return describe("page", fitted(image, tones).report())

    assert words(FIGURES, "gray") == "made grey"
    assert words(sample("coffee.png"), "bilevel") == "no page found, made black and white"
    assert words(faded().image, "gray").endswith("evened, faint print darkened, made grey")


def test_a_strength_and_kept_paper_bring_no_other_tones_back():
    assert np.unique(bilevel(SHOT, strength=0.5)).tolist() == [0, 255]
    assert np.array_equal(bilevel(SHOT, paper="keep"), bilevel(SHOT))
    weak = cv2.cvtColor(enhance.page(SHOT, strength=0.5), cv2.COLOR_BGR2GRAY)
    assert np.array_equal(enhance.page(SHOT, tones="gray", strength=0.5), np.dstack([weak] * 3))


def test_a_bilevel_fit_travels_and_has_no_seams_between_strips():
    transform = pickle.loads(pickle.dumps(fitted(SHOT, "bilevel")))
    in_strips = transform.apply(SHOT.copy(), threads=3, reuse=True)
    assert np.array_equal(Chain([transform], {}).apply(SHOT), in_strips)
    transform.steps[-1].samples = SHOT.size
    assert np.array_equal(transform.apply(SHOT), in_strips)


def test_a_shared_fit_gives_tones_though_its_own_picture_has_them():
    blank = np.full_like(TEXT, 255)
    transform = fit(Page(tones="bilevel"), Scene([blank]), Origin(is_shared=True))
    assert f_measure(transform.apply(TEXT), TEXT) > 80


@pytest.mark.parametrize("shape", [(1, 1), (1, 5000), (5000, 1), (12, 12)])
def test_odd_shapes_become_bilevel(shape):
    image = np.linspace(120, 200, np.prod(shape)).reshape(shape).astype(np.uint8)
    assert set(np.unique(bilevel(image))) <= {0, 255}


@pytest.mark.parametrize("depth", [0.1, 0.3])
@pytest.mark.parametrize(
    ("tones", "paper"),
    [("color", "white"), ("color", "keep"), ("gray", "white"), ("bilevel", "white")],
)
@pytest.mark.slow
def test_faint_print_becomes_dark_once(depth, tones, paper):
    image, truth, _ = faded(1, depth)
    result = enhance.page(image, tones=tones, paper=paper)
    assert dark_share(result, truth) > 85
    assert (result[cv2.erode(truth, np.ones((5, 5))) == 255] < 128).mean() < 0.001
    assert fitted(result, tones, paper).needless


def test_faint_print_is_found_on_white_paper_and_on_a_desk():
    assert dark_share(enhance.page(255 - (255 - TEXT) // 8), TEXT) > 85
    image, truth, _ = faded()
    on_desk = cv2.copyMakeBorder(image, *[300] * 4, cv2.BORDER_CONSTANT, value=(40, 60, 90))
    assert dark_share(enhance.page(on_desk)[300:-300, 300:-300], truth) > 85


@pytest.mark.parametrize("tones", ["color", "bilevel"])
def test_show_through_stays_pale_alone_and_behind_print(tones):
    back = faded(1, 0.15, 2, True).image
    assert (once := enhance.page(back, tones=tones)).min() > 150
    assert fitted(once, tones).needless
    result = enhance.page(cv2.multiply(back, TEXT, scale=1 / 255), tones=tones)
    assert result[cv2.erode(TEXT, np.ones((5, 5))) == 255].min() > 150


@pytest.mark.parametrize(("grain", "blur", "quality"), [(6, 0.1, 95), (12, 1, 90), (4, 0.1, 25)])
def test_grain_stains_and_jpeg_noise_are_no_print(grain, blur, quality):
    noise = np.random.default_rng(0).normal(0, grain, NO_SHADOW.shape)
    stain = cv2.GaussianBlur(cv2.circle(NO_SHADOW.copy(), (400, 500), 90, 25, 14), (0, 0), 4)
    paper = (235 + cv2.GaussianBlur(noise, (0, 0), blur) - stain).clip(0, 255)
    image = lit(np.dstack([paper] * 3), NO_SHADOW)
    image = cv2.imdecode(cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, quality])[1], 1)
    assert "faint" not in fitted(image).report()
    assert bilevel(image).min() == 255


@pytest.mark.parametrize("dark", ["heading", "objects"])
def test_pale_text_stays_beside_something_black(dark):
    image = 255 - (255 - TEXT) // 4
    image = cv2.copyMakeBorder(image, 300, 0, 0, 0, cv2.BORDER_CONSTANT, value=(255,) * 3)
    if dark == "heading":
        cv2.putText(image, "A SHOP", (100, 200), cv2.FONT_HERSHEY_SIMPLEX, 4, (0,) * 3, 14)
    else:
        image[40:260, 40:-40] = np.random.default_rng(0).integers(20, 30, (220, WIDTH - 80, 1))
        cv2.line(image, (0, 280), (WIDTH, 290), (0,) * 3, 8)
    assert dark_share(bilevel(image)[300:], TEXT) > 85
