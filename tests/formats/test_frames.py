"""Animations, pages, and photos with extras."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image

import enhance
from enhance.formats import codec
from enhance.picture import Source
from tests.formats.made import animation, frames, opened, saved, through, tiff, with_segments
from tests.pictures import distance, photo, psnr

ANIMATED = ["gif", "png", "webp", "avif"]


def decoded(data):
    return codec.read(Source(io.BytesIO(data), 500))


@pytest.mark.parametrize("source", ANIMATED)
@pytest.mark.parametrize("target", ANIMATED)
def test_an_animation_keeps_its_frames_and_timing(tmp_path, source, target):
    data = animation(source, loop=0)
    result = frames(through(tmp_path, data, "--format", target)[0])
    assert [duration for _, duration in result] == [50, 120, 200]
    assert min(psnr(a, b) for (a, _), (b, _) in zip(frames(data), result, strict=True)) > 35


@pytest.mark.parametrize("format", ["gif", "png", "webp"])
@pytest.mark.parametrize("loop", [0, 1, 3])
def test_the_loop_count_is_kept(tmp_path, format, loop):
    assert opened(through(tmp_path, animation(format, loop=loop))[0]).info["loop"] == loop


@pytest.mark.parametrize(("plays", "repeats"), [(0, 0), (1, None), (3, 2)])
def test_the_number_of_plays_survives_conversions(tmp_path, plays, repeats):
    data = animation("png", loop=plays)
    for format in ("avif", "webp", "gif"):
        data = through(tmp_path, data, "--format", format)[0]
        assert decoded(data).plays == plays
    assert opened(data).info.get("loop") == repeats


def test_an_animation_gets_one_fit(tmp_path):
    result = frames(through(tmp_path, animation("png"), method=["mdr"])[0])
    corners = {int(pixels[0, 0, 0]) for pixels, _ in result}
    assert len(corners) == 1
    assert corners != {80}


@pytest.mark.parametrize("format", ["gif", "png", "webp"])
def test_a_moving_sprite_leaves_no_trail(tmp_path, format):
    images = [Image.new("RGBA", (30, 10)) for _ in range(3)]
    for index, image in enumerate(images):
        image.paste((200, 10, 10, 255), (10 * index, 0, 10 * index + 10, 10))
    data = saved(images[0], "PNG", save_all=True, append_images=images[1:], duration=100)
    data = through(tmp_path, data, "--format", format)[0]
    alphas = [pixels[0, ::10, 3].tolist() for pixels, _ in frames(through(tmp_path, data)[0])]
    assert alphas == [[255, 0, 0], [0, 255, 0], [0, 0, 255]]


@pytest.mark.parametrize("disposal", [0, 1, 2])
def test_apng_disposal_and_default_image(tmp_path, disposal):
    images = [Image.fromarray(photo(4)) for _ in range(4)]
    for index, image in enumerate(images):
        image.paste((9, 9, 9, 255), (10 * index, 20, 10 * index + 5, 30))
    # Pillow would restore the default image, which is no part of the animation.
    options = {"append_images": images[1:], "disposal": disposal, "default_image": disposal < 2}
    data = saved(images[0], "PNG", save_all=True, duration=40, **options)
    pairs = zip(frames(data), frames(through(tmp_path, data)[0]), strict=True)
    assert [distance(a, b) for (a, _), (b, _) in pairs] == [0] * 4


def test_pages_are_fitted_one_by_one(tmp_path):
    pages = [photo(1), photo(1, "uint16", size=(20, 30)) // 4]
    result, line = through(tmp_path, tiff(*pages), method=["mdr"])
    found = [page.asarray() for page in tifffile.TiffFile(io.BytesIO(result)).pages]
    assert [distance(a, enhance.mdr(b)) for a, b in zip(found, pages, strict=True)] == [0, 0]
    assert len(line["fit"]["pages"]) == 2


def test_an_imagej_stack_stays_one_run_of_pixels(tmp_path):
    stack, stream = np.stack([photo(1, "uint16", seed=n) for n in range(5)]), io.BytesIO()
    tifffile.imwrite(stream, stack, imagej=True)
    result = through(tmp_path, stream.getvalue())[0]
    assert stack.tobytes() in result
    assert distance(tifffile.imread(io.BytesIO(result)), stack) == 0


@pytest.mark.parametrize(
    ("data", "format", "words"),
    [(animation("gif"), "jpg", "3 frames"), (tiff(photo(1), photo(1)), "png", "2 pages")],
    ids=["frames", "pages"],
)
def test_a_format_that_holds_one_picture_refuses_more(tmp_path, data, format, words):
    assert words in through(tmp_path, data, "--format", format, code=1)[1]["error"]


def test_an_mpo_becomes_its_main_picture(tmp_path):
    data = saved(photo(), "MPO", save_all=True, append_images=[Image.new("RGB", (60, 40))])
    result, line = through(tmp_path, data)
    assert opened(result).format == "JPEG"
    assert b"MPF\0" not in result
    assert len(line["warnings"]) == 1


def test_pointers_to_a_video_that_is_not_there_go(tmp_path):
    packet = (
        b'<rdf:Description GCamera:MotionPhoto="1" hdrgm:Version="1.0" xmp:Rating="4">'
        b'<Container:Directory><rdf:Seq><Container:Item Item:Length="99"/></rdf:Seq>'
        b"</Container:Directory></rdf:Description>"
    )
    segment = (0xE1, b"http://ns.adobe.com/xap/1.0/\0" + packet)
    result, line = through(
        tmp_path, with_segments(saved(photo(), "JPEG"), segment) + b"ftypmp42" * 99
    )
    assert (
        opened(result).info["xmp"].startswith(b'<rdf:Description xmp:Rating="4"></rdf:Description>')
    )
    assert b"ftyp" not in result
    assert "video" in line["warnings"][0]
