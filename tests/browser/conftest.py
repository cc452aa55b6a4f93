import os
import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="session")
def browser():
    """The system's chromium, or the browser that the variable CHROMIUM names."""
    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    if program is None:
        pytest.fail("These tests need chromium: install it, or set CHROMIUM to its path.")
    with sync_playwright() as playwright:
        # Where there is no GPU, emulating one takes about a quarter of the tests' time.
        flags = ["--disable-quic", "--disable-gpu", "--disable-software-rasterizer"]
        chromium = playwright.chromium.launch(executable_path=program, args=flags)
        yield chromium
        chromium.close()
