import io
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import openpyxl
from hypothesis import assume
from hypothesis import strategies as st

import isacnet

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
REFERENCES = ["paper-1", "paper-2", "crowded", "strong-pilots"]
NEW_GOALS = ["balanced", "proportional-fair", "sum-rate"]
ISACNET = [sys.executable, "-m", "isacnet"]


def reference(name):
    return isacnet.load_network(DATA / f"{name}.npz"), np.load(DATA / f"{name}.npz")


def drop(seed=0, **scenario):
    config = isacnet.load_config(isacnet.Config(), {f"scenario.{key}": value for key, value in scenario.items()})
    return isacnet.simulate(config, seed, split="validation")


SMALL = {"num_aps": 5, "num_ues": 4, "num_targets": 2, "num_antennas": 3, "pilot_length": 3, "aps_per_ue": 2}
SMALL |= {"precoder": "local-mmse", "pilot_power_w": 0.05, "pointing_error_rad": 0}
_RICIAN = {"ue_fading": "rician", "ue_line_of_sight": True, "area_km2": 0.02}
RADIOS = {
    "p-mmse": {"precoder": "p-mmse"},
    "p-rzf": {"precoder": "p-rzf"},
    "rician": _RICIAN,
    "rician-mr": _RICIAN | {"precoder": "mr"},
    "nulling": {"beam_nulling": 0.3},
    "all": _RICIAN | {"precoder": "p-mmse", "beam_nulling": 0.3},
}


def small_drop(seed=3, **changes):
    """With shared pilots that are strong enough for the precoders to differ."""
    return drop(seed, **SMALL | changes)


def score(network, allocation):
    return isacnet.evaluate(network, allocation.data_power_w, allocation.sensing_power_w)


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def without_positions(network):
    geometry = ("position", "azimuth", "pointing")
    return isacnet.Network(**{k: v for k, v in network.arrays().items() if not any(word in k for word in geometry)})


def assert_legal(network, allocation):
    data, sensing = allocation.data_power_w, allocation.sensing_power_w
    assert data.shape == network.serves.shape
    assert sensing.shape == network.illuminates.shape
    assert (data >= 0).all()
    assert (sensing >= 0).all()
    assert not data[~network.serves].any()
    assert not sensing[~network.illuminates].any()
    assert (data.sum(0) + sensing.sum(0) <= network.ap_power_w * (1 + 1e-12)).all()


@st.composite
def small_networks(draw):
    """Unequal budgets and numbers of links, few pilots, and from no targets to several."""
    seed = draw(st.integers(0, 10**6))
    try:
        network = drop(
            seed,
            num_aps=draw(st.integers(3, 9)),
            num_ues=draw(st.integers(1, 7)),
            num_targets=draw(st.integers(0, 4)),
            num_antennas=draw(st.integers(1, 4)),
            pilot_length=draw(st.integers(1, 4)),
            pilot_power_w=draw(st.sampled_from([1e-4, 0.1])),
            ap_power_spread_db=10,
        )
    except isacnet.InputError:
        assume(False)
    serves = network.serves & (np.random.default_rng(seed).random(network.serves.shape) < 0.7)
    serves[np.arange(len(serves)), network.serves.argmax(axis=1)] = True
    return isacnet.Network(**network.arrays() | {"serves": serves})


def kill_when(command, ready, **options):
    """Start a command, and kill it without warning as soon as `ready()` holds."""
    with subprocess.Popen(
        [*ISACNET, *map(str, command)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    ) as process:
        try:
            deadline = time.monotonic() + 300
            while not ready():
                assert process.poll() is None, "the command ended before it could be killed"
                assert time.monotonic() < deadline
                time.sleep(0.01)
        finally:
            process.kill()


def write_v73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if not array.size:
                file.create_dataset(name, data=np.zeros(2, np.uint64)).attrs["MATLAB_empty"] = 1
            else:
                file[name] = (
                    np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
                    if np.iscomplexobj(array)
                    else array.T
                )
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def workbook(*sheets, merged=()):
    """Each sheet is a list of rows, or a title with one."""
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for given in sheets:
        title, rows = given if isinstance(given, tuple) else (None, given)
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(stream)
    return stream.getvalue()
