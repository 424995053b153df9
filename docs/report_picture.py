"""Take the picture of the report that the README shows: ``make report-picture``."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import tagglm as tg

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        report = Path(folder, "report.html")
        tg.analyse(example="anglers").to_html(report)
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 1100, "height": 715})
        page.goto(report.as_uri())
        page.screenshot(path=Path(__file__).parent / "figures" / "report.png")
