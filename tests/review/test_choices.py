"""The whole round: run, choose on the page, save the rules, and run again."""

import os
import re
import shlex
import shutil
from pathlib import Path

import pytest

import enhance
from enhance.api import config
from enhance.review import gallery
from tests.browser import emulate, press, texts
from tests.commands import call, contents, lines, posix_only, rules, wait_for
from tests.methods.auto.test_paper import shadowed
from tests.pictures import distance, read, sample, stored, write

pytestmark = pytest.mark.slow

CALL = "auto", "-r", "in", "-o", "out", "--update", "--report", "review.html"
GOOD = sample(size=(225, 150))


@pytest.fixture
def page(here, browser):
    def show(name="review.html", **screen):
        emulate(browser, **screen)
        browser.get((here / name).as_uri())

    yield show
    assert browser.get_log("browser") == []


def card(browser, name):
    cards = browser.find_elements("css selector", ".cards .entry")
    (found,) = (each for each in cards if each.find_element("tag name", "h3").text == name)
    return found


def offered(browser, name):
    inputs = card(browser, name).find_elements("css selector", ".choices input")
    return {each.get_dom_attribute("value"): each for each in inputs}


def choose(browser, name, choice):
    thumbnail = offered(browser, name)[choice].find_element("xpath", "..")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", thumbnail)
    thumbnail.click()


