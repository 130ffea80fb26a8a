import io
import itertools
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import isacnet
from isacnet.files.arrays import read_arrays
from isacnet.files.gains import read_gains
from tests.helpers import DATA, drop, small_networks


def assert_same(first, second):
    assert first.arrays().keys() == second.arrays().keys()
    for name, value in first.arrays().items():
        np.testing.assert_array_equal(second.arrays()[name], value, err_msg=name, strict=name[-5:] != "_name")


@given(small_networks(), st.sampled_from([".npz", ".mat"]))
def test_a_saved_network_opens_whole(tmp_path, network, ending):
    named = isacnet.Network(**network.arrays(), ap_name=[f"città {i}" * (i % 3) for i in range(network.num_aps)])
    isacnet.save_network(named, tmp_path / f"network{ending}")
    assert_same(named, isacnet.load_network(tmp_path / f"network{ending}"))


def as_matlab(network):
    """Doubles everywhere, pilots from 1, at least two axes and no trailing ones of length 1."""
    arrays = {}
    for name, value in (network.arrays() | {"pilot_index": network.pilot_index + 1}).items():
        array = np.atleast_2d(value) * 1.0
        while array.ndim > 2 and array.shape[-1] == 1:
            array = array[..., 0]
        arrays[name] = array if array.size else np.zeros((0, 0))
    return arrays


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


@pytest.mark.parametrize("write", [scipy.io.savemat, write_v73])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"num_antennas": 1},
        {"num_targets": 1},
        {"num_targets": 0},
        {"num_ues": 1, "pilot_length": 1},
        {"phase": "detection"},
    ],
)
def test_files_as_matlab_saves_them(tmp_path, write, changes):
    network = drop(**changes)
    write(tmp_path / "network.mat", as_matlab(network))
    assert_same(network, isacnet.load_network(tmp_path / "network.mat"))


def npz(arrays):
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


def claiming(shape):
    member, stream = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(member, {"descr": "<c16", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("ue_covariance.npy", member.getvalue())
    return stream.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda a: npz(a | {"format_version": 2}), "newer"),
        (lambda a: npz({k: v for k, v in a.items() if k != "serves"}), "serves is missing"),
        (lambda a: npz(a | {"noise_w": np.array({}, object)}), "pickled"),
        (lambda a: npz(a)[:5000], "truncated"),
        (lambda a: b"x,y\n1,2\n", "not a NumPy"),
        (lambda a: claiming((10**6, 10**6, 4, 4)), "over the limit"),
        (lambda a: claiming((1000, 1000, 4, 4)), "truncated"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, make, message):
    (tmp_path / "bad.npz").write_bytes(make(drop().arrays()))
    with pytest.raises(isacnet.InputError, match=rf"bad\.npz: .*{message}"):
        isacnet.load_network(tmp_path / "bad.npz")


def test_unknown_arrays_are_never_opened(tmp_path):
    (tmp_path / "extra.npz").write_bytes(npz(drop().arrays() | {"notes": np.array({}, object)}))
    assert_same(drop(), isacnet.load_network(tmp_path / "extra.npz"))


def test_a_v73_file_that_claims_to_be_huge(tmp_path):
    with h5py.File(tmp_path / "huge.mat", "w") as file:
        file.create_dataset("ue_covariance", (4, 4, 10**6, 10**6), float, compression="gzip")
    with pytest.raises(isacnet.InputError, match="over the limit"):
        isacnet.load_network(tmp_path / "huge.mat")


@settings(max_examples=100)
@given(st.sampled_from(["npz", "mat"]), st.floats(0, 1), st.binary(max_size=3), st.booleans())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, ending, where, junk, cut):
    path = tmp_path / f"damaged.{ending}"
    isacnet.save_network(isacnet.load_network(DATA / "crowded.npz"), path)
    content = path.read_bytes()
    start = int(where * len(content))
    path.write_bytes(content[:start] + (b"" if cut else junk + content[start + len(junk) :]))
    try:
        assert isacnet.load_network(path).shape == (20, 10, 3, 2)
    except isacnet.InputError as error:
        assert path.name in str(error)


def test_no_damaged_byte_of_a_plain_mat_file_crashes_the_process(tmp_path):
    path = tmp_path / "plain.mat"
    scipy.io.savemat(path, {"gains": np.full((1, 2), 1j), "names": np.array(["ab", "c"], object)})
    content, refused = path.read_bytes(), 0
    for index, value in itertools.product(range(128, len(content)), (8, 14, 200)):
        path.write_bytes(content[:index] + bytes([value]) + content[index + 1 :])
        try:
            read_arrays(path)
        except isacnet.InputError:
            refused += 1
    assert refused > 100


GAINS = np.array([[1e-9, 0, 1e-10], [1e-12, 10**-8.55, 0]])


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("90,,100\n120,85.5,NaN\n", "loss-db"),
        ("90;inf;100\r\n120;85,5;\r\n", "loss-db"),
        ("Ray tracing,,,\n,,,\nUE,AP 1,AP 2,AP 3\nfirst,-90,-inf,-100\nsecond,-120,-85.5,\n", "gain-db"),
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
        ("90,0\n80,70\n", "loss-db", "row 1, column 2 .*leave missing links empty"),
        ("-90,-100\n", "linear", "--gains-unit"),
        ("90,100\n80,far\n", "loss-db", "line 2, column 2: 'far'"),
        ("90,100,95\n80,70", "loss-db", "line 2 has 2 cells"),
    ],
)
def test_bad_gains(tmp_path, text, unit, message):
    (tmp_path / "gains.csv").write_text(text)
    with pytest.raises(isacnet.InputError, match=message):
        read_gains(tmp_path / "gains.csv", unit)
