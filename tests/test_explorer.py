"""The page in headless Chromium. CONTIN_SCREENSHOTS names a folder for pictures of it."""

import math
import os
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import load, model

import contin
from contin.cli.main import main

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


def test_a_loop_is_shown_with_its_saddles(visit):
    from playwright.sync_api import expect

    text = "x'=x*(x-.5)*(1-x)-x*y;y'=y*(x-m);par m=.8;init x=.8,y=.06"
    page = visit(contin.diagram(model(text), m=(0.55, 0.95)))
    page.click("#points td:text-is('HET1')")
    expect(page.locator("#selection")).to_contain_text("saddles on")
    marked = page.evaluate(
        "['diagram', 'orbit'].map((id) => document.getElementById(id).data"
        ".filter((trace) => trace.marker?.symbol === 'circle-open' && trace.x.length > 1)"
        ".map(({x, y}) => [[...x], [...y]])[0])"
    )
    assert sorted(marked[0][1]) == sorted(marked[1][1]) == pytest.approx([0.5, 1])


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


def labels(page):
    return sorted(filter(None, page.locator("#diagram .textpoint").all_text_contents()))


def test_arrow_keys_walk_round_a_fold_and_the_labels_stay(visit):
    page = visit(contin.diagram(model("x'=p+x-x^3;par p=0"), p=(-1, 1)))
    assert labels(page) == ["LP1", "LP2"]
    point_at(page, "diagram", 0, -1)
    walked = []
    for _ in range(40):
        page.keyboard.press("Shift+ArrowRight")
        p, x = map(float, re.findall(r"= (\S+?)(?:,|$)", page.inner_text("#facts")))
        assert p == pytest.approx(x**3 - x, abs=1e-5)
        walked.append((x, page.inner_text("#selection").split()[0]))
    assert walked == sorted(walked) and [n for _, n in walked if "LP" in n] == ["LP2", "LP1"]
    assert p == 1 and labels(page) == ["LP1", "LP2"]
    page.keyboard.press("ArrowLeft")
    assert page.inner_text("#selection").endswith(" stable equilibrium")


def test_a_state_of_a_large_model_is_found_and_shown_in_logarithms(visit):
    page = visit(contin.diagram(model("x[1..60]'=[j]*p-x[j];par p=1"), p=(1, 20)))
    page.fill("#search", "X47")
    assert page.locator("#up option").all_text_contents() == ["x47"]
    page.check("#up-log")
    page.wait_for_function("() => diagram.layout.yaxis.type === 'log'")
    whole = page.evaluate("diagram.layout.yaxis.range")
    page.click("#diagram .modebar-btn[data-title='Zoom in']")
    page.wait_for_function(f"() => diagram.layout.yaxis.range[0] > {whole[0]}")
    page.click("#diagram .modebar-btn[data-title='Reset axes']")
    assert page.evaluate("diagram.layout.yaxis.range") == pytest.approx(whole)
    point_at(page, "diagram", 10, math.log10(470))
    values = dict(re.findall(r"(\w+) = ([\d.]+)", page.inner_text("#facts")))
    assert float(values["x47"]) == pytest.approx(47 * float(values["p"])) == pytest.approx(470, 0.1)


def test_the_command_and_the_download_give_the_selected_cycle(visit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    equations = "x'=(z-x^2-y^2)*x-w*y\ny'=(z-x^2-y^2)*y+w*x\nz'=-z\npar w=1\ninit x=0.1"
    Path("my model.ode").write_text(equations)
    page = visit(contin.diagram(contin.load("my model.ode").with_values(w=3), z=(-1, 1)))
    point_at(page, "diagram", 0.64, 0.8)
    with page.expect_download() as download:
        page.click("#download")
    cycle = np.genfromtxt(download.value.path(), delimiter=",", names=True)
    assert cycle["t"][-1] == pytest.approx(2 * np.pi / 3) and abs(cycle["z"][0] - 0.64) < 0.1
    assert main(shlex.split(page.inner_text("#command"))[1:]) == 0
    run = np.genfromtxt("contin-output/my_model-series.csv", delimiter=",", names=True)
    for path in (cycle, run):
        assert path["x"] ** 2 + path["y"] ** 2 == pytest.approx(cycle["z"][0], rel=1e-5)
    assert np.ptp(np.unwrap(np.arctan2(run["y"], run["x"]))) == pytest.approx(10 * np.pi, 1e-3)


def test_the_legend_names_the_regions_as_the_table_does(visit, food_plane):
    entries = visit(food_plane).locator("#diagram .legendtext").all_text_contents()
    assert entries[:4] == [f"{k}: {r.label}" for k, r in enumerate(food_plane.regions, 1)]


def test_a_large_model_shows_profiles_and_motion(visit):
    spreading = contin.load("spreading_predators").with_values(h=0.1, dy=100)
    page = visit(contin.diagram(spreading, k=(3, 4), at={"k": 3.8}))
    drawn = "() => series._fullData.map((trace) => [trace.type, trace.x.length])"
    page.locator("#points tr", has_text="H1").click()
    assert page.evaluate(drawn) == [["scatter", 100]]
    page.locator("#points tr", has_text="stable cycle").click()
    assert page.evaluate(drawn) == [["heatmap", 100]]
