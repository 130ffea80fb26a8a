"""Files in the shapes that real ones have, each with its right result."""

import csv
import html
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pyproj import Geod

import isacnet
from tests.helpers import DATA, ROOT, workbook

INPUTS = DATA / "inputs"


@pytest.fixture
def allocate(cli):
    """What the command printed, and the network that it built."""

    def call(flags, status=0):
        words = [INPUTS / word if (INPUTS / word).is_file() else word for word in shlex.split(flags)]
        printed = cli("allocate --save-network n.npz --out p.csv", *words, status=status)
        return printed, None if status else isacnet.load_network("n.npz")

    return call


@pytest.mark.parametrize(
    ("flags", "gain_db"),
    [
        (
            "--aps order_aps.csv --ues order_ues.csv --gains order_gains.csv --gains-unit gain-db",
            [[-70, -130], [-130, -70]],
        ),
        ("--gains ap_by_ue.csv --gains-unit gain-db", [[-90, -105, -100], [-110, -95, -100]]),
        (
            "--aps cellid_aps.csv --ues ues.csv --gains cellid_gains.csv --gains-unit loss-db",
            [[-70, -130, -110], [-130, -70, -120]],
        ),
        (
            "--aps cellname_aps.csv --ues ues.csv --gains cellname_gains.csv --gains-unit loss-db",
            [[-70, -130], [-130, -70]],
        ),
        ("--gains gains_point_ids.csv --gains-unit loss-db", [[-80, -90], [-100, -85], [-95, -99]]),
        ("--gains gains_with_position.csv --gains-unit loss-db", [[-80, -90], [-100, -85]]),
        ("--gains gains_long.csv --gains-unit loss-db", [[-80, -90], [-100, -85]]),
        (
            "--gains dataset.npz --gains-unit linear --gains-drop 2",
            10 * np.log10(np.load(INPUTS / "dataset.npz")["beta"][1]),
        ),
        ("--gains id_column.csv --gains-unit loss-db", [[-80, -90], [-100, -85]]),
        ("--gains trailing_comma.csv --gains-unit loss-db", [[-80, -90], [-100, -85]]),
        (
            "--aps workspace.mat --gains workspace.mat --gains-unit gain-db --gains-variable gainOverNoisedB "
            "--gains-rows aps --gains-noise-dbm -94",
            [[-89, -109, -102], [-114, -92, -103]],
        ),
    ],
)
def test_gains(allocate, flags, gain_db):
    _, network = allocate(flags)
    np.testing.assert_allclose(10 * np.log10(network.ue_covariance[..., 0, 0].real), gain_db)
    if "workspace" in flags:
        assert network.ap_position_m[:, :2].tolist() == [[0, 0], [100, 50], [0, 200]]


def apart_m(longitude, latitude, other_longitude, other_latitude):
    return Geod(ellps="WGS84").inv(longitude, latitude, other_longitude, other_latitude)[2]


