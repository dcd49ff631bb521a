"""Measure speed and memory beside the peers: `make bench`, or `make bench ONLY=NAME`."""

import compileall
import importlib.util
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import enhance
from tests.benchmarks import inputs, peers
from tests.benchmarks.tables import show
from tests.benchmarks.timing import CORES, ENHANCE, peak_bytes, race, verdict
from tests.dask_cluster import Cluster

TARGETS = {"auto": 2, "mdr": 1.25, "apl": 2, "logaffine": 1.25, "fuzzy": 2, "vhist": 1.6}
LARGE = (4000, 3000)


def ours(method, source, out, *flags):
    return [*ENHANCE, *method.split(), source, "-o", out, *flags]


def script(name, source, out, threads=CORES):
    if name == "vips" and not importlib.util.find_spec("pyvips"):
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


def large(here, out):
    source = inputs.folder(here / "large", 16, LARGE)
    jpeg = "-quality 90 -sampling-factor 2x2 -define jpeg:optimize-coding=false"
    gm = shutil.which("gm") and ["gm", "mogrify"]
    commands = {
        "floor: `cv2.imread`, `cv2.imwrite`": script("floor", source, out),
        **{f"`{m}`": ours(m, source, out) for m in (*TARGETS, "fuzzy --windows 10x10")},
        "Pillow `autocontrast`": script("pillow", source, out),
        "OpenCV CLAHE on luma": script("clahe", source, out),
        "pyvips `hist_equal`": script("vips", source, out),
        "GraphicsMagick `-normalize`": magick(gm, source, out, jpeg),
        "ImageMagick `-normalize`": magick(peers.imagemagick("mogrify"), source, out, jpeg),
    }
    times = {name: run.seconds for name, run in race(present(commands), out).items()}
    floor = next(iter(times.values()))
    rows = [
        [name, f"{seconds:.2f}", *verdict(seconds / floor, TARGETS.get(name.strip("`")))]
        for name, seconds in times.items()
    ]
    show(["16 JPEGs of 12 megapixels", "Seconds", "Of the floor", "Target"], rows)
    pairs = [
        ("`fuzzy --windows 10x10`", "`fuzzy`", 1.15),
        ("`auto`", "`fuzzy`", 1),
        ("`vhist`", "Pillow `autocontrast`", 1),
        *((f"`{method}`", "OpenCV CLAHE on luma", 1) for method in ("auto", "apl", "fuzzy")),
    ]
    rows = [[f"{a} against {b}", *verdict(times[a] / times[b], most)] for a, b, most in pairs]
    show(["The same runs", "Time", "Target"], rows)


def small(here, out):
    source = inputs.folder(here / "small", 2000, (640, 480))
    commands = {
        "floor": script("floor", source, out),
        "floor alone": script("floor", source, out, 1),
        "one": ours("mdr", source, out, "-j", 1),
        "two": ours("mdr", source, out, "-j", 2),
        "all": ours("mdr", source, out),
    }
    floor, alone, one, two, every = (run.seconds for run in race(commands, out).values())
    rows = [
        ["`mdr` against the floor", *verdict(every / floor, 1.4)],
        ["Speed of `-j 2` against `-j 1`", *verdict(one / two, least=1.8)],
        [f"Speed of the floor on {CORES} threads against one", *verdict(alone / floor)],
    ]
    show(["2,000 JPEGs of 640×480", "Ratio", "Target"], rows)


def huge(here, out):
    whole = inputs.folder(here / "huge", 1, (12500, 8000))
    tenth = inputs.folder(here / "tenth", 1, (4000, 2500))
    rows = []
    for method in TARGETS:
        commands = {
            "whole": ours(method, whole, out),
            "tenth": ours(method, tenth, out),
            "one core": ours(method, whole, out, "-j", 1),
        }
        fast, short, slow = (run.seconds for run in race(commands, out).values())
        memory = verdict(peak_bytes(commands["whole"]) / 300e6, 2.5)
        rows.append([f"`{method}`", *memory, *verdict(fast / short, 11), f"{slow / fast:.2f}×"])
    heads = ["Peak memory, of decoded size", "Target", "Time, of 10 megapixels", "Target"]
    show(["One JPEG of 100 megapixels", *heads, "Speed, of `-j 1`"], rows)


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
        ["`--help` against `import click`", *verdict(help / click, 1.3)],
        ["`mdr` on one small JPEG against `import cv2`", *verdict(mdr / cv2, 1.6)],
        ["`auto` on it", *verdict(auto / cv2, 1.6)],
    ]
    show(["Start-up", "Time", "Target"], rows)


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
            rows.append([f"{label}, against {peer}", *verdict(time, 1), *verdict(size, 1.15)])
    show(["`mdr` on 12 pictures of 4 megapixels", "Time", "Target", "File size", "Target"], rows)


def many(here, out):
    tenth = inputs.folder(here / "10000", 10_000, (64, 48))
    whole = inputs.folder(here / "100000", 100_000, (64, 48))
    commands = {source: ours("mdr", source, out, "--update") for source in (tenth, whole)}
    short, first = (run.seconds for run in race(commands, out, 1).values())
    again = race({"": commands[whole]}, out, 1, fresh=False)[""].seconds
    shutil.rmtree(out)
    rows = [
        ["Time, of 10,000 files", *verdict(first / short, 11)],
        ["A run with nothing to do, of the first", *verdict(again / first, 0.1)],
        ["Peak memory", *verdict(peak_bytes(commands[whole]) / 1e6, 300, unit="MB")],
    ]
    show([f"`mdr --update` on 100,000 JPEGs of 64×48, {first:.0f} s", "Figure", "Target"], rows)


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


PARTS = {part.__name__: part for part in (large, small, huge, start, lossless, many, cluster)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"no part called {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    compileall.compile_dir(Path(enhance.__file__).parent, quiet=1)  # as pip does on installing
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder), Path(folder, "out"))
