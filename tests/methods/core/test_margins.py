"""Frames, bars and time stamps are not measured."""

import cv2
import numpy as np
import pytest

import enhance
from enhance.methods.core import margins
from tests.commands import METHOD_NAMES
from tests.pictures import distance, psnr, sample, stored

FITTING = [getattr(enhance, name) for name in METHOD_NAMES if name != "apl"]
PLAIN = {"dark": sample() // 5, "hazy": sample() // 3 + 140}


def as_jpeg(image):
    return cv2.imdecode(cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 92])[1], 1)


def framed(image, widths, level):
    return cv2.copyMakeBorder(image, *widths, cv2.BORDER_CONSTANT, value=[level] * 3)


@pytest.mark.parametrize("method", FITTING)
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize(
    ("fault", "widths", "level"),
    [
        ("dark", (21, 70, 19, 19), 255),
        ("dark", (9, 9, 9, 9), 128),
        ("dark", (40, 40, 0, 0), 0),
        ("hazy", (0, 0, 150, 150), 16),
        ("hazy", (22, 0, 0, 0), 0),
    ],
)
@pytest.mark.slow
def test_a_frame_changes_nothing_inside(method, dtype, fault, widths, level):
    plain = PLAIN[fault]
    result = method(stored(framed(plain, widths, level) / 255, dtype))
    inside = result[widths[0] :, widths[2] :][: len(plain), : plain.shape[1]]
    assert psnr(inside, method(plain)) > 35


def test_a_frame_is_found_through_jpeg_ringing():
    box, _ = margins.find_content(as_jpeg(framed(PLAIN["dark"], (21, 35, 19, 27), 250)))
    assert box == (21, 321, 19, 470)


@pytest.mark.parametrize("method", FITTING)
@pytest.mark.parametrize("zoom", [1, 4])
@pytest.mark.parametrize(
    ("fault", "color", "row"), [("dark", 255, 285), ("dark", (0, 200, 255), 25), ("hazy", 0, 25)]
)
@pytest.mark.slow
def test_a_time_stamp_changes_nothing_elsewhere(method, zoom, fault, color, row):
    plain = cv2.resize(PLAIN[fault], None, fx=zoom, fy=zoom)
    stamped, ink = plain.copy(), np.broadcast_to(color, 3).tolist()
    cv2.putText(stamped, "2031-07-14 03:25", (9 * zoom, row * zoom), 0, 0.6 * zoom, ink, 2 * zoom)
    middle = slice(50 * zoom, 250 * zoom)
    assert psnr(method(as_jpeg(stamped))[middle], method(as_jpeg(plain))[middle]) > 30


def test_strict_counts_the_frame():
    image = framed(PLAIN["dark"], (20,) * 4, 255)
    assert distance(enhance.mdr(image, strict=True), enhance.mdr(image)) > 100


def test_a_blown_sky_and_a_backdrop_are_no_frames():
    sky, backdrop = sample(), np.full((300, 451, 3), 255, np.uint8)
    sky[:90] = 255
    inside = cv2.circle(np.zeros((300, 451), np.uint8), (225, 150), 120, 1, -1) > 0
    backdrop[inside] = sample()[inside]
    for image in (sky, backdrop, sample("rocket.jpg", (451, 300))):
        assert margins.find_content(image) == ((0, 300, 0, 451), [])
