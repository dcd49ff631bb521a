"""Headless Chromium and Firefox, for the pages that we write."""

import os

import pytest

from tests import outside

in_each_browser = pytest.mark.parametrize("browser", ["chromium", "firefox"], indirect=True)

# geckodriver turns off most of Firefox's own traffic. No proxy and no DNS block the rest.
_FIREFOX_OFFLINE = {
    "network.proxy.type": 0,
    "network.dns.disabled": True,
    "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "media.gmp-manager.updateEnabled": False,
    "app.normandy.enabled": False,
}


def start_browser(name="chromium", downloads=None):
    """`downloads` is the folder for them, which the driver keeps under that name."""
    start = {"chromium": _chromium, "firefox": _firefox}[name]
    driver = start(outside.need(_selenium(), "selenium"), downloads)
    driver.downloads = downloads
    return driver


def _firefox(webdriver, downloads):
    options = webdriver.FirefoxOptions()
    options.binary_location = outside.tool("firefox-esr", "firefox")
    options.add_argument("-headless")
    saving = {"folderList": 2, "dir": str(downloads), "alwaysOpenPanel": False} if downloads else {}
    saving = {f"browser.download.{key}": value for key, value in saving.items()}
    for key, value in (_FIREFOX_OFFLINE | saving).items():
        options.set_preference(key, value)
    return webdriver.Firefox(options, webdriver.FirefoxService(outside.tool("geckodriver")))


def _chromium(webdriver, downloads):
    options = webdriver.ChromeOptions()
    options.binary_location = outside.tool("chromium", "chromium-browser", "google-chrome")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync disable-dev-shm-usage"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    if downloads:
        options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(outside.tool("chromedriver")))


def _selenium():
    try:
        from selenium import webdriver
    except ImportError:
        return None
    return webdriver


def emulate(browser, width=1280, height=900, scheme="light"):
    """Firefox gets only a window of about that size."""
    if browser.name == "firefox":
        browser.set_window_size(width, height)
        return
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    features = [{"name": "prefers-color-scheme", "value": scheme}]
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})


def texts(browser, selector):
    script = """return [...document.querySelectorAll(arguments[0])]
        .filter(e => e.checkVisibility()).map(e => e.textContent)"""
    return browser.execute_script(script, selector)


def press(browser, *keys):
    from selenium.webdriver import ActionChains, Keys

    ActionChains(browser).send_keys(*(getattr(Keys, key, key) for key in keys)).perform()
