"""Measure speed and memory beside the peers: `make bench [ONLY=NAME] [JPEGS=FOLDER]`."""

import compileall
import importlib.util
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import cv2
import numpy as np

import enhance
from enhance.methods.settings import FIXES
from tests import footage
from tests.benchmarks import inputs, peers
from tests.benchmarks.tables import show
from tests.benchmarks.timing import CORES, ENHANCE, peak_bytes, race, times
from tests.dask_cluster import Cluster

METHODS = ("logaffine", "mdr", "vhist", "fuzzy", "apl")
FIXING = ("auto --sensitivity always", *(f"auto --fix {name}" for name in FIXES))
WEB = ("jpg", "webp", "avif", "jxl")
JPEG = "-quality 90 -define jpeg:optimize-coding=false"
FLOOR = "floor: `cv2.imread`, `cv2.imwrite`"


def ours(method, source, out, *flags):
    return [*ENHANCE, *method.split(), source, "-o", out, *flags]


def script(name, source, out, threads=CORES):
    if name in ("vips", "thumbnail", "site") and not importlib.util.find_spec("pyvips"):
        return None
    return [sys.executable, peers.__file__, name, source, out, threads]


def magick(program, source, out, options):
    """One process a core, each with its share of the files and one thread."""
    if not program:
        return None
    count = -(-len(list(source.iterdir())) // CORES)
    where = "-output-directory" if "gm" in program else "-path"
    command = shlex.join([*program, where, str(out), "-normalize", *options.split()])
    start = f"cd {shlex.quote(str(source))} && ls | OMP_NUM_THREADS=1 xargs -P{CORES} -n{count}"
    return ["sh", "-c", f"{start} {command}"]


def present(commands):
    for name in (name for name, command in commands.items() if not command):
        print(f"skipped {name}: not installed\n")
    return {name: command for name, command in commands.items() if command}


def photographs(here):
    """Folders of faulty and of good JPEGs: generated, or the user's as `auto` sorts them."""
    if not (own := os.environ.get("JPEGS")):
        kinds = {"bad": inputs.BAD, "good": inputs.GOOD}
        return [
            inputs.cameras(here / k, partial(inputs.picture, spoils=v)) for k, v in kinds.items()
        ]
    paths = [p.resolve() for p in Path(own).glob("[!.]*") if p.suffix.lower() in (".jpg", ".jpeg")]
    if not paths:
        sys.exit(f"{own}: has no JPEGs")
    told = subprocess.run([*ENHANCE, "auto", *paths, "--check", "--json"], stdout=subprocess.PIPE)
    folders = {"planned": here / "bad", "skipped": here / "good"}
    for line in map(json.loads, told.stdout.splitlines()):
        if folder := folders.get(line["status"]):
            folder.mkdir(exist_ok=True)
            (folder / Path(line["input"]).name).symlink_to(line["input"])
    return [folder if folder.exists() else None for folder in folders.values()]


def against_floor(kind, source, out, commands, rounds=15):
    runs = race(present({FLOOR: script("floor", source, out)} | commands), out, rounds)
    rows = [
        [n, f"{r.seconds:.1f}", times(r.seconds / runs[FLOOR].seconds)] for n, r in runs.items()
    ]
    show([f"{len(os.listdir(source))} {kind} JPEGs", "Seconds", "Of the floor"], rows)


def large(here, out):
    gm = shutil.which("gm") and ["gm", "mogrify"]
    bad, good = photographs(here)
    for kind, source in {"faulty": bad, "good": good}.items():
        if not source:
            continue
        commands = {f"`{m}`": ours(m, source, out) for m in ("auto", "auto --check")}
        if source == (bad or good):
            commands |= {f"`{m}`": ours(m, source, out) for m in (*FIXING, *METHODS)} | {
                "Pillow `autocontrast`": script("pillow", source, out),
                "OpenCV CLAHE on luma": script("clahe", source, out),
                "pyvips `hist_equal`": script("vips", source, out),
                "GraphicsMagick `-normalize`": magick(gm, source, out, JPEG),
                "ImageMagick `-normalize`": magick(peers.imagemagick("mogrify"), source, out, JPEG),
            }
        against_floor(kind, source, out, commands)


def flat(here, out):
    """Flat pictures are quick to decode and slow to count, and their histograms are sparse."""
    source = inputs.cameras(here / "flat", inputs.flat)
    against_floor("flat", source, out, {f"`{m}`": ours(m, source, out) for m in METHODS}, 7)


def polish(here, out):
    """Noise costs more to remove than the finish to apply, so these pictures have none."""
    source = inputs.cameras(here / "dull", partial(inputs.picture, spoils=inputs.DULL, noise=0))
    commands = {
        "`polish`": ours("polish", source, out),
        "OpenCV CLAHE on luma": script("clahe", source, out),
        "ImageMagick `-normalize`": magick(peers.imagemagick("mogrify"), source, out, JPEG),
    }
    against_floor("dull", source, out, commands, 7)


def noise(here, out):
    source = photographs(here)[0] or here / "good"
    commands = {"`auto --fix noise`": ours("auto --fix noise", source, out)}
    commands["OpenCV bilateral"] = script("bilateral", source, out)
    against_floor("noisy", source, out, commands, 5)
    for path in sorted(source.iterdir())[2:]:
        path.unlink()
    slow = {"OpenCV non-local means": script("non-local means", source, out)}
    against_floor("noisy", source, out, slow, 1)


def pages(here, out):
    source = inputs.cameras(here / "pages", inputs.page)
    against_floor("pages as", source, out, {"`page`": ours("page", source, out)})


def resize(here, out):
    for kind, source in zip(("faulty", "good"), photographs(here), strict=True):
        if source:
            site = "auto --resize 480,960,1920 --format jpg,webp"
            commands = {
                "`auto --resize 1600`": ours("auto --resize 1600", source, out),
                "pyvips `thumbnail`": script("thumbnail", source, out),
                "`auto`, three sizes as JPEG and WebP": ours(site, source, out),
                "pyvips, the same": script("site", source, out),
            }
            against_floor(kind, source, out, commands)


def fill(here, out):
    """Both write JPEGs of quality 85 with their metadata, and have every core."""
    source = photographs(here)[1] or here / "bad"
    flags = "--resize 400x400 --fill crop --quality 85"
    theirs = shlex.join(["-s", "400x400", "--smartcrop", "attention", "-o", f"{out}/%s.jpg[Q=85]"])
    count = -(-len(os.listdir(source)) // CORES)
    each = f"VIPS_CONCURRENCY=1 xargs -P{CORES} -n{count} vipsthumbnail {theirs}"
    line = f"cd {shlex.quote(str(source))} && ls | {each}"
    commands = {
        f"`convert {flags}`": ours(f"convert {flags}", source, out),
        "`vipsthumbnail`": shutil.which("vipsthumbnail") and ["sh", "-c", line],
    }
    runs = race(present(commands), out, 9)
    peer = [*runs.values()][-1].seconds
    rows = [
        [name, f"{run.seconds:.2f}", times(run.seconds / peer, 2)] for name, run in runs.items()
    ]
    show([f"{len(os.listdir(source))} large JPEGs", "Seconds", "Of the last row"], rows)


def web(here, out):
    source = photographs(here)[0] or here / "good"
    commands = {f: ours(f"auto --web --resize 960 --format {f}", source, out) for f in WEB}
    runs = race(commands, out, 3)
    rows = [
        [name, *(times(a / b, n) for a, b, n in zip(run, runs["webp"], (1, 2), strict=True))]
        for name, run in runs.items()
    ]
    show(["`auto --web --resize 960`", "Time, of WebP's", "Bytes, of WebP's"], rows)


def small(here, out):
    source = inputs.folder(here / "small", 1000, (640, 480))
    names = ("floor", "mdr", "auto")
    commands = {("floor", n): script("floor", source, out, n) for n in (1, CORES)}
    commands |= {(m, n): ours(m, source, out, "-j", n) for m in names[1:] for n in (1, CORES)}
    seconds = {name: run.seconds for name, run in race(commands, out, 7).items()}
    rows = [
        [
            f"`{m}`",
            *(
                times(s / seconds[key])
                for s, key in ((seconds[m, CORES], ("floor", CORES)), (seconds[m, 1], (m, CORES)))
            ),
        ]
        for m in names
    ]
    show(["1,000 JPEGs of 640×480", "Of the floor", f"Speed of {CORES} workers against one"], rows)


def report(here, out):
    source, rows = inputs.folder(here / "small", 1000, (640, 480)), []
    for name in "mdr", "auto":
        commands = {"plain": ours(name, source, out)}
        commands["report"] = ours(name, source, out, "--report", here / "review.html")
        runs = race(commands, out, 3)
        rows.append([f"`{name}`", times(runs["report"].seconds / runs["plain"].seconds)])
    show(["1,000 JPEGs of 640×480", "With `--report`, of without"], rows)


def huge(here, out):
    whole = inputs.folder(here / "huge", 1, (12500, 8000))
    calls = "auto", "polish", f"auto --fix {','.join(FIXES)}", *METHODS
    rows = [[f"`{m}`", times(peak_bytes(ours(m, whole, out)) / 300e6, 2)] for m in calls]
    sheet = here / "sheet.jpg"
    cv2.imwrite(str(sheet), inputs.page(0, 12500, 8000), [cv2.IMWRITE_JPEG_QUALITY, 90])
    rows.append(["`page`", times(peak_bytes(ours("page", sheet, out)) / 300e6, 2)])
    show(["One JPEG of 100 megapixels", "Peak memory, of its decoded size"], rows)


def series(here, out):
    source, steady = here / "dusk", here / "fade"
    footage.film(footage.dusk(), source, "jpg", (1920, 1080))
    footage.film(footage.dusk(flicker=0), steady, "jpg", (1920, 1080))
    before, rows = footage.flicker(footage.brightness(source)), []

    def left(command):
        race({"": command}, out, 1)
        return footage.flicker(footage.brightness(out))

    def deflicker(folder):
        reading = ["ffmpeg", "-v", "error", "-start_number", 0, "-i", folder / "f%d.jpg"]
        return [*reading, "-vf", "deflicker=size=15", "-q:v", 2, out / "f%d.jpg"]

    for name in ("auto", *METHODS[:-1]):
        commands = {flag: ours(f"{name} {flag}", source, out) for flag in ("", "--series")}
        plain, flagged = (run.seconds for run in race(commands, out, 3).values())
        fade = left(ours(f"{name} --series", steady, out))
        rows.append(
            [
                f"`{name} --series`",
                f"{before / left(commands['--series']):.0f}×",
                f"{fade:.4f}",
                times(flagged / plain),
            ]
        )
    if present({"ffmpeg": shutil.which("ffmpeg")}):
        rows.append(
            [
                "ffmpeg `deflicker`",
                f"{before / left(deflicker(source)):.0f}×",
                f"{left(deflicker(steady)):.4f}",
                "",
            ]
        )
    heads = ["Flicker falls", "Flicker of a steady fade", "Time, of the same without the flag"]
    show(["120 JPEGs of 1920×1080", *heads], rows)


def start(here, out):
    source = inputs.folder(here / "one", 1, (640, 480))
    commands = {
        "click": [sys.executable, "-c", "import click"],
        "help": [*ENHANCE, "--help"],
        "cv2": [sys.executable, "-c", "import cv2"],
        "mdr": ours("mdr", source, out),
        "auto": ours("auto", source, out),
    }
    click, help, cv2, mdr, auto = (run.seconds for run in race(commands, out, 51).values())
    rows = [
        ["`--help` against `import click`", times(help / click)],
        ["`mdr` on one small JPEG against `import cv2`", times(mdr / cv2)],
        ["`auto` on it", times(auto / cv2)],
    ]
    show(["Start-up", "Time"], rows)


def lossless(here, out):
    size, mogrify, rows = (2400, 1600), peers.imagemagick("mogrify"), []
    sources = {
        "PNG": inputs.folder(here / "png", 12, size, ".png"),
        "16-bit TIFF": inputs.folder(here / "tiff", 12, size, ".tif", inputs.deep_grey),
    }
    for label, source in sources.items():
        commands = {
            "ours": ours("mdr", source, out),
            "Pillow": script("pillow", source, out),
            "ImageMagick": magick(mogrify, source, out, ""),
        }
        runs = race(present(commands), out, 3)
        own = runs.pop("ours")
        for peer, run in runs.items():
            time, size = own.seconds / run.seconds, own.output_bytes / run.output_bytes
            rows.append([f"{label}, against {peer}", times(time), times(size, 2)])
    show(["`mdr` on 12 pictures of 4 megapixels", "Time", "File size"], rows)


def many(here, out):
    tenth = inputs.folder(here / "10000", 10_000, (64, 48))
    whole = inputs.folder(here / "100000", 100_000, (64, 48))
    commands = {source: ours("mdr", source, out, "--update") for source in (tenth, whole)}
    short, first = (run.seconds for run in race(commands, out, 1).values())
    again = race({"": commands[whole]}, out, 1, fresh=False)[""].seconds
    shutil.rmtree(out)
    rows = [
        ["Time, of 10,000 files", times(first / short)],
        ["A run with nothing to do, of the first", times(again / first)],
        ["Peak memory", f"{peak_bytes(commands[whole]) / 1e6:.0f} MB"],
    ]
    show([f"`mdr --update` on 100,000 JPEGs of 64×48, {first:.0f} s", "Figure"], rows)


def cluster(here, out):
    """On one host all share the cores, so each process's own CPU time tells what it could do."""
    if not importlib.util.find_spec("distributed"):
        print("skipped Dask: not installed\n")
        return
    import psutil  # which Dask depends on

    count = 5000
    source = inputs.folder(here / "tiny", count, (64, 48))
    with Cluster(here) as dask:
        dask.add_workers(2)
        own, scheduler = psutil.Process(), psutil.Process(dask.scheduler.pid)

        def spent():
            return np.array([sum(own.cpu_times()[2:4]), sum(scheduler.cpu_times()[:2])])

        before = spent()
        command = ours("mdr", source, out, "--update", "--scheduler", dask.address)
        seconds = [race({"": command}, out, 1)[""].seconds, *(spent() - before)]
    names = ("Of wall time, on one host", "Of the command's CPU time", "Of the scheduler's")
    rows = [[name, f"{count / each:.0f}"] for name, each in zip(names, seconds, strict=True)]
    show([f"`mdr --update` on {count:,} JPEGs of 64×48, two workers", "Files a second"], rows)


PARTS = {
    part.__name__: part
    for part in (
        large,
        flat,
        polish,
        noise,
        pages,
        resize,
        fill,
        web,
        small,
        report,
        huge,
        series,
        start,
        lossless,
        many,
        cluster,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"no part called {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    # An ordinary installation has bytecode, but `make` installs without it.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    compileall.compile_dir(Path(enhance.__file__).parent, quiet=1)
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder), Path(folder, "out"))
