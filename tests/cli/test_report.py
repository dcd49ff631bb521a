"""What is printed, where, and with which exit code."""

import contextlib
import json
import os
import struct
from pathlib import Path

import pytest

import enhance
from tests.commands import METHOD_NAMES, call, contents, lines, posix_only, run, start
from tests.pictures import distance, photo, read, sample, write

FIELDS = ["input", "output", "status", "error", "warnings", "method", "fit", "seconds"]
FIELDS += ["width", "height", "input_bytes", "output_bytes", "rule", "settings"]


def on_a_terminal(*arguments, code=0, stream="stderr"):
    import fcntl
    import termios

    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    process, shown = start(*arguments, **{stream: terminal}), b""
    os.close(terminal)
    with contextlib.suppress(OSError):
        while part := os.read(screen, 4096):
            shown += part
    os.close(screen)
    process.communicate()
    assert process.returncode == code
    return shown.decode()


def test_a_clean_run_off_a_terminal_prints_nothing(photos):
    result = run("mdr", "-r", photos, "-o", "out")
    assert (result.stdout, result.stderr) == (b"", "")
    assert list(contents(Path("out"))) == ["a.png", "b.jpg", "sub/c.png"]


@posix_only
@pytest.mark.slow
def test_a_terminal_gets_a_bar_and_a_summary(photos):
    shown = on_a_terminal("mdr", "-r", photos, "-o", "out")
    assert "100%|" in shown
    assert "3/3" in shown
    assert shown.splitlines()[-1].startswith("enhance: 3 written in ")
    assert "%" not in on_a_terminal("mdr", photos, "-o", "out", "--no-progress")
    assert on_a_terminal("mdr", photos, "-o", "out", "-q") == ""


@pytest.mark.slow
def test_flags_override_the_silence(photos):
    assert "2/2" in run("mdr", photos, "-o", "out", "--progress").stderr
    assert "stretched to the full range" in run("mdr", photos, "-o", "out", "-v").stderr


def test_verbose_says_once_that_all_outputs_of_a_picture_are_skipped(photos):
    arguments = "mdr", photos, "-o", "out", "--resize", "9,19", "--update", "-v"
    assert call(*arguments).stderr.count(" -> ") == 4
    assert call(*arguments).stderr.count("skipped: up to date") == 2


@posix_only
def test_a_folder_with_no_images_is_told_only_to_a_terminal(here):
    write("in/sub/a.png")
    assert "no images found; add -r" in on_a_terminal("mdr", "in", "-o", "out")
    assert run("mdr", "in", "-o", "out").stderr == ""


@posix_only
def test_a_picture_never_goes_to_a_terminal(photos):
    assert on_a_terminal("mdr", "in/a.png", "-o", "-", code=2, stream="stdout") == ""


@pytest.mark.parametrize("arguments", ["-", "- -o -", "a.png -o -"])
@pytest.mark.slow
def test_a_pipe_gets_the_same_format(here, arguments):
    result = run("mdr", *arguments.split(), input=write("a.png").read_bytes())
    Path("result").write_bytes(result.stdout)
    assert result.stdout.startswith(b"\x89PNG")
    assert distance(read("result"), enhance.mdr(photo())) == 0


@pytest.mark.slow
def test_a_pipe_can_be_converted_or_saved(here):
    data = write("a.png").read_bytes()
    assert run("mdr", "-", "--format", "jpg", input=data).stdout.startswith(b"\xff\xd8")
    run("mdr", "-", "-o", "out", input=data)
    assert os.listdir("out") == ["stdin.png"]
    assert "empty" in run("mdr", "-", input=b"", code=1).stderr


def test_a_bad_file_gets_one_line_and_stops_nothing(photos):
    Path("in/0.jpg").write_bytes(b"not a picture")
    Path("in/1.png").touch()
    messages = sorted(run("mdr", photos, "gone.png", "-o", "out", code=1).stderr.splitlines())
    assert messages[0] == "enhance: gone.png: no such file or directory"
    assert messages[1].startswith(f"enhance: {Path('in/0.jpg')}: not ")
    assert messages[2:] == [f"enhance: {Path('in/1.png')}: the file is empty"]
    assert sorted(os.listdir("out")) == ["a.png", "b.jpg"]


def test_a_dry_run_lists_and_creates_nothing(photos):
    listed = call("mdr", photos, "-o", "out", "-n", "--update", "--format", "webp").stdout
    assert listed.replace(os.sep, "/") == "in/a.png -> out/a.webp\nin/b.jpg -> out/b.webp\n"
    assert os.listdir() == ["in"]


