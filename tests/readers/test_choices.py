"""Whatever chooses says what it passed over, and a measured power is no gain."""

import json
import os
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import isacnet
from tests.helpers import DATA, workbook, write_v73

INPUTS = DATA / "inputs"
GAIN_DB = np.array([[-80.0, -90, -100], [-105, -85, -95]])
GAIN = 10 ** (GAIN_DB / 10)


def read(file, unit, **more):
    """The gains in dB with NaN for no link, and the reading."""
    network = isacnet.deploy(gains=INPUTS / file, gains_unit=unit, **more)
    gain = network.ue_covariance[..., 0, 0].real
    return 10 * np.log10(np.where(gain > 0, gain, np.nan)), " ".join(network.readings)


def test_a_struct_s_field_is_found_beside_a_plain_matrix():
    found, said = read("struct_and_distances.mat", "loss-db")
    stored = scipy.io.loadmat(INPUTS / "struct_and_distances.mat", simplify_cells=True)
    np.testing.assert_allclose(found, -stored["setup"]["pathloss"])
    assert "(setup.pathloss)" in said
    assert "passed over: 'distances' (2 × 3)" in said
    with pytest.raises(isacnet.InputError, match=r"setup is a struct.*'setup.pathloss'"):
        read("struct_and_distances.mat", "loss-db", gains_sheet="setup")


def test_a_covariance_is_a_candidate():
    with pytest.raises(isacnet.InputError, match="'R', 'gamma' could each be meant"):
        read("covariance_and_estimate.mat", "linear")
    found, said = read("covariance_and_estimate.mat", "linear", gains_sheet="R")
    covariance = scipy.io.loadmat(INPUTS / "covariance_and_estimate.mat")["R"]
    np.testing.assert_allclose(10 ** (found / 10), np.trace(covariance).real / len(covariance))
    assert "passed over: 'gamma'" in said


def test_a_cell_array_is_a_stack_and_a_cell_can_be_named():
    with pytest.raises(isacnet.InputError, match="a stack of 2 drops"):
        read("only_cell.mat", "linear", gains_sheet="beta")
    second = 10 * np.log10(scipy.io.loadmat(INPUTS / "only_cell.mat")["beta"].flat[1])
    np.testing.assert_allclose(read("only_cell.mat", "linear", gains_drop=2)[0], second)
    np.testing.assert_allclose(read("only_cell.mat", "linear", gains_sheet="beta{2}")[0], second)


def test_structs_and_cells_of_v73_are_opened(tmp_path):
    path = tmp_path / "workspace.mat"
    write_v73(path, {"setup/G": GAIN, "#refs#/a": GAIN / 10, "#refs#/b": GAIN / 100})
    with h5py.File(path, "r+") as file:
        cells = np.array([[file["#refs#/a"].ref], [file["#refs#/b"].ref]], h5py.ref_dtype)
        file.create_dataset("drops", data=cells).attrs["MATLAB_class"] = np.bytes_("cell")
    with pytest.raises(isacnet.InputError, match=r"'drops', 'setup.G' could each be meant"):
        read(path, "linear")
    np.testing.assert_allclose(read(path, "linear", gains_sheet="setup.G")[0], GAIN_DB)
    np.testing.assert_allclose(read(path, "linear", gains_sheet="drops{2}")[0], GAIN_DB - 20)


def test_what_cannot_be_read_is_listed_too(tmp_path):
    np.savez(tmp_path / "g.npz", beta=GAIN, note=np.array("x"), settings=np.array({"a": 1}))
    found, said = read(tmp_path / "g.npz", "linear")
    np.testing.assert_allclose(found, GAIN_DB)
    assert "'note' (text), 'settings' (pickled objects)" in said


def test_other_sheets_and_files_are_named(tmp_path):
    rows = [["x", "y"], [0, 0], [100, 0]]
    (tmp_path / "a.xlsx").write_bytes(workbook(("APs", rows), ("Old", rows)))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.xlsx", "a.xlsx")
        archive.writestr("readme.txt", "About")
    said = " ".join(isacnet.deploy(tmp_path / "a.zip", random_ues=2).readings)
    assert "the file 'readme.txt'" in said
    assert "the sheet 'Old'" in said


def test_of_two_columns_of_values_the_loss_is_taken_or_it_asks(tmp_path):
    found, said = read("long_two_values.csv", "loss-db")
    np.testing.assert_allclose(found, [[-70, -95], [-79, -72]])
    assert "passed over: 'snr_db'" in said
    (path := tmp_path / "g.csv").write_text("ue,ap,before,after\nu1,A,70,75\nu1,B,95,99\n")
    with pytest.raises(isacnet.InputError, match=r"'before', 'after' could each be the gain"):
        read(path, "loss-db")
    np.testing.assert_allclose(read(path, "loss-db", gains_column="after")[0], [[-75, -99]])


def test_a_received_power_needs_the_transmit_power(tmp_path):
    with pytest.raises(isacnet.InputError, match=r"'rsrp_dbm' is a received power.*--gains-tx-dbm"):
        read("rsrp.csv", "gain-db")
    np.testing.assert_allclose(read("rsrp.csv", "gain-db", gains_tx_dbm=15)[0], [[-85, -110], [-114, -87]])
    np.savetxt(path := tmp_path / "rssi.csv", GAIN_DB, delimiter=",")
    with pytest.warns(isacnet.IsacnetWarning, match="by its name it holds received powers"):
        read(path, "gain-db")


