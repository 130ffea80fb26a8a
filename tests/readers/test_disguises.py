"""However a table or a matrix is written down, it gives the same network."""

import csv
import struct
import tracemalloc

import numpy as np
import pyogrio.raw
import pytest

import isacnet
from isacnet.readers.sites import read_sites

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")

LENGTHS = {"m": 1, "ft": 0.3048, "km": 1000, "feet": 0.3048}
POWERS = {"W": lambda w: w, "mW": lambda w: 1e3 * w, "dBm": lambda w: 30 + 10 * np.log10(w)}


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def write(path, columns, rng):
    order = rng.permutation(len(columns))
    with path.open("w", newline="") as file:
        rows = zip(*([heading, *cells] for heading, cells in (columns[i] for i in order)), strict=True)
        csv.writer(file, delimiter=pick(rng, ",", ";", "\t")).writerows(rows)
    return path


def with_unit(rng, heading, unit, values):
    """In the heading, in the cells or in a column of its own."""
    values = values.tolist()
    return pick(
        rng,
        [(pick(rng, "{} ({})", "{}_{}", "{} [{}]", "{} in {}").format(heading, unit), values)],
        [(heading, [f"{value} {unit}" for value in values])],
        [(heading, values), (f"{heading} unit", [unit] * len(values))],
    )


@pytest.mark.parametrize("seed", range(40))
def test_a_site_table_in_other_units_and_among_other_columns(tmp_path, seed):
    rng = np.random.default_rng(seed)
    position, power = rng.uniform([0, 0, 3], [900, 900, 40], (5, 3)), rng.uniform(0.1, 5, 5)
    columns = [("owner", list("abcde")), ("Azimuth", rng.integers(360, size=5)), ("year", [2020] * 5)][: seed % 4]
    names = pick(rng, "x", "Easting"), pick(rng, "y", "Northing"), pick(rng, "height", "AntennaHeight", "mast ht")
    for heading, values in zip(names, position.T, strict=True):
        unit = pick(rng, *LENGTHS)
        columns += with_unit(rng, heading, unit, values / LENGTHS[unit])
    unit = pick(rng, *POWERS)
    columns += with_unit(rng, pick(rng, "power", "TxPower", "max pwr"), unit, POWERS[unit](power))
    network = isacnet.deploy(write(tmp_path / "aps.csv", columns, rng), random_ues=2)
    np.testing.assert_allclose(network.ap_position_m, position)
    np.testing.assert_allclose(network.ap_power_w, power)


def labels(rng, kind, count):
    numbers = rng.permutation(count) + pick(rng, 0, 1, 4711)
    form = pick(rng, kind + "{}", kind + " {:03}", "{}", "{}-" + kind[0] + "x")
    return [form.format(number + (100 if kind == "UE" and form == "{}" else 0)) for number in numbers]


@pytest.mark.parametrize("seed", range(60))
def test_a_matrix_that_is_shuffled_and_relabelled(tmp_path, seed):
    rng = np.random.default_rng(seed)
    loss_db, names, tables = rng.uniform(70, 130, (4, 3)).round(1), [labels(rng, "UE", 4), labels(rng, "AP", 3)], {}
    for kind, own in zip(("ues", "aps"), names, strict=True):
        columns = [(axis, rng.uniform(0, 500, len(own))) for axis in "xy"]
        columns.append((pick(rng, "name", "Cell Name", "code", "PCI"), own))
        tables[kind] = write(tmp_path / f"{kind}.csv", columns, rng)
    unit, values = pick(rng, ("loss-db", loss_db), ("gain-db", -loss_db), ("linear", 10 ** (-loss_db / 10)))
    down, across = rng.permutation(4), rng.permutation(3)
    if seed % 3:
        columns = [(names[1][ap], values[down, ap]) for ap in across]
        columns += [("ue", [names[0][ue] for ue in down]), ("notes", ["ok", "", "wet", "ok"]), ("lat", [50.1] * 4)][
            : 1 + rng.integers(3)
        ]
    else:
        ue, ap = np.divmod(rng.permutation(12), 3)
        columns = [("ue", np.array(names[0])[ue]), ("ap", np.array(names[1])[ap]), ("gain", values[ue, ap])]
    network = isacnet.deploy(gains=write(tmp_path / "gains.csv", columns, rng), gains_unit=unit, **tables)
    np.testing.assert_allclose(-10 * np.log10(network.ue_gain()), loss_db)


@pytest.mark.parametrize(
    "text", ["a,b,ue\n80,90,u\n100,85,v\n", "80,90,u\n100,85,v\n", "ue,a,b,remark\nu,80,90,by the door\nv,100,85,\n"]
)
def test_labels_in_the_last_column_and_notes_change_nothing(tmp_path, text):
    (tmp_path / "g.csv").write_text(text)
    network = isacnet.deploy(gains=tmp_path / "g.csv", gains_unit="loss-db")
    np.testing.assert_allclose(-10 * np.log10(network.ue_gain()), [[80, 90], [100, 85]])
    assert network.ue_name.tolist() == ["u", "v"]


def test_a_row_with_half_a_position_is_skipped_and_counted(tmp_path):
    (tmp_path / "a.csv").write_text("lat,lon\n50,10.001\n50.001,\n50.002,10.003\n")
    with pytest.warns(isacnet.IsacnetWarning, match="skipped 1 line with no position: 3"):
        assert "Kept 2 of 3" in isacnet.deploy(tmp_path / "a.csv", random_ues=1).readings[0]


@pytest.mark.parametrize("name", ["new!old.gpkg", "a!b/new.gpkg", "new;old.gpkg", "new?x=1#y.gpkg"])
def test_only_the_named_map_is_opened(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for file, longitude in (("old.gpkg", 20), ("named.gpkg", 10)):
        points = np.array([struct.pack("<BIdd", 1, 1, longitude, 50.5)], object)
        pyogrio.raw.write(tmp_path / file, points, [], [], geometry_type="Point", crs="EPSG:4326")
    (tmp_path / name).parent.mkdir(exist_ok=True)
    assert read_sites((tmp_path / "named.gpkg").rename(name)).ground.tolist() == [[10, 50.5]]


def test_memory_follows_the_size_of_a_kml_file(tmp_path):
    folder = "<Folder><Placemark><Point><coordinates>10.5,{}</coordinates></Point></Placemark></Folder>"
    folders = "".join(folder.format(50 + index / 1e4) for index in range(2000))
    (path := tmp_path / "a.kml").write_text(f"<kml><Document>{folders}</Document></kml>")
    tracemalloc.start()
    sites, peak = read_sites(path), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(sites.ground) == 2000
    assert peak < 100 * path.stat().st_size
