"""`page`, on rendered pages whose truth is known."""

import functools
import json
import pickle

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods.core.strips import Origin, Scene
from enhance.methods.fitting import fit
from enhance.methods.settings import Page
from tests.commands import call, lines
from tests.methods.page import rendered
from tests.methods.page.rendered import HEIGHT, PENCIL, PLACES, WIDTH, lit
from tests.pictures import distance, psnr, read, sample, stored, write

TEXT, FIGURES = rendered.page(figures=False)[0], rendered.page()[0]
NO_SHADOW = np.zeros((HEIGHT, WIDTH), np.float32)
shot = functools.cache(rendered.shot)


def shade(place, blur=1.5):
    mask = NO_SHADOW.copy()
    mask[place] = 1
    return cv2.GaussianBlur(mask, (0, 0), blur)


def error(result, truth, place=np.s_[:]):
    """The mean difference in levels, with the noise averaged out."""
    return cv2.absdiff(*(cv2.blur(each[place], (5, 5)) for each in (result, truth))).mean()


def fitted(*frames, paper="white"):
    return fit(Page(paper), Scene(frames))


@pytest.mark.parametrize("blur", [2, 40])
@pytest.mark.parametrize("seed", [0, 1], ids=["in the middle", "from the side"])
def test_a_shadow_goes_and_leaves_no_seam(seed, blur):
    image, truth, _ = shot(seed, blur, False)
    result = enhance.page(image)
    bare = cv2.erode(truth, np.ones((7, 7), np.uint8)).min(axis=2) == 255
    assert np.percentile(cv2.blur(result, (3, 3))[bare], 0.1) > 235
    assert result[truth.max(axis=2) < 60].max() < 140  # Every stroke is there.


@pytest.mark.parametrize("place", [np.s_[:, :400], np.s_[300:700, 200:600]], ids=["half", "box"])
def test_a_square_shadow_is_told_from_a_cell_by_the_letters_that_it_cuts(place):
    assert error(enhance.page(lit(TEXT, shade(place))), TEXT, place) < 5


@pytest.mark.parametrize("name", PLACES)
def test_figures_keep_their_colours(name):
    image, truth, _ = shot(2, 60)
    assert error(enhance.page(image), truth, PLACES[name]) < 10


def across(start, end, width):
    mask = cv2.line(NO_SHADOW.copy(), start, end, 1, width)
    return cv2.GaussianBlur(mask, (0, 0), 2)


@pytest.mark.parametrize("degrees", [0, 6, 90])
def test_shaded_cells_stay_under_a_hard_shadow(degrees):
    image = lit(FIGURES, across((100, 1300), (420, 250), 150))
    turn = cv2.getRotationMatrix2D((600, 600), degrees, 1)
    image = cv2.warpAffine(image, turn, (1200, 1200), borderMode=cv2.BORDER_REPLICATE)
    back = cv2.invertAffineTransform(turn)
    result = cv2.warpAffine(enhance.page(image), back, (WIDTH, HEIGHT))
    for name in "grey cell", "highlighter":
        assert error(result, FIGURES, PLACES[name]) < 10


def test_a_hard_shadow_leaves_no_smudge_on_a_photograph():
    result = enhance.page(lit(FIGURES, across((300, 1300), (560, -100), 330)))
    assert error(result, FIGURES, PLACES["photograph"]) < 6


def test_a_telephones_shadow_is_no_cell_though_a_cell_crosses_it():
    place = np.s_[500:780, 150:330]
    assert error(enhance.page(lit(FIGURES, shade(place))), FIGURES, np.s_[500:580, 150:330]) < 8


def test_white_letters_on_a_shadowed_cell_stay_white():
    truth = TEXT.copy()
    truth[300:420, 100:800] = 200, 120, 60
    cv2.putText(truth, "Quarterly results", (130, 385), (255,) * 3, rendered.FONT, 70, 700)
    result = enhance.page(lit(truth, across((700, 1300), (760, -100), 120)))
    letters = truth[300:420, 100:600].min(axis=2) == 255
    assert np.median(result[300:420, 100:600][letters]) > 235


