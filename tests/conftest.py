import os
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from ecgcodec_cli.main import program

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real PhysioNet records."""
    folder = os.environ.get("ECGCODEC_DATA")
    if not folder:
        pytest.skip("ECGCODEC_DATA does not name a folder of PhysioNet records")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cli():
    """Run `ecgcodec ARGUMENTS...` in this process. The result has .exit_code, .stdout and .stderr."""
    return lambda *arguments: CliRunner().invoke(program, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="session")
def ectopy():
    from ectopy import make_ectopy

    return make_ectopy


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium. It lasts one module, since Playwright's event loop would get in the way of other tests."""
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not chromium:
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def open_page(browser):
    """Open an HTML file offline. The test fails on a console error, an exception, a dialog or any other request."""
    contexts, faults = [], []

    def open_file(path, *, width=1280, height=800):
        address = Path(path).resolve().as_uri()
        own = (address, "data:", "blob:")
        contexts.append(browser.new_context(viewport={"width": width, "height": height}, offline=True))
        page = contexts[-1].new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(f"dialog: {dialog.message}"), dialog.dismiss()))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(f"request: {request.url}"))
        page.goto(address)
        return page

    yield open_file
    for context in contexts:
        context.close()
    assert not faults
