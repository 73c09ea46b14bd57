"""What a user does on the page. With SCREENSHOTS set to a folder, the tests leave pictures of their steps there."""

import os
import tomllib
from pathlib import Path

from playwright.sync_api import expect

TOKEN = "sesame"
EDITING = {"token": TOKEN, "allow_edit": True}
LINK = f"#token={TOKEN}"
MARKUP = "<img/src=x/onerror=alert(1)>"


def shoot(page, name):
    width = page.viewport_size["width"]
    assert page.evaluate("document.documentElement.scrollWidth") == width, f"{name} is wider than the screen"
    if folder := os.environ.get("SCREENSHOTS"):
        whole = not page.locator("dialog[open]").count()
        page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=whole, scale="css")


def go(page, *tabs):
    for tab in tabs:
        page.locator("nav").get_by_role("link", name=tab, exact=True).click()


def choose_show(page, folder):
    with page.expect_file_chooser() as asked:
        page.locator("#choose-show").click()
    asked.value.set_files(list(folder.iterdir()))


def named(parent, name):
    return parent.get_by_role("button", name=name, exact=True)


def press(parent, name):
    named(parent, name).click()


def card(page, name):
    return page.locator("article", has=page.get_by_role("heading", name=name, exact=True))


def field(page, *path):
    return page.locator(f'[id="key-{",".join(map(str, path))}"]')


def notes(page, *path):
    return page.locator(f'[id="notes-{",".join(map(str, path))}"]')


def row(page, *path):
    return page.locator(f'[id="fold-{",".join(map(str, path))}"]')


def unlock(page, token):
    page.locator("#token").fill(token)
    page.keyboard.press("Enter")


def apply(page, review=True):
    if review:
        press(page, "Review and apply")
    press(page, "Apply")
    expect(page.locator("#review")).to_be_hidden()
    expect(page.locator("#notice")).to_contain_text("Applied and saved.")


def saved(bridge):
    return tomllib.loads(bridge.config.read_text())
