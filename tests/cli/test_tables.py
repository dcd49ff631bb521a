"""Means by folder and by method, CSV, and the same numbers from Python."""

import csv
import io
import json
import math
import os
import shutil

import cv2
import numpy as np
import pytest
from PIL import Image

import enhance
from enhance.pixels import color
from tests.commands import call, posix_only
from tests.pictures import photo, read, write


def json_lines(*arguments, code=0):
    output = call("measure", *arguments, "--json", code=code).stdout
    return list(map(json.loads, output.splitlines()))


def csv_rows(*arguments, code=0):
    text = call("measure", *arguments, "--csv", code=code).stdout_bytes.decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text, newline="")))


@pytest.fixture
def folders(here):
    for name, level in ("truth", 0), ("out", 51), ("out2", 102):
        write(f"{name}/a.png", np.full((20, 20), level, "uint8"))
        write(f"{name}/sub/b.png", np.full((20, 20), 2 * level, "uint8"))
    write("out2/alone.png")
    return "-r", "out/", "out2", "--reference", "truth"


def test_each_input_folder_has_its_means_and_a_failed_picture_is_in_none(folders):
    rows = [line.split() for line in call("measure", *folders, code=1).stdout.splitlines()]
    assert [row[:-8] for row in rows[-3:]] == [
        ["mean", "of", "out", "(2)", "0.300"],
        ["mean", "of", "out2", "(2)", "0.600"],
        ["mean", "0.450"],
    ]
    assert len(call("measure", *folders, "--means", code=1).stdout.splitlines()) == 3
    one, other = json_lines(*folders, "--means", code=1)
    assert (one["folder"], one["pictures"], other["folder"]) == ("out", 2, "out2")
    assert one["psnr"] == pytest.approx(-10 * math.log10(0.2 * 0.4))
    assert float(csv_rows(*folders, "--means", code=1)[0]["psnr"]) == one["psnr"]
    named = json_lines("out/a.png", "out2/a.png", "--means")
    assert [line["folder"] for line in named] == ["out", "out2"]


def test_csv_has_the_fields_of_json_for_each_picture(folders):
    lines = {line["input"]: line for line in json_lines(*folders, code=1)}
    rows = csv_rows(*folders, code=1)
    assert len(rows) == len(lines) == 5
    for row in rows:
        row["folder"] = row["folder"].removeprefix("./")
        assert row == {k: "" if v is None else str(v) for k, v in lines[row["input"]].items()}
    assert csv_rows("truth", "--reference", "truth")[0]["psnr"] == "inf"
    assert json_lines("truth", "--reference", "truth", "--means")[0]["psnr"] is None
    assert "contradict" in call("measure", "out", "--csv", "--json", code=2).stderr


@pytest.mark.parametrize("flags", [["--csv"], ["--csv", "--means"]])
def test_csv_without_pictures_still_has_its_header(folders, flags):
    os.mkdir("empty")
    header, _ = call("measure", "truth", *flags).stdout.splitlines()
    assert call("measure", "empty", *flags).stdout.splitlines() == [header]


