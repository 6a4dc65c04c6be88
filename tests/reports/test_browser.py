import shutil

import numpy as np
import pytest

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    with playwright.sync_playwright() as driver:
        # With none on PATH, this is the one from `playwright install chromium`.
        yield driver.chromium.launch(executable_path=next(filter(None, found), None))


@pytest.fixture
def visit(browser, tmp_path):
    """Open a report apart from its folder, on a phone. It may fetch nothing and log no error."""
    page, complaints = browser.new_page(viewport={"width": 375, "height": 700}, offline=True), []
    alone = tmp_path / "alone.html"
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("request", lambda sent: sent.url == alone.as_uri() or complaints.append(sent.url))

    def open_report(folder):
        shutil.copy(folder / "report.html", alone)
        page.goto(alone.as_uri())
        return page

    yield open_report
    page.close()
    assert not complaints


def test_figures_load_links_land_and_the_page_fits_a_phone(visit, gallery, tmp_path):
    gallery.save(tmp_path / "out")
    page = visit(tmp_path / "out")
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 11
    assert min(widths) > 500
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    targets = page.evaluate("[...document.links].map(link => !!document.querySelector(link.hash))")
    assert set(targets) == {True}


def test_tables_sort_by_value_with_blanks_last(visit, results_of, tmp_path):
    entries = {"ten": [10], "lost": [np.inf], "nine": [9], "small": [1e-7]}
    results_of({"e": entries | {"broken": {"status": "failed"}}}).save(tmp_path / "out")
    table = visit(tmp_path / "out").locator("#experiments-e table").first

    def sorted_by(column):
        table.get_by_role("button", name=column).click()
        return table.locator("td:nth-child(2)").all_inner_texts()

    assert sorted_by("Entry") == ["broken", "lost ‡", "nine", "small", "ten"]
    assert sorted_by("RMSE") == ["small", "nine", "ten", "lost ‡", "broken"]
    assert sorted_by("RMSE") == ["lost ‡", "ten", "nine", "small", "broken"]


def test_names_stay_text(visit, awkward, awkward_names):
    page = visit(awkward[1])
    assert set(awkward_names) <= set(page.locator("td").all_text_contents())
    assert page.locator("b").count() == 0
