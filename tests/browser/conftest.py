import pytest
from playwright.sync_api import expect

from tests.browser.chromium import chromium

expect.set_options(timeout=20_000)


@pytest.fixture(scope="session")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser, bridge):
    """Opens the bridge's page. Every test also checks for script errors, policy violations and requests elsewhere."""
    pages, complaints = [], []
    home = f"http://127.0.0.1:{bridge.http_port}/"

    def visit(size, fragment="", **options):
        pages.append(page := browser.new_page(**size, **options))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("console", lambda line: "Failed to load resource" in line.text or complaints.append(line.text))
        page.on("request", lambda to: to.url.removeprefix("blob:").startswith(home) or complaints.append(to.url))
        page.goto(home + fragment)
        return page

    yield visit
    for page in pages:
        page.close()
    assert not complaints
