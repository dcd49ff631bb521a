"""What a user does on the review page, and sees there."""

import shlex
import shutil
from pathlib import Path

from enhance.api import config
from tests.browser import texts
from tests.commands import lines, wait_for
from tests.pictures import sample, write

CALL = "auto", "-r", "in", "-o", "out", "--update", "--report", "review.html"
GOOD = sample(size=(225, 150))


def card(browser, name):
    cards = browser.find_elements("css selector", ".cards .entry")
    (found,) = (each for each in cards if each.find_element("tag name", "h3").text == name)
    return found


def pressed(browser, name):
    found = card(browser, name).find_elements("css selector", "[aria-pressed=true]")
    return [each.get_dom_attribute("value") for each in found]


def click(browser, element):
    element = browser.find_element("css selector", element) if isinstance(element, str) else element
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
    element.click()


def choose(browser, name, choice, for_folder=False):
    click(browser, card(browser, name).find_element("css selector", f"[value={choice}]"))
    if for_folder:
        click(browser, card(browser, name).find_element("css selector", ".folder"))


def download(browser):
    """Save the choices, and put them where the page says. Returns the page's command."""
    click(browser, "#save")
    place, _, command = texts(browser, "#steps code")
    saved = browser.downloads / Path(place).name
    # Firefox reserves the name with an empty file.
    wait_for(lambda: [*browser.downloads.iterdir()] == [saved] and saved.stat().st_size)
    shutil.move(saved, place)
    return shlex.split(command)[1:]


def save(browser):
    return lines(*download(browser))


def stored_rules(path="rules.toml"):
    return config.parse_toml(Path(path).read_text("utf-8")).get("rule", [])


def dark(*names):
    for name in names:
        write(f"in/{name}.png", GOOD // 5)


def status(browser):
    return texts(browser, "#actions output")[0]


def large(browser):
    """The widths of the pictures in the large view, once they have loaded."""
    script = """const shown = [...document.querySelectorAll("#stage img:not([hidden])")];
        return Promise.all(shown.map(i => i.decode().then(() => i.naturalWidth)))"""
    return browser.execute_script(script)
