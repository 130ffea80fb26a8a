import csv
import html
import json
import re
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import isacnet
from isacnet.config import Scenario
from isacnet.coverage_maps.gather import share_and_interval
from isacnet.coverage_maps.grid import Grid, discs
from isacnet.coverage_maps.holes import largest_holes
from isacnet.coverage_maps.loads import Work, drawn_loads
from isacnet.scenario.deployment import Deployment, Sites
from tests.helpers import DATA, ROOT, kill_when, score

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
SITES = ROOT / "examples" / "sites.csv"
SMALL = f"coverage --aps {SITES} --random-ues 6 --random-targets 2 --square-m 400 --workers 1"
RING = [[-30.002, 44.999], [-29.998, 44.999], [-29.998, 45.001], [-30.002, 45.001], [-30.002, 44.999]]
HOLE = [[-30.001, 44.9995], [-29.999, 44.9995], [-29.999, 45.0005], [-30.001, 45.0005], [-30.001, 44.9995]]


def test_each_figure_is_that_of_the_public_calls_on_the_same_loads(monkeypatch):
    networks = loads_of(monkeypatch)
    aps, wanted = [[0, 0], [150, 0], [0, 150], [150, 150], [60, 70]], 70e6
    load = {"random_ues": 5, "random_targets": 2, "wanted_mbps": 70, "rcs_dbsm": -20, "heights_m": [30, 90]}
    found = isacnet.coverage(aps, square_m=300, drops=9, **load)
    networks = [network.whole() for network in networks.values()]
    assert len({network.ap_azimuth_rad.tobytes() for network in networks}) == 1
    ue_m, target_m = (np.vstack([getattr(n, f"{kind}_position_m") for n in networks]) for kind in ("ue", "target"))
    config = isacnet.load_config("urban", {"goal.wanted_rate_bps": wanted, "detection.rcs_dbsm": -20})
    for policy in ("gnn", "fpc"):
        pairs = [(network, isacnet.allocate(network, policy, config=config)) for network in networks]
        rate = np.concatenate([score(*pair).rate_bps for pair in pairs])
        chance = np.concatenate([isacnet.forecast_detection(*p, seed=i, config=config) for i, p in enumerate(pairs)])
        assert 0 < found.summary[policy]["served_share"] == pytest.approx(np.mean(rate >= wanted))
        rows = [row for row in found.rows if row["policy"] == policy]
        for row in rows:
            ues, targets = ((abs(at[:, :2] - [row["x_m"], row["y_m"]]) < 150).all(axis=1) for at in (ue_m, target_m))
            targets &= target_m[:, 2] == row["height_m"]
            assert (row["ue_samples"], row["target_samples"]) == (ues.sum(), targets.sum())
            figures = [row[name] for name in ("median_rate_bps", "percentile_5_rate_bps", "served_share")]
            if ues.any():
                assert figures == pytest.approx(
                    [*np.percentile(rate[ues], [50, 5]), np.mean(rate[ues] >= wanted)], 1e-4
                )
            else:
                assert figures == [None] * 3
            assert row["detection"] == pytest.approx(chance[targets].mean(), abs=1e-3)
            assert row["watched_share"] == np.mean(chance[targets] >= 0.95)
        watched = np.average([row["watched_share"] for row in rows], weights=[row["area_m2"] for row in rows])
        assert 0 < found.summary[policy]["watched_share"] == pytest.approx(watched, rel=1e-4)
        assert watched < 1
        for own in found.summary[policy]["heights"]:
            level = [row for row in rows if row["height_m"] == own["height_m"]]
            for name in ("watched_share", "unannounced_share"):
                share = np.average([row[name] for row in level], weights=[row["area_m2"] for row in level])
                assert own[name] == pytest.approx(share, rel=1e-4)
        assert len({own["watched_share"] for own in found.summary[policy]["heights"]}) == 2


def loads_of(monkeypatch):
    """The networks of the next map, by seed."""
    networks, build = {}, Work.network
    monkeypatch.setattr(Work, "network", lambda work, load: networks.setdefault(load.seed, build(work, load)))
    return networks


