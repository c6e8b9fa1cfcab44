"""Drive the offline pages and the app in a real Chromium, as a user would."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright


@contextmanager
def chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@contextmanager
def opened(browser, path):
    """A page that must raise no error or dialog, and ask for nothing outside itself."""
    page = browser.new_page(offline=True, viewport={"width": 1280, "height": 720})
    problems, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda problem: problems.append(problem))
    page.on("request", lambda request: requests.append(request.url[:5]))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert problems == []
    assert set(requests) <= {"file:", "data:", "blob:"}


@contextmanager
def visited(browser, app):
    """A page of the app that must raise no error or dialog, and ask for nothing outside the app."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(120_000)
    problems, requests = [], []
    page.on("console", lambda message: message.type == "error" and problems.append(message))
    for event in ("pageerror", "dialog"):
        page.on(event, lambda problem: problems.append(problem))
    page.on("request", lambda request: requests.append(request.url.removeprefix("blob:")))
    page.goto(app.url)
    yield page
    page.close()
    assert problems == []
    own = app.url.partition("?")[0], "data:"
    assert [address for address in requests if not address.startswith(own)] == []
