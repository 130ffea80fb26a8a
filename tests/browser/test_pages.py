import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest
from selenium.webdriver.support.ui import Select

import isacnet
from tests.helpers import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
NAME = "</script><img src=x onerror=document.title=1>$$x$$ @y 東"
RANGE = "[isacnetMap.plot.x_range.start, isacnetMap.plot.x_range.end]"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    sites = folder / "sites.csv"
    sites.write_text((ROOT / "examples" / "sites.csv").read_text().replace("Mast B3", NAME), "utf-8")
    isacnet.plan(config="urban", aps=sites, random_ues=6, random_targets=2).save(folder / "plan.html")
    isacnet.coverage(sites, drops=12, square_m=300, wanted_mbps=150, out=folder / "coverage.html")
    plan = isacnet.plan(goal="service")
    plan.save(folder / "metres.html")
    (folder / "notebook.html").write_text(f'<meta charset="utf-8">{plan._repr_html_()}', "utf-8")
    return folder


def named_spot(page):
    script = """for (const layer of isacnetMap.layers) {
        const i = (layer.titles ?? []).findIndex((title) => title.includes("onerror"));
        if (i >= 0 && layer.shown) return [layer.x[i], layer.y[i]]; }"""
    return page.spot(*page.run(script))


@pytest.mark.parametrize("name", ["plan", "coverage", "metres"])
def test_a_page_fits_its_screen_and_contacts_nobody(page, folder, name):
    page.open(folder / f"{name}.html")
    assert page.run("return document.documentElement.scrollWidth <= document.documentElement.clientWidth")
    spans = "const p = isacnetMap.plot; return (p.x_range.end - p.x_range.start) / (p.y_range.end - p.y_range.start)"
    assert page.run(f"{spans} * p.inner_height / p.inner_width") == pytest.approx(1, rel=0.02)
    assert (page.errors(), page.requests()) == ([], [])


@pytest.mark.parametrize("name", ["plan", "coverage"])
def test_a_name_shows_as_text_and_the_map_zooms_and_pans(page, folder, name):
    page.open(folder / f"{name}.html")
    spot = named_spot(page)
    assert page.point_at(*spot).startswith(f"AP 7: {NAME}")
    assert page.run("return [document.title.length > 1, document.images.length]") == [True, 0]
    start, end = page.run(f"return {RANGE}")
    page.zoom_in(*spot)
    page.until(f"{RANGE}[1] - {RANGE}[0] < {0.7 * (end - start)}")
    start, _ = page.run(f"return {RANGE}")
    page.drag(*spot)
    page.until(f"{RANGE}[0] < {start}")
    assert (page.errors(), page.requests()) == ([], [])


def test_layers_and_views_switch(page, folder):
    page.open(folder / "coverage.html")
    fill = "isacnetMap.layers[0].renderer.data_source.data.fill"
    before = page.run(f"return {fill}")
    Select(page.driver.find_element("id", "map-view")).select_by_visible_text("Chance of detection at 60 m, if tracked")
    assert page.run(f"return {fill}") != before
    assert "95% or more" in page.run("return document.querySelector('[data-view]:not([hidden])').textContent")
    page.driver.find_element("xpath", "//label[contains(., 'APs')]/input").click()
    page.until("!isacnetMap.layers[2].renderer.visible && !isacnetMap.names.data.text.length")
    page.run("document.getElementById('map').scrollIntoView({block: 'center'})")
    tip = page.point_at(*page.spot(*page.run("return [isacnetMap.layers[2].x[0], isacnetMap.layers[2].y[0]]")))
    assert [line.partition(":")[0] for line in tip.splitlines()] == [
        "Chance of detection at 60 m, if tracked",
        "gnn",
        "fpc",
        "Visits",
    ]


def test_holes_come_with_their_view_and_are_named(page, folder):
    page.open(folder / "coverage.html")
    views = Select(page.driver.find_element("id", "map-view"))
    assert views.first_selected_option.text == "Served with 150 Mb/s"
    page.until("isacnetMap.names.data.text.includes('Hole 1')")
    views.select_by_visible_text("Median rate")
    page.until("!isacnetMap.names.data.text.includes('Hole 1')")


