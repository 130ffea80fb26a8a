"""Ordinary files that are read, and odd ones whose refusal names the true cause."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import isacnet
from tests.helpers import drop

A = "allocate --policy fpc --no-forecast"
GAINS = np.random.default_rng(0).uniform(1e-10, 1e-8, (4, 9, 3))


def test_the_axis_of_the_drops_is_said_and_can_be_chosen(cli):
    scipy.io.savemat("g.mat", {"gain": GAINS})
    command = f"{A} --gains g.mat --gains-unit linear --gains-rows aps"
    assert "Its last axis is taken for the drops" in cli(command, status=2)
    assert "drop 1 along its last axis" in cli(f"{command} --gains-drop 1")
    found = isacnet.deploy(gains="g.mat", gains_unit="linear", gains_rows="aps", gains_drop=2, gains_drop_axis="first")
    np.testing.assert_allclose(found.ue_gain(), GAINS[1].T)


def test_an_hdf5_file_keeps_its_axes_and_is_no_table_of_sites(cli):
    with h5py.File("g.h5", "w") as file:
        file["gain"] = GAINS[0]
    np.testing.assert_allclose(isacnet.deploy(gains="g.h5", gains_unit="linear").ue_gain(), GAINS[0])
    assert "this is an HDF5 file" in cli(f"{A} --aps g.h5 --random-ues 2", status=2)


def test_a_row_of_units_is_named(cli):
    Path("aps.csv").write_text("name,x,y\n,m,m\nA,0,0\nB,90,40\n")
    assert "line 2 holds units; put them in the headings" in cli(f"{A} --aps aps.csv --random-ues 2", status=2)


def test_a_footer_under_the_gains_is_skipped_with_a_warning(tmp_path):
    (path := tmp_path / "g.csv").write_text("ue,P,Q,R\nBus,80,100,90\nTram,95,75,105\n\nMade on Monday\n")
    with pytest.warns(isacnet.IsacnetWarning, match="skipped 1 line of text under the gains: 5"):
        assert isacnet.deploy(gains=path, gains_unit="loss-db").ue_gain().shape == (2, 3)


def test_cells_by_rank_get_the_right_advice(cli):
    Path("g.csv").write_text("spot,PCI 1,PCI 2,RSRP 1,RSRP 2\na,11,12,-70,-80\nb,12,11,-71,-91\n")
    assert "a row for each link" in cli(f"{A} --gains g.csv --gains-unit gain-db --gains-tx-dbm 15", status=2)


def test_a_resumed_run_removes_what_a_killed_one_was_writing(cli):
    cli("label --drops 1 --policy fpc --workers 1 --out labels")
    scratch, own = Path("labels", f".{32 * 'a'}.partial"), Path("labels", ".notes.partial")
    scratch.touch(), own.touch()
    cli("label --drops 2 --policy fpc --workers 1 --out labels")
    assert (scratch.exists(), own.exists()) == (False, True)


def test_no_ues_and_reversed_views_meet_no_error_of_numpy_or_torch():
    network = drop(num_aps=4, num_ues=1, num_targets=1, num_antennas=1)
    arrays = {name: own[::-1] if np.ndim(own) and len(own) == 1 else own for name, own in network.arrays().items()}
    assert isacnet.link_coefficients(isacnet.Network(**arrays), device="cpu").num_ues == 1
    with pytest.raises(isacnet.InputError, match="UE"):
        isacnet.Controller(network).update(network.part(np.arange(0), np.arange(4), np.arange(1)))
