import html
import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pyogrio.raw
import pytest
import scipy.io

import isacnet
from isacnet.plans.summary import results
from isacnet.policies.convex.linear import LinearProgram
from tests.helpers import DATA, drop, score

NAMES = ["=1+1", "<b>東京</b>", "مئذنة", "d"]
ENDINGS = ("csv", "json", "npz", "mat", "html", "geojson", "xlsx")


@pytest.fixture
def planned(cli):
    spots = ["43.77,11.25", "43.771,11.252", "43.772,11.249", "43.7705,11.248"]
    rows = [f"{name},{spot}" for name, spot in zip(NAMES, spots, strict=True)]
    Path("aps.csv").write_text("\n".join(["name,lat,lon", "nowhere,,", *rows]), "utf-8")
    outs = " ".join(f"--out plan.{ending}" for ending in ENDINGS)
    command = f"allocate --aps aps.csv --random-ues 3 --random-targets 2 --goal balanced --save-network n.npz {outs}"
    assert "Forecast chance of detection" in cli(command)
    network = isacnet.load_network("n.npz")
    return command, network, isacnet.allocate(network, goal="balanced")


def test_the_page_is_whole_and_keeps_text_as_text(planned):
    page = Path("plan.html").read_text("utf-8")
    text, data = page.partition("<script")[0], json.loads(re.search('id="map-data">(.*?)</script>', page)[1])
    assert not re.search(r"<b>東|src=|url\(|<link", text)
    assert "<b>東" not in page
    for words in ("&lt;b&gt;東京", "مئذنة", "43.771000", "skipped 1 line", "Forecast, glrt-nulling"):
        assert words in text
    assert any(title.startswith("AP 1: <b>東京") for layer in data["layers"] for title in layer.get("titles", ()))
    assert f"{score(*planned[1:]).rate_bps[2] / 1e6:#.3g}" in page


def test_gdal_reads_the_map_layer(planned):
    facts, _, geometries, fields = pyogrio.raw.read("plan.geojson")
    columns = dict(zip(facts["fields"], fields, strict=True))
    assert (facts["crs"], columns["name"][:4].tolist(), columns["source_row"][:4].tolist()) == (
        "EPSG:4326",
        NAMES,
        [3, 4, 5, 6],
    )
    np.testing.assert_allclose(np.frombuffer(geometries[1][5:]), [11.252, 43.771], atol=1e-8)
    np.testing.assert_allclose(columns["rate_mbps"][4:7], score(*planned[1:]).rate_bps / 1e6, rtol=1e-4)


def test_a_map_layer_in_metres_does_not_pass_for_degrees(cli):
    cli("allocate --out plan.geojson")
    assert "metre" in pyogrio.read_info("plan.geojson")["crs"]


def test_the_workbook_has_a_sheet_for_each_thing_and_no_formula(planned):
    _, network, allocation = planned
    book = openpyxl.load_workbook("plan.xlsx")
    assert book.sheetnames == ["Summary", "APs", "UEs", "Targets", "Links"]
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    aps, targets = (
        {column[0]: column[1:] for column in book[name].iter_cols(values_only=True)} for name in ("APs", "Targets")
    )
    assert list(aps["name"]) == NAMES
    for dbm, watts in zip(
        aps["power_dbm"], allocation.data_power_w.sum(0) + allocation.sensing_power_w.sum(0), strict=True
    ):
        assert (10 ** (dbm / 10 - 3) if watts else dbm) == (pytest.approx(watts, rel=1e-4) if watts else None)
    expected = isacnet.forecast_detection(network, allocation, "glrt-nulling")
    np.testing.assert_allclose(targets["forecast_glrt_nulling"], expected, atol=1e-4)


def test_only_earlier_powers_are_replaced_unasked(cli, planned):
    cli(planned[0])
    book = openpyxl.load_workbook("plan.xlsx")
    book.properties.lastModifiedBy = "a colleague"
    book.save("plan.xlsx")
    for ending in ("csv", "json", "html", "geojson", "mat"):
        Path(f"mine.{ending}").write_text('{"type": "FeatureCollection"}')
    for name in ("n.npz", "plan.xlsx", *map(str, Path().glob("mine.*"))):
        before = Path(name).read_bytes()
        assert "something other than earlier powers" in cli(f"allocate --out {name}", status=2)
        assert Path(name).read_bytes() == before
    assert "something other than a network" in cli("allocate --save-network plan.npz", status=2)
    cli("allocate --out n.npz --overwrite")
    assert "data_power_w" in np.load("n.npz")


def test_poor_targets_are_named_with_what_to_try(cli):
    printed = cli("allocate --out p.json", DATA / "paper-1.npz")
    targets = json.loads(Path("p.json").read_text())["targets"]
    poor = {target["target"] for target in targets if target["forecast_glrt_nulling"] < 0.5}
    assert poor
    assert set(map(int, re.findall(r"target (\d) at \d+%", printed))) == poor
    assert "try --goal watch and --choose-roles --detection 0.9" in printed


def test_chosen_roles_are_told_and_saved(cli):
    isacnet.save_network(given := drop(1), "given.npz")
    printed = cli("allocate given.npz --choose-roles --save-network chosen.npz")
    moved = np.flatnonzero((isacnet.load_network("chosen.npz").listens != given.listens).any(axis=1))
    assert len(moved)
    assert list(map(int, re.findall(r"Roles: target (\d) is heard by", printed))) == moved.tolist()


def test_solver_failures_are_warned_of(cli, monkeypatch):
    monkeypatch.setattr(LinearProgram, "maximise", lambda *_: None)
    assert "warning: a solver failed" in cli("allocate --policy opc", DATA / "paper-1.npz")


