import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import isacnet
from tests.helpers import DATA, ROOT

SITES = ROOT / "examples" / "sites.csv"


def rows_of(path):
    with Path(path).open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def test_all_output_formats_hold_the_same_powers(cli):
    network = isacnet.load_network(DATA / "paper-1.npz")
    expected = isacnet.allocate(network, "fpc", kappa_c=0.5)
    for ending in ("csv", "json", "npz", "mat"):
        assert "Minimum rate" in cli(f"allocate --policy fpc:kappa_c=0.5 --out p.{ending}", DATA / "paper-1.npz")
    from_csv = {"ue": np.zeros((16, 16)), "target": np.zeros((4, 16))}
    for row in rows_of("p.csv"):
        assert list(row) == ["ap", "kind", "node", "power_w"]
        from_csv[row["kind"]][int(row["node"]), int(row["ap"])] = row["power_w"]
    stored = json.loads(Path("p.json").read_text())
    for powers in (
        stored,
        np.load("p.npz"),
        scipy.io.loadmat("p.mat"),
        {"data_power_w": from_csv["ue"], "sensing_power_w": from_csv["target"]},
    ):
        np.testing.assert_array_equal(powers["data_power_w"], expected.data_power_w)
        np.testing.assert_array_equal(powers["sensing_power_w"], expected.sensing_power_w)
    assert len(stored["metrics"]["rate_bps"]) == 16


def test_a_cropped_site_list_beats_fpc_and_keeps_its_names(cli):
    rates = []
    for policy in ("gnn", "fpc"):
        cli(
            (
                "allocate --near 45.0,-30.0 --radius-m 300 --random-ues 16 --random-targets 4 --policy "
                f"{policy} --out p.json --save-network n.npz --aps"
            ),
            SITES,
        )
        rates.append(min(json.loads(Path("p.json").read_text("utf-8"))["metrics"]["rate_bps"]))
    assert rates[0] > 1.5 * rates[1]
    network = isacnet.load_network("n.npz")
    assert 4 < network.num_aps < len(rows_of(SITES))
    assert np.hypot(*network.ue_position_m[:, :2].T).max() <= 300
    assert set(network.ap_name) < {row["name"] for row in rows_of(SITES)}


def test_names_stay_text_and_heights_default(cli):
    Path("aps.csv").write_text("x,y,z,name,power_dbm\n0,0,,=1+1,30\n100,0,25,[bold]b,\n")
    Path("ues.csv").write_text("x,y,name\n10,10,@me\n")
    assert "@me" in cli("allocate --aps aps.csv --ues ues.csv --out p.csv --save-network n.mat")
    assert [(row["ap_name"], row["node_name"]) for row in rows_of("p.csv")] == [("'=1+1", "'@me"), ("[bold]b", "'@me")]
    network = isacnet.load_network("n.mat")
    assert (network.ap_position_m[:, 2].tolist(), network.ue_position_m[0, 2], network.num_targets) == (
        [10, 25],
        1.65,
        0,
    )
    np.testing.assert_allclose(network.ap_power_w, [1, 2])


@pytest.mark.parametrize("places", ["", "--aps aps.csv", "--aps aps.csv --ues ues.csv --near 0,0 --radius-m 150"])
def test_measured_gains_replace_the_path_loss(cli, places):
    Path("aps.csv").write_text("x,y\n0,0\n100,0\n900,0\n")
    Path("ues.csv").write_text("x,y\n10,10\n80,-20\n")
    Path("g.csv").write_text("90,,130,\n110,100,,\n" if places else "90,,130\n110,100,\n")
    cli(f"allocate --gains g.csv --gains-unit loss-db --save-network n.npz {places}")
    network = isacnet.load_network("n.npz")
    expected = np.array([[1e-9, 0, 1e-13], [1e-11, 1e-10, 0]])[:, : 2 if "near" in places else 3]
    np.testing.assert_allclose(network.ue_covariance[..., 0, 0], expected)
    np.testing.assert_array_equal(network.serves, expected > 0)


