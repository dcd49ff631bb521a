"""The large view, the buttons and the filter, on a desktop and on a phone."""

import pytest

from enhance.review import gallery
from tests.browser import in_each_browser, press, texts
from tests.commands import call, wait_for
from tests.pictures import sample, write
from tests.review.user import CALL, card, choose, click, dark, download, large, pressed

pytestmark = pytest.mark.slow


def view(browser, name):
    click(browser, card(browser, name).find_element("css selector", ".frame"))
    large(browser)


def box(browser, selector):
    script = "return document.querySelector(arguments[0]).getBoundingClientRect().toJSON()"
    return browser.execute_script(script, selector)


def picture(browser):
    """The left, top and width of the pixels in the large view, which are 3 wide to 2 high."""
    frame = box(browser, "#stage .frame")
    width = min(frame["width"], frame["height"] * 1.5)
    left = frame["x"] + (frame["width"] - width) / 2
    return left, frame["y"] + (frame["height"] - width / 1.5) / 2, width


@in_each_browser
def test_100_percent_zooms_where_it_points_pans_by_key_and_never_shrinks(browser, page):
    from selenium.webdriver import ActionChains

    write("in/big.png", sample(size=(2400, 1600)) // 5), dark("small")
    call(*CALL)
    page()
    view(browser, "in/big.png")
    stage = box(browser, "#stage")
    x, y = stage["x"] + stage["width"] / 2 + 200, stage["y"] + stage["height"] / 2 - 100

    def pointed():
        left, top, width = picture(browser)
        return (x - left) / width, (y - top) / width

    before, element = pointed(), browser.find_element("id", "stage")
    ActionChains(browser).move_to_element_with_offset(element, 200, -100).double_click().perform()
    left, top, width = picture(browser)
    assert width == 2400
    assert pointed() == pytest.approx(before, abs=0.003)
    press(browser, "LEFT", "LEFT", "RIGHT", "DOWN")
    assert texts(browser, "#viewed") == ["in/big.png"]
    assert picture(browser)[0] > left + 50
    assert picture(browser)[1] < top - 30
    for side in "left", "right":
        label = box(browser, f"#stage b.{side}")
        assert stage["left"] < label["left"] < label["right"] < stage["right"]
        assert stage["top"] < label["top"] < label["bottom"] < stage["bottom"]
    press(browser, "PAGE_DOWN" if texts(browser, "#place") == ["1 of 2"] else "PAGE_UP")
    assert large(browser) == [225, 225]
    press(browser, "z")
    fitted = picture(browser)
    press(browser, "z")
    assert picture(browser) == fitted
    assert fitted[2] > 225


@in_each_browser
def test_back_closes_the_view_and_a_closed_view_leaves_no_step_back(browser, page):
    dark(*"abcdefghijkl")
    call(*CALL)
    browser.get("about:blank")
    page()
    first, *_, last = texts(browser, "h3")
    for close in browser.back, lambda: press(browser, "ESCAPE"):
        view(browser, first)
        press(browser, *["RIGHT"] * 11)
        close()
        script = "return !history.state && history.scrollRestoration === 'auto'"
        wait_for(lambda script=script: browser.execute_script(script))
        assert texts(browser, "#viewed") == []
        assert texts(browser, ".entry:focus-within h3") == [last]
        assert 0 < box(browser, ":focus")["top"] < browser.execute_script("return innerHeight")
    browser.back()
    assert browser.current_url == "about:blank"


def test_the_filter_of_choices_follows_them(browser, page):
    dark("a", "b", "c")
    call(*CALL)
    page()
    choose(browser, "in/a.png", "original"), choose(browser, "in/b.png", "original")
    click(browser, "#filter [value=chosen]")
    choose(browser, "in/a.png", "default")
    assert texts(browser, "#shown, h3") == ["1 of 3 listed", "in/b.png"]
    assert texts(browser, ".entry:focus-within h3") == ["in/b.png"]
    click(browser, "#undo")
    assert sorted(texts(browser, "h3")) == ["in/a.png", "in/b.png"]


def test_an_idle_choice_has_no_button_and_no_key_unless_the_picture_has_it(
    browser, page, monkeypatch
):
    markup = gallery.item.markup

    def with_idle(entry, rule=None, state=None, *more, **named):
        return markup(entry, rule, state and state | {"idle": ["darker"]}, *more, **named)

    monkeypatch.setattr(gallery.item, "markup", with_idle)
    dark("a")
    call(*CALL)
    page()
    view(browser, "in/a.png")
    press(browser, "6")
    assert texts(browser, ".choices [value=darker]") == []
    press(browser, "5", "ESCAPE")
    assert pressed(browser, "in/a.png") == ["lighter"]
    click(browser, "#for-all [value=darker]"), click(browser, "#give-all")
    assert texts(browser, ".cards [aria-pressed=true]") == ["6 Darker"]


def test_a_choice_without_a_preview_is_a_plain_button(browser, page, monkeypatch):
    monkeypatch.setattr(gallery, "_MAX_CARDS", 0)
    dark("a")
    call(*CALL)
    page()
    click(browser, ".rows .open")
    assert box(browser, "#viewer [value=lighter]")["height"] < 45


@pytest.mark.parametrize("screen", [(320, 568), (390, 750), (740, 360)])
def test_on_a_phone_targets_are_44_pixels_and_no_label_is_cut_off(browser, page, screen):
    faults = """return [...document.querySelectorAll(arguments[0])].filter(e => {
        const { left, right, width, height } = e.getBoundingClientRect();
        const isCut = left < 0 || right > innerWidth || e.scrollWidth > e.clientWidth;
        return e.checkVisibility() && (isCut || Math.min(width, height) < 44);
    }).map(e => e.outerHTML.slice(0, 80))"""
    dark("a", "b"), write("in/good.png", sample(size=(225, 150)))
    call(*CALL)
    page(width=screen[0], height=screen[1])
    choose(browser, "in/a.png", "darker")
    download(browser)
    assert browser.execute_script(faults, "button, select, input, summary") == []
    click(browser, "#close-steps")
    view(browser, "in/a.png")
    assert browser.execute_script(faults, "#viewer :is(button, input)") == []
    assert box(browser, "#stage")["height"] > screen[1] / 4