def test_a_placeholder_is_noticed_and_can_be_named(cli, tmp_path):
    with pytest.warns(isacnet.IsacnetWarning, match="-200, is read as 5 links.*--gains-missing -200"):
        read("not_heard.csv", "gain-db")
    blank = read("not_heard_blank.csv", "gain-db")[0]
    np.testing.assert_array_equal(read("not_heard.csv", "gain-db", gains_missing=-200)[0], blank)
    printed = cli("allocate --policy fpc --gains-unit gain-db --gains-missing -200 --gains", INPUTS / "not_heard.csv")
    assert "4 links" in printed

    (path := tmp_path / "loss.csv").write_text("70,999\n85,80\n")
    with pytest.warns(isacnet.IsacnetWarning, match="--gains-missing 999"):
        read(path, "loss-db")
    np.testing.assert_allclose(read(path, "loss-db", gains_missing=[999, 0])[0], [[-70, np.nan], [-85, -80]])


@pytest.mark.filterwarnings("error::isacnet.IsacnetWarning")
@pytest.mark.parametrize("seed", range(10))
def test_measured_losses_in_whole_decibels_are_not_taken_for_placeholders(seed):
    rng = np.random.default_rng(seed)
    loss_db = np.clip(rng.normal(105, 15, rng.integers(2, 30, 2)), 60, None).round()
    network = isacnet.deploy(gains=loss_db, gains_unit="loss-db")
    np.testing.assert_allclose(network.ue_covariance[..., 0, 0].real, 10 ** (-loss_db / 10))


def test_channels_that_look_divided_by_the_noise_are_warned_of():
    with pytest.warns(isacnet.IsacnetWarning, match="divided by the noise"):
        isacnet.from_channels(np.array([[0.4, 0.02, 0.003], [0.005, 0.3, 0.04]]), 1.0, 8e-14)


def test_octave_s_text_gets_advice():
    with pytest.raises(isacnet.InputError, match="save -v7"):
        read("octave_text.mat", "linear")


def test_complex_positions_in_a_table():
    network = isacnet.deploy(INPUTS / "complex_sites.csv", random_ues=3)
    assert network.ap_position_m[:, :2].tolist() == [[10.5, 20], [310, 25.5], [15, 290]]
    assert "passed over: 'column 1'" in network.readings[1]


@pytest.fixture
def cover(cli):
    def call(sites, area, *more, status=0):
        command = "coverage --policies fpc --drops 2 --random-targets 0 --workers 1"
        return " ".join(cli(command, "--aps", INPUTS / sites, "--area", INPUTS / area, *more, status=status).split())

    return call


@pytest.mark.parametrize(
    ("sites", "area", "cause"),
    [
        ("sites.csv", "two_layers.gpkg", "'boundary', 'buildings' could each be meant; choose one with --area-layer"),
        ("sites.csv", "stray.kml", "polygon 2 at 0, 0 lies 5,063 km from any site"),
        ("sites.csv", "area.topojson", "this is TopoJSON"),
        ("sites_m.csv", "region_degrees.geojson", "its corners look like degrees"),
    ],
)
def test_a_doubtful_area_is_refused(cover, sites, area, cause):
    assert cause in cover(sites, area, status=2)


def test_an_area_has_a_reading(cover):
    said = cover("sites.csv", "two_layers.gpkg", "--area-layer", "boundary", "--out", "c.html")
    reading = "(boundary): 1 polygon of 0.175 km² in all, at latitude 45 to 45.004, longitude 9 to 9.005"
    assert reading in said
    assert reading in Path("c.html").read_text("utf-8")
    assert "passed over: the layer 'buildings'" in said
    assert "left out 1 closed line" in cover("sites.csv", "polygon_and_path.kml")


def test_squares_stay_whole_on_the_date_line(cover):
    cover("dateline_sites.csv", "dateline.geojson", "--out", "d.geojson")
    rings = np.array(
        [one["geometry"]["coordinates"][0] for one in json.loads(Path("d.geojson").read_bytes())["features"]]
    )
    width_m = np.ptp(rings[..., 0], axis=1) * 111_320 * np.cos(np.radians(16.8))
    np.testing.assert_allclose(width_m, 50, rtol=0.01)


def test_a_file_name_that_is_no_utf8_gets_a_replacement_character(cli):
    try:
        (path := Path(os.fsdecode(b"Z\xfcrich.csv"))).write_bytes((INPUTS / "sites.csv").read_bytes())
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only Unicode names")
    cli("allocate --policy fpc --random-ues 4 --out z.html --out z.xlsx --out z.mat --aps", path)
    cli(
        "coverage --policies fpc --drops 2 --random-targets 0 --workers 1 --out c.html --out c.gpkg --out c.png --aps",
        path,
    )
    for page in ("z.html", "c.html"):
        assert "Z\ufffdrich.csv" in Path(page).read_text("utf-8")