def test_roles_can_be_chosen_for_the_papers_detector(cli):
    isacnet.save_network(given := drop(1), "given.npz")
    cli("allocate given.npz --goal balanced --detection 0.9 --forecast-detector glrt --save-network chosen.npz")
    wanted = isacnet.choose_roles(given, "balanced", 0.9, detector="glrt")
    assert (isacnet.load_network("chosen.npz").listens == wanted.listens).all()
    assert (isacnet.choose_roles(given, "balanced", 0.9).listens != wanted.listens).any()


def test_python_makes_and_saves_the_commands_plan(cli, planned):
    with pytest.warns(isacnet.IsacnetWarning) as caught:
        plan = isacnet.plan(aps="aps.csv", random_ues=3, random_targets=2, goal="balanced")
    assert plan.warnings == [str(warning.message) for warning in caught]
    for ending in ("csv", "json", "html", "geojson"):
        plan.save(f"python.{ending}")
        assert Path(f"python.{ending}").read_bytes() == Path(f"plan.{ending}").read_bytes()
    with pytest.raises(isacnet.InputError, match="would replace"):
        plan.save("aps.csv", overwrite=True)
    with pytest.raises(isacnet.InputError, match="did you mean 'random_ues'"):
        isacnet.plan(random_ue=3)


def test_one_antenna_is_named_as_the_cause(cli):
    printed = cli("allocate --goal balanced --set scenario.num_antennas=1")
    assert "more antennas" in printed
    assert "--sensing-weight" not in printed


@pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
def test_every_format_with_room_states_its_assumptions_and_no_path(tmp_path):
    (folder := tmp_path / "private-folder").mkdir()
    (folder / "aps.csv").write_text("x,y,azimuth\n0,0,0\n,,5\n150,0,90\n0,150,10\n150,150,20\n")
    plan = isacnet.plan(aps=folder / "aps.csv", random_ues=3, random_targets=1, seed=71)
    assert str(folder) in plan.warnings[0]
    assert "arrays face" not in plan.assumptions["Drawn at random"]
    readers = {
        "xlsx": lambda path: str(list(openpyxl.load_workbook(path)["Summary"].values)),
        "npz": lambda path: str(np.load(path)["assumptions"].tolist()),
        "mat": lambda path: " ".join(cell.item() for cell in scipy.io.loadmat(path)["assumptions"].ravel()),
    }
    for ending in ENDINGS[1:]:
        plan.save(path := tmp_path / f"plan.{ending}")
        text = readers.get(ending, lambda path: path.read_text("utf-8"))(path)
        assert "private-folder" not in text
        for words in ("no noise figure", "0.1 mW", "about a car", "2.5 µs", "glrt-nulling", "1% for one test", "71"):
            assert words in text, ending
        assert "Where the UEs are; where the targets are" in text
        assert ending in ("npz", "mat") or "decibels over 1 m²" in text


@pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
def test_a_plan_stands_beside_fpc_and_colours_by_its_figures():
    plan = isacnet.plan(network := drop(), goal="service")
    rule = isacnet.allocate(network, "fpc")
    np.testing.assert_allclose(plan.fpc.metrics.rate_bps, score(network, rule).rate_bps)
    np.testing.assert_allclose(
        plan.fpc.forecasts["glrt-local"], isacnet.forecast_detection(network, rule, "glrt-local")
    )
    assert isacnet.plan(network, policy="fpc").fpc is None
    page = html.unescape(plan._repr_html_())
    assert f"<td>{np.median(score(network, rule).rate_bps) / 1e6:.4g} Mb/s</td></tr>" in page
    layers = {
        layer["name"]: layer for layer in json.loads(re.search('id="map-data">(.*?)</script>', page)[1])["layers"]
    }
    greens = [
        int(colour[3:5], 16) for colour in np.array(layers["UEs, by rate"]["fill"])[plan.metrics.rate_bps.argsort()]
    ]
    assert greens == sorted(greens) != sorted(greens, reverse=True)
    watched = [colour == "#4393c3" for colour in layers["Targets, by detection"]["fill"]]
    assert watched == list(plan.forecasts["glrt-local"] >= 0.95) == list(plan.dwell_needed_s <= 2.5e-6)


def test_ues_that_get_too_little_are_counted():
    with pytest.warns(isacnet.IsacnetWarning):
        plan = isacnet.plan(drop(num_ues=40, aps_per_km2=3), goal="service", forecast=False)
    short, starved = ((plan.metrics.rate_bps < least).sum() for least in (2.5e6, 1e5))
    assert 0 < starved < short
    assert re.search(f"not reached by {short} of 40 UEs.*0.1 Mb/s, goes to {starved} of them", " ".join(plan.warnings))


def test_the_column_of_fpc_is_on_the_chosen_roles():
    given = drop(2, num_ues=6, num_aps=10, num_targets=2)
    plan = isacnet.plan(given, goal="balanced", choose_roles=True, forecast=False)
    on_chosen, on_given = (score(own, isacnet.allocate(own, "fpc")).rate_bps for own in (plan.network, given))
    np.testing.assert_allclose(plan.fpc.metrics.rate_bps, on_chosen)
    assert abs(on_chosen / on_given - 1).max() > 0.05


def test_a_plan_that_falls_short_does_not_lead_with_ok():
    network = drop(num_ues=4, num_targets=2)
    good, faint, greedy = (
        isacnet.plan(network, goal="service", **own)
        for own in (
            {"rcs_dbsm": 40, "wanted_mbps": 0.01},
            {"rcs_dbsm": -20, "wanted_mbps": 0.01},
            {"rcs_dbsm": 40, "wanted_mbps": 900},
        )
    )
    assert [results(plan)["Status"] for plan in (good, faint, greedy)] == ["ok", "2 targets under 95%", "4 UEs short"]
    assert faint.allocation.status == "ok"
