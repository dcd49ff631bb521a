import random
import re
import tracemalloc

import cv2
import pytest

from enhance.batch.outcome import Outcome, Preview, Status
from enhance.review.page import ReviewPage
from tests.browser import emulate, press, texts
from tests.pictures import photo

JPEG = cv2.imencode(".jpg", photo())[1].tobytes()
DARK = {"found": {"dark": 1}, "changed": True, "stops": 2.3}
GRAPHIC = {"found": {"graphic": 1}, "changed": False}


def changed(name, change=0.1, jpeg=JPEG, brightness=(0.2, 0.5), **more):
    preview = Preview(jpeg, jpeg, change, brightness)
    outcome = Outcome(name, f"out/{name}", Status.WRITTEN, fit=DARK, changed=True, preview=preview)
    outcome = outcome._replace(method="auto", input_bytes=2000, output_bytes=1000, size=(60, 40))
    return outcome._replace(**more)


def alone(name, **more):
    return changed(name, fit=GRAPHIC, preview=Preview(JPEG, b"", 0, (0.5, 0.5)))._replace(
        changed=False, **more
    )


def render(outcomes, check=False, not_done=0):
    page = ReviewPage("auto", check, "review.html", None, False)
    for outcome in outcomes:
        page.add(outcome)
    return page.render(1.5, not_done)


