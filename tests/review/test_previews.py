"""What the page shows and says of a picture is what a run makes of it."""

import base64
import html
import json
import os
import re
from pathlib import Path

import cv2
import numpy as np
import pytest

from enhance.review import earlier
from tests.browser import in_each_browser, texts
from tests.commands import call, lines, rules
from tests.pictures import psnr, read, sample, stored, write

pytestmark = pytest.mark.slow

FLAGS = "in", "-o", "out", "--update", "--report", "review.html"
GOOD = sample(size=(225, 150))


def attributes(name):
    found = re.findall(f"data-{name}='([^']*)'", Path("review.html").read_text("utf-8"))
    return [json.loads(html.unescape(each)) for each in found]


def choices():
    return {each["name"]: each["rule"] for each in attributes("setup")[0]["choices"]}


def states():
    return {Path(each["pattern"]).stem: each for each in attributes("state")}


def entries():
    return {Path(file).stem: entry for file, entry in earlier.entries("review.html").items()}


def decoded(jpeg):
    return cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR)


def nearness(preview, path):
    real = cv2.resize(read(path), preview.shape[1::-1], interpolation=cv2.INTER_AREA)
    return psnr(preview, real)


def doubtful(name, size):
    """The two dimmings of a sample that lie nearest to `auto`'s threshold, one on each side."""
    for gain in range(20, 101, 5):
        write(f"all/{name}/{gain}.png", stored(sample(name, size) / 25500 * gain, "uint8"))
    done = lines("auto", f"all/{name}", "-o", "measured")
    Path("in").mkdir(exist_ok=True)
    for changed in True, False:
        side = (line for line in done if line["fit"]["changed"] == changed)
        line = min(side, key=lambda line: abs(line["fit"]["margin"]))
        os.rename(line["input"], f"in/{Path(name).stem}-{changed}.png")


@in_each_browser
@pytest.mark.parametrize("method", ["auto", "polish"])
def test_near_the_threshold_each_preview_is_within_30_db_of_the_output(here, browser, method):
    doubtful("chelsea.png", (900, 600)), doubtful("coffee.png", (600, 400))
    call(method, *FLAGS)
    browser.get((here / "review.html").as_uri())
    # Press the choice on each card that offers it, and read the picture that the card then shows.
    script = """return [...document.querySelectorAll(".cards .entry")].flatMap((card) => {
        const button = card.querySelector(`[value=${arguments[0]}]`);
        if (!button || button.hidden) return [];
        button.click();
        const shown = [...card.querySelectorAll(".frame img")].findLast((image) => !image.hidden);
        return [[card.querySelector("h3").textContent, shown.src]];
    })"""
    assert len(states()) >= 2
    assert {"default", "original", "gentler"} < choices().keys()
    for choice, rule in choices().items():
        call(method, "in", "-o", choice, *rules(("*", rule), path="one.toml"))
        shown = browser.execute_script(script, choice)
        assert len(shown) == sum(choice not in state["idle"] for state in states().values())
        for name, source in shown:
            preview = decoded(base64.b64decode(source.partition(",")[2]))
            assert nearness(preview, Path(choice, Path(name).name)) >= 30, (name, choice)
    for name, state in states().items():
        known = [read(f"{folder}/{name}.png") for folder in ("in", "out")]
        for choice in choices().keys() - {"default", "original"}:
            likeness = max(psnr(read(f"{choice}/{name}.png"), each) for each in known)
            assert likeness > 42 if choice in state["idle"] else likeness < 60, (name, choice)
        assert {"default", "original"}.isdisjoint(state["idle"])
    assert "--rules rules.toml" in texts(browser, "#rerun code")[0]


