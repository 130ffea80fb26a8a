"""Against the real Sionna RT. `make sionna-test` runs these; `make test` leaves them out."""

import numpy as np
import pytest
from sionna import rt

import isacnet
from isacnet.scenario import arrays, propagation
from isacnet.user_code import imported
from tests.helpers import ROOT


@pytest.fixture
def free_space():
    scene = rt.load_scene()
    scene.frequency = 2e9
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for index, position in enumerate([[0, 0, 10], [200, 0, 10], [0, 300, 10]]):
        scene.add(rt.Transmitter(f"ap{index}", position, orientation=[0.7 * index, 0, 0], power_dbm=30))
    scene.add([rt.Receiver("a", [50, 20, 2]), rt.Receiver("drone", [20, 250, 60]), rt.Receiver("b", [150, 90, 2])])
    return scene


def test_free_space_gives_our_own_gains_and_responses(free_space):
    network = isacnet.from_sionna(free_space, ["drone"], solver={"samples_per_src": 1000})
    assert (network.shape, network.ue_name.tolist()) == ((2, 3, 1, 4), ["a", "b"])
    assert list(free_space.transmitters) == ["ap0", "ap1", "ap2"]
    np.testing.assert_allclose(network.ap_power_w, 1, rtol=1e-5)

    def expected(positions):
        offset = positions[:, None] - network.ap_position_m
        gain = propagation.free_space_gain(np.linalg.norm(offset, axis=2), 2e9)
        return gain, arrays.response(*arrays.direction(offset, network.ap_azimuth_rad), 4)

    gain, response = expected(network.target_position_m)
    np.testing.assert_allclose(network.target_gain, gain, rtol=5e-3)
    np.testing.assert_allclose(network.target_steering, response, atol=5e-3)
    gain, response = expected(network.ue_position_m)
    outer = response[..., None] * response.conj()[..., None, :]
    np.testing.assert_allclose(network.ue_covariance / gain[..., None, None], outer, atol=1e-2)
    assert network.listens.tolist() == [[False, False, True]]


def test_an_unknown_target_is_named(free_space):
    with pytest.raises(isacnet.InputError, match="did you mean 'drone'"):
        isacnet.from_sionna(free_space, ["dron"])


@pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
def test_the_example_goes_from_a_city_to_a_report(tmp_path):
    comparison = imported(f"{ROOT}/examples/ray_traced_city.py:main")(tmp_path, samples=50_000)
    assert comparison.summary["policies"]["gnn"]["share_of_optimum"]["mean"] > 0.97
    assert "mast-0" in (tmp_path / "report.html").read_text("utf-8")
    assert isacnet.load_network(tmp_path / "network.npz").shape == (16, 16, 4, 4)