@pytest.mark.parametrize(
    ("flags", "rows", "distance_m", "said"),
    [
        ("blank_row.csv", [2, 3], apart_m(10, 50, 10.002, 50.001), "skipped 1 line with no position: 4"),
        ("na_row.csv", [2, 3, 4], np.hypot(200, 100), "skipped 1 line with no position: 5"),
        ("null_geometry.geojson", [1, 3], apart_m(10, 50, 10.002, 50.001), "skipped 1 feature with no position: 2"),
        ("dms.csv", [2, 3, 4], apart_m(10 + 2 / 3600, 50 + 1 / 3600, 10 + 12 / 3600, 50 + 9 / 3600), ""),
        ("wkt.csv", [2, 3, 4], apart_m(10, 50, 10.002, 50.001), ""),
        ("wkt_multiline.csv", [2, 4], apart_m(10, 50, 10.002, 50.001), ""),
        ("sites.kml", [1, 2], apart_m(10, 50, 10.002, 50.001), ""),
        # UTM shrinks its central meridian by this factor.
        ("crs.geojson", [1, 2], np.hypot(200, 100) / 0.9996, ""),
        ("noheader.csv --lon-column 7 --lat-column 8", [1, 2, 3], apart_m(10, 50, 10.002, 50.001), ""),
        ("sectors.csv", list(range(2, 14)), 0, "12 APs stand on only 2 spots"),
        ("sectors.csv --merge-sectors", [2, 8], np.hypot(apart_m(10, 50, 10.004, 50.003), 15), ""),
        ("gps_height.csv", [2, 3, 4], np.hypot(apart_m(10, 50, 10.003, 50.002), 7), "looks like an altitude"),
        ("gps_height.csv --height-column none", [2, 3, 4], apart_m(10, 50, 10.003, 50.002), ""),
        ("two_sheets.xlsx --sheet UEs", [2, 3], np.hypot(160, 80), ""),
        ("split_dms.csv", [2, 3, 4], apart_m(*np.array([37202, 180601, 37212, 180609]) / 3600), "'lat_min'"),
        ("dms_letter.csv", [2, 3], apart_m(*np.array([36002, 180001, 36012, 180009]) / 3600), ""),
        ("dms_dashes.csv", [2, 3], apart_m(*np.array([36002, 180001, 36012, 180009]) / 3600), "longitude -10.00"),
        ("one_column.csv", [2, 3], apart_m(10, 50, 10.003, 50.002), "latitude 50 to"),
        ("hemisphere.csv", [2, 3], apart_m(10, 30, 10.003, 30.002), "latitude -30.002 to -30, longitude -10.003"),
        ("folders.kml", [1, 2, 3, 4], apart_m(10, 50, 10.001, 50.001), ""),
        ("wide_positions.mat --x-column 2 --y-column 3 --height-column 4", [1, 2, 3, 4], 200, "height 6 m"),
    ],
)
def test_site_tables(allocate, flags, rows, distance_m, said):
    printed, network = allocate(f"--random-ues 3 --aps {flags}")
    assert network.ap_row.tolist() == rows
    assert np.linalg.norm(network.ap_position_m[1] - network.ap_position_m[0]) == pytest.approx(distance_m, rel=1e-6)
    assert said in printed


@pytest.mark.parametrize(
    ("flags", "height_m", "power_w"),
    [
        ("above_ground.kml", [35, 45], 2),
        ("feet_agl.csv --height-column 'Structure height (ft AGL)'", [30.48, 36.576], 2),
        ("unit_column.csv", [30.48, 36.576], 2),
        ("joined_headings.csv", [45, 60], 0.5),
    ],
)
def test_heights_and_budgets(allocate, flags, height_m, power_w):
    _, network = allocate(f"--random-ues 3 --aps {flags}")
    np.testing.assert_allclose(network.ap_position_m[:, 2], height_m)
    np.testing.assert_allclose(network.ap_power_w, power_w, rtol=3e-3)


def test_feet_are_converted_once(allocate):
    _, network = allocate("--aps stateplane_ft.csv --crs EPSG:2223 --random-ues 3")
    assert np.linalg.norm(np.diff(network.ap_position_m, axis=0)) == pytest.approx(304.8, abs=0.1)
    np.testing.assert_allclose(network.map_origin_deg, [33.42, -111.91], atol=0.01)


@pytest.mark.parametrize("flags", ["--x-column 1 --y-column 2 --height-column 3", "--targets-columns x=1,y=2,height=3"])
def test_numbers_are_for_the_table_without_headings(allocate, flags):
    _, network = allocate(f"--aps aps.csv --targets targets_noheader.csv --random-ues 3 {flags}")
    assert network.ap_position_m.tolist() == [[0, 0, 10], [300, 0, 10], [0, 300, 10]]
    assert network.target_position_m.tolist() == [[50, 60, 25], [120, 80, 40]]


@pytest.mark.parametrize(("file", "height_m"), [("drones_z.geojson", [15, 120]), ("track.gpx", [40, 60])])
def test_the_flag_that_a_warning_names_makes_a_third_coordinate_the_height(allocate, file, height_m):
    printed, network = allocate(flags := f"--aps geo_aps.csv --targets {file} --random-ues 3")
    assert network.target_position_m[:, 2].tolist() != height_m
    flag = re.search(r"may be above sea level.* name it with (\S+ \S+)", " ".join(printed.split()))[1]
    assert allocate(f"{flags} {flag}")[1].target_position_m[:, 2].tolist() == height_m