def save(browser):
    """Download the rules and follow the page's steps. Returns the lines of that run."""
    folder = Path("downloads").absolute()
    settings = {"behavior": "allow", "downloadPath": str(folder)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", settings)
    browser.find_element("css selector", "#saving button").click()
    place, _, command = texts(browser, "#steps code")
    wait_for((folder / Path(place).name).exists)
    shutil.move(folder / Path(place).name, place)
    return lines(*shlex.split(command)[1:])


def test_choices_become_the_pixels_of_the_next_run(browser, page):
    backlit = GOOD.copy()
    backlit[:50], backlit[50:] = 235, GOOD[50:] // 4
    pictures = {"mood": GOOD // 5, "strong": GOOD // 4, "right": GOOD // 6, "backlit": backlit}
    pictures["missed"] = stored((sample("coffee.png", (225, 150)) / 255) ** 1.5, "uint8")
    for name, image in pictures.items():
        write(f"in/{name}.png", image)
    call(*CALL)
    page()
    assert list(offered(browser, "in/mood.png"))[:3] == ["original", "result", "gentler"]
    assert list(offered(browser, "in/missed.png"))[:2] == ["original", "always"]
    choose(browser, "in/mood.png", "original")
    choose(browser, "in/missed.png", "always")
    choose(browser, "in/backlit.png", "shadows")
    choose(browser, "in/strong.png", "original")
    press(browser, "3")
    browser.refresh()
    assert texts(browser, "#saving output") == ["4 choices"]
    done = save(browser)

    assert [Path(line["input"]).stem for line in done if line["status"] == "skipped"] == ["right"]
    assert Path("out/mood.png").read_bytes() == Path("in/mood.png").read_bytes()
    chosen = {"strong": {"strength": 0.5}, "missed": {"sensitivity": "always"}}
    for name, settings in (chosen | {"backlit": {"fix": "shadows"}, "right": {}}).items():
        assert distance(read(f"out/{name}.png"), enhance.auto(pictures[name], **settings)) == 0

    page()
    assert texts(browser, "#saving output") == ["0 choices"]
    assert "(rule " in card(browser, "in/strong.png").text
    earlier = Path("rules.toml").read_text()
    choose(browser, "in/right.png", "original")
    choose(browser, "in/strong.png", "gentler")
    save(browser)
    assert Path("rules.toml").read_text().startswith(earlier)
    assert Path("out/right.png").read_bytes() == Path("in/right.png").read_bytes()
    assert distance(read("out/strong.png"), enhance.auto(pictures["strong"], strength=0.25)) == 0


@posix_only
@pytest.mark.parametrize(
    "earlier", ['# </script> "é"\n', 'rule = [{files = "plain.png", strength = 0.5}]']
)
def test_odd_names_match_only_themselves_from_another_folder(browser, page, earlier):
    odd = ["*.png", "[a].png", "a\\b.png", "\"'\n\x7f.png", "!#<b> .png", os.fsdecode(b"\xff.png")]
    others = ["a.png", "ab.png", "plain.png", "xff.png", "sub/*.png"]
    for name in odd + others:
        write(f"in/{name}", GOOD // 5)
    Path("conf").mkdir(), Path("conf/my rules.toml").write_text(earlier, "utf-8")
    call(*CALL, "--rules", "conf/my rules.toml")
    page()
    names = texts(browser, ".cards h3")
    for name in (name for name in names if name[3:] not in others):
        choose(browser, name, "original")
    save(browser)
    before, after = contents(Path("in")), contents(Path("out"))
    assert {name for name in before if before[name] == after[name]} == set(odd)
    saved = Path("conf/my rules.toml").read_text("utf-8")
    assert (
        saved.startswith(earlier)
        or config.parse_toml(saved)["rule"][:1] == config.parse_toml(earlier)["rule"]
    )


def test_the_doubtful_come_first_from_either_side(browser, page):
    for gain in range(2, 11):
        write(f"in/{gain}.png", stored(GOOD / 2550 * gain, "uint8"))
    margins = {line["input"]: line["fit"]["margin"] for line in lines(*CALL)}
    assert min(margins.values()) < 0 < max(margins.values())
    page(width=320)
    assert [abs(margins[name]) for name in texts(browser, "h3")] == sorted(
        map(abs, margins.values())
    )
    script = """return [...document.querySelectorAll("html, .entry, .choices label")]
        .filter(e => e.scrollWidth > e.clientWidth).length"""
    assert browser.execute_script(script) == 0


def cards():
    return re.findall(
        r'data-file="in/(\w+)[^\n]*class="frame', Path("review.html").read_text("utf-8")
    )


def test_update_keeps_earlier_pictures_newest_first_and_an_idle_run_keeps_the_page(here):
    for name in "abc":
        write(f"in/{name}.png", GOOD // 5)
        call(*CALL)
    assert cards() == ["c", "b", "a"]
    before = os.stat("review.html")
    call(*CALL)
    assert os.stat("review.html") == before
    os.remove("in/b.png")
    call(*CALL, *rules(("a.png", 'method = "none"')))
    assert cards() == ["a", "c"]
    call(*CALL[:5], *CALL[6:], "--exclude", "c.png")
    assert cards() == ["a"]


@pytest.mark.parametrize(("bound", "value"), [("_MOST_CARDS", 2), ("_BUDGET", 50_000)])
def test_the_oldest_pictures_give_way(here, monkeypatch, bound, value):
    monkeypatch.setattr(gallery, bound, value)
    for name in "abcdefgh":
        write(f"in/{name}.png", GOOD // 5)
        call(*CALL)
    assert 1 < len(cards()) < 8
    assert "hgfedcba".startswith("".join(cards()))


def test_in_place_the_command_never_enhances_twice(browser, page):
    write("in/a.png", GOOD // 5), Path("rules.toml").write_text("somebody else's")
    call("mdr", "in", "--in-place", "--report", "review.html")
    once = Path("in/a.png").read_bytes()
    page()
    choose(browser, "in/a.png", "gentler")
    (line,) = save(browser)
    assert "only if its run had --backup and --update" in texts(browser, "#steps")[0]
    assert "its original is not on record" in line["warnings"][0]
    assert Path("in/a.png").read_bytes() == once
    assert Path("rules.toml").read_text() == "somebody else's"


def test_only_what_looks_like_a_page_is_offered_page(browser, page):
    sheet = read(write("in/sheet.png", shadowed(0.5)))
    write("in/cat.png", GOOD)
    call(*CALL)
    page()
    assert "page" not in offered(browser, "in/cat.png")
    choose(browser, "in/sheet.png", "page")
    save(browser)
    assert distance(read("out/sheet.png"), enhance.page(sheet)) == 0
