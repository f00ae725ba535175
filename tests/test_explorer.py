"""The page in headless Chromium. CONTIN_SCREENSHOTS names a folder for pictures of it."""

import os
import shutil
from pathlib import Path

import pytest
from support import load

import contin

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
pytestmark = pytest.mark.skipif(
    not BROWSER and not os.environ.get("CONTIN_REQUIRE_BROWSER"), reason="Chromium is not installed"
)
TO_PIXELS = """([id, x, y]) => {
    const plot = document.getElementById(id);
    const box = plot.querySelector(".nsewdrag").getBoundingClientRect();
    const share = (value, [low, high]) => (value - low) / (high - low);
    return [box.left + box.width * share(x, plot.layout.xaxis.range),
            box.bottom - box.height * share(y, plot.layout.yaxis.range)];
}"""


@pytest.fixture
def visit(tmp_path, request):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page, faults = browser.new_page(viewport={"width": 1400, "height": 1300}, offline=True), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))

        def open_page(diagram):
            diagram.to_html(tmp_path / "page.html")
            assert (tmp_path / "page.html").stat().st_size < 10**7
            page.goto((tmp_path / "page.html").as_uri())
            page.wait_for_selector("body[data-ready]")
            return page

        yield open_page
        if folder := os.environ.get("CONTIN_SCREENSHOTS"):
            page.screenshot(path=Path(folder) / f"{request.node.name}.png")
        browser.close()
    assert not faults


def point_at(page, plot, x, y, click=True):
    page.mouse.move(*page.evaluate(TO_PIXELS, [plot, float(x), float(y)]))
    page.wait_for_timeout(400)
    if click:
        page.mouse.down()
        page.mouse.up()


def test_clicks_select_everywhere(visit):
    from playwright.sync_api import expect

    diagram = contin.diagram(load("hodgkin_huxley"), i=(0, 200))
    page = visit(diagram)
    expect(page.locator("#diagram .modebar-btn")).to_have_count(6)  # none that uploads
    page.click("#points td:text-is('H2')")
    expect(page.locator("#selection")).to_contain_text("H2 supercritical")
    sizes, ids, x, y = page.evaluate(
        "(({marker, text, x, y}) => [marker.size, text, x, y])(graph.data.at(-1))"
    )
    assert ids[sizes.index(20)] == "H2"
    point_at(page, "graph", x[ids.index("LPC1")], y[ids.index("LPC1")])
    expect(page.locator("#points tr.selected")).to_contain_text("LPC1")
    page.select_option("#up", "n")
    branch = max((b for b in diagram.branches if b.kind == "cycle"), key=lambda b: b["i"].max())
    row = abs(branch["i"] - 60).argmin()
    point_at(page, "diagram", branch["i"][row], branch.maxima["n"][row])
    expect(page.locator("#selection")).to_have_text(f"{branch.id} stable cycle")
    expect(page.locator("#numbers")).to_contain_text("Multipliers")
    assert max(page.evaluate("series.data[0].y")) == pytest.approx(
        branch.maxima["n"][row], abs=0.01
    )
    page.locator("#diagram .legendtoggle").first.click()
    page.wait_for_function("() => diagram.data[0].visible === 'legendonly'")


def test_hovering_names_the_region_and_dragging_zooms(visit, food_plane):
    page = visit(food_plane)
    point_at(page, "diagram", 1.1, 1, click=False)
    assert page.inner_text("#region") == "Here: x, y oscillate"
    page.mouse.down()
    point_at(page, "diagram", 2.2, 8, click=False)
    page.mouse.up()
    page.wait_for_function("() => diagram.layout.xaxis.range[0] > 1")
    point_at(page, "diagram", 2, 7, click=False)
    assert page.inner_text("#region") == "Here: x steady"


def test_text_from_a_model_stays_text(visit):
    comment = "# </script><img src=x onerror=\"document.title='run'\"> @SCRIPT@ <!--"
    page = visit(
        contin.diagram(contin.Model.from_text(f"{comment}\nx'=a-x\npar a=1", "<b>m</b>"), a=(0, 1))
    )
    assert page.title() == page.inner_text("h1") == "<b>m</b>"
    assert comment in page.inner_text("#equations") and page.locator("img").count() == 0
