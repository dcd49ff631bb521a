"""`page` in a batch."""

from pathlib import Path

import cv2
import numpy as np
import tifffile

import enhance
from tests.commands import call, lines, rules, statuses
from tests.methods.auto.test_paper import shadowed
from tests.pictures import distance, read, write


def test_each_page_of_a_deep_grey_tiff_gets_its_own_fit(here):
    grey = cv2.cvtColor(shadowed(0.5), cv2.COLOR_BGR2GRAY).astype(np.uint16) * 257
    pages = grey, grey[:, ::-1].copy()
    with tifffile.TiffWriter("a.tif") as file:
        for each in pages:
            file.write(each, photometric="minisblack", metadata=None)
    call("page", "a.tif", "-o", "b.tif")
    for before, after in zip(pages, tifffile.imread("b.tif"), strict=True):
        assert distance(after, enhance.page(before)) == 0
        assert np.quantile(after, 0.2) > 64_000


def test_a_clean_page_is_copied_and_a_rule_redoes_only_its_own(here):
    page = read(write("in/a.png", shadowed(0.5)))
    write("in/clean.png", enhance.page(page))
    arguments = "page", "in", "-o", "out", "--update"
    assert [line["fit"]["changed"] for line in lines(*arguments)] == [True, False]
    assert Path("out/clean.png").read_bytes() == Path("in/clean.png").read_bytes()
    assert statuses(*arguments, *rules(("a.png", 'paper = "keep"'))) == ["written", "skipped"]
    assert distance(read("out/a.png"), enhance.page(page, paper="keep")) == 0
