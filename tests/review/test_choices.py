"""The whole round: run, choose on the page, save the rules, and run again."""

import os
import re
from pathlib import Path

import pytest

import enhance
from enhance.api import config
from enhance.methods.settings import FIXES
from enhance.review import earlier as earlier_page
from enhance.review import gallery
from tests.browser import press, texts
from tests.commands import call, contents, lines, posix_only, rules, wait_for
from tests.methods.auto.test_paper import shadowed
from tests.pictures import distance, read, sample, stored, write
from tests.review.user import (
    CALL,
    GOOD,
    card,
    choose,
    click,
    dark,
    download,
    large,
    pressed,
    save,
    status,
    stored_rules,
)

pytestmark = pytest.mark.slow


def test_choices_become_the_pixels_of_the_next_run(browser, page):
    chosen = {
        "gentler": {"strength": 0.5},
        "always": {"sensitivity": "always"},
        "lighter": {"exposure": 0.7},
        "darker": {"exposure": -0.7},
        **{name: {"fix": name} for name in FIXES if name != "noise"},
    }
    dark(*chosen, "original", "default")
    sheet = read(write("in/page.png", shadowed(0.5)))
    call(*CALL)
    page()
    query = browser.find_element("id", "query")
    for name in *chosen, "original", "page":
        # A card has no button for a choice that would change nothing, but the bar offers them all.
        query.clear(), query.send_keys(f"in/{name}.png")
        click(browser, f"#for-all [value={name}]"), click(browser, "#give-all")
    page()
    assert status(browser) == "10 choices, 10 changes to apply"
    done = save(browser)

    assert [Path(line["input"]).stem for line in done if line["status"] == "skipped"] == ["default"]
    assert Path("out/original.png").read_bytes() == Path("in/original.png").read_bytes()
    assert distance(read("out/page.png"), enhance.page(sheet)) == 0
    for name, settings in (chosen | {"default": {}}).items():
        assert distance(read(f"out/{name}.png"), enhance.auto(GOOD // 5, **settings)) == 0
    page()
    assert status(browser) == "10 choices"
    for name in *chosen, "original", "page", "default":
        assert pressed(browser, f"in/{name}.png") == [name]


def test_a_change_of_mind_replaces_its_rule_and_the_default_removes_it(browser, page):
    dark("a", "b")
    call(*CALL)
    said = call("auto", "in", "--check", "-v", code=1).stderr
    first = contents(Path("out"))

    def after(name, choice):
        page()
        choose(browser, f"in/{name}.png", choice)
        save(browser)
        page()
        return stored_rules()

    gentler = {"files": ["in/b.png"], "strength": 0.5}
    assert after("a", "original") == [{"files": ["in/a.png"], "method": "none"}]
    assert after("b", "gentler")[1:] == [gentler]
    full, half = (
        re.search(r"\+([\d.]+) stops", each) for each in (said, card(browser, "in/b.png").text)
    )
    assert 0.5 < float(half[1]) / float(full[1]) < 0.75
    assert "(rule 2)" in card(browser, "in/b.png").text
    assert after("a", "default") == [gentler]
    assert "(rule 1)" in card(browser, "in/b.png").text
    assert after("b", "default") == []
    assert contents(Path("out")) == first
    assert status(browser) == "0 choices"
    assert sorted(os.listdir()) == ["in", "out", "review.html", "rules.toml"]


def test_a_folder_is_one_rule_and_a_picture_in_it_can_differ(browser, page):
    dark("trip/a", "trip/b", "trip/day/c", "other/trip/d")
    call(*CALL)
    page()
    choose(browser, "in/trip/b.png", "darker")
    choose(browser, "in/trip/a.png", "original", for_folder=True)
    assert status(browser) == "3 choices, 1 change to apply"
    click(browser, "#undo")
    assert pressed(browser, "in/trip/b.png") == ["darker"]
    choose(browser, "in/trip/a.png", "original", for_folder=True)
    choose(browser, "in/trip/b.png", "default")
    save(browser)
    assert stored_rules() == [
        {"files": ["in/trip/"], "method": "none"},
        {"files": ["in/trip/b.png"]},
    ]
    before, after = contents(Path("in")), contents(Path("out"))
    assert {n for n in before if before[n] == after[n]} == {"trip/a.png", "trip/day/c.png"}
    page()
    choose(browser, "in/trip/a.png", "default", for_folder=True)
    save(browser)
    assert stored_rules() == []


def test_all_that_the_filter_shows_get_a_choice_and_a_filter_lists_them(browser, page):
    dark("Café 1", "Cafe\u0301 2", "street")
    call(*CALL)
    page()
    browser.find_element("id", "query").send_keys("cafe")
    click(browser, "#for-all [value=lighter]"), click(browser, "#give-all")
    press(browser, "TAB")
    browser.find_element("id", "query").clear()
    click(browser, "#filter [value=chosen]")
    assert sorted(texts(browser, "h3")) == ["in/Cafe\u0301 2.png", "in/Café 1.png"]
    assert {Path(line["input"]).stem[-1] for line in save(browser) if line["rule"]} == {"1", "2"}


def test_no_rule_and_no_choice_is_lost(browser, page):
    dark("a", "b", "c", "d")
    flag = rules(("a.png", "strength = 0.9"))
    call(*CALL, *flag)
    page()
    assert pressed(browser, "in/a.png") == []
    choose(browser, "in/b.png", "original")
    first = browser.current_window_handle
    browser.switch_to.new_window("tab")
    page()
    choose(browser, "in/c.png", "original")
    browser.close(), browser.switch_to.window(first)
    wait_for(lambda: pressed(browser, "in/c.png") == ["original"])
    call(*CALL[:5], *CALL[6:], *flag, "--exclude", "b.png")
    page()
    assert "in/b.png" not in texts(browser, "h3")
    command = download(browser)
    by_hand = Path("rules.toml").read_text() + '[[rule]]  # mine\nfiles = "d.png"\nmethod = "mdr"\n'
    Path("rules.toml").write_text(by_hand)
    call(*command, "--dry-run")
    assert Path("rules.toml").read_text() == by_hand
    call(*command)
    assert by_hand in Path("rules.toml").read_text()
    assert stored_rules()[2:] == [{"files": ["in/b.png", "in/c.png"], "method": "none"}]


def test_a_run_without_the_rules_warns_and_names_them(browser, page):
    dark("a")
    call(*CALL)
    page()
    choose(browser, "in/a.png", "original")
    command = download(browser)
    assert "give --rules rules.toml" in call(*CALL).stderr
    assert "warning" not in call(*command).stderr
    assert re.search("rules.toml: warning: .*; give --rules rules.toml", call(*CALL).stderr)
    page()
    choose(browser, "in/a.png", "gentler")
    assert "rules.toml" in download(browser)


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
    assert earlier in Path("conf/my rules.toml").read_text("utf-8")
    assert stored_rules("conf/my rules.toml")[:-1] == config.parse_toml(earlier).get("rule", [])
    page()
    for name in names:
        choose(browser, name, "default")
    save(browser)
    assert not any("method" in rule for rule in stored_rules("conf/my rules.toml"))


def test_the_doubtful_come_first_from_either_side(browser, page):
    for gain in range(2, 11):
        write(f"in/{gain}.png", stored(GOOD / 2550 * gain, "uint8"))
    margins = {line["input"]: line["fit"]["margin"] for line in lines(*CALL)}
    assert min(margins.values()) < 0 < max(margins.values())
    page(width=320)
    assert [abs(margins[name]) for name in texts(browser, "h3")] == sorted(
        map(abs, margins.values())
    )
    script = """return [...document.querySelectorAll("html, .entry, .choices button")]
        .filter(e => e.scrollWidth > e.clientWidth).length"""
    assert browser.execute_script(script) == 0


def cards():
    entries = earlier_page.entries("review.html").values()
    return [Path(entry.file).stem for entry in entries if entry.pictures]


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


@pytest.mark.parametrize(("bound", "value"), [("_MAX_CARDS", 2), ("_MAX_BYTES", 150_000)])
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


def test_the_page_tells_of_the_whole_collection(browser, page):
    def totals():
        call(*CALL, code=int(Path("in/cut.png").exists()))
        page()
        names = texts(browser, "h3")
        assert len(names) == len(set(names)) == len(os.listdir("in"))
        counts = zip(texts(browser, "#totals dt"), texts(browser, "#totals dd"), strict=True)
        found = {label: int(count) for label, count in counts if count.isdigit()}
        assert texts(browser, "#filter button")[1:-1] == [each.capitalize() for each in found]
        return found

    dark("a", "b"), write("in/good.png", GOOD), Path("in/cut.png").write_bytes(b"\x89PNG")
    assert totals() == totals() == {"failed": 1, "changed": 2, "left alone": 1}
    dark("c")
    assert totals()["changed"] == 3
    assert texts(browser, ".cards h3")[0] == "in/c.png"
    os.remove("in/cut.png")
    assert totals() == {"changed": 3, "left alone": 1}
    os.remove("in/a.png")
    assert totals() == {"changed": 2, "left alone": 1}


def test_the_large_view_shows_the_real_files_and_else_the_embedded(browser, page):
    big = sample(size=(1800, 1200))
    write("in/a #1?.png", big // 5), write("in/b.tif", big // 6), write("in/good.png", big)
    call(*CALL)
    page()
    names = texts(browser, "h3")
    click(browser, card(browser, "in/a #1?.png").find_element("css selector", ".frame"))
    assert large(browser) == [1800, 1800]
    frame = browser.find_element("css selector", "#stage .frame")
    assert frame.size["width"] == 1280
    press(browser, "z")
    assert frame.size["width"] == 1800
    press(browser, "z", *["LEFT"] * 2)
    seen = {}
    for _ in names:
        seen[texts(browser, "#viewed")[0]] = large(browser)
        press(browser, "RIGHT")
    assert list(seen) == names
    assert seen["in/good.png"] == [1800]
    assert max(seen["in/b.tif"]) < 600
    press(browser, "ESCAPE")
    browser.execute_script("arguments[0].firstChild.focus()", card(browser, "in/good.png"))
    press(browser, "ENTER", "5")
    assert len(large(browser)) == 2
    assert texts(browser, "#stage b") == ["Before", "Lighter"]
    assert texts(browser, "#viewer [aria-pressed=true]") == ["5 Lighter"]


def test_a_picture_without_a_card_can_be_seen_and_given_a_choice(browser, page, monkeypatch):
    monkeypatch.setattr(gallery, "_MAX_CARDS", 1)
    dark("a", "b")
    call(*CALL)
    page()
    click(browser, ".rows .open")
    assert large(browser) == [225, 225]
    press(browser, "1", "ESCAPE")
    assert texts(browser, ".open") == ["Original"]


def test_keys_act_on_what_is_in_sight(browser, page):
    from selenium.webdriver import ActionChains

    dark(*"abcdefghijkl")
    call(*CALL)
    page()
    press(browser, *["TAB"] * 5)
    choose(browser, first := texts(browser, "h3")[0], "gentler")
    press(browser, "RIGHT", "DOWN")
    assert pressed(browser, first) == ["gentler"]
    browser.execute_script("document.querySelector('.frame').focus()")
    ActionChains(browser).scroll_by_amount(0, 1500).perform()
    wait_for(lambda: browser.execute_script("return scrollY") > 1000)
    press(browser, "1")
    assert pressed(browser, first) == ["gentler"]

    query = browser.find_element("id", "query")
    query.send_keys("k.png")
    ActionChains(browser).move_to_element(card(browser, "in/k.png")).perform()
    press(browser, "ENTER", "6")
    assert (query.get_property("value"), pressed(browser, "in/k.png")) == ("k.png", ["darker"])
    query.clear(), query.send_keys("j.png\n")
    press(browser, "5")
    assert pressed(browser, "in/j.png") == ["lighter"]
    browser.refresh()
    press(browser, *["TAB"] * 5)
    assert browser.switch_to.active_element.text == "Save rules"


def test_on_a_phone_a_swipe_scrolls_and_the_controls_stay_in_reach(browser, page):
    dark(*"abcdef")
    call(*CALL)
    page(width=375, height=700)
    frame = browser.find_element("css selector", ".cards .frame")
    box = browser.execute_script("return arguments[0].getBoundingClientRect()", frame)

    def swipe(across, down):
        x, y = box["x"] + 100, box["y"] + 120
        for part in range(11):
            point = {"x": x + across * part / 10, "y": y + down * part / 10}
            touch = {"type": "touchMove" if part else "touchStart", "touchPoints": [point]}
            browser.execute_cdp_cmd("Input.dispatchTouchEvent", touch)
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        return frame.value_of_css_property("--at")

    moved = swipe(-60, 5)
    assert moved != "50%"
    assert swipe(30, -300) == moved
    wait_for(lambda: browser.execute_script("return scrollY") > 200)
    choose(browser, texts(browser, "h3")[-1], "original")
    top = "return document.getElementById('filter').getBoundingClientRect().top"
    assert browser.execute_script(top) == 0
    download(browser)
    click(browser, "#close-steps")
    assert texts(browser, "#steps") == []
