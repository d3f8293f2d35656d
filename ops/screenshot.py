"""Remakes the README's picture of the live page, from a run of `pairstream demo`.

    python -m ops.screenshot

It needs the development environment and Chromium.
"""

import argparse
import io
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.support.service import START_SECONDS, Service
from tests.support.waiting import free_port

_PICTURE = Path(__file__).parents[1] / "docs" / "images" / "demo.png"
_CHOICE = "?item=passata&item=pink+gin"
# The charts of reading and backlog fill while the page is open.
_WATCH_SECONDS = 35


def photograph(chromium: str, url: str) -> bytes:
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(viewport={"width": 1320, "height": 800}, device_scale_factor=2)
        page.set_default_timeout(START_SECONDS * 1000)
        page.goto(url)
        page.wait_for_timeout(_WATCH_SECONDS * 1000)
        for part in (
            "[data-state=Live]",
            "#recommended tbody a",
            "#neighbours tbody a",
            "#trending tbody a",
            "#pairs tbody a",
            "#graph a",
        ):
            page.locator(part).first.wait_for()
        return page.screenshot(full_page=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=_PICTURE)
    output = parser.parse_args().output
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        sys.exit("Chromium is not on PATH. Install it, as with `apt install chromium`.")
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder)) as service:
        port = free_port()
        demo = service.start("demo", port=port)
        try:
            demo.wait_for_log("Ctrl-C")
            picture = photograph(chromium, f"http://127.0.0.1:{port}/{_CHOICE}")
        finally:
            demo.stop()
    output.parent.mkdir(parents=True, exist_ok=True)
    # The page has few colours, so a palette makes the file much smaller and looks the same.
    Image.open(io.BytesIO(picture)).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT).save(
        output, optimize=True
    )
    print(f"Wrote {output}, {output.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