@posix_only
def test_a_name_stays_text_and_still_names_its_file(here):
    values = ["=1+1.png", "+1.png", "-1.png", "@a.png", " =1.png", "007", "1e5", ".5", "May 1"]
    values += ["2024-01-02", "TRUE", "'a.png", '"a".png', "＝1.png"]
    plain = ['a,"b";=c.png', "café.png", "May 1.png"]
    escaped = {"\t=1.png": r"./\t=1.png", "\r=1.png": r"./\r=1.png", "a\nb.png": r"a\nb.png"}
    escaped[os.fsdecode(b"a\xff.png")] = r"a\xff.png"
    names = {name: f"./{name}" for name in values} | {name: name for name in plain} | escaped
    for name in names:
        shutil.copy(write("source.png"), name)
    with open("list", "wb") as file:
        file.write(b"\0".join(map(os.fsencode, names)))
    rows = csv_rows("--files-from", "list", "-0", "--reference", ".")
    assert [row["input"] for row in rows] == list(names.values())
    write("2024/a.png")
    (row,) = csv_rows("2024", "--reference", "2024")
    assert (row["folder"], row["reference"]) == ("./2024", "./2024/a.png")


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_compare_prints_the_means_that_measure_gives_for_the_files(here, monkeypatch, dtype):
    written, write_text = [], cv2.putText
    monkeypatch.setattr(cv2, "putText", lambda *a: (written.append(a[1]), write_text(*a)))
    for seed in 1, 2:
        truth = photo(3, dtype, seed=seed)
        write(f"truth/{seed}.tif", truth), write(f"in/{seed}.tif", (truth / 2).astype(dtype))
    call("mdr", "in", "-o", "mdr"), call("apl", "in", "-o", "apl", "--strength", 0.5)
    steps = "--try", "mdr", "--try", "apl --strength 0.5"
    table = call("compare", "in", "-o", "sheet.png", "--reference", "truth", *steps).stdout
    files = call("measure", "in", "mdr", "apl", "--reference", "truth", "--means").stdout
    rows = [line.split() for line in table.splitlines()]
    assert [row[0] for row in rows] == ["method", "original", "mdr", "apl"]
    assert [row[-9:] for row in rows] == [line.split()[-9:] for line in files.splitlines()]
    (line,) = json_lines("mdr/1.tif", "--reference", "truth")
    assert f"PSNR {line['psnr']:.2f} dB, SSIM {line['ssim']:.4f}" in written


def test_compare_fails_a_picture_without_a_reference_and_spares_the_references(here):
    for name in "same", "missing", "small":
        write(f"in/{name}.png", photo())
    write("truth/same.png", photo()), write("truth/small.png", photo()[1:])
    start = "compare", "in", "--try", "mdr", "--reference"
    result = call(*start, "truth", "-o", "sheet.png", code=1)
    assert result.stderr == call("measure", "in", "--reference", "truth", "-j1", code=1).stderr
    assert result.stdout.splitlines()[1].split()[-2:] == ["inf", "1.0000"]
    piped = call(*start, "in", "-o", "-")
    assert piped.stdout_bytes.endswith(b"IEND\xaeB`\x82")
    assert "psnr" in piped.stderr
    assert "overwritten" in call(*start, "truth", "-o", "truth/same.png", code=2).stderr
    assert "--reference gone" in call(*start, "gone", "-o", "sheet.png", code=2).stderr


def by_command(path, reference):
    (line,) = json_lines(path, "--reference", reference)
    return {key: line[key] for key in list(line)[6:]}


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_arrays_have_the_numbers_of_their_files(here, dtype, channels):
    image, truth = photo(channels, dtype), photo(3, seed=5)
    expected = by_command(write("a.tif", image), write("truth.png", truth))
    assert enhance.measure(image, truth) == expected
    swapped = image[..., [2, 1, 0, 3][:channels]] if channels > 1 else image
    assert enhance.measure(swapped, truth[..., ::-1], channels="rgb") == expected


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "L", "P"])
def test_pillow_images_have_the_numbers_of_their_files(here, mode):
    exif, profile = Image.Exif(), color.adobe_rgb_profile() * (mode != "L")
    exif[274] = 6
    Image.fromarray(photo(4)).convert(mode).save("a.png", exif=exif, icc_profile=profile)
    write("truth.png", cv2.rotate(photo(), cv2.ROTATE_90_CLOCKWISE))
    with Image.open("a.png") as image:
        assert enhance.measure(image, read("truth.png")) == by_command("a.png", "truth.png")


def test_python_knows_equal_pictures_and_names_a_wrong_size():
    assert enhance.measure(photo(), photo())["psnr"] == math.inf
    assert "psnr" not in enhance.measure(photo())
    with pytest.raises(ValueError, match="is 60x40, but its reference is 60x39"):
        enhance.measure(photo(), photo()[1:])
    with pytest.raises(TypeError, match="NumPy array or a Pillow image"):
        enhance.measure("a.png")
