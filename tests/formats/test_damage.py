"""Bad files end in a clear error, never in a crash, a raw line or a wrong picture."""

import json
import random
import struct
import zlib

import cv2
import pytest
from PIL import Image

import enhance
from tests.commands import contents, run
from tests.formats.made import animation, chunk, saved, through, tiff, with_chunks
from tests.formats.test_metadata import described
from tests.formats.test_pixels import heic
from tests.pictures import photo, sample


def specimens():
    return {
        **{
            f"tags.{format}": described(format, 6)
            for format in ("jpg", "png", "tif", "webp", "avif")
        },
        **{f"moving.{format}": animation(format) for format in ("gif", "png", "webp", "avif")},
        "progressive.jpg": saved(photo(), "JPEG", progressive=True),
        "pages.tif": tiff(photo(1, "uint16"), photo(), compression="lzw"),
        "float.tif": tiff(photo(1, "float32"), compression="zlib", bigtiff=True),
        "fax.tif": saved(photo(1) > 70, "TIFF", compression="group4"),
        "plain.bmp": saved(photo(), "BMP"),
        "palette.bmp": saved(Image.fromarray(photo()).convert("P"), "BMP"),
        "plain.ppm": saved(photo(), "PPM"),
        "plain.pfm": saved(photo(1, "float32"), "PPM"),
        "phone.heic": heic(photo()),
    }