def test_a_grey_photograph_is_no_shadow():
    truth, place = TEXT.copy(), np.s_[300:600, 200:650]
    truth[place] = cv2.cvtColor(sample(size=(450, 300)), cv2.COLOR_BGR2GRAY)[..., None] // 2 + 60
    assert error(enhance.page(lit(truth, NO_SHADOW)), truth, place) < 8


def test_pencil_gets_darker_and_more_so_on_its_own():
    alone = np.full_like(FIGURES, 255)
    alone[PENCIL] = FIGURES[PENCIL]
    stroke = alone.max(axis=2) <= 212
    beside_print, by_itself = (enhance.page(lit(each, NO_SHADOW)) for each in (FIGURES, alone))
    assert by_itself[stroke].mean() + 20 < beside_print[stroke].mean() < alone[stroke].mean()


def test_ink_does_not_keep_a_shadows_tint():
    purple = TEXT * (0.85 - shade(np.s_[:, :400], 6)[..., None] * (0.4, 0.58, 0.42))
    planes = cv2.cvtColor(purple.astype(np.uint8), cv2.COLOR_BGR2YCrCb)
    planes[..., 1:] = cv2.GaussianBlur(planes[..., 1:], (0, 0), 3)  # as a camera smooths colour
    result = enhance.page(cv2.cvtColor(planes, cv2.COLOR_YCrCb2BGR))
    assert np.ptp(result[:, :380][TEXT[:, :380, 0] < 100].mean(axis=0)) < 25


def on_desk(sides, level=45):
    page = lit(TEXT, shade(np.s_[:500, :350], 3))
    image = cv2.copyMakeBorder(page, *sides, cv2.BORDER_CONSTANT, value=(level,) * 3)
    return (image + np.random.default_rng(0).integers(0, 8, image.shape)).astype(np.uint8)


def test_the_desk_stays_dark_and_quiet_while_a_shadow_beside_it_goes():
    result = enhance.page(on_desk((200,) * 4))
    assert result[-150:].mean() < 90
    assert result[-150:, 600:700, 1].std() < 6
    assert error(result[200:-200, 200:-200], TEXT, np.s_[20:480, 20:330]) < 10


def test_a_scanners_bed_turns_white_unless_the_paper_is_kept():
    image = on_desk((0, 60, 0, 60), level=0)
    assert enhance.page(image)[-55:].min() == 255
    assert enhance.page(image, paper="keep")[-55:].max() < 30


@pytest.mark.parametrize(("color", "text"), [((20, 20, 20), "Annual report"), ((30, 20, 110), "")])
def test_a_banner_is_no_scanners_bed(color, text):
    truth = TEXT.copy()
    truth[:100] = color
    cv2.putText(truth, text, (60, 70), (255, 255, 255), rendered.FONT, 44, rendered.REGULAR)
    assert error(enhance.page(lit(truth, NO_SHADOW)), truth, np.s_[:95]) < 12


def test_paper_can_keep_its_tone():
    cream = (TEXT * (0.7, 0.82, 0.88) * (1 - rendered.shadow(1, 8)[..., None] / 2)).astype(np.uint8)
    result = enhance.page(cream, paper="keep")
    bare = cv2.erode(TEXT, np.ones((7, 7), np.uint8)).min(axis=2) == 255
    assert np.percentile(abs(result[bare] - np.array([178, 209, 224])), 99) <= 4


@pytest.mark.parametrize("paper", ["white", "keep"])
def test_a_clean_page_and_a_result_are_left_alone(paper):
    for image in FIGURES, enhance.page(shot(2, 60).image, paper=paper):
        transform = fitted(image, paper=paper)
        assert transform.needless
        assert (transform.report()["changed"], transform.report()["is_page"]) == (False, True)


