import shutil

import pytest

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*_QUIET, "--disable-sync"])


@pytest.fixture
def page(browser):
    """A wall screen. A script error, or a breach of the page's own content policy, fails the test."""
    errors = []
    with browser.new_page(viewport={"width": 1920, "height": 1080}) as made:
        made.set_default_timeout(60_000)
        made.on("pageerror", errors.append)
        made.on("console", lambda line: errors.append(line.text) if line.type == "error" else None)
        yield made
    assert [error for error in errors if "Failed to load resource" not in str(error)] == []