def test_json_has_the_same_fields_for_every_status(here):
    write("in/a.png", photo(4)), write("in/b.png"), write("out/b.jpg")
    Path("in/c.png").touch()
    arguments = "mdr", "in", "-o", "out", "--format", "jpg", "--no-clobber"
    planned = lines(*arguments, "-n")[0]
    written, skipped, failed = lines(*arguments, code=1)
    assert [list(line) for line in (planned, written, skipped, failed)] == [FIELDS] * 4
    assert (planned["status"], skipped["status"]) == ("planned", "skipped")
    assert (failed["status"], failed["error"]) == ("failed", "the file is empty")
    assert (written["status"], written["error"], written["method"]) == ("written", None, "mdr")
    assert 0 < written["fit"]["range"][0] < written["fit"]["range"][1] < 1
    assert "transparency" in written["warnings"][0]
    assert written["seconds"] > 0


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_json_of_a_constant_picture_has_no_nan(here, name):
    result = call(name, write("a.png", photo() * 0), "-o", "out", "--json")
    assert json.loads(result.stdout, parse_constant=pytest.fail)["status"] == "written"


@pytest.mark.skipif(not os.path.exists("/proc"), reason="needs a file system that takes any name")
@pytest.mark.parametrize("name", ["a b", "-n", "a\nb", "\x1b[31m", "\udcff\udcfe", "照片", "%s?#"])
@pytest.mark.slow
def test_odd_names_work_everywhere(here, name):
    write(f"{name}/{name}.png")
    Path(f"{name}/{name}.jpg").touch()
    for status in ("written", "skipped"):
        result = run("mdr", "--json", "--update", f"-o{name}/out", "--", name, code=1)
        told = {
            line["input"]: line["status"]
            for line in map(json.loads, result.stdout.split(b"\n")[:-1])
        }
        assert told == {f"{name}/{name}.png": status, f"{name}/{name}.jpg": "failed"}
        assert result.stderr[:-1].isprintable()
    assert Path(f"{name}/out/{name}.png").exists()


@posix_only
@pytest.mark.parametrize("flags", ["in -o out --json", "in -o out -n", "in/a.png -o -"])
@pytest.mark.slow
def test_a_closed_pipe_ends_the_run_quietly(photos, flags):
    reader, writer = os.pipe()
    os.close(reader)
    assert run("mdr", *flags.split(), stdout=writer, code=141).stderr == ""
    os.close(writer)
    assert not list(Path().rglob("*.tmp"))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_full_standard_output_is_an_error(photos):
    with open("/dev/full", "wb") as full:
        result = run("mdr", "in/a.png", "-o", "-", stdout=full, code=1)
    assert result.stderr == "enhance: standard output: no space left on device\n"


@posix_only
@pytest.mark.slow
def test_closed_standard_streams_do_no_harm(photos):
    run("mdr", photos, "-o", "expected")
    run("mdr", photos, "-o", "out", "-v", "--json", preexec_fn=lambda: os.closerange(0, 3))
    assert contents(Path("out")) == contents(Path("expected"))


@posix_only
@pytest.mark.slow
def test_a_terminal_is_told_of_a_folder_that_is_probably_all_faulty(here):
    for number in range(3):
        write(f"in/dive/{number}.png", sample() // 6), write(f"in/fine/{number}.png", sample())
    write("in/dive/left.png", sample()), write("in/fine/dark.png", sample() // 6)
    arguments = "auto", "-r", "in", "-o", "out", "--resize", "40,50"
    *_, summary, advice = on_a_terminal(*arguments).splitlines()
    assert "4 changed, 4 left alone" in summary
    assert advice.startswith("enhance: in/dive: 3 of 4 pictures were faulty")
    assert advice.endswith("--sensitivity always (--fix fade for old prints)")
    assert run(*arguments).stderr == ""
    assert "were faulty" not in on_a_terminal(*arguments, "--sensitivity", "always")
    write("fine/a.png", sample("astronaut.jpg", (128, 128)))
    assert "try --sensitivity high (--fix fade" in on_a_terminal("auto", "fine", "-o", "out")
    assert on_a_terminal("auto", "fine", "-o", "out", "-q") == ""


@pytest.mark.slow
def test_the_bar_counts_pictures_and_not_outputs(photos):
    flags = "--resize", "20,30", "--format", "png,jpg", "--progress"
    assert "| 2/2 [" in run("mdr", "in", "-o", "out", *flags).stderr
