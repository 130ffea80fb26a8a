import io
import itertools
import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import isacnet
from isacnet.readers.arrays import loaded, read_arrays, variables
from tests.helpers import DATA, drop, small_networks, write_v73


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
        (lambda a: npz(a | {"format_version": 99}), "newer"),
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
    scipy.io.savemat(path, {"gains": np.full((1, 2), 1j), "names": np.array(["ab", "c"], object), "s": {"x": 1.0}})
    content, refused = path.read_bytes(), 0
    for index, value in itertools.product(range(128, len(content)), (8, 14, 200)):
        path.write_bytes(content[:index] + bytes([value]) + content[index + 1 :])
        try:
            read_arrays(path, ["gains", "names"])
            for variable in filter(lambda variable: variable.is_numeric, variables(path)):
                loaded(path, variable)
        except isacnet.InputError:
            refused += 1
    assert refused > 100


def matlab_string(name):
    """An opaque object, as MATLAB saves a `string`: flags, three names, and a matrix that refers to its content."""

    def element(code, content):
        return struct.pack("<II", code, len(content)) + content + bytes(-len(content) % 8)

    reference = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    names = b"".join(element(1, text) for text in (name.encode(), b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, reference + element(6, bytes(4))))


def test_matlab_objects_and_structs_are_passed_over(tmp_path):
    network, path = drop(), tmp_path / "workspace.mat"
    scipy.io.savemat(path, as_matlab(network) | {"settings": {"a": 1}})
    path.write_bytes(path.read_bytes() + matlab_string("note") + matlab_string("ap_name"))
    with pytest.warns(isacnet.IsacnetWarning, match="ap_name is a MATLAB string.*left out"):
        assert_same(network, isacnet.load_network(path))
    assert {"'settings.a' (1 × 1)", "'note' (a MATLAB string, table or other object)"} <= {*map(str, variables(path))}
    path.write_bytes(path.read_bytes() + matlab_string("precoder"))
    with pytest.raises(isacnet.InputError, match="precoder is a MATLAB string"), pytest.warns(isacnet.IsacnetWarning):
        isacnet.load_network(path)

    write_v73(path, as_matlab(network) | {"ue_name": np.ones((1, 6), np.uint32)})
    with h5py.File(path, "r+") as file:
        file["ue_name"].attrs.update({"MATLAB_class": np.bytes_("string"), "MATLAB_object_decode": 3})
        file.create_group("settings")
    with pytest.warns(isacnet.IsacnetWarning, match="ue_name is a MATLAB string"):
        assert_same(network, isacnet.load_network(path))
    assert "'ue_name' (a MATLAB string)" in map(str, variables(path))


@pytest.mark.parametrize("ending", [".npz", ".mat"])
@pytest.mark.parametrize(("precoder", "version"), [("mr", 1), ("local-mmse", 2)])
def test_only_another_precoder_needs_the_new_version(tmp_path, ending, precoder, version):
    network, path = drop(num_ues=3, precoder=precoder), tmp_path / f"network{ending}"
    isacnet.save_network(network, path)
    stored = read_arrays(path, ["format_version", "precoder"])
    assert (stored["format_version"].item(), "precoder" in stored) == (version, version == 2)
    assert isacnet.load_network(path).precoder == precoder