MIXED = [
    alone("logo.png"),
    changed("slight.jpg", 0.05, warnings=["the gain map was dropped"]),
    changed("big.jpg", 0.4, preview=None, output="out/big.webp"),
    changed("big.jpg", 0.4),
    Outcome("old.jpg", "out/old.jpg", Status.SKIPPED, "up to date"),
    Outcome("film.mp4", "out/film.mp4", Status.WRITTEN),
    Outcome("gone.jpg", "out/gone.jpg", Status.REMOVED),
    Outcome("cut.jpg", "out/cut.jpg", Status.FAILED, "the file is cut short"),
    Outcome("cut.jpg", "out/cut.webp", Status.FAILED, "the file is cut short"),
]


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page. Whatever its policy blocks, and any error of its script, fails the test."""

    def show(page, **screen):
        emulate(browser, **screen)
        (tmp_path / "page.html").write_bytes(page)
        browser.get((tmp_path / "page.html").as_uri())

    yield show
    assert browser.get_log("browser") == []


def totals(browser):
    return dict(zip(texts(browser, "#top dt"), texts(browser, "#top dd"), strict=True))


@pytest.mark.slow
def test_failures_come_first_and_then_the_biggest_change(browser, show):
    show(render(MIXED))
    names = "cut.jpg big.jpg slight.jpg logo.png out/gone.jpg film.mp4 old.jpg"
    assert texts(browser, "h3") == names.split()
    assert texts(browser, ".error") == ["the file is cut short"]
    assert texts(browser, ".finding") == [
        *["dark: +2.3 stops"] * 2,
        *("left alone: a graphic", "removed", "copied", "skipped: up to date"),
    ]
    assert texts(browser, ".cards li:first-child .output > *") == [
        *("out/big.webp", "60×40", "1.0 kB", "out/big.jpg", "60×40", "1.0 kB")
    ]
    assert totals(browser) == {
        **dict.fromkeys(["failed", "left alone", "copied", "skipped", "removed"], "1"),
        **{"changed": "2", "with warnings": "1", "in": "6.0 kB", "out, as 5 files": "4.0 kB"},
    }
    script = """const images = [...document.querySelectorAll(".cards .frame img:not([hidden])")];
        for (const image of images) image.loading = "eager";
        return Promise.all(images.map(i => i.decode().then(() => i.naturalWidth)))"""
    assert browser.execute_script(script) == [60] * 5


@pytest.mark.slow
def test_a_check_says_what_would_change(browser, show):
    unwritten = {"output": None, "output_bytes": None}
    outcomes = [
        changed("a.jpg", status=Status.PLANNED, **unwritten),
        alone("b.png", status=Status.SKIPPED, **unwritten),
    ]
    show(render(outcomes, check=True, not_done=3))
    assert texts(browser, "h1") == ["1 picture would change"]
    assert totals(browser) == {"would change": "1", "left alone": "1", "read": "4.0 kB"}
    assert "3 not done" in texts(browser, "#stopped")[0]


@pytest.mark.slow
def test_an_empty_run_has_a_page(browser, show):
    show(render([]))
    assert texts(browser, "h1, h2, form") == ["No picture changed"]


@pytest.mark.slow
def test_the_filter_works_by_keyboard(browser, show):
    show(render(MIXED))
    press(browser, "TAB", "Dark BIG")
    assert texts(browser, "h2, h3, #shown") == ["1 of 7 listed", "Before and after", "big.jpg"]
    press(browser, "x")
    assert texts(browser, "h2, h3, #none") == ["No listed file matches."]
    press(browser, *["BACKSPACE"] * 9, "TAB", "TAB", "SPACE")
    assert texts(browser, "h3") == ["cut.jpg"]
    press(browser, *["TAB"] * 6, "ENTER")
    assert texts(browser, "h3") == ["slight.jpg"]


@pytest.mark.slow
def test_the_divider_follows_keys_and_pointer(browser, show):
    from selenium.webdriver import ActionChains

    show(render([changed("a.jpg")]))
    frame = browser.find_element("css selector", ".pair")

    def divider():
        clip = frame.find_element("css selector", "[alt=After]").value_of_css_property("clip-path")
        return float(re.search(r"([\d.]+)%", clip)[1])

    press(browser, *["TAB"] * 4, "RIGHT")
    assert divider() == 55
    press(browser, "DOWN", *["RIGHT"] * 12)
    assert divider() == 100
    quarter = frame.size["width"] // 4
    ActionChains(browser).click_and_hold(frame).move_by_offset(-quarter, 0).release().perform()
    assert divider() == pytest.approx(25, abs=1)


@pytest.mark.slow
def test_names_stay_text(browser, show):
    plain = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "{a} {{b}} &amp; '"]
    names = {name: name for name in [*plain, "שלום/é  猫.jpg", "<!--"]}
    names |= {
        "a\udcff\ud800.jpg": r"a\xff\ud800.jpg",
        "a\n\0\x1b\u202egpj": r"a\n\x00\x1b\u202egpj",
    }
    outcomes = [changed(name, warnings=[name], frame=0) for name in names]
    show(render(outcomes + [Outcome(name, None, Status.FAILED, name) for name in names]))
    assert texts(browser, ".entry h3") == [*names.values()] * 2
    assert texts(browser, ".error") == [*names.values()]
    assert texts(browser, ".warning") == [f"Warning: {name}" for name in names.values()]
    script = "return [document.scripts.length, document.querySelectorAll('main img').length]"
    assert browser.execute_script(script) == [1, 4 * len(names)]


@pytest.mark.parametrize("scheme", ["light", "dark"])
@pytest.mark.slow
def test_it_fits_a_phone_and_is_legible(browser, show, scheme):
    show(render([*MIXED, changed("w" * 300 + "/" + "w" * 200, frame=0)]), width=320, scheme=scheme)
    script = """return [...document.querySelectorAll("html, .entry, .chart")]
        .filter(e => e.scrollWidth > e.clientWidth).length"""
    assert browser.execute_script(script) == 0

    def light(selector, name):
        color = browser.find_element("css selector", selector).value_of_css_property(name)
        rgb = [((int(v) / 255 + 0.055) / 1.055) ** 2.4 for v in re.findall(r"\d+", color)[:3]]
        return 0.2126 * rgb[0] + 0.7152 * rgb[1] + 0.0722 * rgb[2] + 0.05

    ground = light(".cards li", "background-color")
    assert (ground > 0.5) == (scheme == "light")
    for selector in "h3", ".finding", ".warning", ".error", ".output":
        ink = light(selector, "color")
        assert max(ink / ground, ground / ink) >= 4.5


@pytest.mark.slow
def test_each_folder_of_a_series_gets_a_chart(browser, show):
    frames = [changed(f"a/{n}", frame=n, brightness=(n / 10, 0.5)) for n in (4, 0, 1, 3)]
    show(render([*frames, changed("a/2", frame=2, preview=None), changed("b/0", frame=0)]))
    assert texts(browser, ".chart h3") == ["a", "b"]
    before, after, *_ = browser.find_elements("css selector", "path.before, path.after")
    assert before.get_dom_attribute("d") == "M0.0 200.0h0L250.0 160.0M750.0 80.0h0L1000.0 40.0"
    assert after.get_dom_attribute("d") == "M0.0 0.0h0L250.0 0.0M750.0 0.0h0L1000.0 0.0"


@pytest.mark.slow
def test_a_long_series_is_thinned_alike_in_any_order():
    frames = [changed(f"{n}", frame=n, brightness=(n % 7 / 7, 0.5)) for n in range(3000)]
    orders = frames, random.Random(0).sample(frames, len(frames))
    first, second = (re.search(rb"<figure.*</figure>", render(order))[0] for order in orders)
    assert first == second
    assert b"3,000 frames, one in 8 drawn" in first
    assert first.count(b"L") == 2 * (3000 // 8 - 1)


def crowd(count, stem="x"):
    """Of every kind, in many folders, with the heaviest previews."""
    for n in range(count):
        name = f"{stem}{n % 500}/{n}.jpg"
        if n % 4 == 0:
            yield Outcome(name, None, Status.FAILED, stem)
        elif n % 4 == 1:
            yield Outcome(name, name, Status.SKIPPED, stem, [stem] * (n % 8 == 1))
        else:
            yield changed(name, n * 7919 % count / count, bytes(60_000), frame=n // 500)


@pytest.mark.slow
def test_100_000_files_give_a_small_page_of_the_biggest_changes():
    page = render(crowd(100_000)).decode()
    assert len(page.encode()) < 20e6
    assert "50,000 pictures changed, 25,000 failed" in page
    assert "Not listed: 24,000 more failures" in page
    cards = [int(n) for n in re.findall(r'"name":"x\d+/(\d+)[^\n]*<img', page)]
    ranked = sorted((n for n in range(100_000) if n % 4 > 1), key=lambda n: -(n * 7919 % 100_000))
    assert len(cards) > 50
    assert cards == ranked[: len(cards)]
    unlisted = re.findall(r"Not listed: ([\d,]+)", page)
    assert page.count("<li ") + sum(int(n.replace(",", "")) for n in unlisted) == 100_000


def test_long_names_and_endless_outputs_are_bounded_too():
    outputs = [changed("a", output=f"{n}", warnings=[f"{n}"]) for n in range(5000)]
    page = render(crowd(3000, '"' * 5000))
    assert len(page) < 20e6
    assert b"and 4,976 more outputs" in render(outputs)
    assert len(render(outputs)) < len(render([])) + 15_000


@pytest.mark.slow
def test_memory_stops_growing():
    page, held = ReviewPage("auto", False, "review.html", None, False), []
    tracemalloc.start()
    try:
        for n, outcome in enumerate(crowd(20_000), 1):
            page.add(outcome)
            if n % 10_000 == 0:
                held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[1] < min(held[0] + 500_000, 20e6)
