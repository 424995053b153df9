import shutil
from pathlib import Path

import pandas as pd
import pytest

import tagglm as tg
from tagglm.cli import main

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
TAGGERS = {"T1": "<script>", "T2": "=1+1", "T3": "</td><img src=x onerror=alert(1)>"}
SETTINGS = "[mortality]\nnatural_mortality = 0.25\nreporting = 0.6\ncuts = [70, 90, 110]\nyoungest = 2\n"
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_report_opens_offline_with_every_figure_and_shows_markup_as_text(tmp_path, monkeypatch):
    sync_playwright = pytest.importorskip("playwright.sync_api").sync_playwright

    monkeypatch.chdir(tmp_path)
    sheets = tg.simulators.sheets(1, released=1500)
    sheets.releases.replace({"tagger": TAGGERS}).drop(columns="reward").to_csv("releases.csv", index=False)
    sheets.recaptures.to_csv("recaptures.csv", index=False)
    Path("tagglm.toml").write_text(SETTINGS)
    assert main(["report", ".", "--formula", "rate ~ tagger", "--export", "out"]) == 0
    assert "'=1+1" in set(pd.read_csv("out/shedding-estimates.csv")["tagger"])

    address, problems, requests = (tmp_path / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"]).new_page()
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda problem: problems.append(problem))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address, wait_until="load")
        widths = page.eval_on_selector_all("img", "all => all.map(img => img.complete ? img.naturalWidth : 0)")
        assert len(widths) == len(list(Path("out").glob("*.png"))) > 3 and min(widths) > 300
        assert page.locator("script").count() == 0
        assert set(TAGGERS.values()) <= set(page.locator("td").all_text_contents())
        page.set_viewport_size({"width": 1280, "height": 800})
        for first in (page.locator(".headline").last, page.locator("img").first):
            box = first.bounding_box()
            assert box["y"] + box["height"] <= 800
        assert not page.locator("td").first.is_visible()
        page.emulate_media(media="print")
        assert page.evaluate("[...document.querySelectorAll('td')].every(cell => cell.checkVisibility())")
        page.emulate_media(media="screen")
        page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        for width in (1280, 375):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(OVERFLOW) == 0
    assert problems == [] and [url for url in requests if not url.startswith("data:")] == [address]