def steps_of(monkeypatch):
    """What the loads of the next maps give."""
    steps, run = [], Work.__call__
    monkeypatch.setattr(Work, "__call__", lambda *given: steps.append(run(*given)) or steps[-1])
    return steps


def test_an_unannounced_drone_gets_no_beam_and_no_listener(monkeypatch):
    """Against trials on a network that is put together by hand."""
    networks, forecasts = loads_of(monkeypatch), steps_of(monkeypatch)
    config = isacnet.load_config("urban", {"detection.rcs_dbsm": -22, "detection.rcs_correlation_deg": 0})
    found = isacnet.coverage(SITES, config=config, policies=["fpc"], random_ues=6, random_targets=2, drops=3)
    trials = []
    for seed in range(3):
        own, other = networks[seed].whole(), networks[(seed + 1) % 3].whole()
        powers = isacnet.allocate(own, "fpc")
        for drone in range(2):
            added = {
                name: getattr(other, name)[drone] for name in ("target_gain", "target_steering", "beam_covariance")
            }
            added |= {"target_position_m": other.target_position_m[drone], "illuminates": np.zeros(own.num_aps, bool)}
            best = max(np.flatnonzero(own.listens.any(axis=0)), key=added["target_gain"].__getitem__)
            added["listens"] = np.arange(own.num_aps) == best
            joined = {name: np.concatenate([getattr(own, name), row[None]]) for name, row in added.items()}
            beams = np.vstack([powers.sensing_power_w, np.zeros(own.num_aps)])
            seen = isacnet.detect(replace(own, **joined), (powers.data_power_w, beams), config=config, trials=400)
            trials.append(seen.calibrated_detection_rate[-1])
    assert np.ptp(trials) > 0.4
    np.testing.assert_allclose(np.concatenate([step["unannounced"][0] for step in forecasts]), trials, atol=0.07)
    assert np.mean(trials) < np.mean([step["chance"] for step in forecasts]) - 0.1
    assert found.summary["fpc"]["unannounced_share"] <= found.summary["fpc"]["watched_share"]


@pytest.mark.parametrize("roles", [{"choose_roles": True}, {"detection": 0.99}])
def test_roles_are_chosen_for_each_load_as_a_plan_does(monkeypatch, roles):
    networks = loads_of(monkeypatch)
    config = isacnet.load_config("urban", {"detection.rcs_dbsm": -30, "detection.samples": 12})
    aps = np.random.default_rng(1).uniform(0, 300, (8, 2))
    found = isacnet.coverage(aps, config=config, policies=["gnn"], random_ues=6, random_targets=2, drops=1, **roles)
    chosen, for_rates, given = (
        np.median(isacnet.plan(networks[0].whole(), config=config, forecast=False, **own).metrics.rate_bps)
        for own in (roles, {"choose_roles": True}, {})
    )
    assert found.summary["gnn"]["median_rate_bps"] == pytest.approx(chosen, rel=1e-3)
    assert all(abs(other / chosen - 1) > 0.005 for other in ([given, for_rates] if "detection" in roles else [given]))


def test_the_load_is_stated_per_km2_and_where_it_came_from():
    quick = {"near": (45, -30), "radius_m": 400, "policies": ["fpc"], "random_targets": 0, "drops": 1}
    given, usual = (isacnet.coverage(SITES, **quick, **own).assumptions["Loads"] for own in ({"random_ues": 25}, {}))
    assert float(re.search(r"25 UEs \((.*?) per km²", given)[1]) == pytest.approx(25 / (np.pi * 0.4**2), rel=0.01)
    assert ("came from the number of sites" in given, "UEs came from the number of sites" in usual) == (False, True)