def test_the_reading_reaches_the_terminal_the_plan_and_python(cli):
    Path("a.csv").write_text("Site,x,y,mast height (ft),EIRP,Tilt,owner\n<b>,0,0,50,43,120,c\nB,300,0,100,43,0,c\n")
    lines = isacnet.deploy("a.csv", random_ues=3).readings
    assert "height from 'mast height (ft)' in ft" in lines[0]
    assert "Kept 2 of 2: x 0 to 300 m, y 0 m, height 15.2 to 30.5 m" in lines[0]
    assert "'EIRP' (may hold a power), 'Tilt' (may hold a direction), 'owner'" in lines[1]
    printed = cli("allocate --aps a.csv --random-ues 3 --out p.html")
    for text in (" ".join(printed.split()), html.unescape(Path("p.html").read_text("utf-8"))):
        assert all(line in text for line in lines)


@pytest.mark.parametrize("flags", ["--sheet APs", "--aps-sheet APs --ues-sheet UEs", ""])
def test_each_table_has_its_own_sheet(allocate, flags):
    _, network = allocate(f"--aps two_sheets.xlsx --ues two_sheets.xlsx {flags}")
    assert (network.ap_name.tolist(), network.ue_name.tolist()) == (["A", "B", "C"], ["u", "v"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--aps formulas.xlsx --random-ues 3", "cell D2 is a formula with no stored value"),
        ("over_noise.mat", "divided by the noise"),
        ("--gains dataset.npz --gains-unit linear", "a stack of 5 drops; pick one with --gains-drop"),
        ("--gains weak_over_noise.mat --gains-unit gain-db", "--gains-noise-dbm"),
        ("--aps xy_degrees.csv --random-ues 3", "look like degrees"),
        ("--aps latlon.npy --random-ues 3", "look like degrees"),
        ("--aps decimal_comma.kml --random-ues 3", "4 numbers"),
        ("--gains workspace.mat --gains-unit gain-db", "choose one with --gains-variable"),
        ("--gains workspace.mat --gains-unit gain-db --gains-variable gainOverNoisedB", "--gains-noise-dbm"),
        ("--aps book.xlsx --ues book.xlsx --sheet one", "would be read both for --aps and for --ues"),
    ],
)
def test_refusals(allocate, flags, message):
    Path("book.xlsx").write_bytes(workbook(("one", [["x", "y"], [1, 2]]), ("two", [["x", "y"], [3, 4]])))
    assert message in allocate(flags, status=2)[0]


def test_a_far_ue_is_named(allocate):
    printed, _ = allocate("--aps far_aps.csv --ues far_ues.csv")
    assert "for the sake of UE 2, which" in printed
    assert "--goal service" in printed
    assert "for the sake of" not in allocate("--aps far_aps.csv --ues far_ues.csv --goal balanced")[0]


def test_cropped_sites_can_be_traced(allocate):
    allocate("--aps crop_ids.csv --near 50,10 --radius-m 300 --random-ues 3")
    rows = csv.DictReader(Path("p.csv").read_text().splitlines())
    traced = {(row["ap"], row["ap_source_row"], row["ap_lat"], row["ap_lon"]) for row in rows}
    assert traced == {("0", "3", "50.0", "10.0"), ("1", "5", "50.001", "10.001")}


def test_deploy_builds_what_the_flags_do(allocate):
    _, built = allocate("--aps far_aps.csv --ues far_ues.csv --random-targets 1 --seed 3")
    ues = [[20, 0], [120, 90], [5000, 0]]
    for aps in (INPUTS / "far_aps.csv", np.array([0, 300, 300j])):
        network = isacnet.deploy(aps=aps, ues=ues, random_targets=1, seed=3)
        for name in ("ue_covariance", "serves", "target_gain", "ue_position_m"):
            np.testing.assert_array_equal(getattr(network, name), getattr(built, name))
    gains = isacnet.deploy(gains=[[1e-9, np.nan], [1e-10, 1e-8]]).ue_covariance[..., 0, 0]
    assert gains.tolist() == [[1e-9, 0], [1e-10, 1e-8]]
    for flags, message in (({"ues": [1, 2]}, "must be \\[n, 2\\]"), ({"random_ue": 2}, "did you mean 'random_ues'")):
        with pytest.raises(isacnet.InputError, match=message):
            isacnet.deploy(aps=[[0, 0]], **flags)


def test_a_size_is_refused_before_torch_is_loaded():
    flags = ["allocate", "--aps", str(ROOT / "examples" / "sites.csv"), "--random-ues", "50000"]
    code = f"import sys; from isacnet.cli import run; sys.exit(run({flags}) + ('torch' in sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, "over the limit" in done.stderr) == (2, True)
