"""Files in the shapes that real ones have, each with its right result."""

import csv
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
        words = [INPUTS / word if (INPUTS / word).is_file() else word for word in flags.split()]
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
    ],
)
def test_site_tables(allocate, flags, rows, distance_m, said):
    printed, network = allocate(f"--random-ues 3 --aps {flags}")
    assert network.ap_row.tolist() == rows
    assert np.linalg.norm(network.ap_position_m[1] - network.ap_position_m[0]) == pytest.approx(distance_m, rel=1e-6)
    assert said in printed


@pytest.mark.parametrize("flags", ["--sheet APs", "--aps-sheet APs --ues-sheet UEs", ""])
def test_each_table_has_its_own_sheet(allocate, flags):
    _, network = allocate(f"--aps two_sheets.xlsx --ues two_sheets.xlsx {flags}")
    assert (network.ap_name.tolist(), network.ue_name.tolist()) == (["A", "B", "C"], ["u", "v"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--aps formulas.xlsx --random-ues 3", "cell D2 is a formula with no stored value"),
        ("over_noise.mat", "divided by the noise"),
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
    assert "--goal balanced" in printed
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
