import numpy as np
import pytest
import scipy.io

import isacnet
from isacnet.readers import gains
from tests.helpers import workbook, write_v73


def read_gains(path, unit, **options):
    return gains.read_gains(path, gains.GainOptions(unit, **options)).matrix


GAINS = np.array([[1e-9, 0, 1e-10], [1e-12, 10**-8.55, 0]])


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("90,,100\n120,85.5,NaN\n", "loss-db"),
        ("90;inf;100\r\n120;85,5;\r\n", "loss-db"),
        ("Ray tracing,,,\n,,,\nUE,AP 1,AP 2,AP 3\nfirst,-90,-inf,-100\nsecond,-120,-85.5,\n", "gain-db"),
        ("90,,100,\n120,85.5,,\n", "loss-db"),
        (",,,\n,90,,100\n,120,85.5,\n", "loss-db"),
        ("ue,ap1,ap2,ap3\n1,90,,100\n2,120,85.5,\n", "loss-db"),
        ("id,101,102,103\n71,90,,100\n85,120,85.5,\n", "loss-db"),
        (",101,102,103\nu,90,,100\n,,,\nv,120,85.5,\n", "loss-db"),
        ("901,902,903\n-90,,-100\n-120,-85.5,\n", "gain-db"),
        ("1,90,,100\n2,120,85.5,\n", "loss-db"),
        ('"a","b","c"\n"u",90,NA,100\n"v",120,85.5,NA\n', "loss-db"),
        (",UE1,UE2\nAP1,90,120\nAP2,,85.5\nAP3,100,\n", "loss-db"),
        ("site,u,v\n17,90,120\n23,,85.5\n41,100,\n", "loss-db"),
        (",0,1,2\n0,90,,100\n1,120,85.5,\n", "loss-db"),
        (f"  1e-9   0  1E-10\n 1e-12 {10**-8.55} 0\n", "linear"),
    ],
)
def test_gain_tables(tmp_path, text, unit):
    (tmp_path / "gains.csv").write_text(text)
    np.testing.assert_allclose(read_gains(tmp_path / "gains.csv", unit), GAINS)


def test_gain_arrays(tmp_path):
    np.save(tmp_path / "gains.npy", np.where(GAINS > 0, GAINS, np.nan))
    scipy.io.savemat(tmp_path / "gains.mat", {"beta": GAINS, "fc": 2e9})
    write_v73(tmp_path / "new.mat", {"beta": GAINS})
    for name in ("gains.npy", "gains.mat", "new.mat"):
        np.testing.assert_array_equal(read_gains(tmp_path / name, "linear"), GAINS)


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("90,100\n80,70\n", "gain-db", "row 1, column 1 .*--gains-unit"),
        ("90,0\n80,70\n", "loss-db", "row 1, column 2 .*--gains-missing 0"),
        ("-90,-100\n", "linear", "--gains-unit"),
        ("90,100\n80,far\n", "loss-db", "line 2, column 2: 'far'"),
        ("90,100,95\n80,70", "loss-db", "line 2 has 2 cells"),
        (",101,102\n81,90,95\n82,80,70\n", "loss-db", "--gains-labels"),
        (",UE1,UE2\nUE1,90,95\nUE2,80,70\n", "loss-db", "--gains-rows"),
    ],
)
def test_bad_gains(tmp_path, text, unit, message):
    (tmp_path / "gains.csv").write_text(text)
    with pytest.raises(isacnet.InputError, match=message):
        read_gains(tmp_path / "gains.csv", unit)


def test_a_sheet_reads_as_its_csv(tmp_path):
    rows = [[], [None, 90, None, 100], [], [None, 120, 85.5]]
    (tmp_path / "gains.xlsx").write_bytes(workbook(rows))
    (tmp_path / "gains.csv").write_text(",,,\n,90,,100\n,,,\n,120,85.5,\n")
    for name in ("gains.xlsx", "gains.csv"):
        np.testing.assert_allclose(read_gains(tmp_path / name, "loss-db"), np.insert(GAINS, 1, 0, axis=0))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook([[90, "=A1+5"], [80, 70]]), "cell B1 is a formula"),
        (workbook([[90, 95], ["=A1", "=B1"]]), "cell A2 is a formula"),
        (workbook([[90, 95], [None, 70]], merged=["A1:A2"]), "cell A2 is merged"),
    ],
    ids=range(3),
)
def test_what_a_sheet_does_not_state_is_refused(tmp_path, content, message):
    (tmp_path / "gains.xlsx").write_bytes(content)
    with pytest.raises(isacnet.InputError, match=message):
        read_gains(tmp_path / "gains.xlsx", "loss-db")


@pytest.fixture
def loss_db(tmp_path):
    (tmp_path / "aps.csv").write_text("name,x,y\nNorth,0,0\ngone,,\n77,400,0\n")
    (tmp_path / "ues.csv").write_text("name,x,y\nu,10,0\nv,390,0\nw,200,0\n")

    def call(text, **flags):
        (tmp_path / "gains.csv").write_text(text)
        with pytest.warns(isacnet.IsacnetWarning, match="no position"):
            paths = (tmp_path / name for name in ("aps.csv", "ues.csv"))
            network = isacnet.deploy(*paths, gains=tmp_path / "gains.csv", gains_unit="loss-db", **flags)
        return (-10 * np.log10(network.ue_covariance[..., 0, 0].real)).round(6).tolist()

    return call


@pytest.mark.parametrize(
    "text",
    [
        "70,130\n120,75\n90,95\n",
        "70,100,130\n120,100,75\n90,100,95\n",
        ",77,north\nw,95,90\nu,130,70\nv,75,120\n",
        ",v,u,w\n77,75,130,95\nNorth,120,70,90\ngone,100,100,100\n",
        ",AP1,AP2\nUE1,70,130\nUE2,120,75\nUE3,90,95\n",
    ],
)
def test_labels_are_matched_to_the_tables(loss_db, text):
    assert loss_db(text) == [[70, 130], [120, 75], [90, 95]]


def test_labels_that_fit_neither_way_are_refused(loss_db):
    text = ",North,South\nu,70,130\nv,120,75\nw,90,95\n"
    with pytest.raises(isacnet.InputError, match="do not fit the names of the APs: none is '77'"):
        loss_db(text)
    assert loss_db(text, name_column="none")[0] == [70, 130]
    with pytest.raises(isacnet.InputError, match="do not fit the names of the APs"):
        loss_db(",AP2,AP1\nUE1,130,70\nUE2,75,120\nUE3,95,90\n")
    with pytest.raises(isacnet.InputError, match="--gains-rows aps"):
        loss_db("70,120,90\n130,75,95\n")
    assert loss_db("70,120,90\n130,75,95\n", gains_rows="aps")[0] == [70, 130]


@pytest.mark.parametrize(
    "text",
    [
        "ue,A,B,C\n,-,-,-\nu,90,,100\nv,120,85.5,\nTotal,210,85.5,100\n",
        "ue,A,B,C,Mean\nu,90,,100,95\nv,120,85.5,,102.75\n",
    ],
)
def test_totals_and_rules_are_not_sites(tmp_path, text):
    (path := tmp_path / "gains.csv").write_text(text)
    with pytest.warns(isacnet.IsacnetWarning, match="a summary, not a site"):
        np.testing.assert_allclose(read_gains(path, "loss-db"), GAINS)
