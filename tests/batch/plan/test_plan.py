"""Which files are chosen, and where their results go."""

import os
from pathlib import Path

import pytest

from tests.commands import call, contents, lines, posix_only, run, statuses
from tests.pictures import write


def outputs():
    return list(contents(Path("out")))


def test_a_folder_gives_its_visible_images_in_any_case(photos):
    for name in ("D.JPG", "._a.png", ".git/e.png"):
        write(photos / name)
    (photos / "notes.txt").write_text("not a picture")
    call("mdr", photos, "-o", "out")
    assert outputs() == ["D.JPG", "a.png", "b.jpg"]
    call("mdr", photos, "-o", "out", "-r")
    assert outputs() == ["D.JPG", "a.png", "b.jpg", "sub/c.png"]


def test_a_file_named_outright_is_always_tried(here):
    call("mdr", write(".a.png"), write("b.png").rename("b.dat"), "-o", "out")
    assert outputs() == [".a.png", "b.dat"]


def test_the_output_folder_is_passed_over(photos):
    for _ in range(2):
        assert statuses("mdr", "-r", photos, "-o", "in/out") == ["written"] * 3


@posix_only
@pytest.mark.slow
def test_linked_folders_fifos_and_devices_are_passed_over(photos):
    (photos / "loop").symlink_to(".")
    (photos / "link.png").symlink_to("a.png")
    (photos / "null.png").symlink_to(os.devnull)
    os.mkfifo(photos / "fifo.png")
    run("mdr", "-r", photos, "-o", "out")
    assert outputs() == ["a.png", "b.jpg", "link.png", "sub/c.png"]
    assert "fifo.png" in run("mdr", "in/fifo.png", "in/null.png", "-o", "out", code=1).stderr


def test_out_is_a_file_only_for_one_file_and_an_image_extension(photos):
    call("mdr", "in/a.png", "-o", "out/new/x.JPG")
    call("mdr", "in/a.png", "-o", "out/v1.2")
    call("mdr", "in/sub", "-o", "out/y.png")
    assert outputs() == ["new/x.JPG", "v1.2/a.png", "y.png/c.png"]
    assert Path("out/new/x.JPG").read_bytes().startswith(b"\xff\xd8")


def test_an_output_is_replaced_unless_no_clobber(photos):
    old = write("out/a.png", seed=9).read_bytes()
    assert statuses("mdr", photos, "-o", "out", "--no-clobber") == ["skipped", "written"]
    assert Path("out/a.png").read_bytes() == old
    call("mdr", photos, "-o", "out")
    assert Path("out/a.png").read_bytes() != old


@posix_only
@pytest.mark.parametrize(
    "arguments",
    [
        "in -o in",
        "in -o ./in/",
        "in -o new/../in",
        "in -o alias",
        "in -o soft",
        "in -o hard",
        "in/a.png -o in/a.png",
        "soft/a.png -o in",
        "other/a.png in/a.png -o in --format png",
        "other -o in --fit-on in/a.png",
    ],
)
def test_an_input_is_never_overwritten(photos, here, arguments):
    write("other/a.png"), os.mkdir("soft"), os.mkdir("hard")
    os.symlink("in", "alias"), os.symlink("../in/a.png", "soft/a.png")
    os.link("in/a.png", "hard/a.png")
    before = contents(here)
    assert "--in-place" in call("mdr", *arguments.split(), code=2).stderr
    assert contents(here) == before


@pytest.mark.parametrize("arguments", ["in other", "in --format webp"])
def test_two_inputs_for_one_output_are_refused_before_any_work(photos, arguments):
    write("other/a.png"), write("in/a.jpg")
    assert "would both be written" in call("mdr", *arguments.split(), "-o", "out", code=2).stderr
    assert not Path("out").exists()


@posix_only
def test_a_file_named_twice_is_done_once(photos):
    call("apl", "in/a.png", "-o", "once.png")
    os.symlink("a.png", "in/link.png")
    assert len(lines("apl", "in/a.png", "./in/a.png", "in/link.png", "--in-place")) == 1
    assert Path("in/a.png").read_bytes() == Path("once.png").read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_list_is_mirrored(photos, encoding, end):
    write("in/é 1.png")
    Path("list").write_bytes(f"./in/sub/c.png{end}{end}in/é 1.png{end}".encode(encoding))
    call("mdr", "--files-from", "list", "-o", "out")
    assert outputs() == ["in/sub/c.png", "in/é 1.png"]


@posix_only
def test_a_list_may_be_piped_and_nul_separated(here):
    write("-a\nb.png"), write(" c.png")
    call("mdr", "--files-from", "-", "-0", "-o", "out", input=b"-a\nb.png\0 c.png\0")
    assert outputs() == [" c.png", "-a\nb.png"]
    refused = call("mdr", "--files-from", "-", "-o", "out", input=b"a.png\0b.png\0", code=2)
    assert "add -0" in refused.stderr


@posix_only
def test_spaces_around_a_listed_path_count_only_if_the_name_has_them(here):
    write("a.png"), write("b.png"), write(" b.png")
    call("mdr", "--files-from", "-", "-o", "out", input=b" a.png  \n b.png\n")
    assert outputs() == [" b.png", "a.png"]


def test_an_empty_list_is_no_work(here):
    assert lines("mdr", "--files-from", "-", "-o", "out", input=b"") == []


def test_listed_paths_never_escape_out(photos, here, monkeypatch):
    monkeypatch.chdir("in/sub")
    listed = f"../a.png\n../sub/../../in/b.jpg\n{here / 'in/sub/c.png'}"
    call("mdr", "--files-from", "-", "-o", here / "out", input=listed)
    assert list(contents(here / "out")) == ["a.png", "c.png", "in/b.jpg"]


def test_root_mirrors_absolute_paths(photos, here):
    write("in/sub/a.png")
    listed = "\n".join(str(here / name) for name in ("in/a.png", "in/sub/a.png"))
    arguments = "mdr", "--files-from", "-", "-o", "out"
    assert "--root" in call(*arguments, input=listed, code=2).stderr
    result = call(*arguments, write("far.png"), "--root", "in", input=listed, code=1)
    assert "far.png: is not under --root in" in result.stderr
    assert outputs() == ["a.png", "sub/a.png"]


def test_the_folders_of_systems_are_passed_over(photos):
    for name in ("@eaDir", "#recycle", "#snapshot", "$Recycle.Bin", "__MACOSX", "lost+found"):
        write(f"in/sub/{name}/x.png")
    write("in/System Volume Information/x.png")
    assert len(lines("mdr", "-r", "in", "-o", "out")) == 3