def test_the_detector_is_chosen_for_the_busiest_load_before_the_work(monkeypatch):
    networks = loads_of(monkeypatch)
    aps = np.random.default_rng(1).uniform(0, 900, (24, 2))
    load = {"config": "paper", "goal": "balanced", "policies": ["fpc"], "random_ues": 3, "random_targets": 2}
    isacnet.coverage(aps, drops=5, detector="glrt-local", samples=4, **load)
    sending = [(network.serves.any(axis=0) | network.illuminates.any(axis=0)).sum() for network in networks.values()]
    # Just enough for the first load: four antennas, and two echoes for each transmit AP.
    samples = -(-sending[0] // 2)
    assert max(sending) > 2 * samples
    assert isacnet.coverage(aps, drops=5, samples=samples, **load).assumptions["Detector"].startswith("glrt-local")
    enough = isacnet.coverage(aps, drops=5, samples=-(-max(sending) // 2), **load)
    assert enough.assumptions["Detector"].startswith("glrt-nulling")
    monkeypatch.setattr(Work, "__call__", lambda *_: pytest.fail("the work began"))
    with pytest.raises(isacnet.InputError, match="in the busiest load, too few samples"):
        isacnet.coverage(aps, drops=5, samples=samples, detector="glrt-nulling", **load)


def test_the_page_opens_on_what_falls_short_and_names_its_holes():
    found = isacnet.coverage(SITES, policies=["fpc"], random_targets=0, wanted_mbps=400, square_m=300, drops=4)
    page = html.unescape(found._repr_html_())
    assert "<option selected>Served with 400 Mb/s</option>" in page
    holes = json.loads(re.search(r'id="map-data">(.*?)</script>', page)[1])["layers"][-1]
    assert (holes["shown"], holes["labels"][0], holes["x"] != []) == (True, "Hole 1", True)
    assert "<li>Hole 1. Not served" in page


@given(st.integers(0, 10**6), st.floats(30, 900))
def test_the_squares_tile_the_area_and_places_lie_in_their_own(seed, side_m):
    rng = np.random.default_rng(seed)
    grid = Grid.over(area := discs(rng.uniform(-900, 900, (6, 2)), 150), side_m)
    assert grid.area_m2.sum() == pytest.approx(area.area, rel=2e-3)
    places = grid.places_m(squares := rng.integers(len(grid), size=50), rng)
    assert shapely.contains_xy(area, *places.T).all()
    np.testing.assert_array_equal(places // side_m, grid.cells[squares])


def test_ues_fall_evenly_and_targets_visit_every_square_and_height_in_turn():
    grid = Grid.over(discs(np.array([[70, 20]]), 300), 200)
    loads = drawn_loads(grid, (30, 60), Scenario(num_ues=200, num_targets=4), 0, len(grid))
    distance = np.linalg.norm(np.vstack([load.ue_m[:, :2] for load in loads]) - [70, 20], axis=1)
    assert stats.kstest((distance / 300) ** 2, "uniform").pvalue > 0.01
    assert set(np.bincount(np.concatenate([load.target_cell for load in loads]))) == {2}


@pytest.mark.parametrize("together", [0, 0.8])
def test_the_interval_holds_the_truth_also_where_a_loads_visits_go_together(together):
    rng, loads, held = np.random.default_rng(0), np.arange(12).repeat(20), []
    for _ in range(400):
        hits = together**0.5 * rng.normal(size=12)[loads] + (1 - together) ** 0.5 * rng.normal(size=240) < 0.5
        _, (low, high) = share_and_interval(hits, rng.uniform(0.2, 1, 240), loads)
        held.append(low <= stats.norm.cdf(0.5) <= high)
    assert 0.92 < np.mean(held) < 0.995
    assert share_and_interval(np.ones(240), np.ones(240), loads)[1] == pytest.approx([0.025 ** (1 / 240), 1])


def test_holes_are_connected_and_named_by_place():
    grid = Grid.over(shapely.box(0, 0, 500, 500), 100)
    shares = np.ones((5, 5))
    shares[4, 2:], shares[3, 1], shares[0, 0] = 0.2, 0, np.nan
    sites = Deployment(Sites(np.array([[350, 250, 10.0], [0, 0, 10]]), np.array(["Station", "Park"])))
    large, small = largest_holes(grid, shares.ravel(), sites)
    assert (large["area_m2"], large["place"]) == (30_000, "200 m north of AP 0 (Station), at x 350 m, y 450 m")
    assert (small["area_m2"], "north-west" in small["place"]) == (10_000, True)


def test_all_formats_agree_and_only_earlier_maps_are_replaced(cli):
    endings = ("csv", "geojson", "gpkg", "html", "png", "pdf")
    command = f"{SMALL} --drops 3 --heights-m 40,80 " + " ".join(f"--out map.{ending}" for ending in endings)
    with pytest.warns(isacnet.IsacnetWarning, match="had no visit of a target; raise --drops"):
        isacnet.coverage(SITES, random_ues=6, random_targets=2, square_m=400, drops=3)
    assert "Area watched, with at most 5% misses" in cli(command)
    rows = list(csv.DictReader(Path("map.csv").read_text().splitlines()))
    assert {(row["policy"], row["height_m"]) for row in rows} == {
        (p, h) for p in ("gnn", "fpc") for h in ("40.0", "80.0")
    }
    for name in ("map.geojson", "map.gpkg"):
        facts, _, geometries, fields = pyogrio.raw.read(name)
        columns = dict(zip(facts["fields"], fields, strict=True))
        assert (facts["crs"], list(columns)) == ("EPSG:4326", list(rows[0]))
        np.testing.assert_allclose(columns["detection"], [float(row["detection"] or "nan") for row in rows])
        centres = shapely.get_coordinates(shapely.centroid(shapely.from_wkb(geometries)))
        np.testing.assert_allclose(centres.T, [columns["lon"], columns["lat"]], atol=1e-6)
    assert "a small drone" in pyogrio.read_info("map.gpkg")["layer_metadata"]["assumptions"]
    for name in ("map.geojson", "map.html"):
        assert "a small drone" in (text := Path(name).read_text("utf-8"))
        assert str(SITES.parent) not in text

    before = Path("map.csv").read_bytes()
    cli(command)
    assert Path("map.csv").read_bytes() == before
    assert sorted(path.name for path in Path().iterdir()) == sorted(f"map.{ending}" for ending in endings)
    pyogrio.raw.write("map.gpkg", geometries[:1], [], [], layer="mine", geometry_type="Polygon", crs="EPSG:4326")
    cli("allocate --out plan.html --out plan.geojson --out plan.csv")
    Path("mine.png").write_bytes(b"\x89PNG")
    for name in ("map.gpkg", "plan.html", "plan.geojson", "plan.csv", "mine.png"):
        assert "something other than an earlier coverage map" in cli(f"{SMALL} --out {name}", status=2)
    assert "something other than earlier powers" in cli("allocate --out map.geojson", status=2)


def test_a_killed_run_ends_as_an_unbroken_one(cli):
    command = f"{SMALL} --drops 30 --out"
    kill_when([*command.split(), "killed.csv"], lambda: len(list(Path(".killed.csv.loads/steps").glob("*.npz"))) >= 2)
    assert "other settings" in cli(f"{command} killed.csv --heights-m 50", status=2)
    assert "Resuming: " in cli(f"{command} killed.csv")
    cli(f"{command} whole.csv")
    assert Path("killed.csv").read_bytes() == Path("whole.csv").read_bytes()


def test_tiles_give_the_same_map(monkeypatch):
    monkeypatch.setattr(isacnet.support.sizes, "TILE_CORE", 32)
    aps = np.random.default_rng(0).uniform(0, 1800, (100, 2))
    steps = steps_of(monkeypatch)
    whole, cut = (
        isacnet.coverage(aps, drops=1, random_targets=6, square_m=1000, tiles=tiles) for tiles in (False, True)
    )
    assert "far-field" in cut.assumptions["Method"]
    assert cut.summary["gnn"]["median_rate_bps"] == pytest.approx(whole.summary["gnn"]["median_rate_bps"], rel=0.02)
    chances = ([row["detection"] for row in own.rows if row["target_samples"]] for own in (whole, cut))
    np.testing.assert_allclose(*chances, atol=0.05)
    guests = [step["unannounced"] for step in steps]
    assert np.ptp(guests[0]) > 0.3
    np.testing.assert_allclose(*guests, atol=0.12)


def write_area(kind):
    polygon = shapely.Polygon(RING, [HOLE])
    if kind == "geojson":
        features = [{"type": "Feature", "geometry": g} for g in (None, json.loads(shapely.to_geojson(polygon)))]
        Path("area.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8-sig")
    elif kind == "kml":
        outer, inner = (" ".join(f"{x}, {y},0" for x, y in ring) for ring in (RING, HOLE))
        sides = (("outer", outer), ("inner", inner))
        rings = "".join(
            f"<{s}BoundaryIs><LinearRing><coordinates>{c}</coordinates></LinearRing></{s}BoundaryIs>" for s, c in sides
        )
        Path("area.kml").write_text(f"<kml><Placemark><Polygon>{rings}</Polygon></Placemark></kml>")
    else:
        import pyproj

        to_utm = pyproj.Transformer.from_crs(4326, 32626, always_xy=True).transform
        shape = shapely.to_wkb([shapely.transform(polygon, to_utm, interleaved=False)])
        name = "area.gpkg" if kind == "gpkg" else "area.shp"
        pyogrio.raw.write(name, shape, [], [], geometry_type="Polygon", crs="EPSG:32626")
    if kind == "zip":
        parts = list(Path().glob("area.*"))
        with zipfile.ZipFile("area.zip", "w") as archive:
            for part in parts:
                archive.write(part)
    return f"area.{kind}"


@pytest.mark.parametrize("kind", ["geojson", "kml", "gpkg", "shp", "zip"])
def test_the_area_can_be_a_polygon_with_a_hole(tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    found = isacnet.coverage(SITES, area=write_area(kind), policies=["fpc"], random_targets=0, drops=1)
    # A degree is 78,847 m wide and 111,132 m high there.
    assert sum(row["area_m2"] for row in found.rows) == pytest.approx(0.75 * 0.004 * 78_847 * 0.002 * 111_132, rel=2e-3)
    assert {(row["height_m"], row["detection"]) for row in found.rows} == {(None, None)}


def test_the_area_is_the_crop_or_what_is_in_reach():
    quick = {"policies": ["fpc"], "random_targets": 0, "drops": 1}
    crop = isacnet.coverage(SITES, near=(45, -30), radius_m=250, **quick)
    reach = isacnet.coverage([[0, 0], [5000, 0]], **quick)
    for found, expected in ((crop, np.pi * 250**2), (reach, 2 * np.pi * 200**2)):
        assert sum(row["area_m2"] for row in found.rows) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--square-m 0.5", "--square-m 0.5 is too small for an area of"),
        ("--square-m 1e-300", "too small"),
        ("--square-m -3", "--square-m must be above 0"),
        ("--square-m nan", "--square-m"),
        ("--set detection.dwell_s=-1", "detection.dwell_s"),
        ("--near 10,10 --radius-m 100", "the crop is empty"),
        ("--area point.geojson", "point.geojson: it holds no polygon"),
        ("--area flat.geojson", "flat.geojson: the area is empty"),
        ("--area swapped.geojson", "swapped.geojson: the area lies"),
        ("--area broken.geojson", "broken.geojson: not a readable GeoJSON"),
        (f"--area {SITES}", "an area must be polygons"),
        ("--heights-m 30,high", "--heights-m takes numbers"),
        ("--heights-m 1e9", "--heights-m takes from"),
        ("--random-targets 20", "too few sites"),
        (f"--ues {SITES}", "leave out --ues"),
        ("--policies fpc fpc", "listed twice"),
        ("--out map.txt", "must end in one of"),
    ],
)
def test_bad_input_is_refused_before_the_work(cli, monkeypatch, flags, message):
    monkeypatch.setattr(Work, "__call__", lambda *_: pytest.fail("the work began"))
    shapes = {"point": ("Point", RING[0]), "flat": ("Polygon", [RING[:2] * 2]), "broken": ("Polygon", [RING[0]])}
    for name, (kind, points) in (shapes | {"swapped": ("Polygon", [[point[::-1] for point in RING]])}).items():
        Path(f"{name}.geojson").write_text(json.dumps({"type": kind, "coordinates": points}))
    assert message in cli(f"coverage --aps {SITES} --workers 1 {flags}", status=2)


def test_a_users_model_is_named_without_its_path(tmp_path):
    run = shutil.copytree(DATA / "version-4" / "run", tmp_path / "private" / "tuned")
    found = isacnet.coverage(SITES, policies=[f"gnn:checkpoint={run}", "gnn"], drops=1, random_targets=1)
    assert list(found.summary) == ["gnn:checkpoint=tuned", "gnn"]
    page = found._repr_html_()
    assert "the model tuned" in page
    assert str(run.parent) not in page
