"""No choice is made, replaced or left out of a download unnoticed, in either browser."""

from pathlib import Path

import pytest

from tests.browser import in_each_browser, press, texts
from tests.commands import call, contents, rules
from tests.review.user import (
    CALL,
    card,
    choose,
    click,
    dark,
    download,
    pressed,
    save,
    status,
    stored_rules,
)

pytestmark = [pytest.mark.slow, in_each_browser]


def choices(browser):
    return {Path(name).stem: "".join(pressed(browser, name)) for name in texts(browser, "h3")}


def asks_to_save(browser):
    button = browser.find_element("id", "save")
    signs = {bool(texts(browser, "#stale")), button.text == "Save again" and button.is_enabled()}
    (asks,) = signs
    return asks


def test_the_pointer_never_takes_the_keys_from_the_search(browser, page):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

    dark("IMG_2047", "IMG_2048")
    call(*CALL)
    page()
    query, first = browser.find_element("id", "query"), card(browser, texts(browser, "h3")[0])
    query.click()
    ActionChains(browser).move_to_element(first).move_by_offset(60, -60).perform()
    press(browser, "IMG_2")
    ActionChains(browser).scroll_from_origin(ScrollOrigin.from_element(first), 0, 10).perform()
    press(browser, "047")
    assert (query.get_property("value"), status(browser)) == ("IMG_2047", "0 choices")
    press(browser, "ENTER", "1")
    assert choices(browser) == {"IMG_2047": "original"}


def test_a_folder_s_choice_counts_what_it_replaces_and_is_undone_after_a_reload(browser, page):
    dark("trip/a", "trip/b", "trip/c", "trip/same", "trip/day/d", "trip/day/e", "trips/f")
    call(*CALL)
    page()
    choose(browser, "in/trip/day/d.png", "lighter")
    save(browser)
    page()
    singles = {"trip/b": "darker", "trip/day/e": "darker", "trips/f": "darker"}
    for name, choice in (singles | {"trip/same": "original", "trip/a": "original"}).items():
        choose(browser, f"in/{name}.png", choice)
    before = choices(browser), status(browser)
    button = card(browser, "in/trip/a.png").find_element("css selector", ".folder")
    assert button.text == "Same for folder, replacing 3 choices"
    click(browser, button)
    browser.refresh()
    assert texts(browser, "#notice") == [
        "Gave Original to 6 pictures in the folder and its subfolders, replacing 3 choices."
    ]
    assert choices(browser) == dict.fromkeys([*"abcde", "same"], "original") | {"f": "darker"}
    click(browser, "#undo")
    browser.refresh()
    assert (choices(browser), status(browser)) == before
    assert texts(browser, "#notice") == [""]


def test_a_choice_for_all_counts_what_it_replaces_and_is_undone_after_a_reload(browser, page):
    dark("x1", "sub/x2", "x3", "x4", "y")
    call(*CALL, *rules(("x3.png", "strength = 0.9")))
    page()
    for name in "x1", "sub/x2", "y":
        choose(browser, f"in/{name}.png", "darker")
    before = choices(browser)
    click(browser, "#for-all [value=lighter]")
    assert texts(browser, "#give-all") == ["Give to all shown, replacing 4 choices"]
    browser.find_element("id", "query").send_keys("/x")
    assert texts(browser, "#give-all") == ["Give to all shown, replacing 3 choices"]
    click(browser, "#give-all")
    page()
    assert texts(browser, "#notice") == ["Gave Lighter to 4 pictures, replacing 3 choices."]
    click(browser, "#undo")
    assert choices(browser) == before


def test_a_choice_after_saving_asks_to_save_again(browser, page):
    dark("a", "b")
    call(*CALL)
    page()
    choose(browser, "in/a.png", "original")
    assert not asks_to_save(browser)
    download(browser)
    choose(browser, "in/a.png", "original")
    assert not asks_to_save(browser)
    choose(browser, "in/b.png", "original")
    assert asks_to_save(browser)
    assert texts(browser, "#steps") == []
    browser.refresh()
    assert asks_to_save(browser)
    command = download(browser)
    assert not asks_to_save(browser)
    call(*command)
    assert contents(Path("out")) == contents(Path("in"))
    page()
    assert not browser.find_element("id", "undo").is_enabled()
    choose(browser, "in/b.png", "darker")
    assert not asks_to_save(browser)


@pytest.mark.parametrize("has_run", [False, True])
def test_undo_after_saving_asks_to_save_again_and_reaches_the_rules(browser, page, has_run):
    dark("a", "b")
    call(*CALL)
    first = contents(Path("out"))
    page()
    choose(browser, "in/a.png", "original", for_folder=True)
    command = download(browser)
    if has_run:
        call(*command)
    click(browser, "#undo"), click(browser, "#undo")
    assert asks_to_save(browser)
    page()
    assert asks_to_save(browser)
    assert choices(browser) == {"a": "default", "b": "default"}
    save(browser)
    assert contents(Path("out")) == first
    assert has_run or stored_rules() == []
    page()
    assert not asks_to_save(browser)


def test_undoing_a_folder_that_was_run_brings_back_a_rule_written_by_hand(browser, page):
    dark("sub/a", "sub/b")
    call(*CALL, *rules(("in/sub/a.png", "strength = 0.3")))
    before, by_hand = contents(Path("out")), stored_rules()
    page()
    choose(browser, "in/sub/b.png", "lighter", for_folder=True)
    save(browser)
    assert contents(Path("out")) != before
    click(browser, "#undo"), click(browser, "#undo")  # the folder, and then the picture
    save(browser)
    assert (contents(Path("out")), stored_rules()) == (before, by_hand)
