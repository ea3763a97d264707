"""Redraw the README's pictures from a report. Needs the test extra, and Chromium on the PATH.

dode example years --days 1096 && dode run years --out out
python docs/images/draw.py out/report.html
"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

PICTURES = {"od-matrix.png": "od_matrix", "demand-by-direction.png": "demand_by_direction"}


def main(report: str) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1040, "height": 900})
        page.goto(Path(report).resolve().as_uri())
        page.wait_for_selector("#undrawn", state="detached")
        for name, figure in PICTURES.items():
            page.locator(f"#{figure}").screenshot(path=Path(__file__).with_name(name))


if __name__ == "__main__":
    main(sys.argv[1])