def test_white_paper_with_a_shadow_is_not_clean_with_or_without_a_desk():
    in_gutter = (TEXT * (1 - shade(np.s_[:, :50], 12)[..., None] / 3)).astype(np.uint8)
    assert enhance.page(in_gutter)[:, :40].mean() > 245
    on_print = (TEXT * (1 - shade(np.s_[:, :300], 20)[..., None] / 2)).astype(np.uint8)
    framed = cv2.copyMakeBorder(on_print, 200, 200, 0, 200, cv2.BORDER_CONSTANT, value=(45,) * 3)
    assert error(enhance.page(framed)[200:-200, :-200], TEXT, np.s_[100:-100, :300]) < 8


@pytest.mark.parametrize("name", ["chelsea.png", "coffee.png", "rocket.jpg", "cell.png"])
def test_a_photograph_is_left_alone(name):
    assert fitted(sample(name)).report() == {"changed": False, "is_page": False, "corners": None}


def test_labels_are_left_alone():
    assert fit(Page(), Scene([shot().image]), Origin(is_labels=True)).needless


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.slow
def test_every_depth_and_layout_is_cleaned(dtype, channels):
    image, truth, _ = shot(1, 8, False)
    planes = [image[..., 1]] if channels < 3 else [image]
    planes += [np.full((HEIGHT, WIDTH), 255)] * (channels % 2 == 0)
    result = enhance.page(stored(np.dstack(planes) / 255, dtype))
    assert psnr(stored(result[..., 0] / stored(1, dtype), "uint8"), truth[..., 0]) > 32


def test_what_is_transparent_is_not_measured():
    image = np.dstack([shot(1, 8, False).image, np.full((HEIGHT, WIDTH), 255, np.uint8)])
    image[:301, :207, 3] = 0
    other = image.copy()
    other[:301, :207, :3] = 255
    first, second = (enhance.page(each)[image[..., 3] > 0] for each in (image, other))
    assert distance(first, second) == 0
    assert np.median(first) == 255


@pytest.mark.parametrize("shape", [(1, 5000), (5000, 1), (3, 700), (12, 12), (2, 300_000), (40, 9)])
def test_odd_shapes_get_no_darker(shape):
    image = np.linspace(120, 200, np.prod(shape)).reshape(shape).astype(np.uint8)
    assert (enhance.page(image) >= image).all()


def test_a_fit_travels_and_serves_another_size_on_any_threads():
    image, truth, _ = shot(1, 8, False)
    transform = pickle.loads(pickle.dumps(fitted(image)))
    assert len(json.dumps(transform.report())) < 120
    half, true_half = (cv2.resize(each, (450, 600), interpolation=3) for each in (image, truth))
    assert psnr(transform.apply(half), true_half) > 32
    assert distance(transform.apply(image.copy(), threads=3, reuse=True), enhance.page(image)) == 0


def test_a_cameras_picture_is_cleaned_as_a_small_one_is():
    image, truth = (cv2.resize(each, (2500, 3333)) for each in shot(1, 2, False)[:2])
    assert psnr(enhance.page(image), truth) > 34


def test_only_a_mild_fit_may_follow_a_resize():
    assert fitted(lit(TEXT, NO_SHADOW)).can_follow_resize()
    assert not fitted(shot(1, 8, False).image // 3).can_follow_resize()


def test_an_animation_is_divided_by_the_light_that_its_frames_share():
    steady, passing = lit(TEXT, NO_SHADOW), shot(1, 8, False).image
    assert psnr(fitted(passing, steady, steady).apply(steady), TEXT) > 32


def test_a_blank_sheet_gives_a_copy_stands_light(here):
    mask = rendered.shadow(1, 30)
    write("blank.png", lit(np.full_like(TEXT, 255), mask)), write("a.png", lit(FIGURES, mask))
    (line,) = lines("page", "a.png", "-o", "b.png", "--fit-on", "blank.png")
    assert line["fit"]["changed"]
    assert psnr(read("b.png"), FIGURES) > 30


def test_a_series_is_refused(photos):
    assert "leave out --series" in call("page", "in", "-o", "out", "--series", code=2).stderr
