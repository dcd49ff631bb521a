"""`page` against the recipe at its best window for each set."""

from functools import partial

import pytest

import enhance
from tests import outside
from tests.benchmarks import pages
from tests.methods.page import rendered
from tests.pictures import psnr, read

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "measure", "window"), [("jung", pages.fitted_psnr, 31), ("dibco", pages.f_measure, 7)]
)
def test_it_beats_the_recipe(name, measure, window):
    each = pages.pairs(outside.data(f"pages/{name}"))
    theirs = pages.mean(measure, partial(pages.recipe, window=window), each)
    assert pages.mean(measure, enhance.page, each) > theirs + 0.4


def test_bilevel_finds_the_ink_on_stained_scans():
    each = pages.pairs(outside.data("pages/dibco"))
    assert pages.mean(pages.f_measure, partial(enhance.page, tones="bilevel"), each) >= 88


def test_tesseract_reads_bilevel_as_well_as_colour():
    outside.tool("tesseract")
    image, _, words = rendered.shot(1, 2, False)
    results = (enhance.page(image, tones=tones) for tones in ("color", "bilevel"))
    color, bilevel = (pages.words_read(each, words) for each in results)
    assert bilevel >= color > 0.9 * len(words)


def test_tesseract_reads_the_words_in_a_shadow():
    outside.tool("tesseract")
    image, _, words = rendered.shot(1, 2, False)
    before, after = (pages.words_read(each, words) for each in (image, enhance.page(image)))
    assert before < 0.9 * len(words) < after


def test_a_second_pass_changes_no_real_page():
    folder = outside.data("pages")
    paths = [*folder.glob("*/input/*"), *folder.glob("unpaired/**/*.jpg")]
    assert len(paths) > 60
    for path in paths:
        once = enhance.page(read(path))
        assert psnr(enhance.page(once), once) > 45, path.name
