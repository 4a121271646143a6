import shutil

import pytest

_BROWSER_NAMES = ("chromium", "chromium-browser", "google-chrome")
# Without these, Chromium calls its vendor's servers at every start.
_QUIET_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


# Playwright runs an event loop in this thread, which other modules' tests (Dask's) must not meet.
@pytest.fixture(scope="module")
def chromium():
    playwright = pytest.importorskip("playwright.sync_api", reason="browser tests need playwright")
    executable = next(filter(None, map(shutil.which, _BROWSER_NAMES)), None)
    if executable is None:
        pytest.skip("browser tests need chromium on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable, args=_QUIET_FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def browser_page(chromium):
    """An offline page in headless Chromium. An error, a dialog or a network request fails the test."""
    context = chromium.new_context(viewport={"width": 1280, "height": 900}, offline=True)
    page = context.new_page()
    problems = []

    def check_message(message):
        if message.type == "error":
            problems.append(f"console: {message.text}")

    def check_request(request):
        if not request.url.startswith(("file:", "data:", "blob:")):
            problems.append(f"request: {request.url}")

    def refuse_dialog(dialog):
        problems.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    page.on("pageerror", lambda error: problems.append(f"script: {error}"))
    page.on("console", check_message)
    page.on("request", check_request)
    page.on("dialog", refuse_dialog)
    yield page
    context.close()
    assert problems == []