def test_holes_follow_the_policy_and_the_unannounced_views_have_theirs(page, folder):
    page.open(folder / "coverage.html")
    shown = "return isacnetMap.layers.filter((own) => own.view && own.renderer.visible).map((own) => own.policy)"
    Select(page.driver.find_element("id", "map-policy")).select_by_visible_text("fpc")
    assert page.run(shown) == [1]
    assert "under fpc" in page.run("return document.querySelector('[data-policy]:not([hidden])').textContent")
    Select(page.driver.find_element("id", "map-view")).select_by_visible_text("Watched at 30 m, unannounced")
    page.until("isacnetMap.names.data.text.includes('Hole U1')")


def test_the_wheel_scrolls_past_the_map(page, folder):
    page.open(folder / "coverage.html")
    before, top = page.run(f"return [{RANGE}, scrollY]")
    page.mouse("mouseWheel", *named_spot(page), deltaX=0, deltaY=-200)
    page.until(f"scrollY < {top}")
    assert page.run(f"return {RANGE}") == before


def test_a_plan_leads_with_who_falls_short_and_its_marks_have_the_tables_numbers(page, folder):
    page.open(folder / "metres.html")
    lead = page.run("return document.querySelector('.lead').innerText")
    assert lead.startswith("Short of their wanted rate")
    assert "The usual rule, fpc, does" in lead
    labels = page.run("return isacnetMap.layers.flatMap((own) => own.labels ?? [])")
    assert any(label.startswith("UE ") and f"{label.removeprefix('UE ')}" in lead for label in labels)
    page.open(folder / "plan.html")
    assert any(
        own.startswith("AP 7 (") for own in page.run("return isacnetMap.layers.flatMap((own) => own.labels ?? [])")
    )
    # Two marks on one spot
    first = "isacnetMap.layers.find((own) => own.name == 'APs that transmit')"
    page.run(f"const aps = {first}; aps.x[1] = aps.x[0]; aps.y[1] = aps.y[0]")
    assert page.point_at(*page.spot(*page.run(f"return [{first}.x[0], {first}.y[0]]"))).count("Sends") == 2


def test_streets_are_fetched_only_from_an_address_that_the_reader_gives(page, folder):
    page.open(folder / "plan.html")
    streets = Select(page.driver.find_element("id", "map-streets"))
    assert [option.get_attribute("value") for option in streets.options] == ["", "own"]
    streets.select_by_value("own")
    address = page.driver.find_element("id", "map-address")
    address.send_keys("https://tiles.invalid/\t")
    assert page.driver.find_element("id", "map-address-hint").is_displayed()
    assert page.requests() == []
    address.clear()
    address.send_keys("https://tiles.invalid/{z}/{x}/{y}.png\t")
    assert page.driver.find_element("id", "map-host").text == "Streets from tiles.invalid"
    deadline = time.monotonic() + 30
    while not (urls := page.requests()):
        assert time.monotonic() < deadline
    for url in urls:
        zoom, x, y = map(int, url.removeprefix("https://tiles.invalid/").removesuffix(".png").split("/"))
        # The example sites are at 45° N, 30° W.
        assert ((x + 0.5) / 2**zoom, (y + 0.5) / 2**zoom) == pytest.approx((150 / 360, 0.35973), abs=4 / 2**zoom + 1e-4)


def test_a_page_on_a_web_server_also_offers_openstreetmap_with_its_credit(page, folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        page.driver.get(f"http://127.0.0.1:{server.server_port}/plan.html")
        page.until("document.getElementById('map-bar').textContent")
        server.shutdown()
    credit = page.driver.find_element("css selector", "[data-streets=osm]")
    assert not credit.is_displayed()
    Select(page.driver.find_element("id", "map-streets")).select_by_value("osm")
    assert "OpenStreetMap contributors" in credit.text
    page.driver.get("about:blank")


def test_the_map_is_drawn_in_a_notebooks_frame(page, folder):
    page.driver.get((folder / "notebook.html").as_uri())
    page.driver.switch_to.frame(0)
    assert page.until("document.getElementById('map-bar')?.textContent").endswith(" m")
    page.driver.switch_to.default_content()