@pytest.mark.parametrize(
    "flags",
    [
        ["auto", "--resize", "400", "--format", "png"],
        ["auto", "--fit-on", "other.png"],
        ["auto", "--then", "apl -k 6"],
        ["apl", "-k", "8"],
    ],
)
@pytest.mark.parametrize("kind", ["jpg", "tif"])
def test_a_preview_follows_the_whole_call(here, flags, kind):
    image = sample(size=(1200, 800)) // 3
    deep = image * np.uint16(8 if flags[0] == "auto" else 257)  # `auto` widens a narrow range.
    write(f"in/a.{kind}", image if kind == "jpg" else deep)
    write("other.png", GOOD // 6)
    call(*flags, *FLAGS)
    for choice in "gentler", "lighter":
        (line,) = lines(*flags, "in", "-o", choice, *rules(("*", choices()[choice])))
        assert nearness(decoded(entries()["a"].pictures[choice]), line["output"]) >= 30


def test_a_fine_pattern_does_not_alias_in_the_original_or_the_result(here):
    stripes = np.tile(np.uint8([0, 90]), 400)[None, :, None]
    write("in/a.png", sample(size=(800, 533)) // 2 + stripes)
    call("mdr", *FLAGS)
    for side, path in ("before", "in/a.png"), ("after", "out/a.png"):
        assert nearness(decoded(entries()["a"].pictures[side]), path) >= 30


@pytest.mark.parametrize("backup", [[], ["--backup", "old"]])
def test_in_place_a_preview_starts_from_the_original_or_is_left_out(here, backup):
    write("in/a.png", GOOD // 5)
    call("auto", "in", "-o", "half", "--strength", 0.5)
    call("auto", "in", "--in-place", *FLAGS[3:], *backup)
    pictures = entries()["a"].pictures
    if backup:
        assert nearness(decoded(pictures["gentler"]), "half/a.png") >= 30
    else:
        assert pictures.keys() == {"before", "after"}


def test_a_series_has_no_preview_of_a_choice_that_its_neighbours_shape(here):
    write("in/1.png", GOOD // 5), write("in/2.png", GOOD // 4)
    call("auto", *FLAGS, "--series")
    assert {"gentler", "lighter"}.isdisjoint(entries()["1"].pictures)


def test_previews_are_made_again_when_the_call_changes(here):
    write("in/a.png", GOOD // 5)
    flag = rules(("*", 'method = "none"'))
    call("auto", *FLAGS, *flag)
    write("in/b.png", GOOD)
    call("auto", *FLAGS, *flag, "--strength", 0.3)
    call("auto", "in", "-o", "weak", "--strength", 0.3)
    assert nearness(decoded(entries()["a"].pictures["default"]), "weak/a.png") >= 30


def test_polish_is_a_choice_and_its_own_page_keeps_to_it(here):
    write("in/a.png", GOOD // 5)
    call("auto", *FLAGS)
    assert choices()["polish"] == 'method = "polish"\n'
    call("polish", *FLAGS, "--warmth", 0.5)
    assert [*choices()] == ["original", "default", "gentler", "mend", "lighter", "darker", "page"]
    assert choices()["lighter"] == 'method = "polish"\nexposure = 0.7\n'
    assert choices()["mend"] == 'method = "auto"\nwarmth = 0.5\n'


def test_a_picture_that_is_left_alone_says_why(here):
    doubtful("chelsea.png", (225, 150)), write("in/mine.png", GOOD // 5)
    write("in/good.png", sample("coffee.png"))
    call("auto", *FLAGS, *rules(("mine.png", 'method = "none"')))
    assert {name: e.finding for name, e in entries().items() if e.kind == "alone"} == {
        "chelsea-False": "left alone: a close call, perhaps dark",
        "good": "left alone: no fault found",
        "mine": "left alone: you chose Original",
    }


def test_only_what_the_last_page_lacked_is_marked_as_new(here):
    def marked(*flags):
        call("auto", *FLAGS, *flags)
        text = Path("review.html").read_text("utf-8")
        return re.findall(r'<bdi>(\w+)\.png</bdi></h3><span class="new">New</span>', text)

    write("in/a.png", GOOD // 5)
    assert marked() == []
    write("in/b.png", GOOD)
    assert marked() == marked() == ["b"]
    write("in/c.png", GOOD // 5)
    assert marked(*rules(("a.png", "strength = 0.5"))) == ["c"]


def test_a_run_without_the_rules_warns_once_and_its_page_keeps_the_choices(here):
    write("in/a.png", GOOD // 5)
    call("auto", *FLAGS, *rules(("a.png", 'method = "none"')))
    write("in/b.png", GOOD // 5)
    (warning,) = call("auto", *FLAGS).stderr.splitlines()
    assert "rules.toml: warning: kept what it decided" in warning
    assert (states()["a"]["inForce"], states()["a"]["madeBy"]) == ("original", "original")
    assert "their results will be replaced" in call("auto", *FLAGS[:3], *FLAGS[4:]).stderr
    assert (states()["a"]["inForce"], states()["a"]["madeBy"]) == ("original", "default")