def test_random_ues_far_from_every_ap_get_advice(cli):
    Path("aps.csv").write_text("x,y\n0,0\n20000,20000\n")
    assert "ue_cluster_radius_m" in cli("allocate --aps aps.csv --random-ues 4")
    assert "out of range" not in cli("allocate --aps aps.csv --random-ues 4 --set scenario.ue_cluster_radius_m=100")


def test_an_unreachable_floor_is_a_warning(cli):
    assert "warning: the floor is unreachable: the ceiling is 5.07 dB" in cli(
        "allocate --sir-floor-db 20 --out p.json", DATA / "paper-1.npz"
    )
    assert json.loads(Path("p.json").read_text())["status"] == "floor-unreachable"
    cli("allocate --sir-floor-db none --out p.json", DATA / "paper-1.npz")
    assert not np.any(json.loads(Path("p.json").read_text())["sensing_power_w"])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("allocate missing.npz", "missing.npz: no such file"),
        ("allocate --out p.txt", "must end in"),
        ("allocate --out aps.csv/p.csv", "cannot be written"),
        ("allocate --aps aps.csv --random-ues 2 --out aps.csv", "would replace"),
        ("allocate --policy gnm", "did you mean 'gnn'"),
        ("allocate --policy mine.py:f", "mine.py: no such file"),
        ("allocate --sir-floor-db low", "sir_floor_db"),
        ("allocate --seed -1", "--seed"),
        ("allocate --set scenario.num_ue=3", "did you mean 'scenario.num_ues'"),
        ("allocate --set scenario.num_ues=50000 --set scenario.num_aps=50000", "over the limit"),
        ("allocate --checkpoint aps.csv", "not a checkpoint"),
        ("allocate --nonsense", "--nonsense"),
        ("allocate n.npz --aps aps.csv", "not both"),
        ("allocate --aps aps.csv", "where the UEs are"),
        ("allocate --aps aps.csv --random-ues 2 --near -33.9,151.2 --radius-m 100", "aps.csv: the crop is empty"),
        ("allocate --aps aps.csv --random-ues 2 --near 1,1", "go together"),
        ("allocate --aps aps.csv --random-ues 2 --random-targets 1", "aps.csv: too few APs"),
        ("allocate --aps aps.csv --random-ues 2 --height-column mast", "no usable column 'mast'"),
        ("allocate --aps aps.csv --ues ues.csv", "use one kind"),
        ("allocate --gains g.csv", "--gains-unit"),
        ("allocate --goal fair", "unknown goal 'fair'"),
        ("allocate --goal balanced --sensing-weight -1", "sensing_weight: should be greater than or equal to 0"),
        ("allocate --policy gnn:fairness=2", "fairness: should be less than or equal to 1"),
        ("allocate --detection 90", "must be a probability"),
        ("allocate --goal balanced --checkpoint bundled-local", "cannot serve balanced"),
        ("compare --out aps.csv/sub", "cannot be written"),
        ("compare --redraw --out nothing", "holds no steps"),
        ("allocate --gains g.csv --gains-unit loss-db --aps aps.csv", "3 × 2"),
        ("compare --out .", "not empty"),
        ("simulate --out aps.csv", "is a file"),
        ("reproduce 12 --out figures", "no figure '12'"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(cli, command, message):
    Path("aps.csv").write_text("lat,lon\n43.7,11.2\n")
    Path("ues.csv").write_text("x,y\n1,2\n")
    Path("g.csv").write_text("90,100\n,\n80,70\n")
    printed = cli(command, status=2)
    assert message in printed
    assert printed.startswith("error: ")
    assert printed.count("\n") == 1


def test_help_answers_without_torch():
    code = (
        "import sys; from isacnet.cli import run; run(['--help']); run(['train', '--help']); "
        "sys.exit('torch' in sys.modules)"
    )
    assert "allocate" in subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.decode(
        errors="replace"
    )