@pytest.mark.slow
def test_cut_and_corrupted_files_end_in_a_result_or_an_error(tmp_path):
    rng, folder = random.Random(0), tmp_path / "in"
    folder.mkdir()
    for name, data in specimens().items():
        for n in range(8):
            (folder / f"cut{n}-{name}").write_bytes(data[: len(data) * n // 9])
        for n in range(25):
            broken = bytearray(data)
            for _ in range(rng.choice((1, 3, 20))):
                broken[rng.randrange(min(len(data), rng.choice((64, 400, 10**6))))] = rng.randrange(
                    256
                )
            (folder / f"bad{n}-{name}").write_bytes(broken)

    result = run("mdr", folder, "-o", tmp_path / "out", "--json", "--max-pixels", 5, code=1)
    lines = [json.loads(line) for line in result.stdout.splitlines()]
    written = [line for line in lines if line["status"] == "written"]
    assert len(lines) == len(contents(folder))
    assert len(written) == len(contents(tmp_path / "out")) > 0
    assert [line for line in written if "/cut" in line["input"]] == []
    assert [line for line in lines if "unexpected " in (line["error"] or "")[:11]] == []
    assert result.stderr
    assert all(line.startswith(f"enhance: {folder}") for line in result.stderr.splitlines())


@pytest.mark.slow
def test_jpeg_damage_is_reported_against_its_own_file(tmp_path):
    data, folder = saved(sample(), "JPEG", quality=90), tmp_path / "in"
    middle = len(data) // 2
    kinds = [data, data[:middle] + b"\xff\xd9", data, data[:middle] + data[middle + 3000 :]]
    kinds += [data[:-2] + bytes(20) + data[-2:], data[:20] + b"\0\0" + data[20:]]  # padding
    folder.mkdir()
    for n in range(60):
        (folder / f"{n:02}.jpg").write_bytes(kinds[n % 6])
    result = run("mdr", folder, "-o", tmp_path / "out", "-j", 6, code=1)
    blamed = sorted(line.split(": ")[1] for line in result.stderr.splitlines())
    assert blamed == [str(folder / f"{n:02}.jpg") for n in range(60) if n % 6 in (1, 3)]
    assert len(contents(tmp_path / "out")) == 40


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("compression", ["lzw", "zlib"])
def test_damaged_tiff_data_is_not_read_past(tmp_path, dtype, compression):
    data = bytearray(tiff(photo(3, dtype), compression=compression))
    data[2000:2200] = b"\xff" * 200
    assert "damaged" in through(tmp_path, data, code=1)[1]["error"]


def test_a_benign_complaint_is_silent(tmp_path):
    data = with_chunks(saved(photo(), "PNG"), (b"iCCP", b"x\0\0" + zlib.compress(bytes(200))))
    assert run("mdr", "-", input=data).stderr == ""


def test_compressed_chunks_share_one_allowance(tmp_path):
    text = (b"zTXt", b"Note\0\0" + zlib.compress(bytes(5 << 20)))
    result, line = through(tmp_path, with_chunks(saved(photo(), "PNG"), *[text] * 20))
    assert result.count(b"zTXtNote") == 1
    assert line["warnings"] == ["dropped its oversized metadata, which inflates to over 8 MiB"]


def test_a_tiff_size_that_is_a_list_is_refused(tmp_path):
    width = struct.pack("<HHII", 256, 4, 1, 60)
    data = tiff(photo()).replace(width, struct.pack("<HHIHH", 256, 3, 2, 60, 60))
    assert "size is not a number" in through(tmp_path, data, code=1)[1]["error"]


def test_an_empty_file_says_so(tmp_path):
    assert through(tmp_path, b"", code=1)[1]["error"] == "the file is empty"


@pytest.mark.parametrize("name", ["a.jpg", "a.nef"])
def test_a_git_lfs_pointer_is_named(tmp_path, name):
    data = b"version https://git-lfs.github.com/spec/v1\noid sha256:%s\nsize 9\n" % (b"0" * 64)
    assert "`git lfs pull`" in through(tmp_path, data, name=name, code=1)[1]["error"]


def test_libtiff_is_silent_in_a_caller_s_process_whose_log_level_stays(here, capfd):
    (here / "a.tif").write_bytes(tiff(photo(), extratags=[(65001, "s", 0, "unknown")]))
    log = cv2.utils.logging
    before = log.setLogLevel(log.LOG_LEVEL_WARNING)
    try:
        (outcome,) = enhance.run("a.tif", method="mdr", output="out")
        assert (outcome.status, *capfd.readouterr()) == ("written", "", "")
        cv2.imread("a.tif")
        assert "65001" in capfd.readouterr().err
    finally:
        log.setLogLevel(before)


def avif_declaring(width, height):
    data = saved(photo(), "AVIF")
    return data.replace(struct.pack(">II", 60, 40), struct.pack(">II", width, height))


def test_the_size_limit_of_avif_is_named(tmp_path):
    for size in ((33000, 8), (20000, 20000)):
        assert "32768 pixels a side" in through(tmp_path, avif_declaring(*size), code=1)[1]["error"]
    wide = saved(photo(size=(33000, 2)), "PNG")
    assert "another --format" in through(tmp_path, wide, "--format", "avif", code=1)[1]["error"]


@pytest.mark.parametrize(("format", "side"), [("jpg", 65500), ("webp", 16383), ("gif", 65535)])
def test_the_longest_side_of_a_format_is_named(tmp_path, format, side):
    wide = saved(photo(size=(side + 1, 2)), "PNG")
    error = through(tmp_path, wide, "--format", format, code=1)[1]["error"]
    assert error.endswith(f"holds at most {side} pixels a side; choose another --format")


def huge_headers():
    yield avif_declaring(40000, 40000)
    jpeg = saved(photo(), "JPEG")
    size = jpeg.index(b"\xff\xc0") + 5
    yield jpeg[:size] + struct.pack(">HH", 40000, 40000) + jpeg[size + 4 :]
    yield b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", struct.pack(">IIB4x", 40000, 40000, 8))
    yield b"GIF89a" + struct.pack("<HH", 40000, 40000) + saved(photo(), "GIF")[10:]
    yield saved(photo(), "BMP").replace(
        struct.pack("<II", 60, 40), struct.pack("<II", 40000, 40000)
    )
    tiled = tiff(photo(), tile=(16, 16), compression="zlib")
    yield tiled.replace(struct.pack("<HII", 4, 1, 16), struct.pack("<HII", 4, 1, 40000))
    banded = tiff(photo(size=(2000, 1000)) * 0, compression="zlib")
    yield banded.replace(struct.pack("<HHIH", 277, 3, 1, 3), struct.pack("<HHIH", 277, 3, 1, 51200))
    yield b"P6 40000 40000 255\n"
    yield b"PF 40000 40000 -1\n"


@pytest.mark.parametrize("data", list(huge_headers()), ids=lambda data: repr(data[:4]))
def test_the_pixel_limit_is_checked_from_the_header(tmp_path, data):
    error = through(tmp_path, data, code=1)[1]["error"]
    assert error == "1600 megapixels is over the limit of 500; raise it with --max-pixels"


@pytest.mark.parametrize(
    "name", ["moving.gif", "moving.png", "moving.webp", "moving.avif", "pages.tif"]
)
def test_the_pixel_limit_counts_all_frames(tmp_path, name):
    data = specimens()[name]  # 2,400 pixels a frame
    assert "--max-pixels" in through(tmp_path, data, "--max-pixels", 0.004, code=1)[1]["error"]
    assert through(tmp_path, data, "--max-pixels", 0.008)[1]["status"] == "written"
